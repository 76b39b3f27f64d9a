"""Connectedness as the tables of a paper."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from volbench.api.periods import period_of
from volbench.api.wording import count, day
from volbench.report.tables.cells import Cell, TextTable, number


class Sample(NamedTuple):
    """`subject` says what the series are, as in "log range variances"."""

    subject: str
    dates: pd.Index
    lags: int
    horizon: int

    @property
    def period(self) -> str:
        return period_of(self.dates.to_numpy())

    def note(self) -> str:
        return (
            f"Generalised decomposition of the forecast error variance {count(self.horizon, self.period)} ahead "
            f"(Diebold and Yilmaz 2012), from a VAR({self.lags}) of the {self.subject}. Sample: {day(self.dates[0])} "
            f"to {day(self.dates[-1])}, {count(len(self.dates), self.period)}."
        )


def paper_tables(measures: pd.Series, method: str) -> list[TextTable]:
    """The table of shares with its margins, and that of the net pairwise figures."""
    assets = list(measures.xs("to").index.get_level_values("asset"))
    n, total = len(assets), measures.iloc[0]
    shares = measures.xs("share").to_numpy().reshape(n, n)
    rows = [_row(asset, [*row, own]) for asset, row, own in zip(assets, shares, measures.xs("from"), strict=True)]
    rows += [_row("To others", [*measures.xs("to"), total]), _row("Net", [*measures.xs("net"), np.nan])]
    reading = (
        "Each entry is the percentage of the row's variance that is due to shocks to the column. Net is to less from. "
        f"Total connectedness, the mean of the last column, is {total:.2f}."
    )
    net = [_row(asset, row) for asset, row in zip(assets, np.where(np.eye(n), np.nan, shares - shares.T), strict=True)]
    of_pairs = "What the column gives to the row, less what it receives from it, in percentage points."
    return [
        TextTable("Connectedness", ["", *assets, "From others"], rows, notes=[reading, method], rules=[n]),
        TextTable("Net pairwise connectedness", ["", *assets], net, notes=[of_pairs]),
    ]


def band_table(bands: pd.DataFrame, draws: int) -> TextTable:
    """The directional figures and the total, each over its 95% band."""

    def two_rows(name: str, found: list[pd.Series | None]) -> list[list[Cell]]:
        ends = [Cell() if x is None else Cell.number(f"[{x['lower']:z.2f}, {x['upper']:z.2f}]") for x in found]
        return [_row(name, [np.nan if x is None else x["value"] for x in found]), [Cell(), *ends]]

    parts, rows = [bands.xs(measure) for measure in ("to", "from", "net")], []
    for k, asset in enumerate(parts[0].index.get_level_values("asset")):
        rows += two_rows(asset, [part.iloc[k] for part in parts])
    rows += two_rows("Total", [bands.iloc[0], None, None])
    note = f"95% bands in brackets, from {draws} samples of a block bootstrap, corrected for the estimates' bias."
    headers = ["", "To others", "From others", "Net"]
    return TextTable("Bands of connectedness", headers, rows, notes=[note], rules=[len(rows) - 2])


def rolling_summary(rolling: pd.DataFrame, assets: pd.Index, window: int) -> TextTable:
    paths = {"Total": rolling["total"], **{f"Net: {asset}": rolling["net", asset] for asset in assets}}
    rows = [
        [*_row(name, [path.mean(), path.std(), path.min(), path.max(), path.iloc[-1]]), Cell(day(path.idxmax()))]
        for name, path in paths.items()
    ]
    note = f"{count(len(rolling), 'window')} of {window} rows, each dated by its last."
    if gaps := int(rolling["total"].isna().sum()):
        note += f" Of these, {gaps:,} are left out, since the VAR is explosive or singular."
    headers = ["", "Mean", "Std. dev.", "Min", "Max", "Last", "Date of max"]
    return TextTable("Rolling connectedness", headers, rows, notes=[note])


def _row(name: str, values: "list[float] | np.ndarray") -> list[Cell]:
    return [Cell(name), *(number(value, 2) for value in values)]
