"""A shortcut for frames that need no searching, parsing or joining. The full reader takes longer than a fit."""

from functools import lru_cache

import numpy as np
import pandas as pd

from volbench.data import limits
from volbench.data.clocks import live_quotes
from volbench.data.panel import Panel
from volbench.data.parsing import column_roles, dates, headings, vocabulary
from volbench.data.parsing.cells import key, tidy
from volbench.data.parsing.numbers import CODES
from volbench.data.quotes import Quotes
from volbench.data.reading import Reading

_TELLING = frozenset((*vocabulary.DATE, *vocabulary.FIELDS, *vocabulary.NAMELESS, *vocabulary.SERIES))


@lru_cache(maxsize=32)
def _clean_names(names: tuple[str, ...]) -> bool:
    """Whether no heading would be changed, set aside or taken as a sign of another layout."""
    clean = all(name and tidy(name) == name and key(name) not in _TELLING for name in names)
    clean = clean and len(set(names)) == len(names) and not any(map(headings.no_series, names))
    return clean and headings.split_fields(names) is None


def clean_panel(frame: pd.DataFrame, source: str, reading: Reading) -> Panel | None:
    """The panel, if `read_panel` would return the frame unchanged and without a notice. Otherwise None."""
    spec, index, names = reading.spec, frame.index, tuple(frame.columns.tolist())
    if (
        spec.model_fields_set - {"kind", "name", "layout", "missing"}
        or spec.layout not in (None, "wide")
        or len(frame) < 4
    ):
        return None
    if not isinstance(index, pd.DatetimeIndex) or index.tz is not None or index.hasnans:
        return None
    if not (names and all(type(name) is str for name in names) and _clean_names(names)):
        return None
    limits.check_shape(source, *frame.shape)
    values, moments = frame.to_numpy(), index.to_numpy().astype(dates.UNIT, copy=False)
    if values.dtype != np.float64 or not (moments[1:] > moments[:-1]).all():
        return None
    if live_quotes(moments[-12:], moments[-12:]).any() if dates.are_days(moments) else not dates.intraday(moments):
        return None
    low, high = values.min(), values.max()
    counts = (np.diff(values[:4], axis=0) == 1).all(axis=0).any()
    if not (np.isfinite(low) and np.isfinite(high)) or counts or (low < -99 and np.isin(values, CODES).any()):
        return None

    if spec.layout is None and len(names) > 1:
        sampled = column_roles.sampled_rows(*values.shape)
        sample = np.where(sampled[:, None] < 0, np.nan, values[sampled])
        roles = column_roles.roles(column_roles.Excerpt(names, sample, moments[sampled]), spec.kind)
        if roles.aside or roles.rivals:
            return None

    reading.fact(source, "a column a series")
    reading.choice(source, names, ())
    rows = np.arange(1, len(frame) + 1)
    quotes = [Quotes(name, source, moments, rows, values[:, at], False, False) for at, name in enumerate(names)]
    clean = pd.DataFrame(values, pd.DatetimeIndex(moments, name="date"), frame.columns.rename(None), copy=False)
    return Panel(source, clean, quotes)
