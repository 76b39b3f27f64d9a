import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.data.samples import PRICES, RETURNS, WIDE, edited, log_returns, read, refusal, said, same
from volbench.data import read_table


def values(*texts, **options):
    frame = pd.DataFrame({"x": texts}, pd.date_range("2021", periods=len(texts)))
    return read_table(frame, ["x"], **options)["x"].tolist()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *(("1,234.5", 1234.5), ("1.234,5", 1234.5), ("1 234,5", 1234.5), ("1\u202f234,5", 1234.5), ("1'234.5", 1234.5)),
        *(("12,34,567.5", 1234567.5), ("1.234.567", 1234567), ("0,125", 0.125), ("1234,567", 1234.567), (".5", 0.5)),
        *(("$1,234.50", 1234.5), ("-$3.5", -3.5), ("R$ 3,50", 3.5), ("3,50 €", 3.5), ("(3.5)", -3.5), ("+3.5", 3.5)),
        *(("\u22123.5", -3.5), ("-2.08%", -2.08), ("2,5 %", 2.5), ("1.5E-3", 0.0015), ("1,5e3", 1500)),
        ("\uff11\uff12.5", 12.5),
    ],
)
def test_spellings(text, value):
    assert values(text) == [value]


@given(st.lists(st.integers(-(10**11), 10**11), min_size=1), st.sampled_from([(",", "."), (".", ","), (" ", ",")]))
def test_grouped_numbers_come_back(cents, marks):
    texts = [f"{cent / 100:_.2f}".replace(".", marks[1]).replace("_", marks[0]) for cent in cents]
    assert values(*texts, gaps="x") == [cent / 100 for cent in cents]


def test_every_digit_is_kept(tmp_path):
    assert (read(tmp_path, RETURNS.to_csv()).returns.to_numpy() == RETURNS.to_numpy()).all()


@pytest.mark.parametrize("gap", ["", " ", ".", "-", "NA", "n/a", "#N/A", "null", "NaN", "None", "#DIV/0!", "-99.99"])
def test_gaps(tmp_path, gap):
    same(read(tmp_path, edited(WIDE, 5, 3, gap)), log_returns(PRICES.drop("2021-01-07")))


def test_further_gaps(tmp_path):
    text = edited(edited(WIDE, 5, 3, "Closed"), 5, 4, "0.00")
    same(read(tmp_path, text, gaps=["closed", 0]), log_returns(PRICES.drop("2021-01-07")))


def test_a_code_is_a_value_among_its_like_or_when_gaps_are_given():
    assert values("-999", "-450", "300") == [-999, -450, 300]
    assert np.isnan(values("-999", "-45", "300")[0])
    assert values("-999", "-45", gaps=["NA"]) == [-999, -45]


@pytest.mark.parametrize("text", ["halted", "about 57", "57*", "5 7", "inf", "1e999", "0x39", "1.2.3", "-57-", "--57"])
def test_stray_text_is_refused_with_its_place(tmp_path, text):
    content = edited(WIDE, 5, 3, text)
    message = refusal(tmp_path, content)
    assert f"prices.csv, row 5: Béta is {text!r} on 2021-01-07" in message
    assert 'exclude_dates = ["2021-01-07"] (--exclude-dates 2021-01-07)' in message
    expected = log_returns(PRICES.drop("2021-01-07"))
    same(read(tmp_path, content, exclude_dates="2021-01-07"), expected)
    same(read(tmp_path, content, gaps=text), expected)
    same(read(tmp_path, content, columns="Alpha"), RETURNS[["Alpha"]])


def test_two_decimal_marks_in_one_file(tmp_path):
    message = refusal(tmp_path, edited(PRICES.to_csv(sep=";", decimal=","), 5, 3, "57.25", ";"))
    assert "row 5: Béta is '57.25'" in message and "Write all numbers alike" in message


def test_decimals_or_thousands(tmp_path):
    text = "date;A\n2021-01-04;998\n2021-01-05;1.002\n2021-01-06;1.010\n"
    assert "'1.002' the point may mark decimals or thousands" in refusal(tmp_path, text)
    expected = pytest.approx(100 * np.log([1002 / 998, 1010 / 1002]))
    assert read(tmp_path, text, decimal=",").returns["A"].tolist() == expected
    told_by_another_column = text.replace("\n", ";0,5\n").replace("A;0,5", "A;B")
    assert read(tmp_path, told_by_another_column, columns="A").returns["A"].tolist() == expected
    found = read(tmp_path, 'date,A\n2021-01-04,998\n2021-01-05,"1,002"\n2021-01-06,"1,010"\n')
    assert found.returns["A"].tolist() == expected and "--decimal" in said(found)


def test_percent_signs(tmp_path):
    text = RETURNS.to_csv(float_format="%.2f%%")
    same(read(tmp_path, text), RETURNS.round(2))
    assert "row 5: Béta has no percent sign" in refusal(tmp_path, edited(text, 5, 3, "0.012"))


def test_a_column_of_figures_with_units_is_refused_and_not_left_out(tmp_path):
    assert "row 2: Béta is" in refusal(tmp_path, PRICES.assign(Béta=PRICES["Béta"].astype(str) + " USD").to_csv())
