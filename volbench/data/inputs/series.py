"""Inputs of the kind "series": regressors, as they stand at each row's close."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.api.periods import trading_weekdays, weekdays
from volbench.api.wording import listing
from volbench.data.inputs.rows import DAY, Rows, trading_days
from volbench.data.inputs.spec import InputSpec
from volbench.data.panel import read_panel
from volbench.data.parsing import dates, headings
from volbench.data.parsing.cells import Table, key
from volbench.data.parsing.layout import offers
from volbench.data.reading import Reading

# The most rows that are kept beyond the returns, which is the longest horizon.
_AHEAD = 250


def read_series(tables: Sequence[Table], spec: InputSpec, rows: Rows, reading: Reading) -> pd.DataFrame:
    """The file's values, dated on the clock of the returns."""
    source = listing((table.source for table in tables), 3)
    if any({"asseti", "assetj"} <= set(map(key, table.names)) for table in tables):
        raise InputError(f'{source}: it has the columns asset_i and asset_j. Set kind = "covariance".')
    if spec.layout is None and all(_column_each(table, reading) for table in tables):
        reading.spec = reading.spec.model_copy(update={"layout": "wide"})
    panel = read_panel(tables, reading)
    frame = panel.frame if panel.used is None else panel.frame[panel.used]
    if all(headings.find(asset, list(frame)) for asset in rows.assets):
        frame = frame.iloc[:, rows.places_of_assets(list(frame), source)].set_axis(rows.assets, axis=1)
    moments = _known_at(frame.index.to_numpy(), spec, rows)
    if spec.fill is None:
        rows.require_overlap(moments, source)
    return spec.scale * frame.set_axis(moments)


def on_rows(frame: pd.DataFrame, spec: InputSpec, rows: Rows) -> pd.DataFrame:
    """A row for each of the returns' and, if they are known ahead, for the later ones. NaN where the file has none.

    The `lag` is applied. The first row has the latest value up to then.
    """
    moments = frame.index.to_numpy()
    earlier = rows.start - (rows.dates[0] - rows.start) * np.arange(spec.lag, -1, -1)
    edges = np.concatenate([earlier, rows.dates, _later(moments, spec, rows)])
    by_row = frame.groupby(np.searchsorted(edges, moments))
    values = (by_row.sum() if spec.fill == "zero" else by_row.last()).reindex(range(len(edges)))
    if spec.fill:
        values = values.fillna(0.0) if spec.fill == "zero" else values.ffill()
    values.iloc[: spec.lag + 2] = values.iloc[: spec.lag + 2].ffill()
    return values.iloc[1 : len(edges) - (spec.lag if spec.known == "close" else 0)].reset_index(drop=True)


def _column_each(table: Table, reading: Reading) -> bool:
    """Whether the table has several series side by side. All then count, though the data would leave out a volume."""
    found = offers(table, np.arange(len(table.rows)), Reading(reading.spec))
    return len(found) > 1 and all(
        offer.name == table.names[offer.column] for offer in found if table.names[offer.column]
    )


def _known_at(stamps: np.ndarray, spec: InputSpec, rows: Rows) -> np.ndarray:
    """On the clock of the returns. A daily value is known to intraday rows only once its day has ended."""
    if rows.daily:
        return stamps if dates.are_days(stamps) else trading_days(stamps, spec.close)
    if spec.known == "close" and dates.are_days(stamps):
        return stamps + (DAY if spec.close is None else spec.close)
    return stamps


def _later(moments: np.ndarray, spec: InputSpec, rows: Rows) -> np.ndarray:
    """The dates of the rows after the returns. A file that lists only some days does not show them."""
    later = np.unique(moments[moments > rows.dates[-1]])
    if spec.known == "close":
        return later[:0]
    traded = trading_weekdays(rows.dates)
    if spec.fill is None and (rows.period == "day" or not rows.daily):
        return later[traded[weekdays(later)]][:_AHEAD]
    if rows.period == "day":
        days = rows.dates[-1] + DAY * np.arange(1, 7 * _AHEAD)
        ahead = days[traded[weekdays(days)]][:_AHEAD]
    elif rows.period == "month":
        ahead = ((rows.dates[-1].astype("M8[M]") + np.arange(2, _AHEAD + 2)) - DAY).astype(dates.UNIT)
    else:
        ahead = rows.dates[-1] + np.median(np.diff(rows.dates[-100:])) * np.arange(1, _AHEAD + 1)
    return ahead if spec.fill else ahead[ahead <= moments.max()]
