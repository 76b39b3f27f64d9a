"""The calls of a run's mean, with their answers checked. `rows` are the history's, from a window's first on."""

import numpy as np

from volbench.api.errors import PluginError
from volbench.api.fit import Fit
from volbench.api.mean import Mean
from volbench.api.notes import collect_notes
from volbench.engine.fitting.storable import plain_fit, with_notes
from volbench.engine.plugin_calls import plugin_call
from volbench.engine.run import Run
from volbench.numerics.kernels.repeats import unrepeated


def where(run: Run) -> str:
    return f"{run.label}: the mean {run.backtest.mean}"


def fit_mean(run: Run, rows: range) -> Fit:
    with collect_notes() as notes:
        fit = run.mean_on(rows).fit(run.history.values[rows.start : rows.stop].copy())
    return with_notes(plain_fit(fit, where(run)), notes)


def mean_path(run: Run, mean: Mean, fit: Fit, returns: np.ndarray) -> np.ndarray:
    """The means of the rows of `returns` after the presample, and of the day after them. `mean` has its inputs."""
    with collect_notes(), plugin_call(f"{where(run)}: filter"):
        means = np.asarray(mean.filter(fit, returns.copy()), dtype=float)
    if means.shape != (shape := (len(returns) + 1, returns.shape[1])):
        raise PluginError(
            f"{where(run)}: filter returned the shape {means.shape} for {len(returns)} rows. Return {shape}: the "
            "assets' means for each row, and tomorrow's."
        )
    if not np.isfinite(unrepeated(means := means[run.backtest.lags :])).all():
        raise PluginError(
            f"{where(run)}: filter gave a mean that is not finite. If the first rows have none, let the method "
            "presample say how many."
        )
    return means


def split_mean(run: Run, fit: Fit, rows: range) -> tuple[np.ndarray, np.ndarray]:
    """The means of the rows after the presample and of the day after them, and those rows' residuals."""
    returns = run.history.values[rows.start : rows.stop]
    means = mean_path(run, run.mean_on(rows), fit, returns)
    return means, np.ascontiguousarray(returns[run.backtest.lags :] - means[:-1])
