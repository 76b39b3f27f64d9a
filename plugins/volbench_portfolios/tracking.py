"""The least tracking error against a benchmark (Roll 1992)."""

import numpy as np
from pydantic import Field

import volbench as vb
from volbench_portfolios.limited import Limited, among
from volbench_portfolios.limits import Limits
from volbench_portfolios.named_assets import Name

# Rounded weights may add up to a little more than 1.
_MOST_TOTAL = 1.1


class Tracking(Limited):
    """The weights w that sum to one with the least forecast variance (w - b)'H(w - b) around a benchmark b.

    Models are ranked by the mean squared difference between its return after costs and the benchmark's.

    >>> covariance = np.array([[1.0, 0.0, 0.75], [0.0, 1.0, 0.25], [0.75, 0.25, 1.0]])
    >>> Tracking(benchmark="index").for_assets(["A", "B", "index"]).weights(covariance, None)
    array([0.75, 0.25, 0.  ])
    """

    name = "tracking"
    revision = 1
    judged_by = vb.Metric("tracking-error", "portfolio-loss", "squared error", "tracking error")
    benchmark: Name | dict[str, float] = Field(
        description="The column of an index, which is then not held. Or weights by asset, as in {A=0.6,B=0.4}."
    )

    def benchmark_weights(self) -> dict[str, float]:
        """By asset. One that has left counts as cash."""
        return {self.benchmark: 1.0} if isinstance(self.benchmark, str) else self.benchmark

    def check(self) -> None:
        """Raise `InputError` if the benchmark is unknown or has left, or the limits cannot be met together."""
        self._require_known("benchmark", self.benchmark_weights())
        if self.benchmark in (self._chosen or ()):
            raise vb.InputError(f"{self.benchmark} is the benchmark, and cannot be held. Take it out of assets.")
        if (total := sum(self.benchmark_weights().values())) > _MOST_TOTAL:
            raise vb.InputError(
                f"the benchmark's weights add up to {total:g}. Give them as shares of 1, as in {{A=0.6,B=0.4}}."
            )
        self._benchmark()
        super().check()

    def loss(self, ledger: vb.Ledger, periods_per_year: float | None) -> np.ndarray:
        """The square of each day's return in the `ledger` less the benchmark's, whatever the `periods_per_year`."""
        return (ledger.running_net - ledger.benchmark) ** 2

    def _barred(self) -> set[str]:
        return super()._barred() | ({self.benchmark} if isinstance(self.benchmark, str) else set())

    def _within(
        self, limits: Limits, covariance: np.ndarray, places: np.ndarray, context: vb.TradeContext
    ) -> np.ndarray:
        return limits.best(among(covariance, places), covariance[places] @ self._benchmark())

    def _benchmark(self) -> np.ndarray:
        given = self.benchmark_weights()
        if not (weights := np.array([given.get(name, 0.0) for name in self._assets])).any():
            raise vb.InputError(
                "the benchmark has no weight in an asset that a model covers. Give it one, or choose dates on which it "
                "has prices and enough history, with start, end or first_forecast."
            )
        return weights
