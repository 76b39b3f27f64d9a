"""How often the tails are reached, and where in them the days fall.

The measures L1 to L3, M1 and M2 of Hafner, Herwartz and Maxand (2022), "Identification of structural multivariate
GARCH models". A p-value is that of the exact binomial test.
"""

from collections.abc import Iterator

import numpy as np

import volbench as vb
from volbench_evaluators._inference import binomial_p


class Coverage(vb.Evaluator):
    """The number of hits, their rate (L1) and their mean distance beyond VaR (L2)."""

    name = "coverage"
    declares = (
        vb.Metric("hits", "hits"),
        vb.Metric("rate", "hit-rate"),
    )

    def evaluate(self, case: vb.Case) -> Iterator[vb.Score]:
        hit = case.hit
        hits = int(hit.sum())
        yield vb.Score("hits", hits)
        yield vb.Score("rate", hits / len(hit), binomial_p(hits, len(hit), case.level))
        excess = (case.var - case.realized)[hit].mean() if hits else None
        yield vb.Score("excess", excess, n=hits, note=None if hits else "no hits")


class IqrCoverage(vb.Evaluator):
    """The share of hits between the quartiles of the forecast tail (L3), which should be one half."""

    name = "iqr-coverage"
    declares = ()
    needs = ("tail_q1", "tail_q3")

    def evaluate(self, case: vb.Case) -> Iterator[vb.Score]:
        assert case.tail_q1 is not None and case.tail_q3 is not None
        inside = (case.tail_q1 <= case.realized) & (case.realized <= case.tail_q3)
        yield _half("coverage", inside[case.hit], "no hits")


class KarCoverage(vb.Evaluator):
    """How often the variance surprise exceeds kurtosis at risk (M1), and then falls between its quartiles (M2).

    The surprise is ((r - mean)^2 / sigma^2 - 1)^2, and KaR is its quantile at 1 - level.
    """

    name = "kar-coverage"
    declares = ()
    needs = ("mean", "sigma", "kar", "kar_q1", "kar_q3")

    def evaluate(self, case: vb.Case) -> Iterator[vb.Score]:
        assert case.mean is not None and case.sigma is not None
        surprise = (((case.realized - case.mean) / case.sigma) ** 2 - 1) ** 2
        beyond = surprise > case.kar
        yield vb.Score("exceedance", beyond.mean(), binomial_p(int(beyond.sum()), len(beyond), case.level))
        inside = (surprise >= case.kar_q1) & (surprise <= case.kar_q3)
        yield _half("iqr", inside[beyond], "no surprise exceeds KaR")


def _half(metric: str, inside: np.ndarray, empty: str) -> vb.Score:
    if not len(inside):
        return vb.Score(metric, None, n=0, note=empty)
    return vb.Score(metric, inside.mean(), binomial_p(int(inside.sum()), len(inside), 0.5), n=len(inside))
