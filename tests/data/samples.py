"""Small data whose returns are known, and ways to write and read them."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from volbench import InputError
from volbench.data import DataSpec, load

DATES = pd.bdate_range("2021-01-04", periods=40, name="date", unit="us")
_STEPS = np.random.default_rng(3).normal(scale=0.01, size=(40, 3)) + 0.004
PRICES = pd.DataFrame([1234.5, 56.7, 0.89] * np.exp(_STEPS.cumsum(axis=0)), DATES, ["Alpha", "Béta", "Gamma"]).round(4)
WIDE = PRICES.to_csv()
LONG = PRICES.rename_axis(columns="ticker").stack().rename("close").reset_index()


def log_returns(prices):
    return (100 * np.log(prices / prices.shift())).iloc[1:]


RETURNS = log_returns(PRICES)


def bars(close, **more):
    """An OHLCV table in which only the close has the returns of `close`."""
    other = close.shift().bfill()
    high, low = np.maximum(close, other) * 1.003, np.minimum(close, other) * 0.998
    volume = 1000 + np.arange(len(close)) ** 3 % 977
    return pd.DataFrame({"Open": other, "High": high, "Low": low, "Close": close, **more, "Volume": volume})


def trading(close, rng):
    """The fields of one asset, as a market makes them: part of each move comes overnight."""
    steps = np.log(close).diff().fillna(0)
    size = steps.std()
    first = close * np.exp(-0.85 * steps + rng.normal(0, 0.3 * size, len(close)))
    high = np.maximum(first, close) * np.exp(rng.exponential(0.3 * size, len(close)))
    low = np.minimum(first, close) * np.exp(-rng.exponential(0.3 * size, len(close)))
    volume = np.exp(rng.normal(11, 0.5, len(close))).astype(int)
    table = {"open": first, "high": high, "low": low, "close": close, "volume": volume, "change": close.diff()}
    return pd.DataFrame(table).round(4)


def side_by_side(parts, spacer=False):
    """Frames, each with its index as a first column, beside each other from the first row down."""
    blocks = [part.reset_index().astype(object) for part in parts]
    if spacer:
        blocks = [*(block.assign(**{"": None}) for block in blocks[:-1]), blocks[-1]]
    return pd.concat(blocks, axis=1).map(lambda cell: f"{cell:%Y-%m-%d}" if isinstance(cell, pd.Timestamp) else cell)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def stata(frame):
    buffer = io.BytesIO()
    frame.to_stata(buffer, convert_dates={"date": "td"}, version=118, time_stamp=DATES[0])
    return buffer.getvalue()


def rows_of(frame):
    return [["date", *frame.columns], *map(list, frame.itertuples())]


def old_workbook(**sheets):
    import xlwt

    book, buffer, day = xlwt.Workbook(), io.BytesIO(), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for at, row in enumerate(rows):
            for column, cell in enumerate(row):
                sheet.write(at, column, cell, *[day] * isinstance(cell, pd.Timestamp))
    book.save(buffer)
    return buffer.getvalue()


def write(folder, content, name="prices.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def read(folder, content, file="prices.csv", **options):
    return load(DataSpec(path=write(folder, content, file), **options), folder)


def refusal(folder, content, **options):
    with pytest.raises(InputError) as error:
        read(folder, content, **options)
    return str(error.value)


def same(found, expected=RETURNS):
    found = getattr(found, "returns", found)
    assert list(found.columns) == list(expected.columns)
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found.to_numpy(), expected.to_numpy(), atol=1e-9)


def carried(returns, rows):
    """Without these rows, whose moves are added to the next."""
    following = np.isin(np.arange(len(returns)), rows)
    return returns.groupby(returns.index.to_series().mask(following).bfill().to_numpy()).sum()


def said(dataset):
    return "\n".join(dataset.notices)


def edited(text, row, column, value, separator=","):
    """`text` with one cell replaced; rows and columns count from 1."""
    lines = [line.split(separator) for line in text.splitlines()]
    lines[row - 1][column - 1] = value
    return "\n".join(separator.join(line) for line in lines) + "\n"


def inserted(text, row, line):
    lines = text.splitlines()
    return "\n".join([*lines[: row - 1], line, *lines[row - 1 :]]) + "\n"
