"""A book's amounts have no usual size, so nothing about them is guessed."""

import re

import pytest
from click.testing import CliRunner

from tests.data.samples import WIDE, write
from volbench import InputError, Store
from volbench.cli import main
from volbench.data.book_file import BookFormat, read_book

BOOK = "date,Alpha,Gamma\n2021-01-14,100,200\n2021-01-15,300,400\n"


def amounts(folder, text, **options):
    return read_book(folder / write(folder, text, "book.csv"), BookFormat(**options), (), False)[0].to_numpy().tolist()


@pytest.mark.parametrize("separator", [";", ",", "\t"])
@pytest.mark.parametrize(("mark", "other", "word"), [(".", ",", "comma"), (",", ".", "point")])
def test_a_mark_that_may_be_thousands_is_asked_about(tmp_path, separator, mark, other, word):
    text = f'date|A|B\n28.06.2018|0|0\n29.06.2018|"180{mark}000"|"650{mark}000"\n'.replace("|", separator)
    for book in (text, text.replace(f"28.06.2018{separator}0{separator}0", "")):
        with pytest.raises(InputError, match=rf"row 3: in '180\{mark}000' .* decimal={word} for thousands"):
            amounts(tmp_path, book)
        assert amounts(tmp_path, book, decimal=other)[-1] == [180_000, 650_000]
    assert amounts(tmp_path, text.replace("650", f"1{mark}650"))[-1] == [180_000, 1_650_000]


def test_the_advice_can_be_typed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, WIDE)
    write(tmp_path, "date;Alpha;Gamma\n14.01.2021;180.000;650.000\n", "book.csv")
    run = ["run", "prices.csv", "-m", "ewma", "--window", "30", "--jobs", "1", "--store", "s.duckdb", "--portfolio"]
    refused = CliRunner().invoke(main, [*run, "positions:path=book.csv"])
    assert refused.exit_code == 2 and "--decimal" not in refused.output
    advice = re.search(r"(\S+)\s+for\s+thousands", refused.output)[1]
    assert CliRunner().invoke(main, [*run, f"positions:path=book.csv,{advice}"]).exit_code == 0
    assert set(Store("s.duckdb").sql("SELECT leverage FROM ledger")["leverage"]) == {830_000}


@pytest.mark.parametrize("label", ["", "today", "n/a"])
@pytest.mark.parametrize("row", [2, 3, 4])
def test_a_row_of_amounts_needs_its_date(tmp_path, label, row):
    lines = BOOK.splitlines()
    lines.insert(row - 1, f"{label},1000,100")
    with pytest.raises(InputError, match=f"row {row}: .*though the row has values"):
        amounts(tmp_path, "\n".join(lines))


def test_a_minus_behind_the_amount(tmp_path):
    assert amounts(tmp_path, "date;A\n14.01.2021;1.250,50-\n15.01.2021;30-\n") == [[-1250.5], [-30]]


def test_remarks_totals_and_round_shorts_are_no_faults(tmp_path):
    text = "Desk 4\n" + BOOK.replace("300", "-9999") + "Total,-9899,600\nchecked by,AB\n"
    assert amounts(tmp_path, text) == [[100, 200], [-9999, 400]]
