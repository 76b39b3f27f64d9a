"""`volbench plugins`, the packages that it writes, and the example package."""

import json
import runpy
import sys
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

from volbench import testing
from volbench.cli import main

EXAMPLE = Path(__file__).parents[2] / "plugins" / "volbench-egarch"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("VOLBENCH_STORE", raising=False)


def run(*arguments):
    return CliRunner().invoke(main, arguments)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Make a package visible as pip would: its folder on the path, and its entry points in a dist-info."""
    modules = []

    def install(folder):
        project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
        info = tmp_path / "site" / f"{project['name'].replace('-', '_')}-{project['version']}.dist-info"
        info.mkdir(parents=True)
        (info / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
        ((name, module),) = project["entry-points"]["volbench"].items()
        (info / "entry_points.txt").write_text(f"[volbench]\n{name} = {module}\n")
        monkeypatch.syspath_prepend(info.parent)
        monkeypatch.syspath_prepend(folder.resolve())
        modules.append(module)

    yield install
    for module in modules:
        sys.modules.pop(module, None)


def run_own_tests(folder):
    (file,) = (folder / "tests").glob("test_*.py")
    tests = [test for name, test in runpy.run_path(str(file)).items() if name.startswith("test_")]
    assert len(tests) == 2
    for test in tests:
        test()


@pytest.mark.parametrize(
    ("kind", "name", "model", "column"),
    [("model", "my-cov", "my-cov", "model"), ("evaluator", "none", "ewma", "evaluator")],
)
def test_a_new_plugin_checks_runs_and_reaches_sql_with_no_edit(kind, name, model, column, install):
    assert run("plugins", "new", name, "--kind", kind).exit_code == 0
    install(Path(name))
    run_own_tests(Path(name))
    checked = run("plugins", "check", name)
    assert checked.exit_code == 0 and checked.stdout.count("passed") >= 8
    testing.simulate_returns(300).to_csv("r.csv")
    assert run("run", "r.csv", "-m", model, "--window", "200", "--jobs", "1").exit_code == 0
    found = run("sql", f"SELECT max(n) AS days FROM scores WHERE {column} = '{name}'", "--format", "json")
    assert json.loads(found.stdout) == [{"days": 100}]


def test_the_example_package(install):
    install(EXAMPLE)
    run_own_tests(EXAMPLE)
    assert "egarch-ccc" in run("plugins", "list").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["../up"], "cannot name a plugin"),
        (["2x"], "cannot name a plugin"),
        (["dcc"], "is taken by"),
        (["tick", "--kind", "evaluator"], "is taken by"),
        (["models"], "volbench_models, which is installed"),
        (["mine"], "left untouched"),
        (["other", "--folder", "mine/work.txt/below"], "cannot write"),
    ],
)
def test_new_refuses_and_writes_nothing(arguments, message, tmp_path):
    Path("mine").mkdir()
    Path("mine/work.txt").write_text("kept")
    done = run("plugins", "new", *arguments)
    assert done.exit_code == 2 and message in done.stderr
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["mine", "work.txt"]


def test_check_takes_a_file_options_and_data_and_exits_with_1_on_a_failure():
    run("plugins", "new", "mine")
    source = Path("mine/volbench_mine/__init__.py")
    testing.simulate_returns(200, ["x", "y"]).to_csv("r.csv")
    assert run("plugins", "check", "mine:fixed={a=0.02}", "--plugin", str(source), "--data", "r.csv").exit_code == 0

    backwards = """    def filter(self, fit, residuals):
        return super().filter(fit, residuals[::-1])

    @staticmethod
    def step("""
    source.write_text(source.read_text().replace("    @staticmethod\n    def step(", backwards))
    done = run("plugins", "check", str(source), "--format", "json")
    assert done.exit_code == 1 and "failed 1 of 10 checks: look-ahead" in done.stderr
    assert [row["check"] for row in json.loads(done.stdout) if row["result"] == "failed"] == ["look-ahead"]

    missing = run("plugins", "check", "mine")
    assert missing.exit_code == 2 and "--plugin" in missing.stderr


def test_list_shows_options_and_origins_and_survives_a_broken_plugin():
    Path("broken.py").write_text("import nothing_like_it\n")
    done = run("plugins", "list", "--plugin", "broken.py", "--format", "json")
    assert done.exit_code == 0 and "broken.py failed to load at line 1" in done.stderr
    rows = {(row["kind"], row["name"]): row for row in json.loads(done.stdout)}
    assert (
        rows["model", "ewma"]["options"]
        == "decay=0.94, shocks=normal|t|skew-t|ged|mixed-t|empirical|evt|independent|auto"
    )
    assert rows["evaluator", "kupiec-pof"]["origin"].startswith("volbench_evaluators")
    assert all(row["description"] for row in rows.values())
    assert "structure=full|diagonal|scalar" in run("plugins", "list").stdout
