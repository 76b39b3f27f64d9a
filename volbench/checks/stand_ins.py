"""Plain models and portfolios, which stand around the plugin that is being checked."""

from collections.abc import Sequence

import numpy as np

from volbench.api.fit import Fit
from volbench.api.model import Model
from volbench.api.portfolio import PortfolioRule
from volbench.bases.two_stage import TwoStage
from volbench.engine.fitting.records import Forecasts, Step
from volbench.engine.fitting.refit import run_windows
from volbench.engine.forecasting.finished_run import FinishedRun
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.run import Run


class Smoothed(Model):
    """Forecasts to score: exponential smoothing, times `inflation`."""

    name = "smoothed"
    decay: float = 0.94
    inflation: float = 1.0

    def fit(self, residuals: np.ndarray, start: Fit | None = None) -> Fit:
        return Fit({"first": residuals.T @ residuals / len(residuals)})

    def filter(self, fit: Fit, residuals: np.ndarray) -> np.ndarray:
        path = [fit.params["first"]]
        for row in residuals:
            path.append(self.decay * path[-1] + (1 - self.decay) * np.outer(row, row))
        return self.inflation * (0.9 * np.array(path) + 0.1 * path[0])


class Uncorrelated(TwoStage):
    """A margin's variances alone."""

    name = "uncorrelated"

    def fit_correlations(self, z: np.ndarray, start: Fit | None = None) -> Fit:
        return Fit({})

    def correlations(self, fit: Fit, z: np.ndarray) -> np.ndarray:
        return np.tile(np.eye(z.shape[1]), (len(z) + 1, 1, 1))


class _InverseVariance(PortfolioRule):
    name = "inverse-variance"

    def weights(self, covariance: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        return 1 / covariance.diagonal() / (1 / covariance.diagonal()).sum()


def portfolios(assets: tuple[str, ...]) -> list[Portfolio]:
    """One with fixed weights, and one whose weights follow the forecasts."""
    return [
        Portfolio("fixed", (1 / len(assets),) * len(assets)),
        Portfolio.of_rule("moving", _InverseVariance(), assets),
    ]


def finish(run: Run, steps: Sequence[Step] = ()) -> FinishedRun:
    """The run with all its forecasts, from its `steps` if they have been taken already."""
    steps = steps or list(run_windows(run, run.windows()))
    means, covariances = (
        np.concatenate([getattr(step.forecasts, name) for step in steps]) for name in ("means", "covariances")
    )
    return FinishedRun(run, [step.refit for step in steps], Forecasts(means, covariances))
