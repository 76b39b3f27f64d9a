"""What must hold of the data and the settings before any model is fitted."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from volbench.api.errors import InputError
from volbench.api.model import Model
from volbench.api.wording import count, day, listing
from volbench.bases.two_stage import TwoStage
from volbench.engine.fitting.degeneracy import degenerate
from volbench.engine.history import History
from volbench.engine.imported.alignment import Surroundings, with_forecasts
from volbench.engine.plugin_calls import plugin_call
from volbench.engine.run import Run
from volbench.engine.settings import Backtest, Window, iter_windows

_FEWEST_ROWS_IF_REGULARIZED = 10


def make_run(history: History, model: Model, backtest: Backtest, label: str, around: Surroundings | None = None) -> Run:
    """Bind `model` to the history, or raise `InputError` if the run cannot work."""
    model = with_forecasts(model, history, backtest, label, around or Surroundings())
    try:
        run = Run(history, history.described(model).for_assets(history.assets), backtest, label)
    except InputError as error:
        raise InputError(f"model {label}: {error}") from None
    if history.universe is None:
        first = next(iter_windows(history.dates, backtest, None))
        _check_window(run.on_assets_of(first), first)
        return run
    windows = history.windows(backtest)
    if backtest.in_sample and (columns := windows[0].columns) is not None:
        absent = listing([asset for i, asset in enumerate(history.assets) if i not in columns])
        raise InputError(
            f"a fit in sample needs each asset throughout, and {absent} start late, end early or have too many holes. "
            'Leave them out, or set missing = "drop".'
        )
    check_assets(run, windows)
    return run


def check_assets(run: Run, windows: Sequence[Window]) -> None:
    """On ragged data, the model must take each new set of assets."""
    history = run.history
    if history.universe is None:
        return
    for window in (window for window in windows if window.first):
        assets, first = history.names(window.index), day(history.dates[window.train[-1]])
        where = (
            f"at the refit after {first}, {count(len(assets), 'asset')} of {len(history.assets):,} had enough history"
        )
        if not assets:
            raise InputError(f"{where}. Shorten the window, or set first_forecast or end.")
        try:
            _check_window(run.on_assets_of(replace(window, forecast=window.forecast[:1])), window)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None


def require_some_asset(history: History, eligible: np.ndarray) -> None:
    for row in np.flatnonzero(~eligible.any(axis=1))[:1]:
        raise InputError(
            f"after {day(history.dates[row - 1])} no asset is in: those of the last refit have left, or the runs' "
            "settings have none in common. Refit more often, or set an earlier end."
        )


def check_levels(levels: Iterable[float]) -> tuple[float, ...]:
    """The distinct tail probabilities, in ascending order."""
    checked = sorted({float(level) for level in levels})
    if not checked:
        raise InputError("no level is given. Give one or more tail probabilities, as in levels = [0.01, 0.05].")
    for level in checked:
        if not 0 < level < 0.5:
            share = level / 100 if level >= 1 else level
            meant = min(share, 1 - share)
            hint = f"Did you mean {meant:.6g}?" if 0 < meant < 0.5 else "For 99% VaR write 0.01."
            raise InputError(f"level {level:g} is no tail probability: it must lie between 0 and 0.5. {hint}")
    return tuple(checked)


def require_inputs(history: History, names: Iterable[str], assets: Sequence[str], stop: int) -> None:
    """Each series must begin before the row `stop`. Its first value stands for earlier ones, and would be a leak."""
    for name in names:
        table = history.input(name)
        lacking = {table.series[i] for i in np.flatnonzero(~table.present[:stop].any(axis=0))}
        if lacking := lacking & {*assets} if table.per_asset else lacking:
            raise InputError(
                f"the input {name} has no value of {listing(sorted(lacking))} up to {history.day(stop - 1)}. Supply "
                "its earlier days, or set a later start."
            )


def require_ahead(history: History, names: Iterable[str], days: int) -> None:
    """An input that is known ahead must have the days after the data that are forecast."""
    for name in names:
        table, rows = history.input(name), len(history.dates)
        found = int(np.flatnonzero(table.present[rows:].any(axis=1)).max(initial=-1)) + 1
        if table.known == "ahead" and found < days:
            raise InputError(
                f"the input {name} is known ahead, and has {count(found, 'row')} after {history.day(rows - 1)}. "
                f"This forecast needs {days}: add the coming days to it."
            )


def _check_window(run: Run, window: Window) -> None:
    history, backtest, train = run.history, run.backtest, window.train
    n, n_obs = len(history.assets), len(train) - backtest.lags
    with plugin_call(f"{run.label}: the mean {backtest.mean}", let_through=InputError):
        needed = run.mean_on(train).fewest_rows()
    # Beyond the mean's own needs, a covariance of full rank takes a row for each asset. A shrunk one does not.
    shrunk = needed - n + min(n, _FEWEST_ROWS_IF_REGULARIZED)
    with plugin_call(f"{run.label}: regularizes"):
        needed = shrunk if all(stage.needs or stage.model.regularizes() for stage in run.stages) else needed
    if len(train) < needed:
        other = f" {run.label} does not shrink, as sample:shrinkage=nonlinear and auto do." * (len(train) >= shrunk)
        raise InputError(
            f"{len(train)} returns are too few to fit {n} assets with mean {backtest.mean}: it takes {needed}. "
            f"{'Supply more data' if backtest.in_sample else 'Lengthen the window'}, or use fewer assets.{other}"
        )
    where = f"from {day(history.dates[train[0]])} to {day(history.dates[train[-1]])}"
    where += "" if backtest.in_sample or window.fit_no else ", the first window"
    if problem := degenerate(history.values[train.start : train.stop], history.assets):
        raise InputError(f"{where}, {problem}. Leave it out with columns, or set a later start.")
    with plugin_call(f"{run.label}: check", let_through=InputError):
        member = ""
        try:
            require_inputs(history, run.input_names, history.assets, train.stop)
            for stage in reversed(run.stages):
                member = "" if stage is run.stages[-1] else f" That concerns its member {stage.model.name}."
                stage.model.check(n_obs)
                if isinstance(stage.model, TwoStage):
                    stage.model.margin.check(n_obs)
        except InputError as error:
            raise InputError(f"model {run.label}: {error}{member}") from None
