"""Which of a window's forecasts the store holds: none without keep_forecasts, and none of an asset that has left."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sqlalchemy as sa

from volbench.engine.fitting.records import Step
from volbench.engine.run import Run
from volbench.engine.settings import Window
from volbench.engine.universe import constant_parts
from volbench.numerics.kernels.repeats import unrepeated
from volbench.store.file import tables as t


def _parts(run: Run, window: Window) -> Iterator[tuple[slice, np.ndarray]]:
    """The window's days with the same assets, each with their places among the window's."""
    if run.backtest.keep_forecasts:
        if (universe := run.history.universe) is None:
            yield slice(0, len(window.forecast)), np.arange(len(run.history.assets))
        else:
            yield from constant_parts(universe.staying(window)[:, window.index])


def stands(run: Run, step: Step) -> bool:
    """Whether several days all have the same assets and the same matrix, which is then stored once."""
    matrices, parts = unrepeated(step.forecasts.covariances), [days for days, _ in _parts(run, step.window)]
    if len(parts) != 1 or parts[0].stop - parts[0].start < 2 or not run.source.has_covariances:
        return False
    return all(np.array_equal(matrix, matrices[0]) for matrix in matrices[1:])


def counts(run: Run, window: Window, *, once: bool) -> dict[str, int]:
    """The columns of a fit that say how many rows of forecasts it has, if its matrix is stored `once` or daily."""
    sizes = [(days.stop - days.start, len(places)) for days, places in _parts(run, window)]
    pairs = sum(days * n * (n + 1) // 2 for days, n in sizes) if run.source.has_covariances else 0
    standing = pairs // sizes[0][0] if once else 0
    return {
        "n_days": len(window.forecast),
        "n_means": sum(days * n for days, n in sizes),
        "n_covariances": 0 if standing else pairs,
        "n_standing": standing,
    }


def blocks(run: Run, step: Step, *, once: bool) -> Iterator[tuple[sa.TableClause, dict[str, Any]]]:
    """Those rows, as blocks for `Transaction.insert`."""
    dates, forecasts, columns = run.history.dates, step.forecasts, np.arange(len(run.history.assets))[step.window.index]
    for days, places in _parts(run, step.window):
        rows, assets = step.window.forecast[days], columns[places]
        date, covariances = dates[rows.start : rows.stop, None], forecasts.covariances[days]
        origin = dates[-1] if run.backtest.in_sample else dates[rows.start - 1 : rows.stop - 1, None]
        own = {"mean": forecasts.means[days, places], "variance": covariances[:, places, places]}
        yield t.means, {"date": date, "origin": origin, "asset_no": assets, **own}
        if run.source.has_covariances:
            i, j = np.nonzero(places[:, None] <= places)
            pairs = {"i": assets[i], "j": assets[j]}
            if once:
                yield t.standing_covariances, {**pairs, "value": covariances[0, places[i], places[j]]}
            else:
                yield t.covariances, {"date": date, **pairs, "value": covariances[:, places[i], places[j]]}
        if forecasts.transmission is not None:
            # Every shock of the fit goes on acting on the assets that stay.
            value = np.asarray(forecasts.transmission, dtype=float)[days, places]
            yield t.transmission, {"date": date[:, None], "i": assets[:, None], "j": columns, "value": value}
