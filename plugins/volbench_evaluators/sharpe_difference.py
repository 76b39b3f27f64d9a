"""Ledoit and Wolf (2008), "Robust performance hypothesis testing with the Sharpe ratio"."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import Field

import volbench as vb
from volbench_evaluators._ledger_pairs import moment_test, pair_scores, standardized
from volbench_evaluators._rivals import same_losses
from volbench_evaluators._years import periods_per_year

_METRIC = "difference"


class SharpeDifference(vb.Evaluator):
    """Has the portfolio of `model` the Sharpe ratio of that of `versus`? A positive `difference` says it has more.

    The value is the difference of the yearly Sharpe ratios of the net returns, with no risk-free rate. Its standard
    error is the delta method's, with Andrews's (1991) quadratic spectral kernel. The p-value is two-sided and normal.

    bandwidth: of the kernel, in rows. By default Andrews's, from an AR(1) of the returns and of their squares.
    periods_per_year: the rows in a year. By default counted from the dates. It does not change the p-value.
    all_pairs_up_to: with more models each is tested against the one with the least variance alone.

    >>> dates, net = np.arange("2024-01", "2024-04", dtype="datetime64[D]"), np.sin(np.arange(91.0) ** 2)
    >>> ledgers = {
    ...     name: vb.Ledger(dates=dates, gross=values, net=values, leverage=np.ones(91))
    ...     for name, values in {"poor": net, "rich": 1 + net[::-1]}.items()
    ... }
    >>> [(s.model, s.value > 0, s.p_value < 0.01) for s in SharpeDifference().compare_ledgers(ledgers)]
    [('poor', False, True), ('rich', True, True)]
    """

    name = "sharpe-difference"
    bandwidth: float | None = Field(default=None, gt=0, description="Of the kernel, in rows. By default Andrews's.")
    periods_per_year: float | None = Field(
        default=None, gt=0, le=1e12, description="The rows in a year. By default counted from the dates."
    )
    all_pairs_up_to: int = Field(default=100, ge=0, description="With more models, each is set against the best.")

    def compare_ledgers(self, ledgers: Mapping[str, vb.Ledger]) -> Iterator[vb.Score]:
        """A score for each ordered pair of `ledgers`, which are by model and cover the same days."""
        if len(ledgers) > 1:
            year, basis = periods_per_year(next(iter(ledgers.values())), self.periods_per_year, self.name)
            for score in pair_scores(ledgers, _METRIC, partial(self._test, year=year), self.all_pairs_up_to):
                yield score if year else replace(score, value=None, note=basis)

    def _test(self, one: np.ndarray, other: np.ndarray, year: float) -> vb.Score:
        standard, ratios = standardized(one, other), np.array([net.mean() / net.std(ddof=1) for net in (one, other)])
        difference = float(ratios[0] - ratios[1])
        # The gradient of each ratio, times the deviations of its two moments.
        influence = standard - ratios[:, None] / 2 * (standard**2 - 1)
        if same_losses(*influence):
            return vb.Score(_METRIC, 0.0, note="the returns are in proportion, so their Sharpe ratios are the same")
        p_value = moment_test(difference, influence[0] - influence[1], standard, self.bandwidth)
        return vb.Score(_METRIC, difference * math.sqrt(year), p_value)
