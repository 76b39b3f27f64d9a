"""run, init, demo, list, sql and store, as a user types them."""

import io
import json

import pandas as pd
import pytest

import volbench as vb
from tests.campaign.helpers import TOYS, campaign_file, cli, empty_store, returns
from volbench.campaign.schedule import runner
from volbench.campaign.spec.campaign import read_campaign
from volbench.data import demo_prices

QUICK = ("--window", 60, "--refit-every", 10, "--plugin", TOYS, "--kind", "returns", "-j", 1)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("VOLBENCH_STORE", raising=False)
    returns().to_csv("returns.csv")
    return tmp_path


def table(*arguments):
    result = cli(*arguments, "--format", "csv")
    assert result.exit_code == 0, result.output
    return pd.read_csv(io.StringIO(result.stdout))


def test_a_campaign_from_first_run_to_deletion(folder):
    file = campaign_file(folder, rows=155)
    assert table("run", file, "--dry-run")[["fits_left", "to_do"]].values.tolist() == [[10, "fit"]]
    assert not (folder / "volbench.duckdb").exists()
    assert list(table("run", file, "-j", 1).days) == [95, 95]
    assert list(table("run", file, "--dry-run").to_do) == ["nothing"]

    campaign_file(folder, rows=200)
    before = (folder / "volbench.duckdb").read_bytes()
    assert table("run", file, "--dry-run")[["fits_done", "fits_left", "days_left"]].values.tolist() == [[10, 4, 45]]
    assert (folder / "volbench.duckdb").read_bytes() == before
    assert "(4 new fits, 10 reused)" in cli("run", file, "-j", 1, "-o", "board.parquet").stderr
    assert list(pd.read_parquet("board.parquet").days) == [140, 140]

    assert table("list")[["campaign", "model", "status", "fits_done"]].values.tolist() == [["c", "toy", "complete", 14]]
    assert list(table("list", "c", "--campaigns").complete) == [1]
    assert cli("list", "x").exit_code == 2
    assert table("sql", "SELECT min(date) AS d FROM risk").d[0] == "2020-03-25"
    assert json.loads(cli("sql", "-", "--format", "json", input="SELECT count(*) n FROM fits").stdout) == [{"n": 14}]
    assert list(table("store", "status").fits) == [14] and "fits             14" in cli("store", "status").stdout
    assert "is intact" in cli("store", "verify").stdout
    assert "Runs removed: 1" in cli("store", "delete", "c", "--yes").stdout
    assert table("list").empty


def test_flags_make_a_campaign_and_a_failure_gives_exit_1(folder):
    empty_store(folder / "volbench.duckdb")
    scoring = ("--level", 0.1, "--portfolio", "mix:A=2,B=-1", "--portfolio", "equal", "--evaluator", "tick")
    result = cli("run", "returns.csv", "-m", "toy:label=mine", "-m", "peeker", *QUICK, *scoring, "--columns", "A,B")
    assert result.exit_code == 1 and "mine" in result.stdout
    assert "1 of 2 runs complete" in result.stderr and "peeker on returns failed: peeker looks ahead" in result.stderr
    assert vb.Store().rows("SELECT campaign, weight FROM portfolios WHERE portfolio = 'mix' ORDER BY asset") == [
        ("returns", 2),
        ("returns", -1),
    ]
    assert "looks ahead" in cli("list").stdout


def test_verify_fails_on_rows_removed_by_hand(folder):
    import duckdb

    cli("run", "returns.csv", "-m", "toy", *QUICK, "--evaluator", "judge", "--format", "csv")
    with duckdb.connect("volbench.duckdb") as connection:
        connection.execute("DELETE FROM _losses WHERE date = '2020-06-01'")
    result = cli("store", "verify")
    assert result.exit_code == 1 and "campaign returns, toy has 695 rows of losses, not 700" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("absent.csv", "-m", "ewma"), "absent.csv"),
        (("absent.toml",), "cannot read the campaign absent.toml"),
        (("returns.csv", "-m", "ewam"), "Did you mean 'ewma'?"),
        (("returns.csv", "-m", "ewma:lambda=1"), "unknown option 'lambda'"),
        (("returns.csv", "-m", "ewma"), "a window of 1000 leaves nothing to forecast"),
        (("returns.csv", "-m", "ewma", "--window", 0), "window = 0"),
        (("returns.csv", "-m", "ewma", "--level", 95), "Did you mean 0.05?"),
        (("returns.csv", "-m", "ewma", "--portfolio", "A=1"), "--portfolio mix:A=1"),
        (("returns.csv", "-m", "ewma", "--first-forecast", "soon"), "first_forecast"),
        (("returns.csv", "-m", "ewma", "-o", "board.xyz"), "cannot tell the format"),
        (("c.toml", "returns.csv"), "give one campaign file, or only data files"),
        (("c.toml", "--refit-every", 5), "--refit-every does not go with a campaign file"),
        (("c.toml", "--start", "2020"), "--start does not go with a campaign file"),
        (("c.toml", "--scheduler", "nonsense://127.0.0.1:1"), "Dask"),
    ],
)
def test_bad_input_gets_one_message_and_no_store(arguments, message, folder):
    campaign_file(folder)
    result = cli("run", *arguments)
    assert (result.exit_code, result.stdout, result.stderr.count("Error:")) == (2, "", 1) and message in result.stderr
    assert not list(folder.glob("*.duckdb"))


def test_ctrl_c_says_how_to_go_on(folder, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(runner, "execute", interrupted)
    result = cli("run", campaign_file(folder))
    assert result.exit_code == 130 and "Repeat the command" in result.stderr


def test_init_writes_a_campaign_that_is_valid_with_every_comment_switched_on(folder):
    demo_prices().to_csv("prices.csv")
    assert cli("init", 'my "own".toml').exit_code == 0
    file = folder / 'my "own".toml'
    assert (read_campaign(file).name, len(read_campaign(file).runs)) == ('my "own"', 4)
    (folder / "mine.py").write_text(TOYS.read_text())
    returns = demo_prices().pct_change().dropna() * 100
    pairs = {f"{a}_{b}": returns[a] * returns[b] + 0.1 * (a == b) for a in returns for b in returns if a <= b}
    pd.DataFrame(pairs).to_csv("rcov.csv")
    file.write_text("\n".join(line.removeprefix("# ") for line in file.read_text().splitlines()[2:]))
    assert len(read_campaign(file).portfolios.by_dataset["prices"]) == 3
    edited = file.read_text()
    assert cli("init", file).exit_code == 2 and file.read_text() == edited
    assert cli("init", "returns.csv").exit_code == cli("init", "no/c.toml").exit_code == 2


def test_demo_ranks_several_models_and_writes_a_report(folder):
    result = cli("demo", "-j", 1)
    assert result.exit_code == 0, result.output
    board = vb.Store().sql("FROM leaderboard WHERE campaign = 'demo'")
    assert board.model.nunique() >= 4 and board.days.min() >= 1000 and board.mcs_tick_p.notna().all()
    assert all(model in result.stdout for model in board.model)
    assert "</html>" in (folder / "volbench-demo.html").read_text()


@pytest.mark.parametrize("flags", [(), ("--dry-run",)])
def test_using_a_name_again_says_which_models_drop_out(flags):
    quick = ("run", "returns.csv", *QUICK, "--evaluator", "coverage")
    assert "replaces" not in cli(*quick, "-m", "ewma").stderr
    assert "replaces" not in cli(*quick, "-m", "ewma", "-m", "ewma:decay=0.9").stderr
    assert "campaign returns, which then no longer shows ewma:decay=0.9." in cli(*quick, "-m", "ewma", *flags).stderr


def test_ctrl_c_before_the_work_starts_exits_with_130(monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr("volbench.campaign.spec.campaign.build", interrupt)
    assert cli("run", "returns.csv", "-m", "ewma").exit_code == 130


def test_the_demo_does_not_overwrite_prices(folder):
    before = (folder / "returns.csv").read_bytes()
    assert cli("demo", "--prices", "returns.csv").exit_code == 2
    assert (folder / "returns.csv").read_bytes() == before


@pytest.mark.parametrize(
    "command",
    [
        ("run", "returns.csv", "-m", "ewma", *QUICK),
        ("run", "inner/study.toml"),
        ("fit", "returns.csv", "-m", "ewma"),
        ("describe", "returns.csv"),
        ("evaluate", "returns.csv", "--level", 0.05),
        ("plugins", "check", "ewma", "--data", "returns.csv"),
    ],
)
def test_no_command_writes_over_its_data(command, folder):
    (folder / "inner").mkdir()
    study = '[data]\npath = "../returns.csv"\n[backtest]\nwindow = 60\n[[models]]\nname = "ewma"\n'
    (folder / "inner" / "study.toml").write_text(study)
    before = (folder / "returns.csv").read_bytes()
    result = cli(*command, "-o", "returns.csv")
    assert (result.exit_code, "-o would replace it" in result.stderr) == (2, True)
    assert (folder / "returns.csv").read_bytes() == before
