"""Likelihoods and p-values that several tests share. SciPy loads on use, so listing plugins stays quick."""

import math

import volbench as vb

# With fewer expected hits the chi-squared limit is a poor guide; experiments/calibration.py measures how poor.
_FEW_HITS = 10


def bernoulli_loglik(hits: int, days: int, rate: float | None = None) -> float:
    """The log-likelihood at `rate`, by default at its maximum, with 0 log 0 = 0."""
    if days == 0:
        return 0.0
    rate = hits / days if rate is None else rate
    return (hits * math.log(rate) if hits else 0.0) + ((days - hits) * math.log1p(-rate) if hits < days else 0.0)


def rate_lr(hits: int, days: int, rate: float) -> float:
    """The likelihood ratio statistic for a hit probability of `rate`."""
    return 2 * (bernoulli_loglik(hits, days) - bernoulli_loglik(hits, days, rate))


def chi_squared(metric: str, statistic: float, degrees: int, note: str | None = None) -> vb.Score:
    from scipy.special import chdtrc

    statistic = max(statistic, 0.0)  # Rounding can leave a true zero just below it.
    return vb.Score(metric, statistic, chdtrc(degrees, statistic), note=note)


def binomial_p(successes: int, trials: int, probability: float) -> float:
    """The exact two-sided p-value: twice the smaller tail."""
    from scipy.special import bdtr, bdtrc

    return min(1.0, 2 * min(bdtr(successes, trials, probability), bdtrc(successes - 1, trials, probability)))


def small_sample_note(case: vb.Case) -> str | None:
    expected = len(case.var) * case.level
    return f"only {expected:.3g} hits are expected, so the p-value is rough" if expected < _FEW_HITS - 1e-9 else None


def uniform_hits_note(case: vb.Case) -> str | None:
    """Why the timing of hits cannot be tested, if all days are alike."""
    hit = case.hit
    return "no hits" if not hit.any() else f"every {case.period} is a hit" if hit.all() else None
