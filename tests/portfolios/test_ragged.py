"""Assets that enter and leave."""

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from tests.portfolios.markets import Shrunk, Sluggish, assert_same, backtest, prices, ragged, weights
from volbench.store.care.verify import verify

RULES = [
    "equal",
    "equal:rebalance_every=7,cost=5",
    "min-variance",
    "min-variance:long_only=true,cap=0.6,rebalance_every=9",
    "risk-parity:rebalance_every=3",
    "hedge:asset=A",
    Sluggish,
]
MODELS = [
    ["sample", Shrunk, "ewma:shocks=empirical", "historical:days=50"],
    ["dcc:shocks=t", "bekk:structure=scalar", "cm-iewma"],
    ["ccc", 'combine:members=["ewma","sample"],weights=likelihood', "dcc:likelihood=composite"],
]


@pytest.mark.parametrize("seed", range(len(MODELS)))
def test_nothing_knows_of_a_delisting_before_it_happens(seed):
    rng, whole = np.random.default_rng(seed), ragged(seed)
    settings = {"portfolios": RULES, "mean": ["constant", "var(1)", "zero"][seed], "evaluators": ["tick"]}
    expected = backtest(whole, MODELS[seed], **settings)
    # The last day before a refit, and any day.
    for t in (120, int(rng.integers(101, 178))):
        cut = whole.copy()
        cut.iloc[t + 1 :, rng.integers(1, 4)] = np.nan
        found = backtest(cut, MODELS[seed], **settings)
        assert_same(expected, found, ["forecasts", "weights"], until=whole.index[t + 1])
        assert_same(expected, found, ["risk", "ledger"], until=whole.index[t])
        ahead = [x.risk[x.risk["date"] == whole.index[t + 1]]["var"].to_numpy() for x in (expected, found)]
        np.testing.assert_allclose(*ahead, rtol=1e-9)
        assert not found.risk["realized"].equals(expected.risk["realized"])


def test_without_gaps_it_is_drop():
    one, other = (backtest(prices(), MODELS[0], portfolios=RULES, missing=rule) for rule in ("ragged", "drop"))
    assert_same(one, other, ["fits", "forecasts", "weights", "risk", "losses", "scores", "ledger", "fit_assets"])


def test_a_gap_on_the_last_day_changes_nothing_before_it():
    """Data with a gap takes another way through the engine, window by window."""
    cut = prices()
    cut.iloc[-1, 2] = np.nan
    one, other = (backtest(data, [*MODELS[0], "dcc"], portfolios=RULES) for data in (prices(), cut))
    assert_same(one, other, ["forecasts", "weights", "risk", "losses", "ledger"], until=cut.index[-2])


def test_who_is_in_and_what_the_model_sees():
    data = ragged()
    result = backtest(data, mean="zero")
    members = result.fit_assets.groupby("fit_no")["asset"].sum().tolist()
    assert members == ["ABCE", "ABCE", "ABCD", "ABCD"]
    returns = 100 * data.ffill().pct_change(fill_method=None).iloc[1:]
    forecasts = result.forecasts
    for row, assets in ((125, "ABCE"), (139, "ABC"), (150, "ABCD")):
        start = (row - 100) // 20 * 20
        window = returns[list(assets)].iloc[start : start + 100].to_numpy()
        found = forecasts[forecasts["date"] == returns.index[row]]["covariance"]
        np.testing.assert_allclose(found, (window.T @ window / 100)[np.triu_indices(len(assets))])
    # E's last price is in row 127. It is out once six more rows have passed without one.
    held = weights(result, "equal")
    assert held["E"].last_valid_index() == data.index[133] and held["D"].first_valid_index() == data.index[141]
    np.testing.assert_allclose(held.sum(axis=1), 1)
    assert result.performance[["holes", "exits"]].to_numpy().tolist() == [[3 + 6, 1]]
    assert len(result.ledger) == 80 and verify(result.store) == []
    assert result.sql("SELECT count(*) - count(value) FROM returns").iloc[0, 0] == 3 + 25 + 53


def test_a_covariance_is_scored_on_the_assets_that_have_a_return():
    data = ragged()
    result, day = backtest(data, mean="zero"), data.index[111]
    returns = 100 * data.pct_change(fill_method=None)[list("ACE")]
    window, e = returns.iloc[1:101].to_numpy(), returns.loc[day].to_numpy()
    moment = window.T @ window / 100
    loss = result.losses.query("evaluator == 'qlike' and date == @day")["value"].item()
    assert loss == pytest.approx(np.linalg.slogdet(moment)[1] + e @ np.linalg.solve(moment, e))


def test_an_asset_that_has_left_does_not_bend_the_others_forecasts():
    """Its returns are not zero until the next refit, which would make this window singular."""
    data = prices(400)
    data.iloc[105:, 4] = np.nan
    result = backtest(data, ["historical:days=30"], refit_every=300, mean="zero")
    last = 100 * data[list("ABCD")].pct_change().iloc[-31:-1].to_numpy()
    np.testing.assert_allclose(result.forecasts["covariance"].tail(10), (last.T @ last / 30)[np.triu_indices(4)])


def test_a_stock_under_two_names_is_in_once(caplog):
    data = ragged()
    data.insert(0, "OLD", 3 * data["C"].iloc[:145])
    members = backtest(data.assign(FLAT=1.0)).fit_assets.groupby("fit_no")["asset"].sum().tolist()
    assert members == ["OLDABE", "OLDABE", "OLDABD", "ABCD"]
    assert "C (first after 2020-05-20), FLAT (first" in caplog.text


def test_a_frozen_price_does_not_pass_for_a_safe_asset():
    data = ragged()
    data.iloc[130:, 0] = data.iloc[130, 0]
    data.iloc[5:30, 2] = data.iloc[5, 2]
    assert backtest(data).fit_assets.groupby("fit_no")["asset"].sum().tolist() == ["ABE", "ABCE", "BCD", "BCD"]


def test_runs_with_different_windows_are_scored_on_the_same_assets():
    result = backtest(ragged(), window=None, sweep={"window": [60, 100]}, portfolios=["equal:rebalance_every=7"])
    short, long = (weights(result, "equal:rebalance_every=7", f"sample@window={w}") for w in (60, 100))
    pd.testing.assert_frame_equal(short.loc[long.index], long)
    fits = result.fit_assets.query("asset == 'D'").groupby("model")["fit_no"].min()
    assert fits.tolist() == [2, 2] and short.index[40] < long["D"].first_valid_index()


def test_an_expanding_window_reaches_back_as_far_as_its_youngest_asset():
    data = ragged()
    fits = backtest(data, scheme="expanding").fits
    assert fits["train_start"].tolist() == [data.index[1]] * 2 + [data.index[26]] * 2


def test_appended_days_and_a_revision_give_what_a_fresh_run_does(tmp_path):
    data, views = ragged(), ["fits", "fit_assets", "forecasts", "weights", "risk", "ledger"]
    settings = {"models": [Shrunk], "portfolios": RULES[1:3], "store": tmp_path / "s.duckdb"}
    for rows in (108, 130, 136):
        backtest(data.iloc[:rows], **settings)
    revised = data.copy()
    revised.iloc[137, 0] *= 1.01
    for frame in (data, revised):
        found = backtest(frame, restate=True, **settings)
        assert found._summary.fitted == 2 and verify(found.store) == []
    assert_same(found, backtest(revised, **settings | {"store": None}), views)


@pytest.mark.parametrize("form", ["simple", "log"])
def test_kept_history_loses_no_move_of_a_price_that_came_late(form, tmp_path):
    data, settings = prices(), {"revisions": "keep", "returns": form, "store": tmp_path / "s.duckdb", "name": "desk"}
    late = data.copy()
    late.iloc[118:120, 0] = np.nan
    backtest(late.iloc[:120], **settings)
    kept = backtest(data.iloc[:122], **settings)
    assert_same(kept, backtest(late.iloc[:122], **settings | {"store": None}), ["risk"])


def test_a_strict_job_doubts_a_missing_price_once(tmp_path):
    (path := tmp_path / "c.toml").write_text(
        'data = {path = "p.csv", missing = "ragged"}\nbacktest = {window = 100}\nmodels = ["sample"]'
    )
    ragged().iloc[:129].to_csv(tmp_path / "p.csv")
    with pytest.raises(vb.VolbenchError, match="no value of E after 2020-06-26"):
        vb.forecast(path, store=tmp_path / "s.duckdb", strict=True, jobs=1)
    ragged().iloc[:130].to_csv(tmp_path / "p.csv")
    assert len(vb.forecast(path, store=tmp_path / "s.duckdb", strict=True, jobs=1).outlook) == 2


def test_tomorrow_and_longer_horizons_leave_out_what_has_left():
    data = ragged()
    settings = {"models": ["ewma"], "portfolios": RULES[1:4], "horizons": [5], "paths": 100}
    later = backtest(data, **settings)
    assert later.horizon_risk.groupby("portfolio").size().tolist() == [16] * 3
    assert later.horizon_losses.query("evaluator == 'qlike'")["value"].notna().sum() == 16
    for rows, assets in ((137, "ABC"), (141, "ABCD")):
        result = backtest(data.iloc[:rows], **settings)
        for forecast in (vb.forecast(result), vb.forecast(result.campaign, store=result.store)):
            expected = later.risk[later.risk["date"] == data.index[rows]].set_index("portfolio")["var"]
            found = forecast.outlook.query("horizon == 1").set_index("portfolio")["var"]
            np.testing.assert_allclose(found[expected.index], expected)
        assert "".join(forecast.covariance(horizon=5)) == assets
        assert forecast.simulate(days=2).shape == (100, 2, len(assets))


def test_forecasts_made_elsewhere_need_only_the_assets_that_are_in(tmp_path):
    own = backtest(ragged(), ["ewma"], portfolios=["min-variance"])
    own.forecasts[["date", "asset_i", "asset_j", "covariance"]].to_csv(path := tmp_path / "own.csv", index=False)
    found = backtest(ragged(), [{"name": "imported", "path": str(path), "label": "ewma"}], portfolios=["min-variance"])
    assert_same(own, found, ["forecasts", "weights", "losses"])


def test_a_hedge_uses_those_of_its_assets_that_are_in():
    held = weights(backtest(ragged(), portfolios={"h": 'hedge:asset=A,using=["C","D","E"]'}), "h").fillna(0) != 0
    assert held.sum().to_dict() == {"A": 80, "B": 0, "C": 80, "D": 40, "E": 33}


def test_fixed_weights_turn_to_cash(caplog):
    data = ragged()
    result = backtest(data, portfolios={"mix": {"A": 0.5, "E": 0.5}})
    assert f"E from {data.index[134].date()}" in caplog.text
    np.testing.assert_allclose(weights(result, "mix").sum(axis=1), np.where(np.arange(80) < 33, 1, 0.5))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"portfolios": ["min-variance:cap=0.3"]}, "min-variance:cap=0.3 on 2020-07-07: "),
        ({"portfolios": ["hedge:asset=E"]}, "hedge:asset=E on 2020-07-07: E, the asset to hedge"),
        ({"portfolios": ["hedge:asset=E,rebalance_every=500"]}, "on 2020-07-07: E, the asset to hedge"),
        ({"portfolios": {"mix": {"D": 1}}}, "mix holds D on 2020-05-21, when no model covers it"),
        ({"portfolios": {"mix": {"E": 1}}}, "mix holds nothing on 2020-07-07"),
        ({"models": ["dcc"], "columns": ["D", "E", "A"], "window": 140}, "after 2020-07-15, 1 asset of 3 .*DCC"),
        ({"columns": ["D", "E"], "window": 140}, "after 2020-07-15, 0 assets of 2 had enough history"),
        ({"columns": ["D", "E"], "refit_every": 50}, "after 2020-07-06 no asset is in"),
        ({"scheme": "in-sample"}, "needs each asset throughout, and D, E start late"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_date(options, message):
    with pytest.raises(vb.InputError, match=message):
        backtest(ragged(), **options)


def test_a_model_that_names_its_assets_takes_those_that_are_in():
    model = {"name": "qfdcc", "groups": {"one": ["A", "B", "C"], "two": ["D"], "three": ["E"]}}
    fits = backtest(ragged(), [model, {"name": "combine", "members": ["ewma", model]}]).fits
    assert fits["status"].isin(["converged", "boundary"]).sum() == 8
    with pytest.raises(vb.InputError, match="X"):
        backtest(ragged(), [model | {"groups": model["groups"] | {"four": ["X"]}}])


def test_a_failed_fit_on_new_assets_is_not_carried():
    class Fussy(Shrunk):
        def fit(self, residuals, start=None):
            if "D" in self.assets:
                raise ValueError("no D")
            return super().fit(residuals, start)

    with pytest.raises(vb.VolbenchError, match=r"fit,? to 2020-07-15.*no D"):
        backtest(ragged(), [Fussy])


def test_lehman_is_held_to_its_last_price(reference_dir):
    path, settings = reference_dir / "data" / "financials20_prices.csv", {"start": "2007", "end": "2008"}
    result = backtest(path, columns=["LEH", "GS", "JPM"], window=250, zero_price="missing", **settings)
    ledger = result.ledger.set_index("date")
    assert ledger.loc["2008-09-15", "gross"] < -35 and ledger["exits"].idxmax() == pd.Timestamp("2008-09-24")
    assert ledger[["holes", "exits"]].sum().tolist() == [6, 1]
