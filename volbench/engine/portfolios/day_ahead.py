"""One day's predictive with what is held over it, and the risk of any positions under it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volbench.api.errors import InputError, PluginError
from volbench.api.law import ShockLaw
from volbench.engine.forecasting.finished_run import FinishedRun
from volbench.engine.forecasting.predictive import Predictive
from volbench.engine.forecasting.simulation import Simulation
from volbench.engine.plugin_calls import plugin_call
from volbench.engine.portfolios.holdings import Position, positions_on
from volbench.engine.portfolios.horizons import Period, issue_period, require_reach
from volbench.engine.portfolios.portfolio import Portfolio


class NoOutlook(InputError):
    """The run is of a kind that never issues a forecast, so that its lack is no failure."""


@dataclass(frozen=True, eq=False)
class DayAhead:
    """A `predictive` of one day, its shock `law`, and the `positions` of those `portfolios` that hold something.

    Arrays cover the assets of the fit, whose places among all of the history's are `predictive.columns`.
    """

    finished: FinishedRun
    portfolios: Sequence[Portfolio]
    predictive: Predictive
    law: ShockLaw
    positions: list[Position]
    simulation: Simulation
    seed: int

    @classmethod
    def on(cls, finished: FinishedRun, portfolios: Sequence[Portfolio], seed: int, row: int) -> "DayAhead":
        """For a row that the run forecasts."""
        ((predictive, law, positions),) = positions_on(finished, portfolios, [row])
        return cls(finished, portfolios, predictive, law, positions, predictive.simulation(row), seed)

    @classmethod
    def tomorrow(
        cls, finished: FinishedRun, portfolios: Sequence[Portfolio], seed: int, fit_of: int | None = None
    ) -> "DayAhead":
        """For the day after the data. With `fit_of`, as if no refit had followed the one that forecast that row."""
        if finished.run.backtest.in_sample:
            raise NoOutlook("it is in sample, and only runs out of sample issue forecasts.")
        if not finished.run.source.has_covariances:
            raise NoOutlook("it is a VaR series made elsewhere, with no covariance to divide among the assets.")
        return cls.on(finished.through_tomorrow(fit_of), portfolios, seed, len(finished.run.history.dates))

    @property
    def means(self) -> np.ndarray:
        return self.predictive.means(self.predictive.rows)[0]

    @property
    def covariance(self) -> np.ndarray:
        return self.predictive.covariances(self.predictive.rows)[0]

    @property
    def eligible(self) -> np.ndarray:
        """Whether each asset may be held: one that has left stays in the fit until the next."""
        return self.predictive.eligible_on(self.predictive.rows)[0]

    def position(self, portfolio: Portfolio, weights: np.ndarray | None = None) -> Position:
        """What the portfolio holds, which may be nothing. Or other `weights`, of all the history's assets."""
        nothing = Position(portfolio.among(self.predictive.columns), np.zeros(len(self.means)), self.law)
        own = next((held for held in self.positions if held.portfolio.name == portfolio.name), nothing)
        return own if weights is None else own._replace(weights=weights[self.predictive.columns] * self.eligible)

    def on_all_assets(self, values: np.ndarray) -> np.ndarray:
        """Along the last axis, with zeros for the assets that are not in the fit."""
        wide = np.zeros((*values.shape[:-1], len(self.finished.run.history.assets)))
        wide[..., self.predictive.columns] = values
        return wide

    def risk(
        self, positions: Sequence[Position], levels: Sequence[float], horizon: int = 1, paths: int | None = None
    ) -> np.ndarray:
        """(positions, 2, levels): VaR and ES as they would be issued. They are zero where nothing is held."""
        found, p = np.zeros((len(positions), 2, len(levels))), np.asarray(levels, dtype=float)
        if held := [i for i, position in enumerate(positions) if position.weights.any()]:
            if horizon == 1:
                found[held] = [self._by_formula(positions[i], p) for i in held]
            else:
                period = self.period([positions[i] for i in held], levels, horizon, paths)
                found[held] = [earned.risk(p)[:2] for earned in period.earnings]
        return found

    def period(self, positions: Sequence[Position], levels: Sequence[float], days: int, paths: int | None) -> Period:
        """The positions' results on simulated paths, whose draws are the same every day."""
        require_reach(levels, self.simulation.issued_paths(paths, days))
        return issue_period(self.simulation, self.law, positions, days, paths, self.seed)

    def _by_formula(self, position: Position, levels: np.ndarray) -> np.ndarray:
        (portfolio, w, law), label = position, self.predictive.run.label
        with plugin_call(f"{label}: its shock law"):
            own = law.portfolio(self.covariance[None].copy(), w[None].copy())
            found = [measure(levels)[0] + w @ self.means for measure in (own.quantile, own.shortfall)]
        if not np.isfinite(found).all():
            raise PluginError(f"{label}: its shock law gave a VaR or an ES that is not finite.")
        return np.maximum(found, portfolio.worst(w))
