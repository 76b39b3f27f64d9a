"""`volbench forecast` with an approved model, narrowed, with a trade, and on a store that is in use."""

import io
import shutil
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

import volbench as vb
from experiments import mornings as guide
from tests.campaign.helpers import cli, empty_store, returns
from volbench.report.tables.plain_text import page_lines
from volbench.report.text.sheet import sheet_page

CAMPAIGN = """
data = { path = "r.csv", kind = "returns", unit = "percent", returns = "simple" }
backtest = { window = 60, refit_every = 170 }
models = [{ name = "ewma", decay = 0.6, label = "<jumpy>" }, "sample"]
portfolios = { "=book" = "positions:path=book.csv", equal = "equal" }
[evaluation]
levels = [0.05, 0.1]
horizons = [1, 3]
paths = 200
evaluators = ["coverage", "kupiec-pof", "tick", "fz0", "mcs"]
approved = "<jumpy>"
"""


@pytest.fixture(scope="module")
def mornings(tmp_path_factory):
    """On the second there is a refit and a trade."""
    folder = tmp_path_factory.mktemp("mornings")
    (folder / "c.toml").write_text(CAMPAIGN)
    (folder / "book.csv").write_text(f"date,A,B\n2020-01-01,900000,-400000\n{returns(400).index[-1]:%F},900000,0\n")
    empty_store(folder / "volbench.duckdb")
    for rows in 399, 400:
        returns(rows).to_csv(folder / "r.csv")
        result = cli("forecast", folder / "c.toml", "-j", 1, "--store", folder / "volbench.duckdb")
    return folder, result


@pytest.fixture
def store(mornings, tmp_path, monkeypatch):
    shutil.copytree(mornings[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("VOLBENCH_STORE", raising=False)
    return vb.Store()


def test_the_sheet_has_one_model_and_the_store_and_csv_have_all(mornings, store):
    printed = mornings[1].stdout
    assert mornings[1].exit_code == 0 and "risk under <jumpy>, the approved model" in printed
    assert "sample (VaR and ES)" in printed and max(map(len, printed.splitlines())) <= 100
    table = pd.read_csv(io.StringIO(cli("forecast", "-j", 1, "--format", "csv").stdout))
    assert list(table) == list(store.sql("FROM outlook")) and len(table) == 16


def test_at_a_horizon_each_step_has_the_issued_draws(store):
    risk = vb.forecast(jobs=1).sheet().risk
    assert risk[["market", "refit", "positions"]].sum(axis=1).tolist() == pytest.approx(risk["change"].tolist())
    assert (risk["revised"] == 0).all() and (risk["refit"] != 0).all()
    assert (risk["positions"] != 0).tolist() == (risk["portfolio"] == "=book").tolist()
    undone = vb.what_if("c", {"B": -400000}, horizons=3).query("case == 'after'")
    assert (-undone["es_change"]).tolist() == pytest.approx(
        risk.query("money and measure == 'es'")["positions"].tolist()
    )


def test_a_change_of_the_model_is_no_move_of_the_market(store):
    returns(401).to_csv("r.csv")
    changed = CAMPAIGN.replace("decay = 0.6", 'decay = 0.6, shocks = "empirical"').replace("[1, 3]", "[1]")
    (store.path.parent / "c.toml").write_text(changed)
    risk = vb.forecast("c.toml", jobs=1).sheet().risk
    now = store.sql("FROM risk WHERE model = '<jumpy>' AND portfolio = '=book' AND level = 0.05 ORDER BY date").iloc[-1]
    assert (risk["revised_in"] == "refit").all() and risk["refit"].tolist() == pytest.approx(risk["revised"].tolist())
    assert risk["market"][0] == pytest.approx(risk["value"][0] - now["var"])


def test_the_files_keep_text_as_text_and_figures_as_numbers(store):
    for name in "s.html", "s.xlsx":
        assert cli("forecast", "-j", 1, "--horizon", 1, "-o", name).exit_code == 0
    ((var,),) = store.rows(
        "SELECT var FROM outlook WHERE money AND model = '<jumpy>' ORDER BY origin DESC, horizon, level LIMIT 1"
    )
    page = (store.path.parent / "s.html").read_text(encoding="utf-8")
    assert "&lt;jumpy&gt;" in page and "<jumpy>" not in page and f">{var:,.0f}<" in page
    (sheet,) = openpyxl.load_workbook("s.xlsx").worksheets
    assert [cell.value for cell in sheet[5][:3]] == ["5% VaR", 1, pytest.approx(var, rel=1e-14)]
    assert sheet["C5"].number_format == "#,##0"


def test_narrowing_issues_nothing_else_and_leaves_the_others_star(store):
    flags = ("-j", 1, "--horizon", 2, "--level", 0.1, "--portfolio", "equal", "--model")
    assert cli("forecast", *flags, "<jumpy>").exit_code == 0
    assert "risk under sample; the approved model is <jumpy>" in cli("forecast", *flags, "sample").stdout
    query = "SELECT model, level, recommended FROM outlook WHERE horizon = 2 AND latest ORDER BY 1"
    assert store.rows(query) == [("<jumpy>", 0.1, True), ("sample", 0.1, False)]


def test_without_an_approved_model_one_that_is_named_gets_the_sheet(store):
    (store.path.parent / "c.toml").write_text(CAMPAIGN.replace('approved = "<jumpy>"', ""))
    flags = ("forecast", "c.toml", "-j", 1, "--horizon", 1)
    assert cli(*flags, "-m", "sample").stdout.startswith("c: risk under sample\n")
    assert "name one with --model" in cli(*flags, "-o", "s.html").stderr


def test_a_trade_joins_the_book_and_one_that_closes_it_leaves_no_risk(store):
    before, result = (
        store.path.read_bytes(),
        cli("forecast", "--trade", "A=-900000", "--level", 0.05, "--format", "csv"),
    )
    table = pd.read_csv(io.StringIO(result.stdout))
    assert table["var"].tolist()[1:] == [0, 0] and table["amount"].tolist()[1:] == pytest.approx([-9e5, -9e5])
    assert "best hedge in C" in cli("forecast", "--trade", "C=0.5", "--portfolio", "equal").stdout
    assert store.path.read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("forecast c.toml --trade D=1", "unknown asset 'D'"),
        ("forecast c.toml --trade A=nan", "Give a number"),
        ("forecast c.toml --trade A=1,000", "'1,000' is no plain number"),
        ("forecast c.toml --trade A", "as in --trade WTI"),
        ("forecast c.toml --trade A=1 --trade a=2", "names A twice"),
        ("forecast c.toml --trade A=1 --covariance", "different tables"),
        ("forecast c.toml --model sampel", "Did you mean 'sample'"),
        ("forecast c.toml --level 0.01", "Choose from: 0.05, 0.1"),
        ("forecast c.toml --wait -1", "Give seconds from 0"),
        ("run r.csv --kind returns --window 60 -m ewma --approved dcc", "approved: unknown model 'dcc'"),
        ("run r.csv --kind returns --scheme in-sample -m ewma --approved ewma", "issues no forecast"),
        ("report --model sample", "with --portfolio"),
        ("report --portfolio equal --by tick", "ranks nothing"),
    ],
)
def test_a_mistake_is_named_before_anything_is_stored(store, arguments, message):
    returns(401).to_csv("r.csv")
    before, result = store.path.read_bytes(), cli(*arguments.split())
    assert result.exit_code == 2 and message in result.stderr and store.path.read_bytes() == before


def test_a_job_waits_for_a_store_in_use_as_long_as_it_is_told(store):
    hold = (
        "import duckdb, sys, time; c = duckdb.connect('volbench.duckdb'); print(flush=True); input(); time.sleep(0.3)"
    )
    (store.path.parent / "today.csv").touch()
    with subprocess.Popen([sys.executable, "-c", hold], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as client:
        client.stdout.readline()
        refused = cli("forecast", "--wait", 0.1, "-o", "today.csv")
        client.stdin.write(b"\n")
        client.stdin.flush()
        waited = cli("forecast", "--wait", 500, "-j", 1, "--horizon", 1, "-o", "today.csv")
    assert refused.exit_code == 1 and f"process {client.pid}" in refused.stderr and waited.exit_code == 0


def test_only_a_screen_folds_a_large_book_and_the_rest_adds_up(store):
    sheet = vb.forecast(jobs=1, horizons=1, portfolio="=book", level=0.05).sheet()
    held = sheet.positions.loc[[0] * 9].reset_index(drop=True).assign(asset=list("abcdefghi"), es=-np.arange(9) * 1e3)
    short, whole = (sheet_page("", sheet.risk, held, sheet.backtest, [], "day", most) for most in (6, None))
    assert [row[0].text for row in short.tables[1].rows] == [*"ihgfed", "3 others", "total"]
    assert (
        short.tables[1].rows[-2][-2].value == -3e3
        and "others" not in "".join(page_lines(whole, 100)).partition("The result")[0]
    )


def test_two_mornings_of_the_guides_job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("VOLBENCH_STORE", raising=False)
    empty_store("volbench.duckdb")
    assert guide.mornings(2, {1: "trade"}, last="2015-01-30") == []
