"""Judges of the whole forecast distribution, and so of the shock law with the covariance.

Gneiting and Raftery (2007), "Strictly proper scoring rules, prediction, and estimation".
Diebold, Gunther and Tay (1998), "Evaluating density forecasts".
Berkowitz (2001), "Testing density forecasts, with applications to risk management".
"""

from collections.abc import Iterator

import numpy as np

import volbench as vb
from volbench_evaluators._inference import chi_squared

_FEWEST_DAYS = 20
# One polynomial each for the centre, the spread, the skew and the tails.
_POLYNOMIALS = 4
# A law with a bounded tail can give 0 or 1, whose normal score would be infinite.
_EDGE = 1e-12


class LogScore(vb.Evaluator):
    """Minus the log density of the day's returns. The true distribution minimises its expectation."""

    name = "log-score"
    declares = (vb.Metric("loss", "density-loss", "log score", "log score"),)
    needs = ("log_density",)
    day_by_day = True

    def evaluate_covariance(self, case: vb.CovarianceCase) -> Iterator[vb.Loss]:
        assert case.log_density is not None
        yield vb.Loss("loss", -case.log_density, consistent=True)


class Pit(vb.Evaluator):
    """Are the forecast probabilities of the portfolio's returns uniform and independent, as under the true law?

    Neyman's smooth test and Kolmogorov and Smirnov's test uniformity. Berkowitz's tests that their normal scores have
    mean 0, variance 1 and no autocorrelation. The results are the same at every level.
    """

    name = "pit"
    declares = (vb.Metric("neyman", "calibration-test", "PIT", "Neyman's test of the whole distribution"),)
    needs = ("pit",)

    def evaluate(self, case: vb.Case) -> Iterator[vb.Score]:
        assert case.pit is not None
        note = None
        if len(case.pit) < _FEWEST_DAYS:
            note = f"needs at least {_FEWEST_DAYS} {case.period}s"
        elif not ((case.pit >= 0) & (case.pit <= 1)).all():
            note = "the law's distribution function gave a value that is no probability"
        for metric, test in {"neyman": _neyman, "kolmogorov-smirnov": _kolmogorov, "berkowitz": _berkowitz}.items():
            yield vb.Score(metric, None, note=note) if note else test(metric, case.pit)


def _neyman(metric: str, pit: np.ndarray) -> vb.Score:
    """The Legendre polynomials of a uniform variable are uncorrelated, with mean 0 and variances 1 / (2 k + 1)."""
    means = np.polynomial.legendre.legvander(2 * pit - 1, _POLYNOMIALS).mean(axis=0)[1:]
    return chi_squared(metric, len(pit) * means**2 @ (2 * np.arange(1, _POLYNOMIALS + 1) + 1), _POLYNOMIALS)


def _kolmogorov(metric: str, pit: np.ndarray) -> vb.Score:
    """With Stephens's (1970) factor for a finite sample."""
    from scipy.special import kolmogorov

    days = len(pit)
    distance = np.abs(np.sort(pit) - (np.arange(days) + 0.5) / days).max() + 0.5 / days
    return vb.Score(metric, distance, kolmogorov(distance * (days**0.5 + 0.12 + 0.11 / days**0.5)))


def _berkowitz(metric: str, pit: np.ndarray) -> vb.Score:
    """The likelihood ratio of a Gaussian AR(1), given the first day."""
    from scipy.special import ndtri

    scores = ndtri(np.clip(pit, _EDGE, 1 - _EDGE))
    later, regressors = scores[1:], np.column_stack([np.ones(len(pit) - 1), scores[:-1]])
    variance = np.mean((later - regressors @ np.linalg.lstsq(regressors, later, rcond=None)[0]) ** 2)
    return chi_squared(metric, later @ later - len(later) * (1 + np.log(max(variance, _EDGE))), 3)
