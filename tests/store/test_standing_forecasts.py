"""A covariance that stands until the next refit is stored once, and shown and scored as if for each day."""

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from tests.portfolios.markets import Shrunk, assert_same, backtest, prices, ragged
from volbench.store.care.verify import verify
from volbench.store.records import forecast_rows
from volbench.store.store import writing

VIEWS = ["forecasts", "risk", "losses", "weights"]


class Sometimes(Shrunk):
    """Its forecast moves on one day, in one window."""

    name = "sometimes"

    def filter(self, fit, residuals):
        return super().filter(fit, residuals) * np.r_[1, 1 + (residuals[:, 0] > 40)][:, None, None]


def stored(result):
    return [
        result.sql(f"SELECT count(*) FROM {table}").iloc[0, 0] for table in ("_standing_covariances", "_covariances")
    ]


def test_the_view_has_each_days_matrix():
    data = prices(142, "ABC")
    result, returns = backtest(data, mean="zero"), 100 * data.pct_change().iloc[1:]
    assert stored(result) == [2 * 6, 6]
    for date, rows in result.forecasts.groupby("date"):
        window = returns.iloc[(returns.index.get_loc(date) - 100) // 20 * 20 :][:100].to_numpy()
        expected, i, j = window.T @ window / 100, *(data.columns.get_indexer(rows[f"asset_{k}"]) for k in "ij")
        np.testing.assert_allclose(rows["covariance"], expected[i, j])
        np.testing.assert_allclose(rows["correlation"], expected[i, j] / np.sqrt(expected[i, i] * expected[j, j]))
    assert result.forecasts.groupby("date").size().tolist() == [6] * 41


@pytest.mark.parametrize("data", [prices(), ragged()], ids=["complete", "ragged"])
def test_no_result_depends_on_it_as_days_are_added(data, monkeypatch):
    data = data.assign(A=data["A"] * np.where(np.arange(len(data)) < 150, 1, 1.5))
    options = {"models": ["sample", Sometimes], "portfolios": ["min-variance"], "accept": ["jump"], "name": "c"}
    store = None
    for rows in 122, 123, 145, len(data):
        store = (grown := backtest(data.iloc[:rows], store=store, **options)).store
        assert verify(store) == []
    monkeypatch.setattr(forecast_rows, "stands", lambda run, step: False)
    daily = backtest(data, **options)
    assert all(stored(grown)) and not stored(daily)[0]
    assert_same(grown, daily, VIEWS)
    pd.testing.assert_frame_equal(
        backtest(data.iloc[:130], store=store, **options).risk, backtest(data.iloc[:130], **options).risk
    )


@pytest.mark.parametrize("row", [122, 130])
def test_revised_data_takes_over_the_days_before_the_revision(row):
    data, store = prices(), backtest(prices(), name="c").store
    data.iloc[row:, 0] *= 1.01
    revised = backtest(data, store=store, name="c", accept=["revision"])
    assert verify(store) == [] and revised._summary.fitted < 4
    assert_same(revised, backtest(data, name="c"), VIEWS)


def test_a_lost_entry_is_never_scored():
    store = backtest(prices()).store
    with writing(store) as connection:
        connection.execute("DELETE FROM _standing_covariances WHERE fit_no = 2 AND i = 0 AND j = 1")
    with pytest.raises(vb.VolbenchError, match="lacks forecasts of sample"):
        backtest(prices(), store=store, levels=[0.1])
