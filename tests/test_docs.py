"""Runs the examples of each page in order, in a folder that holds prices.csv and the demo's store.

A block after a line that ends "as `NAME`:" is saved as that file. In the pages that a newcomer follows, a block of text
straight after an example is what the example prints, or some of its lines.
"""

import ast
import difflib
import re
import shlex
import shutil
import tomllib
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

import pytest
from click.testing import CliRunner

import volbench as vb
from volbench.cli import main
from volbench.data import demo_prices

ROOT = Path(__file__).parents[1]
README, DOCS = ROOT / "README.md", ROOT / "docs"
PAGES = [README, *sorted(DOCS.rglob("*.md")), ROOT / "experiments" / "README.md"]
FOLLOWED = [README, DOCS / "tutorial.md", *sorted(DOCS.glob("guides/*.md"))]
RUN = ("python", "sh", "sql", "toml")
# How a command, or a block set as text, begins if it cannot be run here, and why.
NOT_RUN = {
    "make ": "sets up an environment; CI runs `make test` itself, and the fixture `demo` is `make demo`",
    "pip install ": "changes the environment, and what follows it needs the package or a cluster",
    "python -m experiments": "takes minutes on data that is not bundled; tests/experiments runs small versions",
    "volbench run experiments/results/": "needs what an experiment has left behind",
    "from sklearn": "needs scikit-learn and skfolio, on which volbench does not depend",
}
CODE = re.compile(r"^(volbench|python|pip|make|import|from \S+ import|SELECT) |^vb\.|^>>>", flags=re.MULTILINE)
NUMBER = re.compile(r"(-?\d[\d,]*\.\d+|-?\d{5,}|-?\d[\d,]{1,},\d{3})")


class Block(NamedTuple):
    language: str
    code: str
    file: str | None
    adjoins: bool


def blocks(page):
    _, *pieces = parts = re.split(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.M | re.S)
    for before, language, code in zip(parts[::3], pieces[::3], pieces[1::3], strict=False):
        file = re.search(r"\bas\s`([\w.-]+\.\w+)`:\s*\Z", before)
        yield Block(language, code, file and file[1], not before.strip())


def volbench(*arguments):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0, (arguments, result.output)
    return result.output


def run(block, names):
    if block.file:
        Path(block.file).write_text(block.code, encoding="utf-8")
    elif block.language == "python":
        exec(compile(block.code, "example", "exec"), names)
    elif block.language == "sql":
        assert len(vb.Store("volbench.duckdb").sql(block.code).columns)
    elif block.language == "toml":
        Path("example.toml").write_text(block.code, encoding="utf-8")
        volbench("run" if "models" in tomllib.loads(block.code) else "describe", "example.toml")
    elif block.language == "sh":
        for line in re.split(r"\n(?! )", block.code.replace("\\\n", " ")):  # An indented line goes on from the last.
            if line.strip() and not line.startswith((*NOT_RUN, "#")):
                program, *arguments = shlex.split(line, comments=True)
                assert program == "volbench", line
                print(volbench(*arguments))


def alike(shown, printed):
    """The same words and counts, and other figures within 2% or their last digit, since processors differ."""
    ours, theirs = (NUMBER.split(" ".join(re.sub("--+", "-", line).split())) for line in (shown, printed))
    return ours[::2] == theirs[::2] and all(
        float(b.replace(",", ""))
        == pytest.approx(float(a.replace(",", "")), rel=0.02, abs=1.5 * 0.1 ** len(a.partition(".")[2]))
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def require_printed(shown, printed):
    lines = printed.splitlines()
    for line in filter(str.strip, shown.splitlines()):
        found = any(alike(line, other) for other in lines)
        assert found, f"shown: {line}\nprinted: {difflib.get_close_matches(line, lines, 1, 0)}"


def name(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with chdir(folder), pytest.MonkeyPatch.context() as patch:
        patch.delenv("VOLBENCH_STORE", raising=False)
        printed = volbench("demo", "--jobs", "1", "--prices", "prices.csv")
        printed += volbench("forecast", "demo", "--jobs", "1")
    (folder / "printed.txt").write_text(printed, encoding="utf-8")
    return folder


@pytest.mark.xdist_group("docs")
@pytest.mark.parametrize("page", [page for page in PAGES if any(b.language in RUN for b in blocks(page))], ids=name)
def test_the_examples_run(page, request, tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("VOLBENCH_STORE", raising=False)
    # The other tests have the other cores, so workers would only cost their start. `--jobs 2` still gets them.
    monkeypatch.setattr("volbench.campaign.schedule.runner.available_cores", lambda: 1)
    if page.parent.name == "guides":  # Each stands alone, and needs no campaign of the demo's.
        demo_prices().to_csv(tmp_path / "prices.csv")
    else:
        shutil.copytree(request.getfixturevalue("demo"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    names, printed = {"__name__": "example"}, ""
    for block in blocks(page):
        if block.language == "text" and block.adjoins and page in FOLLOWED:
            require_printed(block.code, printed)
        run(block, names)
        printed = Path("printed.txt").read_text("utf-8") if "make demo" in block.code else capsys.readouterr().out


@pytest.mark.parametrize("page", [page for page in PAGES if page.parent.name != "reference"], ids=name)
def test_no_example_goes_unrun_without_a_reason(page):
    for block in blocks(page):
        if not (block.language in RUN or block.file or block.code.startswith(tuple(NOT_RUN))):
            assert block.language in ("text", "math"), block.code
            assert not CODE.search(block.code), f"give it its language, or a reason in NOT_RUN:\n{block.code}"


def test_output_may_differ_in_spacing_and_last_digits_alone():
    assert alike("1  dcc  0.0371  48  -1,203.5", "1 dcc 0.0372 48 -1,210.0")
    assert not any(alike("dcc 0.0371 48", other) for other in ("ccc 0.0371 48", "dcc 0.0391 48", "dcc 0.0371 49"))


def plugin_file(**hooks):
    """The text of a file with these classes of the page on plugins, each under its hook."""
    code = "\n".join(block.code for block in blocks(ROOT / "docs" / "plugins.md") if block.language == "python")
    classes = {node.name: ast.unparse(node) for node in ast.parse(code).body if isinstance(node, ast.ClassDef)}
    return "import numpy as np\nfrom pydantic import Field\nimport volbench as vb\n" + "".join(
        f"{classes[name]}\n@vb.hookimpl\ndef volbench_{hook}():\n    return [{name}]\n" for hook, name in hooks.items()
    )


def test_the_manuals_margin_and_rule_run_from_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("parts.py").write_text(plugin_file(margins="Smoothed", portfolios="InverseVolatility"))
    demo_prices()[-300:].to_csv("prices.csv")
    flags = "--plugin parts.py -m dcc:margins=smoothed --portfolio inverse-volatility --window 200 --store s.duckdb"
    volbench("run", "prices.csv", "--jobs", "1", *flags.split())
    spreads = """SELECT max(weight * sqrt(covariance)) / min(weight * sqrt(covariance)) FROM weights w JOIN forecasts f
        ON f.date = w.date AND asset_i = asset AND asset_j = asset GROUP BY w.date"""
    assert [ratio for (ratio,) in vb.Store("s.duckdb").rows(spreads)] == pytest.approx(
        [1] * (len(vb.read_returns("prices.csv")) - 200), abs=1e-9
    )


def test_the_manuals_model_and_evaluator_run_from_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("shrunk.py").write_text(plugin_file(models="Shrunk", evaluators="Worst"))
    demo_prices()[-300:].to_csv("prices.csv")
    flags = "--plugin shrunk.py -m shrunk --window 200 --store s.duckdb"
    volbench("run", "prices.csv", "--jobs", "1", *flags.split())
    store = vb.Store("s.duckdb")
    worst = store.rows("SELECT value FROM scores WHERE evaluator = 'worst' AND metric = 'max' AND level = 0.05")
    assert worst == store.rows("SELECT max((var - realized) / sigma) FROM risk WHERE level = 0.05")
