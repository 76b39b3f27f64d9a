"""Tests of expected shortfall. All are one-sided: they reject a forecast that understates the loss.

McNeil and Frey (2000), "Estimation of tail-related risk measures for heteroscedastic financial time series".
Acerbi and Szekely (2014), "Backtesting expected shortfall".
"""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

import volbench as vb

# Resampling fewer values gives too few distinct samples for a tail probability.
_FEWEST_TO_RESAMPLE = 5


class ExpectedShortfall(vb.Evaluator):
    """Are the losses beyond VaR as large as ES said? McNeil and Frey's test, and Acerbi and Szekely's Z2."""

    name = "expected-shortfall"
    declares = (vb.Metric("acerbi-szekely", "test", "ES", "the test of expected shortfall"),)
    needs = ("es",)
    draws: int = Field(default=999, ge=99, le=10_000_000, description="Samples in McNeil and Frey's bootstrap.")

    def evaluate(self, case: vb.Case) -> Iterator[vb.Score]:
        assert case.es is not None
        residuals = (case.es - case.realized) / (1.0 if case.sigma is None else case.sigma)
        yield from self._mcneil_frey(residuals[case.hit], case.seed)
        yield _acerbi_szekely(case, case.es)

    def _mcneil_frey(self, residuals: np.ndarray, seed: int) -> Iterator[vb.Score]:
        """The mean of (ES - r) / sigma over the hits is zero if ES is right."""
        from scipy.special import ndtr

        hits = len(residuals)
        if hits < 2 or np.ptp(residuals) <= 1e-12 * np.abs(residuals).max():
            reason = "needs at least 2 hits" if hits < 2 else "every hit misses ES by the same amount"
            yield from (
                vb.Score(metric, None, n=hits, note=reason) for metric in ("mcneil-frey", "mcneil-frey-bootstrap")
            )
            return
        statistic = float(_studentised(residuals))
        yield vb.Score("mcneil-frey", statistic, ndtr(-statistic), n=hits)
        if hits < _FEWEST_TO_RESAMPLE:
            yield vb.Score("mcneil-frey-bootstrap", None, n=hits, note=f"needs at least {_FEWEST_TO_RESAMPLE} hits")
            return
        rng, centred, above = np.random.default_rng(seed), residuals - residuals.mean(), 0
        batch = max(1, 2**18 // hits)
        for done in range(0, self.draws, batch):
            samples = centred[rng.integers(hits, size=(min(batch, self.draws - done), hits))]
            with np.errstate(divide="ignore", invalid="ignore"):
                above += int(np.sum(_studentised(samples) >= statistic))
        yield vb.Score("mcneil-frey-bootstrap", statistic, (above + 1) / (self.draws + 1), n=hits)


def _studentised(values: np.ndarray) -> np.ndarray:
    return values.mean(axis=-1) / values.std(axis=-1, ddof=1) * np.sqrt(values.shape[-1])


def _acerbi_szekely(case: vb.Case, es: np.ndarray) -> vb.Score:
    """Z2 = 1 - mean(hit r / ES) / level, which is zero on average if VaR and ES are right.

    The paper simulates its p-value from the predictive law and finds that the law hardly matters. So take the one
    that VaR and ES alone define, an exponential tail. Given N hits, the sum of r / ES is then N k + (1 - k) Gamma(N)
    with k = VaR / ES, and N is binomial.
    """
    from scipy.special import bdtr, gammaincc

    if wrong := int(np.sum((es >= 0) | (es > case.var))):
        return vb.Score(
            "acerbi-szekely", None, note=f"ES is not negative, or lies above VaR, on {wrong} {case.period}s"
        )
    days, total = len(es), float(np.sum((case.realized / es)[case.hit]))
    ratio = min(float(np.mean(case.var / es)), 1 - 1e-12)
    expected = days * case.level
    counts = np.arange(min(days, int(expected + 40 * np.sqrt(expected) + 40)) + 1)
    weights = np.diff(bdtr(counts, days, case.level), prepend=0.0)
    beyond = gammaincc(counts[1:], np.maximum(total - counts[1:] * ratio, 0) / (1 - ratio))
    return vb.Score("acerbi-szekely", 1 - total / expected, min(1.0, weights[0] * (total <= 0) + weights[1:] @ beyond))
