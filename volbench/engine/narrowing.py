"""One window of a ragged run as a run on complete data, so that no model has to know of assets that come and go."""

from dataclasses import replace

import numpy as np

from volbench.bases.outside import digests, on_columns
from volbench.engine.records import Run, Sample
from volbench.engine.settings import Window
from volbench.engine.universe import constant_parts


def narrowed(run: Run, window: Window) -> Run:
    """The run on the window's assets alone. It serves for the rows up to the window's last forecast."""
    sample = run.sample
    if sample.universe is None:
        return run
    staying = sample.universe.staying(window)[:, window.index]
    if window.columns is None and staying.all() and not digests(run.model):
        return run
    assets, values = sample.names(window.index), sample.values.take(np.arange(len(sample.assets))[window.index], axis=1)
    for days, places in constant_parts(staying):
        if 0 < len(places) < len(assets):
            _stand_in(values, window, days, places)
    model = on_columns(run.model, window.columns or range(len(assets))).for_assets(assets)
    return replace(run, sample=Sample(sample.dates, assets, values), model=model)


def _stand_in(values: np.ndarray, window: Window, days: slice, staying: np.ndarray) -> None:
    """Until the next refit the filter needs returns of an asset that has left. They are never scored or held.

    Zeros would drive its variance to nothing, and bend the forecasts of the others in any model that couples them. So
    it gets its regression on the others over the window, plus the window's residuals of that regression in turn.
    """
    past, rows = values[window.train.start : window.train.stop], np.array(window.forecast[days])
    gone = np.setdiff1d(np.arange(values.shape[1]), staying)
    loadings = np.linalg.lstsq(past[:, staying], past[:, gone])[0]
    unexplained = past[:, gone] - past[:, staying] @ loadings
    own = unexplained[(rows - window.train.stop) % len(past)]
    values[np.ix_(rows, gone)] = np.einsum("ti,ij->tj", values[np.ix_(rows, staying)], loadings) + own
