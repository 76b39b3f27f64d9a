"""A book's rows as desks keep them: dated on any day, spelt in any case, and overwritten each morning."""

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from experiments.faulty_mornings import FAULTS, Desk, Files, figures, study
from tests.campaign.doubts.test_prices import BOOK, DAYS, PRICES, files
from volbench.data import demo_prices
from volbench.store.care.verify import verify


def risk(desk):
    return vb.Store(desk.store).rows("SELECT date, realized, var FROM risk ORDER BY date")


@pytest.mark.parametrize(("rows", "shut"), [(321, "2017-12-16"), (321, "2017-12-17"), (330, "2017-12-25")])
def test_a_row_dated_while_the_market_is_shut_is_held_over_the_next_day(tmp_path, rows, shut):
    results = []
    for date in pd.Timestamp(shut), DAYS.asof(shut):
        (folder := tmp_path / f"{date:%d}").mkdir()
        book, desk = BOOK.copy(), Desk(folder)
        book.loc[date] = [3e6, 1e6]
        results.append((figures(desk.job(Files(PRICES[:rows], book))).tolist(), risk(desk)))
    assert results[0] == results[1]


def test_a_row_of_a_trading_day_is_not_held_before_its_close(tmp_path):
    book, weekly = BOOK.copy(), Desk(tmp_path, 'frequency = "weekly"')
    book.loc[pd.Timestamp("2017-12-06")] = [3e6, 1e6]
    weekly.job(Files(demo_prices()[:"2017-12-15"], book))
    query = "SELECT weight FROM weights WHERE asset = 'SP500' ORDER BY date DESC LIMIT 2"
    assert vb.Store(weekly.store).rows(query) == [(3e6,), (8e5,)]


def test_snapshots_add_up_to_the_whole_book(tmp_path):
    desks = [Desk(tmp_path / name) for name in "ab"]
    whole = BOOK.assign(WTI=0.0)
    for desk in desks:
        desk.folder.mkdir()
    desks[0].job(files(318))
    for row, amounts in (318, {"sp500": 9e5, "NASDAQ": 2e5}), (319, {"SP500": 7e5, "wti": -1e5}):
        last = desks[0].job(Files(PRICES[: row + 1], pd.DataFrame(amounts, DAYS[[row]])))
        whole.loc[DAYS[row]] = pd.Series(amounts).rename(str.upper).reindex(whole.columns, fill_value=0)
    np.testing.assert_allclose(figures(last), figures(desks[1].job(Files(PRICES[:320], whole))))
    assert risk(desks[0]) == risk(desks[1]) and len(risk(desks[0])) == 59 and verify(vb.Store(desks[0].store)) == []


@pytest.mark.parametrize("keep", [False, True])
def test_an_edited_past_row_is_recorded_whether_it_is_taken_or_not(tmp_path, keep):
    desk, edited = Desk(tmp_path, 'revisions = "keep"' * keep), files(321)
    desk.job(files(320))
    before = risk(desk)
    edited.book.loc[DAYS[280], "SP500"] = 4e5
    assert desk.job(edited).exit_code == 1 and desk.job(edited, "--accept", "revision").exit_code == 0
    assert (risk(desk)[:-1] == before) == keep
    assert risk(desk)[-1][1] == pytest.approx(edited.book.iloc[-1] @ PRICES[BOOK.columns].pct_change().iloc[320])
    kinds = vb.Store(desk.store).rows("SELECT DISTINCT kind FROM data_events ORDER BY 1")
    assert sorted(kind for (kind,) in kinds) == sorted(["revision", "revised" if keep else "restated"])
    assert desk.job(edited).exit_code == desk.job(edited, "--restate").exit_code == 0 and risk(desk)[:-1] != before


def test_todays_row_may_change_until_its_result_is_known(tmp_path):
    desk, today = Desk(tmp_path), files(320)
    for amount in 9e5, 7e5:
        today.book.loc[DAYS[319]] = [amount, 0]
        assert desk.job(today).exit_code == 0
    today.book.loc[DAYS[319]], today.prices = [1e5, 0], PRICES[:321]
    assert "[revision:book:" in desk.job(today).stderr


@pytest.mark.parametrize("fault", ["a row of the book has no date", "the book has points for thousands"])
def test_a_book_that_could_be_misread_is_refused(tmp_path, fault):
    today = Files(PRICES, BOOK / 2)
    FAULTS[fault](today, "")
    result = Desk(tmp_path).job(today)
    assert result.exit_code == 2 and "book.csv, row" in result.stderr and not (tmp_path / "volbench.duckdb").exists()


def test_one_asset_under_two_spellings_is_refused(tmp_path):
    assert "two columns for SP500" in Desk(tmp_path).job(Files(PRICES, BOOK.assign(sp500=1.0))).stderr


def test_a_few_real_mornings_with_faults(tmp_path):
    counts = study(tmp_path, demo_prices()[:"2018-02-09"], 4)
    assert counts["no fault", "right"] == 4 == sum(n for (_, outcome), n in counts.items() if outcome == "stopped")
