import bz2
import gzip
import io
import lzma

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.data.samples import (
    LONG,
    PRICES,
    RETURNS,
    WIDE,
    edited,
    log_returns,
    read,
    refusal,
    rows_of,
    said,
    same,
    workbook,
    write,
    zipped,
)
from volbench import InputError, read_returns, read_rows
from volbench.cli.describe_command import command
from volbench.data import DataSpec, limits, load

PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda content: pa.compress(content, "zstd", asbytes=True),
    "zip": lambda content: zipped({"a.csv": content, "__MACOSX/._a.csv": "x"}),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    found = read(tmp_path, WIDE.replace("\n", line_end).encode(encoding))
    same(found)
    assert ("--encoding" in said(found)) == (encoding == "cp1252")


def test_encoding_option(tmp_path):
    content = WIDE.replace("Béta", "Złoty").encode("cp1250")
    assert read(tmp_path, content, encoding="cp1250").returns.columns[1] == "Złoty"
    assert "not valid utf-8" in refusal(tmp_path, content, encoding="utf-8")


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("gbk", "日期,浦发银行,万科,平安"),
        ("big5", "日期,台積電,鴻海,聯發科"),
        ("shift-jis", "日付,トヨタ,ソニー,ポーラ"),
        ("euc-jp", "日付,トヨタ,ソニー,任天堂"),
        ("euc-kr", "날짜,삼성전자,현대차,카카오"),
        ("cp1251", "Дата,Газпром,Лукойл,Яндекс"),
        ("cp1252", "Päivä,Wärtsilä,Ørsted,Nestlé"),
    ],
)
def test_a_code_page_gives_the_right_names_or_the_advice_to_set_it(tmp_path, encoding, header):
    names = header.split(",")
    content = PRICES.set_axis(names[1:], axis=1).rename_axis(names[0]).to_csv().encode(encoding)
    expected = RETURNS.set_axis(names[1:], axis=1)
    same(read(tmp_path, content, encoding=encoding), expected)
    if encoding in ("gbk", "cp1252"):
        same(read(tmp_path, content, columns=names[1:]), expected)
    else:
        assert "--encoding" in refusal(tmp_path, content, columns=names[1:])


@pytest.mark.parametrize("form", ["{:.4f} €", "£{:.4f}", "¥{:.4f}", "{:_.4f}"])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16"])
def test_signs_outside_ascii_leave_the_numbers_right(tmp_path, form, encoding):
    text = PRICES.map(form.format).to_csv(sep="|").replace("_", "\u00a0").replace("Alpha", "Nestlé")
    same(read(tmp_path, text.encode(encoding)), RETURNS.rename(columns={"Alpha": "Nestlé"}))


def test_names_that_volbench_protected_from_spreadsheets_come_back(tmp_path):
    names = ["=Alpha", "-1x Béta", "'t Hooft"]
    path, written = tmp_path / write(tmp_path, PRICES.set_axis(names, axis=1).to_csv()), tmp_path / "returns.csv"
    CliRunner().invoke(command, [str(path), "--returns", "--return-type", "log", "-o", str(written)])
    assert "'=Alpha" in written.read_text(encoding="utf-8")
    same(read_returns(written), RETURNS.set_axis(names, axis=1))


def test_rows_spell_names_as_the_data_do(tmp_path):
    text = LONG.to_csv(index=False).replace("é", "e\u0301").replace("Alpha", "'=Alpha")
    assert set(read_rows(tmp_path / write(tmp_path, text))["ticker"]) == {"=Alpha", "Béta", "Gamma"}


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata(tmp_path, version):
    for frame in (PRICES.reset_index(), LONG.astype({"ticker": "category"})):
        frame = frame.rename(columns={"Béta": "Beta"})
        frame.to_stata(tmp_path / "a.dta", convert_dates={"date": "td"}, version=version, write_index=False)
        found = load(DataSpec(path="a.dta"), tmp_path)
        same(found.returns.rename(columns={"Beta": "Béta"}))
        assert found.name == "a"


@pytest.mark.parametrize("gap", ["    ", " ", "\t\t", " \t "])
@pytest.mark.parametrize("rows", [[0], [1], [30], range(0, 41, 2), range(1, 41)])
def test_tabs_mixed_with_spaces(tmp_path, gap, rows):
    lines = [line.replace(",", gap, at in rows).replace(",", "\t") for at, line in enumerate(WIDE.splitlines())]
    same(read(tmp_path, "\n".join(lines)))


def test_two_tabs_are_a_gap_and_a_space_groups_thousands(tmp_path):
    text = PRICES.rename(columns={"Gamma": "Gamma ray"}).to_csv(sep="\t", float_format="{:_.4f}".format)
    found = read(tmp_path, edited(text.replace("_", " "), 5, 3, "", "\t"))
    same(found, log_returns(PRICES.drop("2021-01-07")).rename(columns={"Gamma": "Gamma ray"}))


@pytest.mark.parametrize("separator", [";", "\t", "|", " ", "   ", ", ", " ; "])
def test_separators(tmp_path, separator):
    same(read(tmp_path, WIDE.replace(",", separator)))


def test_separator_declared_or_given(tmp_path):
    same(read(tmp_path, "sep=~\n" + WIDE.replace(",", "~")))
    same(read(tmp_path, WIDE.replace(",", "~"), separator="~"))
    assert "--separator" in refusal(tmp_path, WIDE.replace(",", "~"))


@pytest.mark.parametrize("extension", PACKERS)
def test_compressed(tmp_path, extension):
    content = PACKERS[extension](WIDE.encode())
    found = read(tmp_path, content, f"BRK.B.csv.{extension}")
    same(found)
    assert found.name == "BRK.B"
    assert "again" in refusal(tmp_path, content[: len(content) // 2])


def test_archive_of_several_files(tmp_path):
    assert "a.csv, b.csv" in refusal(tmp_path, zipped({"a.csv": WIDE, "b.csv": WIDE}))


@pytest.mark.parametrize("frame", [PRICES, PRICES.reset_index(), LONG, PRICES.tz_localize("Asia/Tokyo")])
def test_parquet(tmp_path, frame):
    same(read(tmp_path, frame.to_parquet(), "misnamed.csv"))


@pytest.mark.filterwarnings("error::DeprecationWarning")
def test_workbook_with_a_notes_sheet_titles_and_an_offset(tmp_path):
    table = [["Closing prices"], [], *([None, *row] for row in rows_of(PRICES)), [], [None, "Source: us"]]
    content = workbook(Notes=[["Version", 3], ["Made", "2021-05-01"]], Data=table, Twice=rows_of(PRICES**2))
    found = read(tmp_path, content, "book.xlsx")
    same(found)
    assert "read the sheet Data" in said(found)
    same(read(tmp_path, content, sheet="twice"), 2 * RETURNS)
    same(read(tmp_path, content, sheet=3), 2 * RETURNS)
    assert "Did you mean 'Data'" in refusal(tmp_path, content, sheet="Dta")


def test_workbook_with_numbers_partly_stored_as_text(tmp_path):
    rows = rows_of(PRICES)
    for row in rows[1::2]:
        row[1] = str(row[1]).replace(".", ",")
    same(read(tmp_path, workbook(Data=rows)))
    rows[4][2] = True
    assert "row 5: Béta is 'True'" in refusal(tmp_path, workbook(Data=rows))


def test_workbook_in_which_excel_swapped_some_days_and_months(tmp_path):
    rows = rows_of(PRICES)
    for row in rows[1:]:
        date = row[0]
        row[0] = pd.Timestamp(date.year, date.day, date.month) if date.day <= 12 else f"{date:%d/%m/%Y}"
    assert "swapped day and month" in refusal(tmp_path, workbook(Data=rows))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf\r\n", "empty"),
        (b"date,A,B\n", "no rows with numbers"),
        (b"<!DOCTYPE html><p>Too many requests", "web page"),
        (b'{"error": "no key"}', "JSON"),
        (b"%PDF-1.7", "not plain text"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 12", "Git LFS"),
        (b"PAR1 cut short", "Parquet"),
        (b"\xd0\xcf\x11\xe0 cut short", "workbook"),
        (zipped({"xl/workbook.xml": "<"}), "workbook"),
        (edited(WIDE, 9, 3, '"57').encode(), "row 9: a cell runs on"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_table(tmp_path, content, cause):
    assert cause in refusal(tmp_path, content)


@pytest.mark.parametrize("path", ["~/data/prices.csv", "~\\data\\prices.csv"])
def test_the_home_folder(tmp_path, monkeypatch, path):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    (tmp_path / "data").mkdir()
    write(tmp_path / "data", WIDE)
    found = load(DataSpec(path=path), tmp_path / "elsewhere")
    same(found)
    assert found.name == "prices"
    same(read(tmp_path, WIDE, "~prices.csv"))
    with pytest.raises(InputError, match="is a folder"):
        read_returns("~")


def test_bad_paths(tmp_path):
    for path, cause in [(tmp_path / "no.csv", "no such file"), (tmp_path, "folder"), ([], "no data file")]:
        with pytest.raises(InputError, match=cause):
            read_returns(path)


@pytest.mark.parametrize("kind", ["text", "workbook", "parquet"])
@pytest.mark.parametrize(("limit", "value"), [("ROWS", 30), ("COLUMNS", 3), ("CELLS", 100), ("BYTES", 900)])
def test_limits(tmp_path, monkeypatch, kind, limit, value):
    content = {"text": WIDE, "workbook": workbook(Data=rows_of(PRICES)), "parquet": PRICES.to_parquet()}[kind]
    monkeypatch.setattr(limits, limit, value)
    assert "limit" in refusal(tmp_path, content)


@pytest.mark.parametrize("extension", PACKERS)
def test_the_size_limit_holds_after_unpacking(tmp_path, monkeypatch, extension):
    content = PACKERS[extension](WIDE.encode() * 100)
    monkeypatch.setattr(limits, "BYTES", 50_000)
    assert len(content) < limits.BYTES
    assert "unpacked" in refusal(tmp_path, content)


def test_an_endless_line_is_refused_before_it_is_split(tmp_path):
    assert "a line is megabytes long" in refusal(tmp_path, b"date,A\n" + b"1.5," * 2_000_001)


def test_a_sheet_with_a_far_corner_is_refused_before_it_is_loaded(tmp_path):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1000000"] = 1, 2
    book.save(buffer)
    assert "the limit is 50,000,000" in refusal(tmp_path, buffer.getvalue())


def test_a_long_table_is_limited_by_its_size_once_spread_out(tmp_path, monkeypatch):
    sparse = pd.DataFrame({"date": PRICES.index, "ticker": [f"T{at // 2}" for at in range(40)], "close": 5.5})
    monkeypatch.setattr(limits, "CELLS", 500)
    assert "800 cells" in refusal(tmp_path, sparse.to_csv(index=False))


JUNK = st.sampled_from(['"', ",", ";", "\n", "\r", "\t", " ", "-", ".", "%", "0", "99999", "e", "/", ":", "é", "\x00"])


@settings(max_examples=150)
@given(st.sampled_from([WIDE[:300], LONG.to_csv(index=False)[:400]]), st.lists(st.tuples(st.integers(0, 300), JUNK)))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, text, damage):
    for at, junk in damage:
        text = text[:at] + junk + text[at + at % 2 :]
    folder = tmp_path_factory.getbasetemp()
    try:
        returns = read_returns(folder / write(folder, text))
    except InputError as error:
        assert "prices.csv" in str(error)
    else:
        assert returns.notna().all(axis=None) and returns.index.is_monotonic_increasing and returns.index.is_unique
