import json
import re
import shutil
from pathlib import Path

import openpyxl
import pytest
from click.testing import CliRunner

import volbench as vb
from experiments.applied_paper import compile_latex
from volbench.cli import main
from volbench.testing import simulate_returns

NAMES = ["S&P_500", "=A1", r"[\input{x}|$%#~^<b>*"]
DATA = simulate_returns(400, NAMES)
FIT = ["fit", "r.csv", "--kind", "returns", "--bootstrap-draws", "0"]
TWO = [*FIT, "-m", "ccc", "-m", "dcc:margins=gjr,shocks=t"]
BEKK = [
    *FIT,
    "--columns",
    "S&P_500,=A1",
    "-m",
    "bekk",
    "--no-tests",
    "--spillovers",
    "--hedge",
    "--impulse",
    "2020-03-02",
]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("r.csv")


def run(*arguments):
    done = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def test_models_stand_side_by_side_with_their_own_numbers():
    ccc, dcc = (vb.fit(DATA, m, kind="returns", bootstrap_draws=0) for m in ("ccc", "dcc:margins=gjr,shocks=t"))
    text = run(*TWO, "--format", "markdown")
    assert text == ccc.to_markdown(dcc)
    rows = [
        [cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in text.splitlines() if line[:1] == "|"
    ]
    assert {len(row) for row in rows} == {3}
    at, beta = [row[0] for row in rows].index(r"beta\[S\&P\_500\]"), dcc.parameters.loc["beta[S&P_500]"]
    assert [rows[at][2], rows[at + 1][2]] == [rf"{beta['value']:.4f}\*\*\*", f"({beta['std_error']:.4f})"]
    assert ["AIC", f"{ccc.aic:.2f}", f"{dcc.aic:.2f}"] in rows
    assert re.search(rf"Log-likelihood +{ccc.loglik:.2f} +{dcc.loglik:.2f}", run(*TWO))
    assert {row["model"] for row in json.loads(run(*TWO, "--format", "json"))} == {ccc.label, dcc.label}


def test_a_workbook_holds_numbers_and_no_formula():
    run(*BEKK, "-o", "fit.xlsx")
    run("describe", "r.csv", "--kind", "returns", "-o", "statistics.xlsx")
    run("describe", "r.csv", "--kind", "returns", "--returns", "-o", "returns.xlsx")
    for name in ("fit", "statistics", "returns"):
        book = openpyxl.load_workbook(f"{name}.xlsx")
        cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
        assert "=A1" in [cell.value for cell in cells] and "f" not in {cell.data_type for cell in cells}
    assert book.active["C2"].value == pytest.approx(DATA.iloc[0, 1], rel=1e-14)


def test_the_further_tables_and_figures_are_written():
    rows = json.loads(run(*BEKK, "--impulse-steps", "4", "--format", "json", "--figures", "figures"))
    counts = [sum(row["section"] == section for row in rows) for section in ("spillover", "impulse", "hedge")]
    assert counts == [6, 3 * 4, 2 * 10]
    assert [file.read_bytes()[:4] for file in Path("figures").iterdir()] == [b"%PDF"] * 4
    assert "from S&P_500 to =A1" in run(*BEKK, "--impulse-shock", "=A1=-3")


def test_a_name_that_the_font_lacks_costs_no_figure():
    DATA.set_axis(["日経", "B", "C"], axis=1).to_csv("names.csv")
    done = CliRunner().invoke(
        main, ["fit", "names.csv", "--kind", "returns", "-m", "ewma", "--hedge", "--figures", "f"]
    )
    assert done.stderr.count("font lacks") == 1 and len(list(Path("f").iterdir())) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-m", "bekk", "-m", "dcc", "--spillovers"], "these have: bekk, structural-bekk"),
        (["-m", "bekk", "--impulse", "1999-01-01"], "no residual dated"),
        (["-m", "bekk", "--impulse-shock", "3"], "as in WTI=-3"),
        (["-m", "bekk", "--impulse-steps", "3"], "needs a shock"),
        (["-m", "ccc", "-m", "dcc", "--columns", "=A1"], "at least 2 assets"),
        (["-m", "ccc", "--figure-format", "png"], "Add --figures"),
        (["-m", "ccc", "--format", "latex", "-o", "x.xlsx"], "contradicts"),
    ],
)
def test_mistakes_are_refused_before_any_fit(arguments, message, monkeypatch):
    monkeypatch.setattr("volbench.inference.fitting.fit_sample", None)
    done = CliRunner().invoke(main, [*FIT, *arguments])
    assert (done.exit_code, done.stdout) == (2, "") and message in done.stderr


def test_latex_keeps_names_as_text_and_compiles():
    run("run", "r.csv", "--kind", "returns", "-m", "ewma", "-m", "ccc", "--window", "300", "--jobs", "1")
    commands = [TWO, BEKK, ["describe", "r.csv", "--kind", "returns"], ["compare"]]
    text = "".join(run(*command, "--format", "latex") for command in commands)
    assert r"S\&P\_500" in text and r"\input" not in text and "MCS p" in text
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed, so the tables were not compiled")
    Path("all.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{text}\end{{document}}"
    )
    compile_latex(Path("all.tex").resolve())
    assert Path("all.pdf").stat().st_size > 10_000
