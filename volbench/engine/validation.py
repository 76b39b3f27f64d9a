"""What must hold of the data and the settings before any model is fitted."""

from contextlib import suppress

import numpy as np

from volbench.api.errors import InputError
from volbench.api.model import Model
from volbench.engine.contract import plugin_call
from volbench.engine.records import Run, Sample
from volbench.engine.settings import Backtest, day, iter_windows
from volbench.numerics.two_stage import TwoStage


def make_run(sample: Sample, model: Model, backtest: Backtest, label: str) -> Run:
    """Bind `model` to the sample, or raise `InputError` if the run cannot work."""
    run = Run(sample, model.for_assets(sample.assets), backtest, label)
    train = next(iter_windows(sample.dates, backtest, None)).train
    n, n_obs = len(sample.assets), len(train) - backtest.lags
    needed = backtest.lags + n * (backtest.lags + 1) + 2
    if len(train) < needed:
        raise InputError(
            f"{len(train)} returns are too few to fit {n} assets with mean {backtest.mean}: it takes {needed}. "
            f"{'Supply more data' if backtest.in_sample else 'Lengthen the window'}, or use fewer assets."
        )
    where = f"from {day(sample.dates[train[0]])} to {day(sample.dates[train[-1]])}"
    where += "" if backtest.in_sample else ", the first window"
    if problem := degenerate(sample.values[train.start : train.stop], sample.assets):
        raise InputError(f"{where}, {problem}. Leave it out with columns, or set a later start.")
    with plugin_call(f"{label}: check", let_through=InputError):
        try:
            for stage in reversed(run.stages):
                stage.model.check(n_obs)
                if isinstance(stage.model, TwoStage):
                    stage.model.margin.check(n_obs)
        except InputError as error:
            raise InputError(f"model {label}: {error}") from None
    return run


def degenerate(values: np.ndarray, assets: tuple[str, ...]) -> str | None:
    """Name a column that is constant or a linear combination of others, for which no covariance is invertible."""
    # Every window is checked, so settle the plain case from one small matrix.
    sums, products = np.ones(len(values)) @ values, values.T @ values
    with suppress(np.linalg.LinAlgError):
        if (
            np.linalg.cholesky(products - np.outer(sums, sums) / len(values)).diagonal() ** 2
            > 1e-8 * products.diagonal()
        ).all():
            return None
    centred = values - values.mean(axis=0)
    spread = np.linalg.norm(centred, axis=0)
    flat = np.flatnonzero(spread <= 1e-10 * np.linalg.norm(values, axis=0))
    if flat.size:
        return f"{assets[flat[0]]} is constant"
    triangle = np.asarray(np.linalg.qr(centred / spread, mode="r"))
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < 1e-6)
    if not dependent.size:
        return None
    column = dependent[0]
    loadings = np.linalg.solve(triangle[:column, :column], triangle[:column, column])
    sources = [assets[i] for i in np.flatnonzero(np.abs(loadings) > 1e-4)]
    relation = "duplicates" if len(sources) == 1 else "is a combination of"
    return f"{assets[column]} {relation} {', '.join(sources)}"
