"""A mistake in a campaign gets one message before any work."""

import re

import pytest

import volbench as vb
from tests.campaign.helpers import backtest, campaign_file, returns
from volbench.campaign.spec.campaign import read_campaign


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[backtest]", "[backtests]", "unknown key 'backtests'. Did you mean 'backtest'?"),
        ('name = "c"', "window = 5", "window belongs under [backtest]"),
        ('name = "c"', "name = 5", "name = 5. Give the campaign a name"),
        ("window = 60", "windw = 60", "[backtest]: unknown option 'windw'. Did you mean 'window'?"),
        ("window = 60", "window = 200", "leaves nothing to forecast"),
        ("window = 60", "window = 3", "too few to fit 3 assets"),
        ("window = 60", "window = ", "is not valid TOML"),
        ("window = 60", "sweep = { window = 60 }", "the sweep of window is 60"),
        ("window = 60", "sweep = { window = [] }", "Give a list of one or more"),
        ("window = 60", "sweep = [60]", "sweep = [60]. Give a list for each option"),
        ("window = 60", "sweep = { refit_every = [5] }", "refit_every is both set and swept"),
        ("[backtest]", "[[backtest]]", "backtest must be one table"),
        ('name = "toy"', 'name = "tyo"', "unknown model 'tyo'. Did you mean 'toy'?"),
        ('name = "toy"', "decay = 0.5", "one model has no name"),
        ('name = "toy"', 'name = "toy"\nsweep = { decoy = [1] }', "unknown option 'decoy'. Did you mean 'decay'?"),
        ('name = "toy"', 'name = "toy"\nsweep = { decay = [0.5, 0.5] }', "two models have the label 'toy:decay=0.5'"),
        ('name = "toy"', 'name = "toy"\nlabel = 3', "label = 3"),
        ('[[models]]\nname = "toy"', "", "no model is given"),
        ('evaluators = ["judge"]', 'evaluators = ["jugde"]', "unknown evaluator 'jugde'. Did you mean 'judge'?"),
        ('evaluators = ["judge"]', "level = 0.01", "Did you mean 'levels'?"),
        ('evaluators = ["judge"]', "levels = [0.99]", "Did you mean 0.01?"),
        ('evaluators = ["judge"]', 'levels = ["1%"]', "the level '1%' is no number"),
        ("[evaluation]", "[portfolios]\nmix = { Z = 1 }\n[evaluation]", "portfolio mix: unknown asset 'Z'"),
        ('path = "returns.csv"', "", "[data] names no file"),
        ('path = "returns.csv"', 'path = "nowhere.csv"', "nowhere.csv"),
        ('path = "returns.csv"', r'path = "C:\Users\me.csv"', "In a path write /"),
        ("[data]", '[[data]]\npath = "returns.csv"\n[[data]]', "two datasets are called 'returns'"),
        ('["toys.py"]', '["gone.py"]', "cannot read the plugin"),
        ('["toys.py"]', "[1]", "Give paths of Python files"),
    ],
)
def test_a_mistake_in_the_file(old, new, message, tmp_path):
    file = campaign_file(tmp_path)
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(vb.InputError, match=f"c.toml.*{re.escape(message)}"):
        read_campaign(file)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(encoding, tmp_path):
    file = campaign_file(tmp_path, name="öl")
    file.write_bytes(file.read_text().replace("\n", "\r\n").encode(encoding))
    assert read_campaign(file).name == "öl"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"refit": 5}, "unknown argument 'refit'"),
        ({"jobs": 0}, "jobs = 0"),
        ({"scheduler": "tcp://127.0.0.1:1"}, "Give --jobs or --scheduler"),
        ({"portfolios": {"w": [1, 2]}}, "has 2 weights. Give one for each of B, A, C"),
        ({"evaluators": ["tick:label=x"]}, "takes no label"),
        ({"models": [3]}, "one model is 3"),
        ({"models": [vb.Model]}, "has no name"),
        ({"portfolios": [{"A": 1}]}, "portfolios need names"),
        ({"data": returns().assign(C=returns().A)}, "C"),
    ],
)
def test_a_mistake_in_python_creates_no_store(options, message, tmp_path):
    with pytest.raises(vb.InputError, match=message):
        backtest(store=tmp_path / "s.duckdb", **options)
    assert list(tmp_path.iterdir()) == []


def test_fixed_weights_go_to_the_data_that_has_their_assets(caplog):
    data = {"x": returns(80), "y": returns(80).rename(columns={"A": "Z"})}
    result = backtest(data, portfolios={"all": [1, 2, -3], "z": {"Z": 1}}, levels=[0.05])
    board = result.leaderboard
    assert result.store.rows("SELECT weight FROM portfolios WHERE asset = 'Z' ORDER BY portfolio") == [(2,), (1,)]
    assert list(board.dataset + board.portfolio) == ["xall", "yall", "yz"]
    assert "z only to y" in caplog.text


def test_a_broken_plugin_is_a_notice(tmp_path, caplog):
    (tmp_path / "bad.py").write_text("import nothing_of_the_kind")
    campaign = read_campaign(campaign_file(tmp_path), [tmp_path / "bad.py"])
    assert len(campaign.runs) == 1
    assert "bad.py failed to load at line 1" in caplog.text
