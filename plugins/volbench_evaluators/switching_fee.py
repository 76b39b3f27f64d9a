"""Fleming, Kirby and Ostdiek (2001), "The economic value of volatility timing"."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial
from pydantic import Field

import volbench as vb
from volbench_evaluators._ledger_pairs import ledger_pairs
from volbench_evaluators._years import SET_UNIT, periods_per_year

_BASIS_POINT = 1e-4
# The highest cost that a rule may be given.
_MOST_COST = 1000


class SwitchingFee(vb.Evaluator):
    """What an investor would pay a year to hold the portfolio of `model` in place of that of `versus`.

    The `fee` is the constant that, taken from each net return, leaves both with the same mean utility. A day's utility
    is R - g R^2 / (2 + 2g), where R is one plus the return and g the `risk_aversion`. `break-even-cost` is the lowest
    cost of a trade, in basis points and charged to both, at which the fee is zero.

    risk_aversion: the investor's relative risk aversion.
    periods_per_year: the rows in a year. By default counted from the dates.
    all_pairs_up_to: with more models each is set against the one with the least variance alone.

    >>> dates, net = np.arange("2020-01", "2024-01", dtype="datetime64[M]"), np.sin(np.arange(48.0))
    >>> ledgers = {
    ...     name: vb.Ledger(dates=dates, gross=values, net=values, leverage=np.ones(48), whole=100)
    ...     for name, values in {"poor": net, "rich": net + 0.1}.items()
    ... }
    >>> [(s.model, round(s.value, 6)) for s in SwitchingFee().compare_ledgers(ledgers) if s.metric == "fee"]
    [('poor', -1.2), ('rich', 1.2)]
    """

    name = "switching-fee"
    risk_aversion: float = Field(default=5.0, ge=0, le=1000, description="The investor's relative risk aversion.")
    periods_per_year: float | None = Field(
        default=None, gt=0, le=1e12, description="The rows in a year. By default counted from the dates."
    )
    all_pairs_up_to: int = Field(default=100, ge=0, description="With more models, each is set against the best.")

    def compare_ledgers(self, ledgers: Mapping[str, vb.Ledger]) -> Iterator[vb.Score]:
        """Two scores for each ordered pair of `ledgers`, which are by model and cover the same days."""
        if not (pairs := list(ledger_pairs(ledgers, self.all_pairs_up_to))):
            return
        some = next(iter(ledgers.values()))
        (year, basis), whole = periods_per_year(some, self.periods_per_year, self.name), some.whole
        unknown = SET_UNIT if whole is None else None if year else basis
        usable = {model for *pair, problem in pairs if not (problem or unknown) for model in pair}
        after_fee = {model: self._utility(ledgers[model].net / (whole or 1), 1.0) for model in usable}
        after_cost = {model: self._after_cost(ledgers[model]) for model in usable}
        for model, versus, problem in pairs:
            if problem or unknown:
                scores = [vb.Score(metric, None, note=problem or unknown) for metric in ("fee", "break-even-cost")]
            else:
                fee = self._fee(after_fee[model] - after_fee[versus](0), year * (whole or 1))
                scores = [fee, _break_even(after_cost[model], after_cost[versus])]
            yield from (replace(score, model=model, versus=versus) for score in scores)

    def _utility(self, returns: np.ndarray, taken: np.ndarray | float) -> Polynomial:
        """The mean utility of `returns` less x times `taken`, as a polynomial in x, and less that of no return."""
        g = self.risk_aversion
        terms = returns - g / 2 * returns**2, (g * returns - 1) * taken, -g / 2 * np.square(taken)
        return Polynomial([np.mean(term) for term in terms])

    def _after_cost(self, ledger: vb.Ledger) -> Polynomial | None:
        if ledger.turnover is None or ledger.whole is None:
            return None
        gross = ledger.gross / ledger.whole
        return self._utility(gross, _BASIS_POINT * ledger.turnover * (1 + gross))

    def _fee(self, gain: Polynomial, yearly: float) -> vb.Score:
        """The root at which utility still rises with wealth, in a form that loses no digits."""
        constant, slope, curvature = np.pad(gain.coef, (0, 3 - len(gain.coef)))
        if (discriminant := slope**2 - 4 * constant * curvature) < 0 or slope >= 0:
            return vb.Score("fee", None, note="no fee makes the utilities equal, as the risks differ too much")
        fee = 2 * constant / (np.sqrt(discriminant) - slope)
        return vb.Score("fee", float(fee * yearly), note=f"at a relative risk aversion of {self.risk_aversion:g}")


def _break_even(own: Polynomial | None, rival: Polynomial | None) -> vb.Score:
    if own is None or rival is None:
        return vb.Score("break-even-cost", None, note=SET_UNIT)
    roots = np.asarray((own - rival).roots(), dtype=complex).tolist()
    costs = [root.real for root in roots if not root.imag and 0 < root.real <= _MOST_COST]
    if not costs:
        return vb.Score(
            "break-even-cost", None, note=f"no cost up to {_MOST_COST:,} basis points changes the fee's sign"
        )
    return vb.Score("break-even-cost", float(min(costs)))
