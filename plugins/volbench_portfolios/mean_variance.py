"""The portfolio with the highest mean-variance utility (Markowitz 1952)."""

from typing import Literal

import numpy as np
from pydantic import Field

import volbench as vb
from volbench_portfolios.limited import Limited, among
from volbench_portfolios.limits import Limits
from volbench_portfolios.yearly import require_year


class MeanVariance(Limited):
    """The weights that sum to one with the highest m'w - risk_aversion w'Hw / 2, for simple returns as fractions.

    The means m are the forecast's, or an input's. Models are ranked by the utility that was realised after costs.

    >>> context = vb.TradeContext(mean=np.array([0.01, 0.02]), whole=1)
    >>> MeanVariance(risk_aversion=5).weights(np.diag([0.01, 0.01]), None, context=context)
    array([0.4, 0.6])
    """

    name = "mean-variance"
    revision = 1
    needs_unit = True
    input_rows = 1
    judged_by = vb.Metric("utility", "portfolio-loss", "-utility", "loss of utility")
    risk_aversion: float = Field(default=5.0, gt=0, le=1e9, description="The weight of half the variance.")
    expected: vb.Input | None = Field(
        default=None, description="An input of each asset's expected return, in the data's unit. Else the forecast's."
    )
    per: Literal["row", "year"] = Field(default="row", description="The span of the returns in expected.")

    def check(self) -> None:
        """Raise `InputError` if the input is not one of expected returns, or the limits cannot be met together."""
        if self.expected is None and "per" in self.model_fields_set:
            raise vb.InputError("per says what span the input expected covers. Name that input, or leave per out.")
        if self.expected is not None and not (self.expected.kind == "series" and self.expected.per_asset):
            lacking = [asset for asset in self._assets if asset not in self.expected.series]
            raise vb.InputError(
                f"the input {self.expected} must be a table of expected returns, with a column for each asset under "
                f"that asset's name.{f' It has none for {lacking[0]}.' if lacking else ''}"
            )
        super().check()

    def loss(self, ledger: vb.Ledger, periods_per_year: float | None) -> np.ndarray:
        """Minus each day's utility in the `ledger`, in the unit of the returns, whatever the `periods_per_year`."""
        net = ledger.running_net
        return self.risk_aversion / 2 * (net - net.mean()) ** 2 / (ledger.whole or 1) - net

    def _within(
        self, limits: Limits, covariance: np.ndarray, places: np.ndarray, context: vb.TradeContext
    ) -> np.ndarray:
        if context.whole is None:
            raise vb.InputError("mean-variance needs the unit of the returns. Give it as whole in the context.")
        means = self._means(context)
        if context.log:  # Wealth grows by the simple return, whose mean is higher by half the variance.
            means = means + np.diag(covariance) / 2 / context.whole
        return limits.best(among(covariance, places), means[places] * context.whole / self.risk_aversion)

    def _means(self, context: vb.TradeContext, *, expected: np.ndarray | None = None) -> np.ndarray:
        """Until the next trade. The host fills in the input's rows."""
        if expected is None:
            return context.mean
        return expected[-1] * context.days / (require_year(context.periods_per_year) if self.per == "year" else 1)
