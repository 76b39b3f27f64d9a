"""When and why one model beats another: the split, the tests, the sentence, `residuals` and `head_to_head`."""

import io

import numpy as np
import pandas as pd
import pytest
from statsmodels.regression.linear_model import OLS

import volbench as vb
from tests.report.stores import ASSETS, TRUTH, invoke, known, returns
from volbench.numerics.predictive_ability import conditional_test, fluctuation_test

SETTINGS = {"window": 100, "refit_every": 100, "kind": "returns", "jobs": 1, "levels": [0.05]}
SETTINGS |= {"evaluators": ["qlike", "tick", "lopez", "realized-variance", "mcs"]}
DATA = returns(500)
NOISE = pd.DataFrame({"noise": np.random.default_rng(0).standard_normal(500)}, DATA.index)


class Uncorrelated(vb.Model):
    name = "uncorrelated"

    def fit(self, residuals, start=None):
        return vb.Fit({})

    def filter(self, fit, residuals):
        return np.repeat(np.diag(np.diag(TRUTH))[None], len(residuals) + 1, axis=0)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("why") / "s.duckdb"
    settings = SETTINGS | {"store": path, "portfolios": {"equal": "equal", "calm": "min-variance"}}
    models, crash = [known("true"), known("tilted", tilt=0.5), Uncorrelated, known("twin", shaky=True)], DATA.copy()
    crash.loc["2016-03-14":"2016-03-16"] = [[7, 9, 5], [-7, -9, -5], [7, 9, 6]]
    vb.backtest(crash, models, name="crash", mean="zero", accept=["jump", "spike"], **settings)
    vb.backtest(DATA, ["ewma", "sample"], name="whole", inputs={"x": NOISE}, periods={"late": "2016:"}, **settings)
    ragged = DATA.copy()
    ragged.iloc[:130, 0] = ragged.iloc[420:, 1] = ragged.iloc[333, 2] = np.nan
    settings |= {"window": None, "sweep": {"window": [100, 200]}, "missing": "ragged"}
    vb.backtest(ragged, ["ewma", "sample"], name="ragged", **settings)
    return vb.Store(path)


def matrices(store, campaign, model):
    query = "FROM forecasts JOIN campaign_runs c USING (run_id) WHERE campaign = ? AND c.model = ?"
    rows = store.sql(query, [campaign, model])
    table = rows.pivot(index="date", columns=["asset_i", "asset_j"], values="covariance")
    pairs = [(a, b) if (a, b) in table else (b, a) for a in ASSETS for b in ASSETS]
    return dict(zip(table.index, np.column_stack([table[pair] for pair in pairs]).reshape(-1, 3, 3), strict=True))


def test_residuals_are_the_returns_less_the_mean_of_the_window(store):
    rows = store.sql("FROM residuals WHERE campaign = 'whole' AND model = 'ewma' AND asset = 'A' ORDER BY date")
    means = np.repeat([DATA["A"][first : first + 100].mean() for first in range(0, 400, 100)], 100)
    np.testing.assert_allclose(rows["residual"], DATA["A"][100:] - means)
    np.testing.assert_allclose(rows["sigma"] ** 2, [h[0, 0] for h in matrices(store, "whole", "ewma").values()])
    np.testing.assert_allclose(rows["standardized"], rows["residual"] / rows["sigma"])


@pytest.mark.parametrize(("campaign", "model", "against"), [("whole", "ewma", "sample"), ("ragged", "ewma", "sample")])
def test_the_split_is_that_of_the_matrices_and_adds_up(store, campaign, model, against):
    labels = {label for (label,) in store.rows("SELECT model FROM campaign_runs WHERE campaign = ?", [campaign])}
    model, against = (min(label for label in labels if label.startswith(name)) for name in (model, against))
    why, parts = vb.report.explain(store, campaign, model=model, against=against), 0
    residuals = store.sql("FROM residuals WHERE campaign = ?", [campaign])
    residuals = residuals.pivot(index="date", columns=["model", "asset"], values="residual")
    scored = pd.concat([residuals[label][ASSETS].notna() for label in labels]).groupby("date").all()
    days = why.days.query("ranked_by == 'qlike'")
    for label, sign in ((against, 1), (model, -1)):
        forecasts, errors = matrices(store, campaign, label), residuals[label][ASSETS]
        for date in days["date"]:
            kept, own = scored.loc[date].to_numpy(), np.zeros(4)
            h, e = forecasts[date][np.ix_(kept, kept)], errors.loc[date].to_numpy()[kept]
            sigma = np.sqrt(h.diagonal())
            z, r = e / sigma, h / np.outer(sigma, sigma)
            own[:3][kept], own[3] = (
                np.log(sigma**2) + z**2,
                np.log(np.linalg.det(r)) + z @ np.linalg.solve(r, z) - z @ z,
            )
            parts += sign * own / len(days)
    np.testing.assert_allclose(why.split["gain"], parts)
    board = vb.report.leaderboard(store, campaign, against=against).set_index("model")["gain"][model].iloc[0]
    assert [why.split["gain"].sum(), days["gain"].mean()] == pytest.approx([board, board])
    np.testing.assert_allclose(days[["variances", "correlations"]].mean(), [parts[:3].sum(), parts[3]])


def test_the_sentence_names_the_source_and_the_days(store):
    why = vb.report.explain(store, "crash", model="uncorrelated", against="true")
    assert str(why).startswith("true gains ") and "over uncorrelated in QLIKE loss" in str(why)
    assert "All of the gain came from correlations, and most of it on 3 days of March 2016." in str(why)
    days = why.days.query("ranked_by == 'qlike'")
    shares = (days["gain"] / days["gain"].sum()).sort_values(ascending=False)
    assert shares[:2].sum() < 0.5 < shares[:3].sum() and set(shares.index[:3]) == set(days.index[days["main"]])
    tilted = str(vb.report.explain(store, "crash", against="tilted"))
    assert "came from the variances, mostly that of A" in tilted and "true is significantly better from" in tilted
    same = vb.report.explain(store, "crash", model="true", against="twin")
    assert str(same) == "true and twin have the same QLIKE loss." and same.tests.empty and same.split.empty


def test_each_condition_is_what_was_known_before_the_day(store):
    why = vb.report.explain(store, "whole", model="ewma", by="qlike", given=["volatility", "x", "late"])
    gains, tests = why.days["gain"].to_numpy(), why.tests
    volatility = np.log((DATA**2).mean(axis=1).rolling(21).mean()).shift() / 2
    conditions = volatility, NOISE["noise"].shift(), pd.Series(DATA.index >= "2016", dtype=float)
    for (_, row), condition in zip(tests[1:].iterrows(), conditions, strict=True):
        expected = conditional_test(gains, x := condition[100:].to_numpy())
        np.testing.assert_allclose(row[list(expected._fields)].astype(float), expected)
        assert row["gain_if_low"] == pytest.approx(gains[x <= np.median(x) if np.median(x) < 1 else x < 1].mean())
    moving = fluctuation_test(gains)
    assert tests.loc[0, ["statistic", "p_value", "window"]].tolist() == [moving.statistic, moving.p_value, 120]
    (axes,) = vb.report.plot_fluctuation(store, "whole", model="ewma", by="qlike").axes
    np.testing.assert_allclose(axes.lines[0].get_ydata(), why.days["fluctuation"].dropna())
    assert axes.lines[2].get_ydata()[0] == moving.critical


def test_the_command_gives_each_table_in_each_format(store):
    command = ("compare", "crash", "--against", "uncorrelated", "--store", store.path)
    why = vb.report.explain(store, "crash", against="uncorrelated")
    text = " ".join(invoke(*command).stdout.split())
    assert text.endswith(str(why)) and str(why) in invoke(*command, "--format", "json").stderr
    titles = {"split": "Parts of the gain", "days": "days that gave most", "tests": "Conditional test"}
    for table, title in titles.items():
        assert title in text and title in invoke(*command, "--table", table, "--format", "latex").stdout
        rows = pd.read_csv(io.StringIO(invoke(*command, "--table", table, "--format", "csv").stdout))
        assert rows.shape == getattr(why, table).shape
    for flags, message in (
        (("--given", "vix"), "unknown condition 'vix'"),
        (("--model", "uncorrelated"), "Name two models"),
        (("--table", "split", "--by", "tick"), "Rank by qlike"),
    ):
        assert message in invoke(*command, *flags).stderr
    assert "--against" in invoke("compare", "crash", "--table", "days", "--store", store.path).stderr


def test_without_forecasts_the_gain_is_not_split():
    store = vb.backtest(DATA[:150], ["ewma", "sample"], keep_forecasts=False, **SETTINGS).store
    why = vb.report.explain(store, against="ewma")
    assert "keep_forecasts = true" in str(why) and why.split.empty and why.tests.empty


@pytest.mark.parametrize("campaign", ["whole", "ragged"])
def test_head_to_head_is_newey_and_wests_on_the_shared_days(store, campaign):
    labels = sorted(label for (label,) in store.rows("SELECT model FROM campaign_runs WHERE campaign = ?", [campaign]))
    model, rival = labels[0], labels[-1]
    found = store.sql("FROM head_to_head(?, ?, ?)", [campaign, model, rival]).fillna({"portfolio": ""})
    losses = store.sql("FROM losses WHERE campaign = ?", [campaign]).fillna({"portfolio": ""})
    for row in found.itertuples():
        own = losses[(losses["evaluator"] == row.evaluator) & (losses["portfolio"] == row.portfolio)]
        table = own.pivot(index="date", columns="model", values="value")
        gains = (table[rival] - table[model]).dropna().to_numpy()
        fit = OLS(gains, np.ones(len(gains))).fit(cov_type="HAC", cov_kwds={"maxlags": int(len(gains) ** (1 / 3))})
        np.testing.assert_allclose([row.days, row.gain, row.std_error], [len(gains), *fit.params, *fit.bse], atol=1e-12)
    fair = found[found["comparable"]][["evaluator", "portfolio"]].to_numpy().tolist()
    assert len(found) == 7 and fair == [["qlike", ""], ["realized-variance", "calm"], ["tick", "equal"]]
