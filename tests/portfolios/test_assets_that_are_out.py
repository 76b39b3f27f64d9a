"""An asset that has left, or whose price stood still, misleads no forecast, screen or loss."""

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from tests.portfolios.markets import Shrunk, backtest, prices, weights


def leaving(seed=0):
    """Tomorrow is the first day on which C is out."""
    data = prices(assets="ABC", seed=seed)
    data.iloc[-6:, 2] = np.nan
    return data


def frozen(rows, days):
    """C's price does not move at first, and A has a hole."""
    data = prices(rows, "ABCD")
    data.iloc[:days, 2], data.iloc[3, 0] = data.iloc[days, 2], np.nan
    return data


def test_a_book_that_holds_what_has_left_fails_a_strict_job(tmp_path):
    data = {"desk": leaving(), "other": prices(assets="XYZ")}
    pd.DataFrame({"A": [1e6], "C": [2e6]}, leaving().index[[100]]).to_csv(tmp_path / "book.csv")
    result = backtest(data, portfolios={"book": f"positions:path={tmp_path / 'book.csv'}", "equal": "equal"})
    with pytest.raises(vb.VolbenchError, match="sample on desk has no forecast: portfolio book holds C"):
        vb.forecast(result, strict=True, jobs=1)


def test_a_run_in_sample_is_no_failure_of_a_strict_job(caplog):
    result = backtest(prices(), sweep={"scheme": ["rolling", "in-sample"]})
    assert len(vb.forecast(result, strict=True, jobs=1).outlook) == 1 and "it is in sample" in caplog.text


def test_the_first_forecast_without_an_asset_of_fixed_weights_says_so():
    data, options = leaving(), {"models": ["sample", "ewma"], "portfolios": {"mix": {"A": 0.1, "C": 0.9}}}
    with pytest.raises(vb.VolbenchError) as raised:
        vb.forecast(backtest(data, **options), strict=True, jobs=1)
    assert str(raised.value).count("portfolio mix on data holds cash in place of C") == 1
    # The day before it is still held, and the day after the campaign itself has told.
    later = pd.concat([data, data.iloc[[-1]].shift(1, "B") * 1.01])
    for other in (data.iloc[:-1], later):
        assert len(vb.forecast(backtest(other, **options), strict=True, jobs=1).outlook) == 2


def test_an_asset_that_began_frozen_hides_no_explosion():
    class Exploding(Shrunk):
        def filter(self, fit, residuals):
            return super().filter(fit, residuals) * (1e6 if "C" in self.assets else 1)

    result = backtest(frozen(300, 110), [Exploding])
    days = weights(backtest(frozen(300, 110)), "equal")["C"].notna().sum()
    assert days and result.sql("SELECT exploded FROM leaderboard")["exploded"].tolist() == [days]


@pytest.mark.parametrize("fault", ["frozen", "holes"])
def test_an_expanding_window_takes_back_no_more_bad_days_than_a_rolling_one_allows(fault):
    data = frozen(700, 400) if fault == "frozen" else prices(700, "ABCD")
    if fault == "holes":
        data.iloc[1:400:2, 2] = np.nan
    result = backtest(data, scheme="expanding")
    fits = result.sql(
        "SELECT train_start, train_end, n_obs FROM fits JOIN fit_assets USING (run_id, fit_no) WHERE asset = 'C'"
    )
    still = data["C"].ffill().diff() == 0
    # A price counts as frozen from its tenth day.
    assert all(still[start:end].sum() <= 0.1 * days + 9 for start, end, days in fits.to_numpy())
    assert fits["n_obs"].min() >= 100 and fits["n_obs"].max() > 280


def test_a_var_series_made_elsewhere_is_not_scored_on_other_weights():
    data = prices(assets="ABC")

    class Series(vb.Outside):
        name = "series"

        def read(self, folder):
            var = -2 - np.random.default_rng(0).random(len(data))
            return vb.DatedRisk(data.index.to_numpy(), var, portfolio="mix", level=0.05)

    data.iloc[130:140, 2] = np.nan
    assert len(backtest(data, ["ewma", Series], portfolios={"mix": {"A": 0.5, "B": 0.5}}).risk) == 160
    with pytest.raises(vb.InputError, match=f"series.* mix, but C is out on {data.index[136].date()}"):
        backtest(data, ["ewma", Series], portfolios={"mix": {"A": 0.5, "C": 0.5}})


def test_a_period_is_scored_on_the_assets_that_have_a_price_at_its_end():
    data = prices(assets="ABC")
    data.iloc[112:114, 1] = data.iloc[129:, 2] = np.nan

    class Watching(vb.Evaluator):
        name = "watching"

        def evaluate_covariance(self, case):
            yield vb.Loss("assets", np.full(len(case.dates), float(len(case.assets))))

    losses = backtest(data, evaluators=[Watching], horizons=[5], paths=100).horizon_losses
    seen = losses.set_index("date")["value"]
    assert seen.tolist() == data.loc[seen.index].notna().sum(axis=1).tolist() and set(seen) == {2, 3}
