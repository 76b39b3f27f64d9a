"""Runs each query of docs/sql.md on a short campaign like the demo's, and works its answer out another way."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import volbench as vb
from tests.report.stores import known
from volbench.data import demo_prices

PAGE = (Path(__file__).parents[2] / "docs" / "sql.md").read_text()
QUERIES = dict(re.findall(r"^## ([^\n]+)\n.*?```sql\n(.*?)```", PAGE, flags=re.MULTILINE | re.DOTALL))
CHECKS = {}


class Facts:
    """The daily forecasts of the three models, and what follows from them without SQL."""

    def __init__(self, path):
        returns = 100 * np.log(demo_prices()).diff()["2006":"2010"]
        settings = {"window": 500, "refit_every": 250, "mean": "zero", "kind": "returns", "store": path, "jobs": 1}
        settings |= {"unit": "percent", "returns": "log"}
        # An earlier version and another campaign must change no answer, but for the questions about versions.
        vb.backtest(returns[:-20], ["ewma:decay=0.9"], name="demo", evaluators=["qlike"], **settings)
        vb.backtest(returns, ["ewma:decay=0.9,label=dcc", "ewma"], name="other", evaluators=["tick"], **settings)
        settings["periods"] = {"crisis": "2008-09:2009-03", "after": "2009-04:"}
        vb.backtest(returns, ["dcc", "ewma", known("shaky", shaky=True)], name="demo", **settings)
        self.store, self.all_returns, self.returns = vb.Store(path), returns, returns[500:]
        self.realized = self.returns.mean(axis=1)
        self.covariances = {}
        for model, run_id in self.store.rows("SELECT model, run_id FROM campaign_runs WHERE campaign = 'demo'"):
            rows = self.store.sql("FROM forecasts WHERE run_id = ? ORDER BY date", [run_id])
            matrices = self.covariances[model] = np.zeros((len(self.returns), 3, 3))
            for pair, own in rows.groupby(["asset_i", "asset_j"]):
                i, j = map(returns.columns.get_loc, pair)
                matrices[:, i, j] = matrices[:, j, i] = own["covariance"]
        sigma = {model: np.sqrt(h.sum(axis=(1, 2))) / 3 for model, h in sorted(self.covariances.items())}
        self.sigma = pd.DataFrame(sigma, self.returns.index)
        self.var = stats.norm.ppf(0.01) * self.sigma
        self.hits = self.var.gt(self.realized, axis=0)
        self.qlike = pd.DataFrame({model: self.daily_qlike(h) for model, h in self.covariances.items()})
        products = np.einsum("ti,tj->tij", returns, returns)
        earlier = pd.DataFrame(products.reshape(-1, 9)).ewm(alpha=0.1).mean().shift()
        self.earlier = earlier[500:].to_numpy().reshape(-1, 3, 3)
        self.tick = (0.01 - self.hits) * self.var.rsub(self.realized, axis=0)

    def daily_qlike(self, h):
        e = self.returns.to_numpy()
        return pd.Series(
            np.linalg.slogdet(h)[1] + np.einsum("ti,tij,tj->t", e, np.linalg.inv(h), e), self.returns.index
        )

    def variances(self, model):
        return pd.DataFrame(np.einsum("tii->ti", self.covariances[model]), self.returns.index, self.returns.columns)


@pytest.fixture(scope="module")
def facts(tmp_path_factory):
    return Facts(tmp_path_factory.mktemp("sql") / "demo.duckdb")


def answers(question):
    def register(check):
        CHECKS[question] = check
        return check

    return register


def same(found, expected):
    assert len(found) > 0
    np.testing.assert_allclose(np.asarray(found, dtype=float), np.asarray(expected, dtype=float), rtol=1e-7)


@answers("Which model has the best VaR?")
def best_var(found, facts):
    expected = facts.tick.mean().sort_values()
    assert list(found["model"]) == list(expected.index) and found["in_set"][0]
    same(found[["tick", "hits"]], np.c_[expected, facts.hits.sum()[expected.index]])
    same(found["expected"], [0.01 * len(facts.hits)] * 3)


@answers("Is one model significantly better than another?")
def significance(found, facts):
    from statsmodels.regression.linear_model import OLS

    difference = (facts.tick["dcc"] - facts.tick["ewma"]).to_numpy()
    fit = OLS(difference, np.ones(len(difference))).fit(cov_type="HAC", cov_kwds={"maxlags": 9})
    assert list(found["loss"]) == ["frobenius", "fz0", "fz0", "log-score", "qlike", "tick", "tick"]
    same(found.query("loss == 'tick' and level == 0.01")["statistic"], fit.tvalues)


@answers("By how much does one model beat another?")
def head_to_head(found, facts):
    from statsmodels.regression.linear_model import OLS

    for row, losses in enumerate((facts.qlike, facts.tick)):
        gains = (losses["ewma"] - losses["dcc"]).to_numpy()
        fit = OLS(gains, np.ones(len(gains))).fit(cov_type="HAC", cov_kwds={"maxlags": 9})
        same(found.loc[row, ["days", "gain", "statistic"]], [len(gains), *fit.params, *fit.tvalues])


@answers("In which months did it gain most?")
def months(found, facts):
    expected = (facts.qlike["ewma"] - facts.qlike["dcc"]).resample("MS").sum().nlargest(5)
    assert list(found["month"]) == list(expected.index)
    same(found["gain"], expected)


@answers("Whose variance does it forecast better?")
def by_asset(found, facts):
    dcc, ewma = (np.log(h) + facts.returns**2 / h for h in map(facts.variances, ("dcc", "ewma")))
    same(found["gain"], (ewma - dcc).mean().sort_index())


@answers("Are the volatilities of the right size?")
def standardized(found, facts):
    assert len(found) == 9
    for model, asset, *figures in found.itertuples(index=False):
        z = facts.returns[asset] / np.sqrt(facts.variances(model)[asset])
        same(figures, [(z**2).mean(), z.min()])


@answers("Did my edit help?")
def edit(found, facts):
    assert list(found["changed"].fillna("")) == ["", "options"] and list(found["current"]) == [False, True]
    both = facts.daily_qlike(facts.earlier), facts.qlike["ewma"]
    same(found[["qlike", "days"]], [[losses[:-20].mean(), len(losses) - 20] for losses in both])


@answers("Did the edit change the hits?")
def hits_by_version(found, facts):
    before = (facts.realized < stats.norm.ppf(0.01) * np.sqrt(facts.earlier.sum(axis=(1, 2))) / 3)[:-20]
    same(found, [[number, own.sum(), len(own) / 100] for number, own in enumerate((before, facts.hits["ewma"]), 1)])


@answers("Which model was best in each named period?")
def named_periods(found, facts):
    expected = pd.concat(
        [own.mean().sort_values() for own in (facts.qlike["2009-04":], facts.qlike["2008-09":"2009-03"])]
    )
    assert list(found["model"]) == list(expected.index) and list(found["period"]) == ["after"] * 3 + ["crisis"] * 3
    same(found["qlike"], expected)


@answers("Which model was best in a crisis?")
def crisis(found, facts):
    days = np.arange(len(facts.returns))[facts.returns.index.slice_indexer("2008-09", "2009-03")]
    for model, qlike, count in found.itertuples(index=False):
        logpdf = [
            stats.multivariate_normal.logpdf(facts.returns.iloc[t], cov=facts.covariances[model][t]) for t in days
        ]
        same([qlike, count], [-2 * np.mean(logpdf) - 3 * np.log(2 * np.pi), len(days)])
    assert len(found) == 3 and found["qlike"].is_monotonic_increasing


@answers("How many hits fell in each year?")
def yearly(found, facts):
    same(found, facts.hits.groupby(facts.hits.index.year).sum().reset_index())


@answers("On which days did every model fail?")
def worst_days(found, facts):
    expected = (facts.realized / facts.var.min(axis=1))[facts.hits.all(axis=1)].nlargest(10)
    assert list(found["date"]) == list(expected.index)
    same(found["multiple"], expected)


@answers("How long was each model out of Basel's green zone?")
def basel(found, facts):
    hits = facts.hits.rolling(250).sum()
    same(found.set_index("model"), np.c_[((hits >= 5) & (hits < 10)).sum(), (hits >= 10).sum()])


@answers("How do the hits compare across levels?")
def levels(found, facts):
    rows = [
        [p, p * len(facts.hits), *(stats.norm.ppf(p) * facts.sigma).gt(facts.realized, axis=0).sum()]
        for p in (0.01, 0.05)
    ]
    same(found, rows)


@answers("Do the models fail on the same days?")
def alike(found, facts):
    same(found.set_index("model").fillna(1), facts.hits.corr())


@answers("What are the latest volatilities?")
def latest(found, facts):
    assert len(found) == 9 and set(found["date"]) == {facts.returns.index[-1]}
    for model, asset, _, volatility in found.itertuples(index=False):
        i = facts.returns.columns.get_loc(asset)
        same([volatility], [np.sqrt(252 * facts.covariances[model][-1, i, i])])


@answers("How did a correlation and a hedge ratio move?")
def hedge(found, facts):
    h = facts.covariances["dcc"]
    same(found.set_index("date"), np.c_[h[:, 0, 2] / np.sqrt(h[:, 0, 0] * h[:, 2, 2]), h[:, 0, 2] / h[:, 2, 2]])


@answers("Are the parameters stable?")
def stable(found, facts):
    assert list(found["train_end"]) == list(facts.all_returns.index[499:-1:250])
    first = vb.fit(facts.all_returns[:500], "dcc", kind="returns", mean="zero").params
    assert list(found.iloc[0, 1:]) == pytest.approx([first["a"], first["b"], first["a"] + first["b"]], abs=1e-4)


@answers("What did each portfolio earn in each year?")
def earned(found, facts):
    growth = np.exp(facts.returns / 100).mean(axis=1)
    yearly = 100 * (growth.groupby(growth.index.year).prod() - 1)
    for _, own in found.groupby("model"):
        same(own[["year", "net_return", "costs"]], np.c_[yearly.index, yearly, 0 * yearly])
    assert len(found) == 3 * len(yearly) and (found["turnover"] > 0).all()


@answers("Which fits need a look?")
def health(found, facts):
    (row,) = found.query("model == 'shaky'").itertuples()
    assert (row.status, row.fits, row.first_seen) == ("not-converged", 4, facts.all_returns.index[499])
    assert "converged" not in set(found["status"])


@pytest.mark.parametrize("question", sorted(QUERIES.keys() | CHECKS.keys()))
def test_query(question, facts):
    CHECKS[question](facts.store.sql(QUERIES[question]), facts)
