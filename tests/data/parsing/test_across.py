import pandas as pd
import pytest

from tests.data.samples import DATES, PRICES, edited, log_returns, read, refusal, rows_of, same, workbook
from volbench.data import from_frame

ACROSS = PRICES.T.rename_axis(index="Name", columns=None)
CODED = ACROSS.reset_index().assign(Currency="USD", ISIN=["X1", "X2", "X3"])[["Currency", "Name", "ISIN", *DATES]]


@pytest.mark.parametrize(
    "content",
    [
        ACROSS.to_csv(),
        ACROSS.iloc[:, ::-1].rename(columns="{:%d.%m.%Y}".format).to_csv(sep=";", decimal=","),
        ACROSS.rename(columns="{:%Y%m%d}".format).to_csv(sep="\t"),
        "Prices\nExported,2021-03-01\n\n" + ACROSS.assign(Average=1.5).to_csv() + "\nSource: an exchange\n",
        CODED.to_csv(index=False),
        workbook(Data=list(zip(*rows_of(PRICES), strict=True))),
    ],
    ids=range(6),
)
def test_dates_along_the_top(tmp_path, content):
    assert "--layout across" in refusal(tmp_path, content)
    same(read(tmp_path, content, layout="across"))


def test_frames_and_another_column_of_names():
    same(from_frame(ACROSS, layout="across"))
    assert list(from_frame(CODED, layout="across", name_column="isin").returns) == ["X1", "X2", "X3"]


def test_a_short_row_ends_early(tmp_path):
    text = ACROSS.to_csv().rsplit(",", 2)[0]
    same(read(tmp_path, text, layout="across"), log_returns(PRICES[:-2]))


def test_faults_are_placed_in_the_files_own_rows(tmp_path):
    text = ACROSS.rename(columns=lambda day: f"{pd.Timestamp(day):%F}").to_csv()
    assert "row 3: Béta is 'x' on 2021-01-07" in refusal(tmp_path, edited(text, 3, 5, "x"), layout="across")
    for column in (2, 5):
        assert "row 1: '2021-01-0x'" in refusal(tmp_path, edited(text, 1, column, "2021-01-0x"), layout="across")
