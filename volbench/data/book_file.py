"""A file of positions: a column for each asset, or a row for each date, asset and perhaps desk."""

import os
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from volbench.api.errors import InputError, unknown
from volbench.api.wording import day, listing
from volbench.data.clocks import on_one_calendar
from volbench.data.messages import options_of_book
from volbench.data.panel import read_panel
from volbench.data.parsing import headings, vocabulary
from volbench.data.parsing.cells import Offer, Table, key, tidy
from volbench.data.quotes import parse_quotes
from volbench.data.readers.files import file_tables
from volbench.data.readers.frames import as_frame, frame_table
from volbench.data.reading import Reading
from volbench.data.spec import DataSpec, FileFormat

_AMOUNT = ("amount", "position", "holding", "sensitivity")
_HEADINGS = {
    "money": ("marketvalue", "value", "exposure", "notional"),
    "shares": ("shares", "quantity", "qty", "units"),
}
_SIDE, _SHORT = ("side", "direction", "longshort", "buysell", "ls"), ("short", "sell", "sold", "s")


class BookFormat(FileFormat):
    """How a book is written. The rule `positions` describes the options."""

    units: Literal["money", "shares"] = "money"
    absent: Literal["closed", "held"] | None = None
    name_column: str | int | None = None
    value_column: str | int | None = None
    desk_column: str | int | None = None


def read_book(source: Any, form: BookFormat, assets: Sequence[str], keeps_times: bool) -> tuple[pd.DataFrame, bool]:
    """The amounts by date and by (desk, asset), and whether the file is long. Assets are spelt as in `assets`.

    The desk is empty if the file names none. An amount is NaN where a long file has no row for it.
    """
    spec = DataSpec(layout="wide", **form.model_dump(include=set(FileFormat.model_fields)))
    reading = Reading(spec, selects=False, money=True, keeps_times=keeps_times)
    if isinstance(source, str | os.PathLike):
        tables = file_tables(Path(source), Path(), reading)
    else:
        tables = [frame_table(as_frame(source), "data", None, reading)]
    if long := _asset_column(tables[0], form, assets) is not None:
        with reading.advising():
            rows = [_rows(table, form, assets, reading) for table in on_one_calendar(tables, reading)]
        frame = _by_date(pd.concat(rows, ignore_index=True))
    else:
        frame = _wide(tables, assets, reading)
    reading.log(options_of_book)
    return frame.rename_axis(index="date", columns=["desk", "asset"]), long


def _spelt(name: str, assets: Sequence[str]) -> str | None:
    found = headings.find(name, assets)
    return assets[found[0]] if len(found) == 1 else None


def _wide(tables: Sequence[Table], assets: Sequence[str], reading: Reading) -> pd.DataFrame:
    panel = read_panel(tables, reading)
    # A column of remarks may be left out. Without an asset's, the risk would be that of a part of the book.
    for column in reading.without_numbers:
        if _spelt(column, assets):
            raise InputError(
                f"{panel.source} has no amount of {column} that is a number. Write what was held in figures, or 0."
            )
    frame = panel.frame.rename(columns=lambda column: _spelt(column, assets) or column)
    if len(twice := frame.columns[frame.columns.duplicated()]):
        raise InputError(f"{panel.source} has two columns for {twice[0]}. Add them up in one.")
    if len(empty := np.argwhere(~np.isfinite(frame.to_numpy(dtype=float)))):
        row, column = empty[0]
        raise InputError(
            f"{panel.source} has no amount of {frame.columns[column]} on {day(frame.index[row])}. "
            "Write what was held, or 0."
        )
    return pd.concat({"": frame}, axis=1)


def _asset_column(table: Table, form: BookFormat, assets: Sequence[str]) -> int | None:
    """The column that names the assets, if the table is long: the one with most of the data's names."""
    if form.name_column:
        return headings.position(str(form.name_column), table.names, "name_column", table.source)
    if any(_spelt(name, assets) for name in table.names):
        return None
    known = [len({_spelt(name, assets) for name in _texts(table, at)} - {None}) for at in range(len(table.names))[:50]]
    hinted = [at for at, name in enumerate(table.names[:50]) if key(name) in vocabulary.SERIES]
    if not (hinted or any(known)) and (amount := headings.best(table.names, _AMOUNT)) is not None:
        raise InputError(f"{table.source}: no column names the asset of each {table.names[amount]}. Add one.")
    # A heading goes first, since a desk may be called after an asset.
    return max(hinted, key=known.__getitem__) if hinted else int(np.argmax(known)) if any(known) else None


def _texts(table: Table, column: int) -> list[str]:
    """The distinct cells of the column's first rows."""
    return table.cells(column, np.arange(min(len(table.rows), 100))).labels().unique().to_pylist()


def _labels(table: Table, column: int) -> pd.Series:
    encoded = table.cells(column, np.arange(len(table.rows))).labels().dictionary_encode()
    return pd.Series(np.array([tidy(text) for text in encoded.dictionary.to_pylist()], object)[encoded.indices])


def _rows(table: Table, form: BookFormat, assets: Sequence[str], reading: Reading) -> pd.DataFrame:
    """Those of a long table, each with its file and row."""
    if (named_in := _asset_column(table, form, assets)) is None:
        raise InputError(f"{table.source}: no column names the assets, as one does in the first sheet.")
    desk_in = headings.best(table.names, ("desk",))
    if form.desk_column:
        desk_in = headings.position(str(form.desk_column), table.names, "desk_column", table.source)
    column = _amount_column(table, form, {named_in, desk_in})
    heading = table.names[column]
    quotes = parse_quotes(table, [Offer(heading, column, np.arange(len(table.rows)))], {heading}, reading)
    names, desks = _labels(table, named_in), "" if desk_in is None else _labels(table, desk_in)
    rows = pd.DataFrame({"date": table.dates, "desk": desks, "asset": names, "source": table.source, "row": table.rows})
    rows["amount"] = quotes[0].values if quotes else np.nan

    def refuse(wrong: pd.Series, problem: str) -> None:
        if wrong.any():
            raise InputError(f"{table.source}, row {table.rows[wrong.argmax()]}: {problem}")

    refuse(names == "", f"{table.names[named_in]} is empty. Name the asset, or delete the row.")
    refuse(rows["amount"].isna(), f"{heading} is empty. Write what was held, or 0.")
    if quotes[0].percent:
        raise InputError(f"{table.source}: {heading} has percent signs. Write the positions in money or in shares.")
    if desk_in is not None:
        refuse(rows["desk"] == "", f"{table.names[desk_in]} is empty. Name a desk in every row.")
        refuse(
            rows["desk"].str.fullmatch(vocabulary.TOTAL) & (rows["desk"].nunique() > 1),
            f"{table.names[desk_in]} says that the row is a total, so its positions would count twice. Delete such "
            "rows, or rename the desk.",
        )
        rows["desk"] = rows["desk"].map(desk_spellings(rows["desk"].unique()))
    if (side := headings.best(table.names, _SIDE)) is not None:
        short = _labels(table, side).str.casefold().isin(_SHORT) & (rows["amount"] > 0)
        refuse(short, f"{table.names[side]} says short, and {heading} is positive. Give a short position a minus sign.")
    if (unit := headings.best(table.names, ("currency", "ccy"))) not in (None, named_in) and form.units == "money":
        currencies = _labels(table, unit)
        refuse(
            currencies != currencies[0],
            "the currency is not that of the first row. Write all amounts in the book's currency, without that column.",
        )
    spelt = {name: _spelt(name, assets) for name in names.unique()}
    if strange := [name for name in spelt if spelt[name] is None]:
        refuse(names == strange[0], unknown("asset", strange[0], assets))
    return rows.assign(asset=names.map(spelt))


def _amount_column(table: Table, form: BookFormat, taken: set[int | None]) -> int:
    if form.value_column:
        return headings.position(str(form.value_column), table.names, "value_column", table.source)
    left: Mapping[int, str] = {at: name for at, name in enumerate(table.names) if name and at not in taken}
    (other,) = _HEADINGS.keys() - {form.units}
    for words in _HEADINGS[form.units], _AMOUNT:
        if len(found := [at for at, name in left.items() if key(name) in words]) == 1:
            return found[0]
    if len(found := [at for at, name in left.items() if key(name) in _HEADINGS[other]]) == 1:
        raise InputError(
            f"{table.source}: {left[found[0]]} looks like {other}, and the book is in {form.units}. Add units={other} "
            f"after its path, or value_column={left[found[0]]} if that column holds {form.units}."
        )
    if len(left) != 1:
        raise InputError(
            f"{table.source}: it is unclear which column has the amounts ({listing(left.values()) or 'none is left'}). "
            "Head it amount, or add value_column=NAME after the book's path."
        )
    return next(iter(left))


def _by_date(rows: pd.DataFrame) -> pd.DataFrame:
    keys = ["date", "desk", "asset"]
    if (repeated := rows.duplicated(keys)).any():
        again = rows[repeated].iloc[0]
        first = rows[(rows[keys] == [again[name] for name in keys]).all(axis=1)].iloc[0]
        raise InputError(
            f"{again['source']}, row {again['row']}: {line_name(again['desk'], again['asset'])} on "
            f"{day(again['date'])} is in row {first['row']} too, so it is unclear whether they add up. Keep one row, "
            "or add desk_column=NAME after the book's path if a column tells them apart."
        )
    return rows.pivot(index="date", columns=["desk", "asset"], values="amount").sort_index(axis=1)


def desk_spellings(desks: Iterable[str]) -> dict[str, str]:
    """For each desk, the first that differs from it only in letter case, width, spacing or a closing mark."""
    first: dict[str, str] = {}
    return {
        desk: first.setdefault(" ".join(unicodedata.normalize("NFKC", desk).casefold().rstrip(".,;:").split()), desk)
        for desk in desks
    }


def line_name(desk: str, asset: str) -> str:
    """A position, for a message."""
    return f"{asset} of desk {desk}" if desk else asset
