"""Warnings about data that can be read but are probably not what the user thinks."""

from itertools import combinations

import numpy as np
import pandas as pd

from volbench.api.wording import listing
from volbench.data.messages import iso_date, option
from volbench.data.panel import Panel
from volbench.data.parsing import behaviour
from volbench.data.reading import Reading
from volbench.data.spec import DataSpec, whole_of

_STALE_RUN = 10
_STALE_SHARE = 0.25
_SPLITS = np.array([1.5, 2, 3, 4])


def warnings(panel: Panel, returns: pd.DataFrame, kind: str, spec: DataSpec) -> list[tuple[str, str]]:
    """Each as its source and its text."""
    reading = Reading(spec)
    _stale(panel.source, returns, reading)
    _holes(panel.source, returns.index, reading)
    if kind == "prices":
        _splits(panel, returns, reading)
        _bars(panel, reading)
        _twins(panel, reading)
    return reading.remarks


def _stale(source: str, returns: pd.DataFrame, reading: Reading) -> None:
    values, found = returns.to_numpy(), []
    # An accrual or an interpolated price repeats a return that is not zero.
    still, repeated = values == 0, np.abs(values[1:] - values[:-1]) <= 1e-9 * np.abs(values[1:])
    still[1:] |= repeated
    still[:-1] |= repeated
    for column in np.flatnonzero(still.sum(axis=0) >= _STALE_RUN):
        starts, stops = np.flatnonzero(np.diff(still[:, column], prepend=False, append=False)).reshape(-1, 2).T
        longest, name = (stops - starts).argmax(), returns.columns[column]
        if (run := stops[longest] - starts[longest]) >= _STALE_RUN:
            kind = "repeated" if values[starts[longest] : stops[longest], column].any() else "zero"
            found.append(f"{name} ({run:,} {kind} returns in a row from {iso_date(returns.index[starts[longest]])})")
        elif (share := np.sum(values[:, column] == 0) / returns[name].count()) >= _STALE_SHARE:
            found.append(f"{name} ({share:.0%} of returns are zero)")
    if found:
        reading.notice(source, f"stale series, whose volatility will be understated: {listing(found, 4)}.")


def _holes(source: str, index: pd.DatetimeIndex, reading: Reading) -> None:
    steps = np.diff(index.to_numpy()) / np.timedelta64(1, "D")
    if len(steps) >= 10 and steps.max() > 20 and steps.max() > 6 * np.median(steps):
        at = int(steps.argmax())
        reading.notice(
            source, f"no dates between {iso_date(index[at])} and {iso_date(index[at + 1])} ({steps[at]:,.0f} days)."
        )


def _splits(panel: Panel, returns: pd.DataFrame, reading: Reading) -> None:
    """A split is a jump by a round factor in calm surroundings; a crash has large neighbours."""
    moves = returns.to_numpy() / (whole_of(reading.spec.unit) * reading.spec.scale)
    moves = np.abs(np.log1p(moves.clip(-1 + 1e-15)) if reading.spec.returns == "simple" else moves)
    rows, columns = np.nonzero(moves > np.log(1.4))
    around = rows[:, None] + np.array([-5, -4, -3, -2, -1, 1, 2, 3, 4, 5])
    inside = (around >= 0) & (around < len(moves))
    jumps, neighbours = moves[rows, columns], moves[around.clip(0, len(moves) - 1), columns[:, None]]
    inside &= ~np.isnan(neighbours)
    neighbours = np.where(inside, neighbours, 0)
    # Less the largest neighbour: a mistyped price jumps there and back.
    usual = (neighbours.sum(axis=1) - neighbours.max(axis=1, initial=0)) / np.maximum(inside.sum(axis=1) - 1, 1)
    miss = np.abs(jumps[:, None] - np.log(_SPLITS)).min(axis=1, initial=np.inf)
    suspect = np.flatnonzero((jumps > 10 * usual) & ((miss < np.minimum(0.02 + 3 * usual, 0.07)) | (jumps > np.log(4))))
    for at in suspect[:3]:
        name, moment = returns.columns[columns[at]], returns.index[rows[at]]
        others = f" There are {len(suspect):,} such jumps." if len(suspect) > 3 and at == suspect[2] else ""
        reading.notice(
            panel.place(name, moment),
            f"{name} moves by a factor of {np.exp(min(jumps[at], 700)):.3g} on {iso_date(moment)}, like an "
            f"unadjusted split or a mistyped price. Check it, or use adjusted prices.{others}",
        )


def _bars(panel: Panel, reading: Reading) -> None:
    """Open, high, low and close under headings that the reader does not know."""
    frame = panel.frame.iloc[:500].dropna() if 4 <= panel.frame.shape[1] <= 8 else panel.frame.iloc[:0]
    if len(frame) < 20 or reading.spec.layout or reading.spec.columns:
        return
    for names in combinations(frame.columns, 4):
        values = frame[list(names)].to_numpy()
        high, low = values.max(axis=1), values.min(axis=1)
        bounded = (high == values.T).all(axis=1).any() and (low == values.T).all(axis=1).any()
        first, second = values[:, np.argsort(values.mean(axis=0))[1:3]].T
        if bounded and np.median(high / low) < 1.1 and 0.2 < np.mean(first > second) < 0.8:
            reading.notice(
                panel.source,
                f"{listing(names)} look like the open, high, low and close of one asset, not like four series. "
                f"If so, name the close with {option('value_column')}.",
            )
            return


def _twins(panel: Panel, reading: Reading) -> None:
    """An open and a close, or a last and a settlement price. One asset quoted in two places may behave so too."""
    if panel.frame.shape[1] != 2 or reading.spec.layout or reading.spec.columns or any(q.long for q in panel.quotes):
        return
    values = panel.frame.to_numpy()[-300:]
    first, second = values.T
    if behaviour.hugs(first, second) and (behaviour.opens(values) or behaviour.coincides(first, second)):
        reading.notice(
            panel.source,
            f"{listing(panel.frame.columns)} look like two prices of one asset. If so, name the one to use with "
            f"{option('value_column')}.",
        )
