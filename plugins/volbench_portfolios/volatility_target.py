"""A portfolio that is scaled to a constant forecast volatility (Harvey et al. 2018)."""

import dataclasses
import inspect
import math
from typing import Annotated

import numpy as np
from pydantic import Field

import volbench as vb
from volbench_portfolios.limited import Limited, among
from volbench_portfolios.limits import Limits
from volbench_portfolios.yearly import require_year

# A day without a move would have an infinite loss.
_LEAST_RATIO = 1e-8


class VolatilityTarget(Limited):
    """The weights of another `rule`, or a fixed `mix`, scaled so that their forecast volatility is `target`.

    The rest is cash, or borrowed. The limits bind that rule too, and `gross` and `cap` lower the scale. Models are
    ranked by z - log z - 1, where z is a day's squared return over the target's variance. Its expectation is least if
    each day's volatility is the target.

    >>> context = vb.TradeContext(mean=np.zeros(2), periods_per_year=100, whole=100)
    >>> VolatilityTarget(target=10).weights(np.diag([8.0, 8.0]), None, context=context)
    array([0.25, 0.25])
    """

    name = "volatility-target"
    revision = 2
    needs_unit = True
    judged_by = vb.Metric("target-distance", "portfolio-loss", "distance", "distance from the target volatility")
    _total = None
    target: float = Field(default=10.0, gt=0, le=1000, description="The volatility in percent a year: 10 is 10%.")
    rule: Annotated[str, vb.PartOf(vb.PortfolioRule)] = Field(
        default="equal", validate_default=True, description="The rule whose weights are scaled."
    )
    mix: dict[str, float] | None = Field(default=None, description="Fixed weights in its place, as in {A=0.6,B=0.4}.")

    def check(self) -> None:
        """Raise `InputError` if there are no weights to scale, or the limits cannot be met together."""
        if self.target < 0.5:
            raise vb.InputError(
                f"target = {self.target:g} is in percent a year, and must be at least 0.5. For {self.target:.0%} write "
                f"{100 * self.target:g}."
            )
        if self.mix is not None and self.rule != "equal":
            raise vb.InputError("mix and rule both say what to scale. Leave one out.")
        self._require_known("mix", self.mix or ())
        if self.mix is not None and not any(self.mix.values()):
            raise vb.InputError("mix holds nothing. Give at least one asset a weight other than zero.")
        if self.mix is not None and self._chosen and not any(map(self.mix.get, self._chosen)):
            raise vb.InputError("mix holds none of assets. Leave assets out, since mix names what is held.")
        super().check()
        rule = self._rule_on(self._places(len(self._assets)))
        own = [option for option in ("rebalance_every", "cost", "max_turnover") if option in rule.model_fields_set]
        if own:
            raise vb.InputError(f"{own[0]} belongs to the trades of volatility-target. Give it there, not in its rule.")
        if rule.book() is not None:
            raise vb.InputError(f"{rule.name} is a book, which cannot be scaled. Give a rule of weights, or a mix.")
        rule.check()

    def loss(self, ledger: vb.Ledger, periods_per_year: float | None) -> np.ndarray:
        """Each day's QLIKE of the `ledger`'s return against the target, in a year of `periods_per_year` rows."""
        ratio = np.maximum(ledger.gross**2 / self._variance(ledger.whole, periods_per_year), _LEAST_RATIO)
        return ratio - np.log(ratio) - 1

    def _barred(self) -> set[str]:
        return super()._barred() | {name for name in self._assets if self.mix is not None and not self.mix.get(name)}

    def _variance(self, whole: float | None, periods_per_year: float | None) -> float:
        """The target's, for one row."""
        if whole is None:
            raise vb.InputError("volatility-target needs the unit of the returns. Give it as whole in the context.")
        return (self.target / 100 * whole) ** 2 / require_year(periods_per_year)

    def _rule_on(self, places: np.ndarray) -> vb.PortfolioRule:
        rule: vb.PortfolioRule = vb.part(self.rule, vb.PortfolioRule)
        if not self._assets:
            return rule
        return rule.for_assets(self._all_assets).for_assets([self._assets[i] for i in places])

    def _within(
        self, limits: Limits, covariance: np.ndarray, places: np.ndarray, context: vb.TradeContext
    ) -> np.ndarray:
        covariance = among(covariance, places)
        if self.mix:
            weights = np.array([self.mix[self._assets[i]] for i in places])
        else:
            rule = self._rule_on(places)
            rule = rule._also_within(self) if isinstance(rule, Limited) else rule
            told = {"context": dataclasses.replace(context, mean=context.mean[places])}
            takes = "context" in inspect.signature(rule.weights).parameters
            weights = np.asarray(rule.weights(covariance.copy(), None, **(told if takes else {})), dtype=float)
        wanted, sizes = context.days * self._variance(context.whole, context.periods_per_year), np.abs(weights)
        on_target = math.sqrt(wanted / (weights @ covariance @ weights))
        scale = min(on_target, limits.gross / sizes.sum(), limits.high / sizes.max())
        return limits.nearest(covariance, scale * weights)
