"""Ragged prices that change from one morning to the next, under revisions = "keep" and in a strict job."""

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from tests.portfolios.markets import backtest, prices
from volbench.campaign.spec.past import StoredData
from volbench.campaign.spec.review import Review
from volbench.campaign.spec.revisions import reconcile
from volbench.data import from_frame
from volbench.engine.history import History


@pytest.fixture
def morning(tmp_path):
    def stored_returns(data, **options):
        result = backtest(data, revisions="keep", store=tmp_path / "s.duckdb", name="desk", **options)
        rows = result.sql(
            "SELECT date, asset, value FROM returns WHERE dataset_id IN (SELECT dataset_id FROM campaign_runs)"
        )
        return rows.pivot(index="date", columns="asset", values="value")

    return stored_returns


@pytest.mark.parametrize("form", ["simple", "log"])
def test_a_price_that_is_withdrawn_counts_no_move_twice(morning, form):
    data = prices(122)
    morning(data.iloc[:120], returns=form)
    today = data.copy()
    today.iloc[118:120, 1] = np.nan
    expected = 100 * (np.log(data).diff() if form == "log" else data.pct_change())
    np.testing.assert_allclose(morning(today, returns=form), expected.iloc[1:], atol=1e-10)


def test_a_file_that_begins_inside_a_hole_is_refused(morning):
    data = prices(123)
    data.iloc[118:120, 1] = np.nan
    morning(data.iloc[:120])
    with pytest.raises(vb.InputError, match=f"no return of B on {data.index[117].date()}"):
        morning(data.iloc[118:])
    assert np.prod(1 + morning(data.iloc[116:])["B"] / 100) == pytest.approx(data["B"].iloc[-1] / data["B"].iloc[0])


def test_stored_log_returns_are_continued_as_simple_ones(morning):
    data = prices(122)
    morning(data.iloc[:120], returns="log", unit="decimal")
    np.testing.assert_allclose(morning(data.iloc[110:]), 100 * data.pct_change()[1:], atol=1e-10)


def test_a_series_is_held_against_the_stored_one_where_both_have_returns(morning):
    data, late = prices(121), prices(121)
    late.iloc[:90, 1] = np.nan
    morning(late.iloc[:120])
    with pytest.raises(vb.InputError, match="most returns of B are far"):
        morning(late, invert=["B"])
    assert morning(data)["B"].count() == 30  # The backfill is no other unit, and what is stored stands.


@pytest.mark.parametrize(("holiday", "last"), [(False, np.nan), (True, np.nan)])
def test_a_strict_job_doubts_a_last_price_that_is_lacking(holiday, last):
    data = prices()
    data.iloc[-1, 1] = last
    if holiday:
        data.iloc[-2] = np.nan
    (doubt,) = from_frame(data, kind="prices", missing="ragged").holidays
    assert "no value of B after" in doubt.evidence and "is a hole" in doubt.evidence


def test_a_price_of_zero_closes_the_calendar_as_a_gap_does():
    zero, gap = prices(), prices()
    zero.iloc[50, 0], gap.iloc[50, 0] = 0, np.nan
    one, other = (vb.read_returns(data, missing="ragged", calendar=["A"]) for data in (zero, gap))
    pd.testing.assert_frame_equal(one, other)
    assert len(one) == len(zero) - 2


def test_a_short_listing_does_not_spoil_a_stacked_table():
    closes = prices(5000, ["AAA", "BBB", "CCC"])
    closes.iloc[:2003, 2] = closes.iloc[2023:, 2] = np.nan
    table = pd.concat({"Close": closes, "Open": closes * 1.001, "Volume": closes * 0 + 1e6}, axis=1)
    assert vb.read_returns(table, kind="prices", missing="ragged").count().tolist() == [4999, 4999, 19]


@pytest.mark.parametrize("seed", range(8))
def test_kept_returns_add_up_to_the_prices_whichever_of_them_come_and_go(seed):
    rng, data = np.random.default_rng(seed), prices(40, "ABC", seed)

    def file_of(day):
        shown = data.iloc[:day].copy()
        if day % 6:  # No return spans a stored gap of more than five days.
            shown.iloc[-3:, 1:] = shown.iloc[-3:, 1:].mask(rng.random((3, 2)) < 0.4)
        return from_frame(shown, kind="prices", missing="ragged", revisions="keep")

    stored = History.from_frame(file_of(20).returns)
    for day in range(21, 41):
        dataset = reconcile(file_of(day), {}, StoredData("data", stored, {}, 100, True), Review(), False)
        stored = History.from_frame(dataset.returns)
    moves, quoted = 100 * np.log(data / data.iloc[0]).to_numpy()[1:], ~stored.gaps
    np.testing.assert_allclose(stored.values.cumsum(axis=0)[quoted], moves[quoted], atol=1e-9)
