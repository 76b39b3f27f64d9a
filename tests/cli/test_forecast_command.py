"""`volbench forecast`, horizons on the command line, strict jobs and pruning."""

import io
import pickle
import shutil

import duckdb
import pandas as pd
import pytest

import volbench as vb
from experiments.strict_mornings import mornings
from tests.campaign.helpers import cli, contents, returns
from volbench.cli import main
from volbench.report.figures.canvas import Canvas
from volbench.report.ranking.coverage import zone_starts
from volbench.store.care.verify import verify

PLUGIN = """
import numpy as np
import volbench as vb

class Plain(vb.Model):
    name = "plain"
    short: bool = False
    status: str = "converged"

    def fit(self, residuals, start=None):
        return vb.Fit({"cov": residuals.T @ residuals / len(residuals)}, status=self.status)

    def filter(self, fit, residuals):
        return np.repeat(fit.params["cov"][None], len(residuals) + 1, axis=0)

    def stepper(self, fit, residuals):
        if self.short:
            raise vb.InputError("it knows one day only.")

@vb.hookimpl
def volbench_models():
    return [Plain]
"""
CAMPAIGN = """
plugins = ["plain.py"]
data = { path = "r.csv", kind = "returns" }
backtest = { window = 60, refit_every = 200 }
models = ["ewma", "sample", "plain:short=true"]
evaluation = { levels = [0.1], horizons = [1, 3], paths = 200, evaluators = ["coverage", "kupiec-pof", "tick", "mcs"] }
"""


@pytest.fixture(scope="module")
def issued(tmp_path_factory):
    folder = tmp_path_factory.mktemp("issued")
    returns(400).to_csv(folder / "r.csv")
    (folder / "plain.py").write_text(PLUGIN)
    (folder / "c.toml").write_text(CAMPAIGN)
    return folder, cli("forecast", folder / "c.toml", "-j", 1, "--store", folder / "volbench.duckdb")


@pytest.fixture
def store(issued, tmp_path, monkeypatch):
    shutil.copytree(issued[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("VOLBENCH_STORE", raising=False)
    return vb.Store()


def test_a_run_without_a_horizon_says_so_and_the_recommended_model_is_marked(issued, store):
    result = issued[1]
    assert result.exit_code == 0 and "has no forecast at the horizon 3: it knows one day only" in result.stderr
    assert store.rows("SELECT model FROM horizon_runs WHERE status = 'unavailable'") == [("plain:short=true",)]
    assert store.rows("SELECT horizon, count(*) FROM outlook GROUP BY 1 ORDER BY 1") == [(1, 3), (3, 2)]
    for horizon in (1, 3):
        best = vb.report.recommendations(store, horizon=horizon).query("question == 'var'")["model"].item()
        assert store.rows("SELECT model FROM outlook WHERE recommended AND horizon = ?", [horizon]) == [(best,)]
        assert f"{best}*" in result.stdout
    assert store.rows("SELECT count(*) FROM risk") == [(3 * 340,)]
    assert store.rows("SELECT count(*), count(p_value) FROM horizon_scores WHERE evaluator = 'mcs'") == [(2, 2)]


def test_by_name_it_repeats_nothing_and_writes_the_views_columns(store):
    flags = ("forecast", "c", "-j", 1, "--plugin", "plain.py", "--format", "csv")
    result, view = cli(*flags), store.sql("FROM outlook")
    assert "Issued 0 forecasts; 5 stand" in result.stderr and list(pd.read_csv(io.StringIO(result.stdout))) == list(
        view
    )
    matrix = pd.read_csv(io.StringIO(cli(*flags, "--covariance").stdout)).query("model == 'ewma' and horizon == 3")
    variance = (matrix["covariance"] * (1 + (matrix["asset_i"] != matrix["asset_j"]))).sum() / 9
    assert variance == pytest.approx(view.query("model == 'ewma' and horizon == 3")["sigma"].item() ** 2)
    assert "--plugin" in cli("forecast").stderr


def test_simulated_figures_come_with_their_errors(issued, store):
    rows = store.sql("FROM outlook WHERE model = 'ewma' ORDER BY horizon")
    (var, es), (var_error, es_error) = (rows.loc[1, [f"var{end}", f"es{end}"]] for end in ("", "_error"))
    assert rows.loc[0, "var_error"] == rows.loc[0, "es_error"] == 0 and 0.03 < -var_error / var < 0.3
    assert issued[1].stdout.count("VaR error") == 1
    assert f"{-var_error / var:.1%}" in issued[1].stdout and f"{-es_error / es:.1%}" in issued[1].stdout
    assert store.rows("SELECT bool_and(coalesce(var_error > 0 AND es_error > 0, false)) FROM horizon_risk") == [(True,)]


def test_the_public_paths_are_those_behind_the_forecast(store):
    forecast = vb.forecast("c", plugins="plain.py", jobs=1)
    worst = sorted(forecast.simulate("ewma", 3).sum(axis=1).mean(axis=1))[:20]
    assert sum(worst) / 20 == pytest.approx(forecast.outlook.query("model == 'ewma' and horizon == 3")["es"].item())
    with pytest.raises(vb.InputError, match="several models"):
        forecast.covariance()
    with pytest.raises(vb.InputError, match="seed = -1 is no seed"):
        forecast.simulate("ewma", seed=-1)


def test_by_name_it_does_not_write_over_the_campaigns_data(issued, store):
    data = issued[0] / "r.csv"
    before, result = data.read_bytes(), cli("forecast", "c", "-j", 1, "--plugin", "plain.py", "-o", data)
    assert result.exit_code == 2 and "-o would replace it" in result.stderr and data.read_bytes() == before


def test_compare_and_the_report_work_at_each_horizon(store):
    assert "113 3-day periods out of sample" in cli("compare", "--horizon", 3).stdout
    assert "Choose from: 1, 3" in cli("compare", "--horizon", 4).stderr
    page = vb.report.write_html(store, "r.html").read_text()
    date, size = store.rows("SELECT date, realized - var FROM risk WHERE hit AND model = 'ewma' ORDER BY 2")[0]
    (digest,) = store.rows("SELECT digest FROM _snapshots")[0]
    for text in (
        "Portfolio equal, horizon 3, after",
        "binomial zones",
        "Horizon 3",
        "r.csv",
        digest,
        f"{date:%Y-%m-%d}",
    ):
        assert text in page
    assert f"{size:.4f}" in page and zone_starts(0.01) == (5, 10)
    ((hits,),) = store.rows("SELECT count(*) FROM horizon_risk WHERE hit AND model = 'ewma'")
    assert f"ewma, equal at 10%: {hits} breaches" in vb.report.write_html(store, "r.html", horizon=3).read_text()


def test_a_revision_is_refused_and_pruning_keeps_what_was_issued(store):
    data = returns(400)
    data.iloc[10, 0] += 0.5
    data.to_csv("r.csv")
    before, result = store.path.read_bytes(), cli("run", "c.toml")
    assert result.exit_code == 1 and "[revision:B:2020-01-15]" in result.stderr and store.path.read_bytes() == before
    assert cli("forecast", "c.toml", "-j", 1, "--restate").exit_code == 0
    assert store.rows("SELECT latest FROM outlook WHERE model = 'sample' ORDER BY issued_at")[-1] == (True,)
    with duckdb.connect(store.path) as client:
        client.execute("CREATE TABLE mine AS SELECT 1 AS x")
    views = ("outlook", "contributions", "risk", "horizon_risk", "horizon_scores", "leaderboard", "mine")
    shown, before = contents(store, views), store.path.read_bytes()
    assert "runs: 3; dataset versions: 1" in cli("store", "prune", "--dry-run").stdout
    assert store.path.read_bytes() == before and cli("store", "prune", "--yes").exit_code == 0
    assert contents(store, views) == shown and store.rows("SELECT count(*) FROM runs") == [(3,)]
    assert store.path.stat().st_size < len(before) and verify(store) == []
    assert not store.rows("FROM duckdb_columns() WHERE table_name = 'outlook' AND comment IS NULL")
    assert (
        store.rows("SELECT tags FROM duckdb_databases() WHERE path IS NOT NULL")[0][0]["storage_version"][:4] == "v1.2"
    )
    assert (
        cli("store", "delete", "c", "--yes").exit_code == 0
        and contents(store, views[:2])["outlook"] == shown["outlook"]
    )
    assert verify(store) == []


def test_strict_fails_on_a_troubled_latest_fit(store):
    flags = (
        "run r.csv --kind returns --window 390 -m plain:status=not-converged --plugin plain.py -j 1 --evaluator tick"
    )
    result = cli(*flags.split(), "--strict")
    assert result.exit_code == 1 and "latest fit of plain:status=not-converged on r is not-converged" in result.stderr
    forecast = ("forecast", "r", "--plugin", "plain.py", "-j", 1)
    assert [cli(*forecast, *more).exit_code for more in ((), ("--accept", "fit"), ())] == [1, 0, 0]


def test_two_mornings(tmp_path):
    assert mornings(tmp_path, 2, {0: "plugin", 1: "revision"}) == []


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ([60, 0, 1], "B returns +60"),
        ([0, 0, 0], "repeats"),
        ([1, None, 1], "no value of A"),
        ([None] * 3, "has no value"),
    ],
)
def test_strict_stops_at_a_bad_last_row(store, last, message):
    data = returns(401)
    data.iloc[-1] = last
    data.to_csv("r.csv")
    before, result = store.path.read_bytes(), cli("forecast", "c.toml", "--strict")
    assert result.exit_code == 1 and message in result.stderr and store.path.read_bytes() == before


def test_kept_history_goes_on_from_a_short_file_and_not_from_another_unit(store):
    text = "run r.csv --kind returns --name c --window 395 -m ewma --evaluator tick -j 1 --revisions keep"
    flags = text.split()
    for data, message in (returns(402)[401:], "no return of B on 2021-07-13"), (returns(402) / 100, "another unit"):
        data.to_csv("r.csv")
        assert message in cli(*flags).stderr
    returns(402)[390:].to_csv("r.csv")
    assert cli(*flags, "--strict").exit_code == 0 and store.rows("SELECT n_rows FROM datasets") == [(402,)]
    assert ",score" in cli(*flags, "--horizon", 2, "--dry-run", "--format", "csv").stdout


def test_no_flag_has_two_meanings():
    for name in main.list_commands(None):
        flags = [flag for parameter in main.get_command(None, name).params for flag in parameter.opts]
        assert len(flags) == len(set(flags)), name


def test_a_result_survives_pickling_and_can_still_forecast(store):
    result = pickle.loads(pickle.dumps(vb.run("c.toml", jobs=1)))
    assert len(vb.forecast(result, plugins="plain.py", horizons=1, jobs=1).outlook) == 3


@pytest.mark.parametrize(("top", "label"), [(2e8, "200M"), (4e9, "4bn"), (2e-5, "2e\u22125"), (2e13, "2e13")])
def test_an_axis_has_no_power_of_ten_where_the_title_stands(top, label):
    axis = Canvas(1, 1, 2.0).time_panel(0, "title", ylim=(0, top)).yaxis
    assert axis.get_ticklabels()[-1].get_text() == label and axis.get_major_formatter().get_offset() == ""


def test_run_replaces_no_file_that_a_campaign_reads(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "rq":
        returns(80).to_csv(f"{name}.csv")
    flags = ["--window", 60, "--kind", "returns", "--evaluator", "tick", "-j", 1, "--store", "s.duckdb"]
    assert cli("run", "r.csv", "-m", "ewma", *flags).exit_code == 0
    assert (
        cli("sql", "SELECT date, asset_i, asset_j, covariance FROM forecasts", *flags[-2:], "-o", "h.csv").exit_code
        == 0
    )
    for target in ("r.csv", "h.csv"):
        before = (tmp_path / target).read_bytes()
        assert cli("run", "q.csv", "-m", "imported:path=h.csv", *flags, "-o", target).exit_code == 2
        assert (tmp_path / target).read_bytes() == before
    ahead = ["run", "q.csv", "-m", "imported:path=h.csv", *flags, "--horizon", 2]
    assert "stepper" not in cli(*ahead).stderr and "nothing" in cli(*ahead, "--dry-run").stdout


def test_only_a_strict_job_stops_for_a_quiet_last_row_that_lacks_a_value(tmp_path):
    prices = 100 + returns(80).cumsum().set_axis(pd.date_range("2020-01-06", periods=80, freq="h"))
    prices.iloc[-1, 0] = None
    prices.to_csv(tmp_path / "p.csv")
    run = ["run", tmp_path / "p.csv", "-m", "sample", "--window", 60, "--kind", "prices", "--missing", "fill"]
    run += ["--evaluator", "tick", "--store", tmp_path / "s.duckdb"]
    assert [cli(*run, *flags.split()).exit_code for flags in ("--strict", "", "--strict --accept stale")] == [1, 0, 0]


@pytest.mark.parametrize("command", [["compare"], ["list"], ["forecast"], ["sql", "FROM returns"], ["store", "status"]])
def test_no_output_replaces_the_data_of_a_stored_campaign(command, tmp_path):
    data, store = tmp_path / "r.csv", tmp_path / "s.duckdb"
    returns(80).to_csv(data)
    before = data.read_bytes()
    vb.backtest(data, ["sample"], window=60, kind="returns", evaluators=["tick"], jobs=1, store=store)
    # The campaign that ran last, and that the commands show, reads no file.
    vb.backtest(returns(80), ["sample"], window=60, kind="returns", evaluators=["tick"], jobs=1, store=store)
    refused = cli(*command, "--store", store, "-o", data)
    assert refused.exit_code == 2 and "is a data file of the campaign r," in refused.stderr
    assert data.read_bytes() == before
    for _ in range(2):
        assert cli(*command, "--store", store, "-o", tmp_path / "out.csv").exit_code == 0
