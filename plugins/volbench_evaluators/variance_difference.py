"""Ledoit and Wolf (2011), "Robust performance hypothesis testing with the variance"."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from pydantic import Field

import volbench as vb
from volbench_evaluators._ledger_pairs import moment_test, pair_scores, standardized
from volbench_evaluators._rivals import same_losses

_METRIC = "log-ratio"


class VarianceDifference(vb.Evaluator):
    """Has the portfolio of `model` the variance of that of `versus`? A positive `log-ratio` says that it has more.

    The value is the log of the ratio of the variances of the net returns. Its standard error is the delta method's,
    with Andrews's (1991) quadratic spectral kernel, and the p-value is two-sided and normal.

    bandwidth: of the kernel, in rows. By default Andrews's, from an AR(1) of the returns and of their squares.
    all_pairs_up_to: with more models each is tested against the one with the least variance alone.

    >>> dates, net = np.arange("2024-01", "2024-04", dtype="datetime64[D]"), np.sin(np.arange(91.0))
    >>> ledgers = {
    ...     name: vb.Ledger(dates=dates, gross=values, net=values, leverage=np.ones(91))
    ...     for name, values in {"calm": net, "wild": 2 * net[::-1]}.items()
    ... }
    >>> [(s.model, round(s.value, 3), s.p_value < 0.01) for s in VarianceDifference().compare_ledgers(ledgers)]
    [('calm', -1.386, True), ('wild', 1.386, True)]
    """

    name = "variance-difference"
    bandwidth: float | None = Field(default=None, gt=0, description="Of the kernel, in rows. By default Andrews's.")
    all_pairs_up_to: int = Field(default=100, ge=0, description="With more models, each is set against the best.")

    def compare_ledgers(self, ledgers: Mapping[str, vb.Ledger]) -> Iterator[vb.Score]:
        """A score for each ordered pair of `ledgers`, which are by model and cover the same days."""
        return pair_scores(ledgers, _METRIC, self._test, self.all_pairs_up_to)

    def _test(self, one: np.ndarray, other: np.ndarray) -> vb.Score:
        standard, ratio = standardized(one, other), math.log(one.var() / other.var())
        squares = standard**2
        if same_losses(*squares):
            return vb.Score(_METRIC, ratio, note="the returns are in proportion, so the ratio has no sampling error")
        return vb.Score(_METRIC, ratio, moment_test(ratio, squares[0] - squares[1], standard, self.bandwidth))
