"""Runs the examples of each page in order, in a folder that holds prices.csv and the demo's store."""

import re
import shlex
import shutil
import tomllib
from contextlib import chdir
from pathlib import Path

import pytest
from click.testing import CliRunner

import volbench as vb
from volbench.cli import main
from volbench.data import demo_prices

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# These set up an environment or take minutes. CI runs `make test` itself, and tests/experiments the reproductions.
NOT_RUN = ("make ", "pip ", "python -m experiments", ". .venv/")


def blocks(page, languages="python|sh|sql|toml"):
    return re.findall(rf"^```({languages})\n(.*?)^```", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def volbench(*arguments):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0, (arguments, result.output)
    return result.stdout


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with chdir(folder), pytest.MonkeyPatch.context() as patch:
        patch.delenv("VOLBENCH_STORE", raising=False)
        (folder / "printed.txt").write_text(volbench("demo", "--jobs", "1", "--prices", "prices.csv"))
    return folder


@pytest.mark.xdist_group("docs")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_run(page, demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("VOLBENCH_STORE", raising=False)
    names = {"__name__": "example"}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "sql":
            assert len(vb.Store("volbench.duckdb").sql(code).columns)
        elif language == "toml":
            Path("example.toml").write_text(code)
            volbench(*("run" if "models" in tomllib.loads(code) else "describe", "example.toml"))
        else:
            for line in code.replace("\\\n", " ").splitlines():
                if line.strip() and not line.startswith(NOT_RUN):
                    program, *arguments = shlex.split(line, comments=True)
                    assert program == "volbench", line
                    volbench(*arguments)


@pytest.mark.xdist_group("docs")
def test_the_readme_shows_what_the_demo_prints(demo):
    def cells(text):
        return [line.split()[:5] for line in text.splitlines() if re.match(r"\d  ", line)]

    shown = cells(blocks(PAGES[0], "text")[0][1])
    printed = [[rank, model, hits] for rank, model, _, _, hits in cells((demo / "printed.txt").read_text())]
    assert len(shown) >= 4
    assert all([rank, model, hits] in printed for rank, model, _, _, hits in shown)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings]


def test_the_parts_in_the_design_run_as_printed(reference_dir, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("parts.py").write_text(blocks(reference_dir / "DESIGN.md", "python")[1][1])
    demo_prices()[-300:].to_csv("prices.csv")
    flags = "--plugin parts.py -m dcc:margins=smoothed --portfolio inverse-volatility --window 200 --store s.duckdb"
    volbench("run", "prices.csv", *flags.split())
    spreads = """SELECT max(weight * sqrt(covariance)) / min(weight * sqrt(covariance)) FROM weights w JOIN forecasts f
        ON f.date = w.date AND asset_i = asset AND asset_j = asset GROUP BY w.date"""
    assert [ratio for (ratio,) in vb.Store("s.duckdb").rows(spreads)] == pytest.approx(
        [1] * (len(vb.read_returns("prices.csv")) - 200), abs=1e-9
    )


def test_the_plugin_in_the_design_runs_as_printed(reference_dir, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("shrunk.py").write_text(blocks(reference_dir / "DESIGN.md", "python")[0][1])
    demo_prices()[-300:].to_csv("prices.csv")
    volbench("run", "prices.csv", "--plugin", "shrunk.py", "-m", "shrunk", "--window", "200", "--store", "s.duckdb")
    store = vb.Store("s.duckdb")
    worst = store.rows("SELECT value FROM scores WHERE evaluator = 'worst' AND metric = 'max' AND level = 0.05")
    assert worst == store.rows("SELECT max(var - realized) FROM risk WHERE level = 0.05")
