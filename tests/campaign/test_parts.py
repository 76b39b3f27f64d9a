"""Margins, shock laws and portfolio rules from a stranger, in a whole backtest."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import volbench as vb
from tests import parts
from tests.campaign.helpers import cli
from volbench import testing
from volbench.store.care.verify import verify

DATA = testing.simulate_returns(330)
TWO_STAGE = ["ccc", "dcc", "ch-dcc", "qfdcc", "unrelated"]
OTHERS = ["ewma", "bekk:structure=diagonal", "ch-bekk", "structural-bekk:structure=scalar"]


def backtest(models, **settings):
    defaults = {"window": 300, "refit_every": 15, "mean": "zero", "evaluators": ["tick"], "jobs": 1}
    return vb.backtest(DATA, models, **{"kind": "returns", "plugins": parts.__file__} | defaults | settings)


def smoothed(first_row, row, decay=0.94):
    squares = DATA.to_numpy()[first_row:row] ** 2
    variances = squares[:300].mean(axis=0)
    for square in squares:
        variances = decay * variances + (1 - decay) * square
    return variances


def test_each_part_works_with_every_model_that_it_applies_to():
    models = [{"name": name, "margins": "smoothed", "shocks": "laplace"} for name in TWO_STAGE]
    models += [{"name": name, "shocks": "laplace"} for name in OTHERS]
    result = backtest(models, portfolios=["inverse-volatility"], strict=True)
    risk, law = result.risk.query("level == 0.01"), stats.laplace(scale=np.sqrt(0.5))
    assert risk["model"].nunique() == 9 and verify(result.store) == []
    np.testing.assert_allclose(risk["var"] / risk["sigma"], law.ppf(0.01))
    np.testing.assert_allclose(risk["es"] / risk["sigma"], law.expect(ub=law.ppf(0.01)) / 0.01, rtol=1e-4)
    np.testing.assert_allclose(risk["kurtosis"], 6, rtol=1e-4)

    variances = result.forecasts.query("asset_i == asset_j").rename(columns={"asset_i": "asset"})
    last = variances[variances["model"].str.contains("smoothed") & (variances["date"] == DATA.index[-1])]
    np.testing.assert_allclose(last["covariance"], np.tile(smoothed(15, 329), 5))
    held = result.weights.merge(variances, on=["model", "date", "asset"])
    inverse = held["covariance"] ** -0.5
    np.testing.assert_allclose(
        held["weight"], inverse / inverse.groupby([held["model"], held["date"]]).transform("sum")
    )
    assert len(held) == 9 * 30 * 3


def test_the_weights_give_the_returns_and_previous_is_yesterdays():
    rules = {"slow": "inverse-volatility:inertia=0.9", "fast": "inverse-volatility", "mix": {"A": 2}, "equal": "equal"}
    result = backtest(["ewma"], portfolios=rules, levels=[0.05])
    weights = {
        name: own.pivot(index="date", columns="asset", values="weight")
        for name, own in result.weights.groupby("portfolio")
    }
    for name, risk in result.risk.groupby("portfolio"):
        np.testing.assert_allclose((weights[name] * DATA[300:]).sum(axis=1), risk["realized"])
    np.testing.assert_allclose(weights["slow"], weights["fast"].ewm(alpha=0.1, adjust=False).mean())
    assert dict(result.store.rows("SELECT DISTINCT portfolio, rule FROM portfolios"))["slow"] == "inverse-volatility"


@pytest.mark.parametrize("jobs", [1, 2])
def test_parts_may_be_texts_tables_classes_or_instances(jobs):
    ways = ["smoothed:decay=0.9", {"name": "smoothed", "decay": 0.9}]
    named = backtest(
        [{"name": "ccc", "margins": way, "shocks": "laplace", "label": str(i)} for i, way in enumerate(ways)],
        portfolios={"p": "inverse-volatility:power=2"},
        jobs=jobs,
    )
    model = {"name": "ccc", "margins": parts.Smoothed(decay=0.9), "shocks": parts.Laplace}
    given = backtest([model], portfolios=[parts.InverseVolatility(power=2)], plugins=(), jobs=jobs)
    np.testing.assert_array_equal(np.tile(given.risk["var"], 2), named.risk["var"])
    row = given.leaderboard.iloc[0]
    assert (row["model"], row["portfolio"]) == (
        "ccc:margins=smoothed:decay=0.9,shocks=laplace",
        "inverse-volatility:power=2.0",
    )


def test_parts_travel_to_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    models = ["dcc:margins=smoothed,shocks=laplace", {"name": "ccc", "margins": parts.Level, "shocks": parts.Laplace}]
    settings = {"portfolios": ["inverse-volatility", parts.InverseVolatility(power=2)], "strict": True}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
    ) as cluster:
        there = backtest(models, scheduler=cluster.scheduler_address, jobs=None, **settings)
    columns = ["model", "portfolio", "date", "var"]
    pd.testing.assert_frame_equal(there.risk[columns], backtest(models, **settings).risk[columns])


@pytest.mark.parametrize(
    ("model", "portfolio", "message"),
    [
        ("dcc:margins=smoothed:flaw=negative", "equal", "the margin smoothed:flaw=negative gave A the variance -1"),
        ("dcc:margins=smoothed:flaw=short", "equal", "the margin smoothed: filter returned the shape (300,)"),
        ("dcc:margins=smoothed:flaw=peek", "equal", "the margin smoothed looks ahead"),
        ("dcc:shocks=laplace:fault=falling", "equal", "the shock law laplace raised ValueError: the quantiles must"),
        ("dcc:shocks=hindsight", "equal", "the shock law hindsight looks ahead"),
        ("unrelated", "inverse-volatility:fault=length", "rule inverse-volatility gave weights of the shape (2,)"),
    ],
)
def test_a_broken_part_fails_its_own_run_by_name(model, portfolio, message):
    with pytest.warns(RuntimeWarning):
        result = backtest([model, "dcc"], portfolios=[portfolio])
    assert list(result.runs["status"]) == ["failed", "complete"] and message in result.failures["message"][0]


def test_a_rule_that_looks_ahead_is_refused():
    with pytest.raises(vb.VolbenchError, match="the portfolio rule inverse-volatility looks ahead"):
        backtest(["ewma"], portfolios=["inverse-volatility:fault=peek"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-m", "dcc:margins=smothed"], "model dcc: unknown margin 'smothed'. Did you mean 'smoothed'?"),
        (["-m", "dcc:shocks=laplace:falt=x"], "shock law laplace: unknown option 'falt'"),
        (["-m", "dcc:shocks=3"], "3 names no volbench.Shocks"),
        (["-m", "ewma", "--portfolio", "inverse-volatility:pwer=2"], "unknown option 'pwer'"),
        (["-m", "ewma", "--portfolio", "mix:Z=1"], "unknown asset 'Z'"),
    ],
)
def test_mistakes_are_refused_before_any_work(arguments, message, tmp_path):
    DATA.to_csv(data := tmp_path / "r.csv")
    result = cli(
        "run",
        data,
        "--kind",
        "returns",
        "--window",
        300,
        "--plugin",
        parts.__file__,
        "--store",
        tmp_path / "s.duckdb",
        *arguments,
    )
    assert result.exit_code == 2 and message in result.stderr and not (tmp_path / "s.duckdb").exists()


def test_keys_that_are_assets_mean_fixed_weights_whatever_the_name():
    result = backtest(["ewma"], portfolios=["inverse-volatility:A=1", "inverse-volatility:power=2"])
    rules = dict(result.store.rows("SELECT DISTINCT portfolio, rule FROM portfolios"))
    assert rules == {"inverse-volatility": "fixed", "inverse-volatility:power=2.0": "inverse-volatility"}


def test_a_strangers_margin_gets_standard_errors_and_keeps_its_names_apart():
    fit = vb.fit(DATA, "dcc", margins=parts.Level, mean="zero", kind="returns")
    table = fit.parameters
    assert {"margin_a[A]", "a", "b"} < set(table.index)
    assert table.loc["margin_a[B]", "std_error"] == pytest.approx((DATA["B"] ** 2).std(ddof=0) / np.sqrt(330), rel=1e-3)
    biased = vb.fit(DATA, "ccc", margins=parts.Level(times=1.3), mean="zero", kind="returns").parameters
    assert biased.loc["a[A]", "note"] == "the estimate is no maximum of the Gaussian likelihood"


def test_a_new_correlation_model_gets_every_margin():
    own = vb.fit(DATA, parts.Unrelated(share=1.0, margins="gjr"), kind="returns", tests=False).parameters
    known = vb.fit(DATA, "ccc:margins=gjr", kind="returns", tests=False).parameters
    pd.testing.assert_frame_equal(own.iloc[:12, :4], known.iloc[:12, :4])
