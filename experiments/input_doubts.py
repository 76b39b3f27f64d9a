"""How often doubts stop a right input, and catch a wrong one: `python -m experiments.input_doubts DATA`.

Each real data set is cut into consecutive stretches, with all its assets and with its first alone. The input of each
stretch is read as it is, and with each mistake. A mistake counts as caught only by a doubt of its own kind.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from experiments.backtests import read_dated
from experiments.benchmarks.common import header, row
from experiments.realized_data import Market, markets
from experiments.study import command_line, hide_notices
from volbench.data import from_frame
from volbench.data.inputs import InputSpec, read_input

LENGTHS = (250, 1000)
#: Each case, with the kind of doubt that should stop it.
CASES = {"right": None, "a day early": "leak", "a day late": "mismatch", "another unit": "unit", "lacks days": "gap"}


def moved(frame: pd.DataFrame, rows: int) -> pd.DataFrame:
    """With each day's values under the date of the file's day so many rows later."""
    days = pd.DatetimeIndex(frame.index).normalize()
    places = days.unique().get_indexer(days) + rows
    kept = (places >= 0) & (places < days.nunique())
    return frame[kept].set_axis(frame.index[kept] + (days.unique()[places[kept]] - days[kept]))


def cases(market: Market) -> Iterator[tuple[str, pd.DataFrame]]:
    """A series may lack a holiday, so it loses ten days. The other kinds lose one."""
    dates, frame = market.returns.index, market.frame
    yield "right", frame
    yield "a day early", moved(frame, -1)
    if market.kind in ("ohlc", "intraday"):
        yield "a day late", moved(frame, 1)
    if market.kind == "covariance":
        yield from (("another unit", frame.assign(covariance=frame["covariance"] * by)) for by in (1e-4, 252))
    lost = dates[100 : 110 if market.kind == "series" else 101]
    yield "lacks days", frame[~pd.DatetimeIndex(frame.index).normalize().isin(lost)]


def stopped(market: Market) -> Iterator[tuple[str, bool]]:
    dataset, spec = from_frame(market.returns, kind="returns"), InputSpec(kind=market.kind)
    for case, frame in cases(market):
        kinds = {doubt.kind for doubt in read_input("input", spec, dataset, frame=frame)[1]}
        yield case, CASES[case] in kinds if CASES[case] else bool(kinds)


def stretches(market: Market, days: int, assets: int | None) -> Iterator[Market]:
    margin = pd.Timedelta(days=10)
    for begin in range(0, len(market.returns) - days + 1, days):
        returns, dates = market.returns.iloc[begin : begin + days, :assets], market.frame.index
        near = (dates >= returns.index[0] - margin) & (dates <= returns.index[-1] + margin)
        yield Market(returns, market.frame[np.asarray(near)], market.kind)


def main() -> None:
    folder = command_line(__doc__, data=True).parse_args().data
    hide_notices()
    real, vix = markets(folder), read_dated(folder / "inputs" / "vix.csv")[["close"]]
    every = [
        *real.values(),
        *(Market(real[name].returns, vix, "series") for name in ("dji10", "banks5", "fx5", "etf8")),
    ]
    header("Kind", "Days", "Assets", *CASES)
    for kind, days, assets in product(dict.fromkeys(market.kind for market in every), LENGTHS, (None, 1)):
        parts = [part for market in every if market.kind == kind for part in stretches(market, days, assets)]
        found = Counter(outcome for part in parts for outcome in stopped(part))
        totals = {case: found[case, True] + found[case, False] for case in CASES}
        row(kind, days, assets or "all", *(f"{found[case, True]} of {n}" if n else "" for case, n in totals.items()))


if __name__ == "__main__":
    main()
