import io
import struct
import zipfile

import pytest

from tests.data.samples import PRICES, RETURNS, old_workbook, read, refusal, rows_of, said, same, workbook, zipped
from volbench.data import DataSpec, limits


def sheets(heading):
    return {name: rows_of(PRICES[[name]].set_axis([heading], axis=1)) for name in PRICES}


@pytest.mark.parametrize("heading", ["Close", "NAV", "종가"])
def test_a_sheet_for_each_asset(tmp_path, heading):
    content = workbook(Notes=[["About"]], **sheets(heading))
    assert 'sheet = ["Alpha", "Béta", "Gamma"]' in refusal(tmp_path, content)
    same(read(tmp_path, content, sheet=["alpha", "Béta", 4]))


def test_sheets_of_one_asset(tmp_path):
    close = PRICES[["Alpha"]].set_axis(["Close"], axis=1)
    found = read(tmp_path, workbook(Daily=rows_of(close), Weekly=rows_of(close[::5])), "Alpha.xlsx")
    same(found, RETURNS[["Alpha"]])
    assert "and not Weekly" in said(found)
    same(read(tmp_path, workbook(Early=rows_of(PRICES[:20]), Late=rows_of(PRICES[20:])), sheet=[1, 2]))
    assert DataSpec(sheet=2).sheet == "2"


def test_xls(tmp_path):
    same(read(tmp_path, old_workbook(**sheets("Close")), sheet=list(PRICES)))


def test_xls_that_only_xlrd_opens(tmp_path):
    from python_calamine import CalamineError, CalamineWorkbook

    def record(code, body):
        return struct.pack("<HH", code, len(body)) + body

    def cell(row, column, value):
        place = struct.pack("<HH3x", row, column)
        if isinstance(value, float):
            return record(3, place + struct.pack("<d", value))
        text = str(value).encode("cp1252")
        return record(4, place + bytes([len(text)]) + text)

    cells = [cell(row, column, value) for row, line in enumerate(rows_of(PRICES)) for column, value in enumerate(line)]
    content = record(9, b"\x02\x00\x10\x00") + record(0x42, struct.pack("<H", 1252)) + b"".join(cells) + record(10, b"")
    with pytest.raises(CalamineError):
        CalamineWorkbook.from_filelike(io.BytesIO(content))
    same(read(tmp_path, content))


def test_both_libraries_give_the_same_cells():
    from volbench.data.readers import xls_process

    content = old_workbook(Data=[["A title", True, 3.5], *([*row[:3]] for row in rows_of(PRICES))])
    assert xls_process._by_xlrd(content) == xls_process._by_calamine(content)


def test_an_xls_that_takes_too_long(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "XLS_SECONDS", -1)
    assert "does not end" in refusal(tmp_path, old_workbook(Data=rows_of(PRICES)))


def rewritten(old, new):
    with zipfile.ZipFile(io.BytesIO(workbook(Data=rows_of(PRICES)))) as archive:
        return zipped({name: archive.read(name).replace(old, new) for name in archive.namelist()})


def test_a_far_cell_that_the_sheet_does_not_declare(tmp_path):
    assert "the limit is 50,000,000" in refusal(tmp_path, rewritten(b'r="D41"', b'r="XFD1000000"'))


def test_a_panic_in_calamine(tmp_path, monkeypatch):
    class Book:
        def from_filelike(_):
            raise type("PanicException", (BaseException,), {})("index out of bounds")

    monkeypatch.setattr("python_calamine.CalamineWorkbook", Book)
    assert "cannot be opened as a workbook (index out of bounds)" in refusal(tmp_path, workbook(Data=[[1]]))
