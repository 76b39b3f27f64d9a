"""The reader's options as flags. Each is named after its key in a campaign's [data] table, except `returns`."""

import functools
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from volbench.data import DataSpec

Command = Callable[..., Any]


def split_names(values: Iterable[str]) -> list[str]:
    """Split at commas. A name with a comma in it goes in double quotes, as in a CSV file."""
    import csv

    rows = csv.reader((value.replace("\n", " ").replace("\r", " ") for value in values), skipinitialspace=True)
    return [item.strip() for row in rows for item in row if item.strip()]


def _split(_context: click.Context, _option: click.Parameter, values: tuple[str, ...]) -> list[str] | None:
    return split_names(values) or None


def _all_or_split(context: click.Context, option: click.Parameter, values: tuple[str, ...]) -> list[str] | bool | None:
    return True if values == ("true",) else _split(context, option, values)


def _one_or_several(_context: click.Context, _option: click.Parameter, values: tuple[str, ...]) -> Any:
    """Leave a single value unsplit, since only the reader knows whether a comma belongs to a sheet's name."""
    return values[0] if len(values) == 1 else values or None


def _list(metavar: str, text: str) -> dict[str, Any]:
    return {"metavar": metavar, "help": text, "multiple": True, "callback": _split}


_ACCEPT = _list("KIND[:ASSET:DATE]", "Doubts about the data to accept, such as jump or jump:AIG:2008-09-15.")
accept_option = click.option("--accept", **_ACCEPT)

_RETURNS: dict[str, dict[str, Any]] = {
    "kind": {"type": click.Choice(["prices", "returns"]), "help": "What the file holds. By default inferred."},
    "returns": {
        "type": click.Choice(["log", "simple"]),
        "help": "The type of returns. From prices, by default simple in a backtest and log elsewhere.",
    },
    "unit": {"type": click.Choice(["percent", "decimal"]), "help": "The returns' unit. From prices, percent."},
    "differences": _list("A,B", "Series, such as yields, whose plain changes replace returns; or true for all.")
    | {"callback": _all_or_split},
    "currency": _list("A=RATE", "For a price in another currency, the column of rates to multiply it by."),
    "proxy": _list("A=B", "For a series that begins late, the column that stands in for it until then."),
    "zero_price": {
        "type": click.Choice(["worthless", "missing"]),
        "help": "In ragged data, whether a price that falls to 0 is a total loss or a missing value.",
    },
    "accept": _ACCEPT,
    "revisions": {
        "type": click.Choice(["ask", "refit", "keep"]),
        "help": "If stored history was revised: stop and ask (the default), refit, or keep it and add only new days.",
    },
    "columns": _list("A,B", "The series to use, in this order. By default all."),
    "exclude_columns": _list("A,B", "Series to leave out."),
    "start": {"metavar": "DATE", "help": "The first date to read."},
    "end": {"metavar": "DATE", "help": "The last date to read."},
    "exclude_dates": _list("DATE,DATE", "Dates to leave out."),
    "exclude_prices": _list("A@DATE,B@DATE", "Single values to treat as gaps, such as WTI@2020-04-20."),
    "missing": {
        "type": click.Choice(["drop", "fill", "ragged"]),
        "help": "Drop dates with a gap (the default), carry the last price forward, or let assets enter and leave.",
    },
    "frequency": {"type": click.Choice(["weekly", "monthly"]), "help": "Turn daily data into these returns."},
    "week_ends": {
        "type": click.Choice(["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]),
        "metavar": "DAY",
        "help": "The last day of a week, such as thursday. By default the market's last trading day.",
    },
    "calendar": _list("A,B", "Keep only the dates on which one of these series is quoted."),
    "invert": _list("A,B", "Series to quote the other way round (1 / price)."),
    "scale": {"type": float, "help": "Multiply the returns by this."},
    "layout": {
        "type": click.Choice(["wide", "long", "ohlcv", "across"]),
        "help": "The shape of the table: a column for each series, a row for each name and date, one asset's fields, "
        "or dates along the top.",
    },
    "name_column": {"metavar": "NAME", "help": "The column of a long table that names the series."},
    "value_column": {"metavar": "NAME", "help": "The column to use of a long or OHLCV table."},
}

_FORMAT: dict[str, dict[str, Any]] = {
    "date_column": {"metavar": "NAME", "help": "The column of dates, by name or number."},
    "date_format": {"help": "day-first, month-first, year-first, excel, unix, or a pattern such as %d/%m/%Y."},
    "timezone": {"metavar": "ZONE", "help": "The zone of intraday times, and of daily rows whose day is ambiguous."},
    "decimal": {"type": click.Choice([".", ","]), "help": "The decimal mark."},
    "separator": {"metavar": "CHAR", "help": "The field separator: a character, tab or space."},
    "encoding": {"metavar": "NAME", "help": "The text encoding, such as cp1250."},
    "gaps": _list("TEXT,TEXT", "Further spellings of a missing value."),
    "sheet": {
        "metavar": "A,B",
        "help": "The sheets of a workbook, by name or number. Several are joined on date.",
        "multiple": True,
        "callback": _one_or_several,
    },
    "header_row": {"type": int, "metavar": "N", "help": "The row with the column names; 0 if there is none."},
    "table": {"type": int, "metavar": "N", "help": "Which of several stacked tables to read."},
}


def flag_of(key: str) -> str:
    """The flag of a key. That of `returns` is --return-type, because `describe` has a --returns of its own."""
    return "--return-type" if key == "returns" else f"--{key.replace('_', '-')}"


def _with_flags(command: Command, flags: Mapping[str, dict[str, Any]]) -> Command:
    @functools.wraps(command)
    def gather(*args: Any, **values: Any) -> Any:
        given = {key: values.pop(f"data_{key}") for key in flags}
        return command(*args, data={key: value for key, value in given.items() if value is not None}, **values)

    decorated: Command = gather
    for key, settings in reversed(list(flags.items())):
        decorated = click.option(flag_of(key), f"data_{key}", **settings)(decorated)
    return decorated


def data_options(command: Command) -> Command:
    """Add every data flag. The command receives those that were given as one dict, `data`."""
    return _with_flags(command, _RETURNS | _FORMAT)


def file_options(command: Command) -> Command:
    """Add the flags that say how a file is written. The command receives them as `data`, for `read_table`."""
    return _with_flags(command, _FORMAT)


def data_spec(files: Iterable[str | Path], data: Mapping[str, Any]) -> "DataSpec":
    """The files of a command line and its `data` flags, as a campaign's [data] table."""
    from volbench.data import DataSpec

    return DataSpec(path=tuple(map(Path, files)), **data)
