"""Forecasts made elsewhere: their layouts, their checks, and their place in a race."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import volbench as vb
from tests import running
from volbench import testing
from volbench.campaign.spec.campaign import build
from volbench.checks.stand_ins import finish
from volbench.cli import main
from volbench.data import from_frame
from volbench.store.care.verify import verify

DATA = testing.simulate_returns(320, seed=5).set_axis(["A_1", "B", "007"], axis=1)
SETTINGS = {"window": 200, "refit_every": 50}
H = running.run(DATA, running.build("iewma", DATA), **SETTINGS).forecasts.covariances
PAIRS = [(i, j) for i in range(3) for j in range(i, 3)]
EVALUATORS = ["qlike", "tick", "fz0", "coverage", "kupiec-pof", "mcs", "diebold-mariano"]


def wide(matrices=H, form="{}_{}", pairs=PAIRS):
    columns = {form.format(DATA.columns[i], DATA.columns[j]): matrices[:, i, j] for i, j in pairs}
    return pd.DataFrame(columns, DATA.index[200:].rename("date"))


def long():
    table = wide(form="{}|{}").melt(ignore_index=False, value_name="covariance")
    table[["asset_i", "asset_j"]] = table.pop("variable").str.split("|", expand=True).to_numpy()
    return table


def run_of(table, spec="", name="imported:path=f.csv", **backtest):
    if table is not None:
        table.to_csv("f.csv")
    data = from_frame(DATA, kind="returns")
    return build(
        {"data": data, "models": [name + spec], "backtest": SETTINGS | backtest, "evaluation": {"evaluators": []}}
    ).runs[0]


def volbench(*arguments):
    result = CliRunner().invoke(main, [*arguments, "--store", "s.duckdb"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_what_sql_exports_scores_the_same_and_is_marked(caplog):
    options = {"store": "s.duckdb", "kind": "returns", "jobs": 1, "evaluators": EVALUATORS, **SETTINGS}
    vb.backtest(DATA, ["iewma", "ewma"], **options)
    volbench("sql", "SELECT * FROM forecasts", "-o", "all.csv")
    with pytest.raises(vb.InputError, match="choose one with the option model"):
        vb.backtest(DATA, ["imported:path=all.csv"], **options)
    caplog.clear()
    models = ["iewma", "imported:path=all.csv,model=iewma,label=net"]
    board = vb.backtest(DATA, models, portfolios=["equal", "min-variance"], **options).leaderboard.set_index("model")
    columns = ["hits", "qlike", "tick", "fz0"]
    assert np.array_equal(board.loc["net", columns], board.loc["iewma", columns])
    assert "seem" not in caplog.text
    assert "not checked for look-ahead: the forecasts of net." in " ".join(volbench("compare").split())


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("f.csv", lambda name: wide(form="cov[{},{}]", pairs=list(np.ndindex(3, 3))).to_csv(name)),
        ("f.csv", lambda name: wide(form="{1}.{0}")[::-1].to_csv(name, sep=";", decimal=",", date_format="%d.%m.%Y")),
        ("f.csv.gz", lambda name: long().rename(columns=str.upper).to_csv(name)),
        ("f.csv", lambda name: long().rename(columns=lambda h: h.replace("_", " ").title()).to_csv(name)),
        ("f.csv", lambda name: long().rename(columns={"asset_i": "Asset1", "asset_j": "Asset2"}).to_csv(name)),
        ("f.parquet", lambda name: long().to_parquet(name)),
        ("f.xlsx", lambda name: long().to_excel(name)),
        ("f.xlsx", lambda name: wide().to_excel(name)),
    ],
)
def test_layouts_and_formats(name, write):
    write(name)
    assert np.allclose(finish(run_of(None, name=f"imported:path={name}")).forecasts.covariances, H, rtol=1e-13)


@pytest.mark.parametrize("backtest", [{"mean": "var(2)"}, {"scheme": "expanding"}, {"first_forecast": DATA.index[-2]}])
def test_each_day_gets_its_own_forecast_under_any_windows(backtest):
    found = finish(run_of(wide(), **backtest)).forecasts.covariances
    assert np.allclose(found, H[-len(found) :], rtol=1e-13)


def test_it_can_be_combined():
    run = run_of(wide(), name='combine:members=["imported:path=f.csv","ewma"]')
    ewma = running.run(DATA, "ewma", **SETTINGS).forecasts.covariances
    assert np.allclose(finish(run).forecasts.covariances, (H + ewma) / 2)


@pytest.mark.parametrize(("by", "words", "shift"), [(-1, "a day early", 1), (1, "a day late", -1)])
def test_a_shift_is_refused_until_one_is_stated(by, words, shift, caplog):
    dates = pd.bdate_range(DATA.index[0], periods=321)
    table = wide().set_axis(dates[200 + by : 320 + by].rename("date"))
    padded = pd.concat([table, wide().iloc[[0 if by > 0 else -1]]])
    with pytest.raises(vb.InputError, match=f"seem {words}.*set shift = {shift}. .*with shift = 0"):
        run_of(padded, first_forecast=DATA.index[202])
    run_of(padded, ",shift=0", first_forecast=DATA.index[202])
    assert f"seem {words}" in caplog.text
    caplog.clear()
    assert np.allclose(finish(run_of(table, f",shift={shift}")).forecasts.covariances, H)
    assert "seem" not in caplog.text


@pytest.mark.parametrize(("factor", "advice"), [(1e-4, "scale = 10000."), (252, "scale = 0.00396825.")])
def test_another_unit_is_refused_until_a_scale_is_stated(factor, advice, caplog):
    with pytest.raises(vb.InputError, match=f"another unit.*{advice}"):
        run_of(wide(H * factor))
    run_of(None, ",scale=1")
    assert "another unit" in caplog.text
    caplog.clear()
    assert np.allclose(finish(run_of(None, f",scale={1 / factor}")).forecasts.covariances, H)
    assert "seem" not in caplog.text


def test_pandas_ewm_is_refused_as_it_is_dated_and_then_scores_as_ewma():
    matrices = (
        DATA.ewm(alpha=0.06, min_periods=20).cov().rename_axis(["date", "asset_i"]).rename_axis(columns="asset_j")
    )
    matrices.stack().rename("covariance").dropna().to_csv("f.csv")
    options = {"kind": "returns", "jobs": 1, "evaluators": ["qlike"], **SETTINGS}
    for model in ("imported:path=f.csv", 'combine:members=["imported:path=f.csv","ewma"]'):
        with pytest.raises(vb.InputError, match="a day early"):
            vb.backtest(DATA, [model, "ewma"], **options)
    board = vb.backtest(DATA, ["imported:path=f.csv,shift=1", "ewma"], **options).leaderboard
    assert np.ptp(board["qlike"]) < 0.1


def test_a_stated_shift_of_zero_is_kept_for_the_next_forecast():
    early = pd.DataFrame({"A_A": (DATA["B"] ** 2).ewm(alpha=0.06).mean()}).rename_axis("date")
    early.to_csv("f.csv")
    returns = DATA["B"][:300].to_frame("A")
    vb.backtest(returns, ["imported:path=f.csv,shift=0"], store="s.duckdb", kind="returns", evaluators=[], **SETTINGS)
    assert vb.forecast(store="s.duckdb", jobs=1).covariance().iloc[0, 0] == pytest.approx(early["A_A"].iloc[300])


def test_assets_that_look_like_numbers_keep_their_names_under_other_headings():
    Path("f.csv").write_text("Date,Asset I,Asset J,Covariance\n2020-01-02,007,007,4\n2020-01-03,007,007,9\n")
    assert list(running.build("imported:path=f.csv", ["007"]).read(Path()).covariances.ravel()) == [4, 9]


VAR = pd.DataFrame({"var": -1.645 * np.sqrt(H.mean(axis=(1, 2)))}, wide().index).eval("es = 1.25 * var")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (VAR / 100, "another unit.*scale = 100[.]"),
        (VAR.mul(np.arange(120) >= 30, axis=0), "VaR is exactly 0 on 30 days"),
        (VAR.set_axis(["es", "var"], axis=1), "ES is a smaller loss than VaR on 120 days"),
        (VAR.shift(-1).ffill(), "a day early"),
    ],
)
def test_a_var_series_meets_the_same_checks(table, message):
    with pytest.raises(vb.InputError, match=message):
        run_of(table, ",portfolio=equal,level=0.05")


def test_daily_forecasts_are_refused_for_weekly_returns():
    wide().to_csv("f.csv")
    with pytest.raises(vb.InputError, match="shorter periods than the returns"):
        vb.backtest(DATA.resample("W-FRI").sum()[:-1], ["imported:path=f.csv"], window=45, kind="returns")


def test_a_law_that_learns_from_the_window_needs_its_forecasts(caplog):
    with pytest.raises(vb.InputError, match=f"200 days of the first window have no forecast.*start = {day(200)}"):
        run_of(wide(), ",shocks=t")
    run_of(None, ",shocks=t", window=60, first_forecast=DATA.index[258])
    assert "2 days of the first window have no forecast" in caplog.text
    with pytest.raises(vb.InputError, match="200 days of the first window"):
        run_of(None, ",shocks=t", window=60, first_forecast=DATA.index[270], scheme="expanding")


def day(row):
    return str(DATA.index[row].date())


def edited(column, value):
    table = wide().astype(object)
    table.loc[DATA.index[210], column] = value
    return table


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (wide().drop(DATA.index[[210, 230]]), f"no forecast for 2 days: {day(210)}, {day(230)}.*exclude_dates"),
        (wide()[5:-3], f"first_forecast = {day(205)} and end the data at {day(316)}"),
        (wide().shift(3000, "D"), "no forecast has one of the data's dates"),
        (edited("A_1_B", 1e3), f"not symmetric and positive definite on 1 day: {day(210)}"),
        (edited("A_1_B", np.nan), f"incomplete on 1 day: {day(210)}. The first lacks A_1 with B"),
        (edited("A_1_B", "oops"), "row 12: A_1_B is 'oops'"),
        (wide().assign(B_A_1=H[:, 0, 1] * 1.1), "A_1 with B is both"),
        (long().replace("B", "Bee"), "no covariance of A_1 with B.*the assets Bee"),
        (pd.DataFrame({"var": -H[:, 0, 0]}, wide().index), "Say what that is of"),
    ],
)
def test_faults_are_named(table, message):
    with pytest.raises(vb.InputError, match=message):
        run_of(table)


def test_what_is_left_out_is_named(caplog):
    saturday = wide()[:1].set_axis(pd.Index([DATA.index[250] + pd.offsets.Week(weekday=5)], name="date"))
    run_of(pd.concat([wide(), saturday]).assign(B_Z=1.0))
    for words in ("columns B_Z", "1 date that the data lack"):
        assert words in caplog.text


def test_the_file_is_found_beside_the_campaign_and_an_edit_makes_a_new_run():
    Path("study").mkdir()
    DATA.to_csv("study/r.csv")
    Path("study/c.toml").write_text(
        '[data]\npath = "r.csv"\nkind = "returns"\n[backtest]\nwindow = 200\n[evaluation]\nevaluators = ["qlike"]\n'
        '[[models]]\nname = "imported"\npath = "f.csv"\n'
    )
    losses = []
    for factor in (1, 1, 2):
        wide(H * factor).to_csv("study/f.csv")
        losses.append(vb.run("study/c.toml", store="s.duckdb", jobs=1).leaderboard["qlike"][0])
    assert losses[0] == losses[1] != losses[2]
    assert vb.Store("s.duckdb").rows("SELECT count(*) FROM runs") == [(2,)]


def test_a_var_series_is_ranked_in_its_own_case_alone():
    options = {"store": "s.duckdb", "kind": "returns", "jobs": 1, "evaluators": EVALUATORS, **SETTINGS}
    vb.backtest(DATA, ["iewma"], **options)
    volbench("sql", "SELECT date, -var AS VaR, -es AS ES FROM risk WHERE level = 0.05", "-o", "var.csv")
    vendor = "imported:path=var.csv,portfolio=equal,level=0.05,label=vendor"
    result = vb.backtest(DATA, [vendor, "iewma", "ewma"], strict=True, **options)
    board = result.leaderboard.set_index(["model", "level"]).sort_index()
    same = ["hits", "tick", "fz0"]
    assert list(board.loc[("vendor", 0.05), same]) == list(board.loc[("iewma", 0.05), same])
    assert ("vendor", 0.01) not in board.index
    store = vb.Store("s.duckdb")
    sets = dict(
        store.rows("SELECT coalesce(level, 0), count(DISTINCT model) FROM scores WHERE evaluator = 'mcs' GROUP BY 1")
    )
    assert sets == {0: 2, 0.01: 2, 0.05: 3}
    assert store.rows("SELECT count(*) FROM forecasts WHERE model = 'vendor'") == [(0,)] and not verify(store)
    absent = "count(COLUMNS('^(sigma|tail_q1|tail_q3)$')) FROM risk", "count(COLUMNS('loglik|aic|bic')) FROM fits"
    assert all(store.rows(f"SELECT {counts} WHERE model = 'vendor'") == [(0, 0, 0)] for counts in absent)
    assert store.rows("SELECT isfinite(avg(mean) + avg(sigma)) FROM risk") == [(True,)]
    assert volbench("compare").count("vendor") >= 2
    lines = [line.split() for line in volbench("compare", "--start", day(210), "--level", "0.05").splitlines()]
    rows = {line[1]: line[2:6] for line in lines if len(line) > 6 and line[0].isdigit()}
    assert rows["vendor"] == rows["iewma"]


def test_a_computed_level_finds_its_rows():
    pd.DataFrame({"var": -2.0, "level": 1 - 0.99}, wide().index).to_csv("var.csv")
    given = running.build("imported:path=var.csv,portfolio=equal,level=0.01").read(Path())
    assert len(given.var) == len(wide())


def test_a_column_var_beside_the_pairs_is_ignored():
    Path("f.csv").write_text("date,asset_i,asset_j,covariance,var\n2020-01-02,A,A,4,-3\n2020-01-03,A,A,9,-5\n")
    assert list(running.build("imported:path=f.csv", ["A"]).read(Path()).covariances.ravel()) == [4, 9]


def test_tomorrow_comes_from_the_file_and_longer_horizons_are_refused(caplog):
    wide().to_csv("f.csv")
    pd.DataFrame({"var": -1.6 * np.sqrt(H.mean(axis=(1, 2)))}, wide().index).to_csv("var.csv")
    vendor = "imported:path=var.csv,portfolio=equal,level=0.05"
    models = ["imported:path=f.csv,label=net", 'combine:members=["imported:path=f.csv","ewma"],label=both', vendor]
    vb.backtest(
        DATA[:300], models, store="s.duckdb", kind="returns", jobs=1, evaluators=["tick"], horizons=[1, 5], **SETTINGS
    )
    assert caplog.text.count("reach only one day ahead") == 3
    issued = vb.forecast(store="s.duckdb", jobs=1)
    assert np.allclose(issued.covariance("net"), H[100])
    assert set(issued.outlook["horizon"]) == {1} and set(issued.outlook["model"]) == {"net", "both"}


@pytest.mark.parametrize("rivals", [[], ["sample"]])
def test_the_report_draws_a_var_series_where_it_has_one(rivals):
    pd.DataFrame({"var": -1.6 * DATA.mean(axis=1).rolling(20).std().shift()}).rename_axis("date").to_csv("var.csv")
    models = ["imported:path=var.csv,portfolio=equal,level=0.05,label=vendor", *rivals]
    vb.backtest(DATA, models, store="s.duckdb", kind="returns", jobs=1, window=60, refit_every=300, evaluators=["tick"])
    vb.report.write_html("s.duckdb", "r.html")
    page = Path("r.html").read_text()
    assert "not checked for look-ahead" in page and "vendor, equal at 5%" in page and "vendor, equal at 1%" not in page
    with pytest.raises(vb.InputError, match="vendor gave no covariances"):
        vb.report.plot_volatilities("s.duckdb", models="vendor")


def test_the_contract():
    wide().to_csv("f.csv")
    testing.check_model(running.build("imported:path=f.csv"), DATA)
    with pytest.raises(vb.InputError, match="Race it out of sample"):
        run_of(None, scheme="in-sample")
    with pytest.raises(vb.InputError, match="nothing to fit"):
        vb.fit(DATA, "imported:path=f.csv", kind="returns")


def test_rmgarch_races_our_dcc(reference_dir, caplog):
    file, returns = reference_dir / "data" / "oil3_rmgarch_forecasts.csv", running.read(reference_dir, "oil3_returns")
    models = [{"name": "imported", "path": file, "label": "rmgarch"}, "dcc"]
    result = vb.backtest(returns[-2000:], models, mean="zero", evaluators=["qlike"], jobs=1)
    losses = result.leaderboard.groupby("model")["qlike"].first()
    assert losses["rmgarch"] == pytest.approx(losses["dcc"], abs=0.01) and "seem" not in caplog.text
