import csv
import io
import json
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import volbench as vb
from tests.report.stores import store_fixture  # noqa: F401
from volbench.cli.output import emit, emit_stream


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    def write(chunks, suffix):
        path = tmp_path_factory.getbasetemp() / f"output.{suffix}"
        emit_stream(chunks if isinstance(chunks, list | pa.RecordBatchReader) else [chunks], None, path)
        return path.read_bytes().decode()

    return write


def test_formulas_stay_text_in_csv_but_numbers_stay_numbers(written):
    frame = pd.DataFrame({"=h": ["=1+1", "+a", "-a", "@a", " =1", "\t1", "-1.5", "a;=1"], "x": -1.5})
    assert written(frame, "csv").split("\n") == [
        f"{cell},{'x' if i == 0 else -1.5}"
        for i, cell in enumerate(["'=h", "'=1+1", "'+a", "'-a", "'@a", "' =1", '"\'\t1"', "-1.5", '"a;=1"'])
    ] + [""]


@given(st.lists(st.tuples(st.text(), st.floats(allow_nan=False, allow_infinity=False)), min_size=1))
def test_any_text_and_number_come_back_whole(written, rows):
    table = pa.table({"text": [text for text, _ in rows], "x": [x for _, x in rows]})
    assert [(row["text"], row["x"]) for row in json.loads(written(table, "json"))] == rows
    for (text, x), found in zip(
        rows, list(csv.reader(io.StringIO(written(table, "csv"), newline="")))[1:], strict=True
    ):
        assert found[0] in (text, "'" + text) and float(found[1]) == x
    assert written(table, "txt").count("\n") == len(rows) + 2


def test_a_table_spells_out_control_characters_and_keeps_whole_numbers(capsys):
    emit(pd.DataFrame({"[red]a": ["\x1b[2J\n"], "x": [123456789012.5], "y": [1.23456789e-9]}))
    assert capsys.readouterr().out.splitlines()[2].split() == ["\\x1b[2J\\n", "123456789012.50", "1.23457e-09"]


def test_a_narrow_terminal_wraps_text_and_never_a_number(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "45")
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    emit(pd.DataFrame({"text": ["word " * 20], "n": [10**17]}))
    text = capsys.readouterr().out
    assert max(map(len, text.splitlines())) <= 45 and text.count("word") == 20 and str(10**17) in text


def test_dates_are_plain_until_a_time_of_day_appears(written):
    chunks = [pd.DataFrame({"date": [pd.Timestamp(text)]}) for text in ("2020-01-01", "2020-01-02 09:30", "2020-01-03")]
    assert written(chunks, "csv").splitlines() == ["date", "2020-01-01", "2020-01-02 09:30:00", "2020-01-03 00:00:00"]


def test_other_types_of_a_query(written):
    columns = {"sum": [Decimal(3)], "list": [[0.01, 0.05]], "inf": [float("inf")], "none": [None], "blob": [b"a"]}
    assert json.loads(written(pa.table(columns), "json")) == [
        {"sum": 3, "list": [0.01, 0.05], "inf": "inf", "none": None, "blob": "b'a'"}
    ]
    assert written(pa.table(columns), "csv").splitlines()[1] == "3,\"[0.01, 0.05]\",inf,,b'a'"


@pytest.mark.parametrize(("suffix", "expected"), [("csv", "a\n"), ("json", "[]\n"), ("txt", "a\n-\n")])
def test_an_empty_result_keeps_its_header(written, suffix, expected):
    assert written(pa.RecordBatchReader.from_batches(pa.schema({"a": pa.int8()}), []), suffix) == expected


def test_parquet_keeps_types_and_a_named_index(tmp_path):
    frame = pd.DataFrame({"label": ["=1", "b"]}, pd.date_range("2020", periods=2, name="date"))
    emit_stream([frame[:1], frame[1:]], None, tmp_path / "a.parquet")
    assert pd.read_parquet(tmp_path / "a.parquet").to_dict() == frame.reset_index().to_dict()


def test_a_failure_midway_leaves_the_old_file(tmp_path):
    def chunks():
        yield pd.DataFrame({"a": [1]})
        raise vb.InputError("the query failed")

    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(vb.InputError):
        emit_stream(chunks(), None, tmp_path / "a.csv")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.csv": "old"}


def test_wrong_targets_are_refused(tmp_path, store):
    for format, path, message in [
        ("csv", store, "would destroy it"),
        (None, tmp_path / "a.docx", "cannot tell the format"),
        ("json", tmp_path / "a.csv", "contradicts"),
        (None, tmp_path / "no" / "a.csv", "there is no folder"),
    ]:
        with pytest.raises(vb.InputError, match=message):
            emit(pd.DataFrame({"a": [1]}), format, path)


@pytest.mark.parametrize("format", ["table", "csv", "json", "latex", "markdown"])
def test_nothing_that_steers_a_terminal_reaches_standard_output(format, capsys):
    names = ["\x1b[2J", "a\x9b2J", "\x07\x08\x7f", "over\rwritten", "\u202eflipped"]
    emit(pa.table({names[0]: names, "nested": [[name] for name in names]}), format)
    text = capsys.readouterr().out
    assert text.replace("\n", "").isprintable() and "flipped" in text
    assert format != "json" or [row[names[0]] for row in json.loads(text)] == names


def test_csv_on_standard_output_keeps_line_breaks_and_tabs(capsys):
    emit(pa.table({"text": ["a\r\nb\tc\n", "\x1b"]}), "csv")
    assert list(csv.reader(io.StringIO(capsys.readouterr().out, newline=""))) == [["text"], ["a\r\nb\tc\n"], ["\\x1b"]]
