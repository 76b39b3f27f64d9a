"""A step of any run: on the assets that are in, from fits as the store keeps them, to what the store is to keep."""

from collections.abc import Iterable, Iterator, Mapping

from volbench.engine.narrowing import narrowed
from volbench.engine.records import Refit, Run, Step
from volbench.engine.refit import SharedFit, extend_window, run_window
from volbench.engine.settings import Window
from volbench.engine.slim import restored, restored_fit, slimmed


def take_step(run: Run, window: Window, refit: Refit | None, shared: Mapping[int, SharedFit] | None = None) -> Step:
    """`refit` is the one before the window, or its own if that is stored. `shared` are other runs' fits, by stage."""
    own, stored = narrowed(run, window), refit is not None and refit.fit_no == window.fit_no
    refit = restored(own, refit) if refit and (stored or not window.anew) else None
    if refit and stored:
        step = extend_window(own, window, refit)
    else:
        fits = {i: s._replace(fit=restored_fit(own, own.stages[i].model, s.fit)) for i, s in (shared or {}).items()}
        step = run_window(own, window, refit, fits)
    return step if run.backtest.keep_forecasts else slimmed(own, step)


def run_windows(run: Run, windows: Iterable[Window], previous: Refit | None = None) -> Iterator[Step]:
    """Fit and forecast consecutive windows. `previous` is the refit before the first; a cold window can do without."""
    for window in windows:
        step = take_step(run, window, previous)
        previous = step.refit
        yield step
