import json
import math
import re
import tracemalloc
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from click.testing import CliRunner
from matplotlib.backends.backend_pdf import PdfPages

import volbench as vb
from tests.typesetting import typeset
from volbench.cli import main
from volbench.cli.output import emit, emit_paper, emit_stream
from volbench.report.tables.cells import Cell, TextTable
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
    assert [rows[at][2], rows[at + 1][2]] == [f"{beta['value']:.4f}", f"({beta['std_error']:.4f})"]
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


def test_spillovers_and_responses_serve_the_fits_that_have_them():
    done = CliRunner().invoke(main, [*BEKK, "-m", "bekk:structure=scalar", "-m", "sample", "--impulse-steps", "2"])
    assert re.findall("Spillovers: .*", done.stdout) == ["Spillovers: bekk full"]
    assert "responses: bekk full" in done.stdout and "responses: bekk scalar" in done.stdout
    assert "The spillovers leave out bekk scalar" in done.stderr


def test_variants_are_told_apart_in_headings_labels_and_sheets():
    command = [*FIT, "-m", "dcc", "-m", "dcc:margins=gjr", "-m", "ewma", "-m", "ewma:decay=0.9", "--hedge"]
    command += ["--no-tests", "--columns", "S&P_500,=A1"]
    text = run(*command, "--format", "markdown")
    assert "| (1) dcc garch | (2) dcc gjr | (3) ewma decay=0.94 | (4) ewma decay=0.9 |" in text
    run(*command, "-o", "My fit.tex")
    labels = re.findall(r"\\label\{(.*)\}", tex := Path("My fit.tex").read_text())
    assert len(set(labels)) == tex.count(r"\caption") and "tab:my-fit:hedge-ratios-dcc-gjr" in labels
    run(*command, "-o", "fit.xlsx")
    names = [name.partition(" ")[2] for name in openpyxl.load_workbook("fit.xlsx").sheetnames]
    assert len(set(names)) == len(names) and "Hedge ratios dcc gjr" in names


def test_only_the_terminal_gets_advice():
    assert "--bootstrap-draws" in run(*TWO).replace("\n", "")
    text = run(*TWO, "--lags", "200", "--format", "markdown")
    assert "the bootstrap is off." in text and "lags of 3 series." in text
    assert "--b" not in text and "set lags" not in text


def test_pairs_share_rows_and_periods_stand_side_by_side():
    DATA.set_axis(["a", "A", "b,c"], axis=1).to_csv("r.csv")
    command = [*FIT, "-m", "bekk:structure=diagonal", "--mean", "var(1)", "--no-tests", "--pair", "a,A"]
    command += ["--pair", 'a,"b,c"', "--period", "early=:2020-09", "--period", "late=2020-10:"]
    rows = [line.split(" | ") for line in run(*command, "--format", "markdown").replace("\\", "").splitlines()]
    assert rows[2][1:3] == ["(1) bekk, a/A, early", "(2) bekk, a/A, late"]
    alone = vb.fit(DATA.iloc[:, [0, 2]]["2020-10":], "bekk:structure=diagonal", kind="returns", mean="var(1)")
    shared = {row[0]: row[1:] for row in rows if len(row) == 5}
    assert shared["| B[2->2]"][3] == f"{alone.params.iloc[3]:.4f} |" and all(shared["| 2(-1)[1]"])
    found = {(row["pair"], row["period"]) for row in json.loads(run(*command, "--format", "json"))}
    assert found == {(pair, period) for pair in ("a/A", "a/b,c") for period in ("early", "late")}


def test_no_way_of_saving_a_figure_embeds_a_type_3_font():
    figure = vb.fit(DATA[:100], "ewma", kind="returns").plot_correlations([tuple(NAMES[:2])])
    figure.savefig("saved.pdf")
    figure.savefig("saved.eps")
    figure.canvas.print_figure("printed.pdf")
    with PdfPages("pages.pdf") as pages:
        pages.savefig(figure)
    for name in ("saved.pdf", "saved.eps", "printed.pdf", "pages.pdf"):
        assert not re.search(rb"/Type3|/FontType 3", Path(name).read_bytes())
    assert b"/CIDFontType2" in Path("saved.pdf").read_bytes()


def test_a_name_that_the_font_lacks_costs_no_figure():
    DATA.set_axis(["日経", "B", "C"], axis=1).to_csv("names.csv")
    done = CliRunner().invoke(
        main, ["fit", "names.csv", "--kind", "returns", "-m", "ewma", "--hedge", "--figures", "f"]
    )
    assert done.stderr.count("font lacks") == 1 and len(list(Path("f").iterdir())) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-m", "ccc", "-m", "dcc", "--spillovers"], "these have: bekk, structural-bekk"),
        (["-m", "bekk", "--impulse", "1999-01-01"], "no residual dated"),
        (["-m", "bekk", "--impulse-shock", "3"], "as in WTI=-3"),
        (["-m", "bekk", "--impulse-steps", "3"], "needs a shock"),
        (["-m", "ccc", "-m", "dcc", "--columns", "=A1"], "at least 2 assets"),
        (["-m", "ccc", "--pair", "=A1"], "give two series"),
        (["-m", "ccc", "--period", "old=1990"], "the period old has no returns"),
        (["-m", "ccc", "--period", "a=2020", "--period", "b=2020-03-02"], "period b: "),
        (["-m", "ccc", "--hedge-from", "1990"], "leave 0 rows"),
        (["-m", "ccc", "--figure-format", "png"], "Add --figures"),
        (["-m", "ccc", "--format", "latex", "-o", "x.xlsx"], "contradicts"),
    ],
)
def test_mistakes_are_refused_before_any_fit(arguments, message, monkeypatch):
    monkeypatch.setattr("volbench.inference.fitting.fit_sample", None)
    done = CliRunner().invoke(main, [*FIT, *arguments])
    assert (done.exit_code, done.stdout) == (2, "") and message in done.stderr


def test_every_kind_of_latex_table_fits_an_a4_page_and_keeps_names_as_text():
    models = ["-m", "ewma", "-m", "ewma:decay=0.97,shocks=empirical", "-m", "historical:days=200"]
    portfolios = ["--portfolio", "equal", "--portfolio", "min-variance:cost=5", "--level", "0.05"]
    reading = ["--kind", "returns", "--unit", "percent", "--return-type", "simple"]
    run("run", "r.csv", *reading, *models, *portfolios, "--window", "300", "--jobs", "1")
    simulate_returns(120, [f"Lengthy name {i}" for i in range(9)]).to_csv("wide.csv")
    commands = [
        TWO,
        BEKK,
        ["connectedness", "r.csv", "--window", "200", "--bootstrap-draws", "39"],
        ["describe", "r.csv", "--kind", "returns"],
        ["describe", "wide.csv", "--kind", "returns"],
        ["compare", "--against", "ewma"],
        ["forecast", "--jobs", "1"],
        ["sql", "FROM leaderboard"],
        ["sql", "FROM campaigns"],
        ["sql", "SELECT range AS n, range / 7 AS x FROM range(4000)"],
    ]
    text = "".join(run(*command, "--format", "latex") for command in commands)
    assert r"S\&P\_500" in text and r"\input" not in text and "MCS p" in text
    printed = typeset(text, Path.cwd()).split()
    (risk,) = vb.Store().rows("SELECT var, es FROM outlook WHERE model = 'ewma' AND portfolio = 'equal'")
    assert {f"{x:.6g}" for x in risk} | {str(n) for n in range(4000)} <= set(printed)


def test_a_workbook_holds_dates_and_booleans():
    run("describe", "r.csv", "--kind", "returns", "--returns", "-o", "returns.xlsx")
    assert [cell.value for cell in openpyxl.load_workbook("returns.xlsx").active["A"][1:]] == list(DATA.index)
    frame = pa.table(
        {
            "day": [date(2020, 1, 2), date(1850, 1, 1)],
            "time": [datetime(2020, 1, 2, 9, 30), None],
            "zoned": [datetime(2020, 1, 2, 9, 30, tzinfo=UTC), None],
            "flag": [True, False],
            "text": ["2020-01-02", "true"],
            "x": [2**60, 3],
            "y": [math.inf, 0.1],
        }
    )
    emit(frame, None, Path("kinds.xlsx"))
    _, first, second = openpyxl.load_workbook("kinds.xlsx").active.iter_rows()
    assert ["".join(cell.data_type for cell in row) for row in (first, second)] == ["ddsbsss", "snnbsnn"]
    assert [cell.value for cell in first[:2]] == [datetime(2020, 1, 2), datetime(2020, 1, 2, 9, 30)]
    assert [cell.value for cell in second] == ["1850-01-01", None, None, False, "true", 3, 0.1]
    tables = [
        TextTable("Daily", [head, "First"], [[Cell("2020-01-02"), Cell("2020-01-03")]]) for head in ("date", "asset")
    ]
    emit_paper(tables, "xlsx", Path("paper.xlsx"))
    assert [[c.data_type for c in sheet[2]] for sheet in openpyxl.load_workbook("paper.xlsx")] == [
        ["d", "d"],
        ["s", "d"],
    ]


def test_text_that_looks_like_markup_a_link_or_a_formula_stays_text():
    texts = ["<r><t>x</t></r>", "<r>&</r>", "=1+1", "{=A1}", "https://example.org", " padded ", "007", "a<b&c"]
    emit(pa.table({texts[0]: texts}), None, Path("texts.xlsx"))
    cells = openpyxl.load_workbook("texts.xlsx").active["A"]
    assert [(cell.value, cell.data_type, cell.hyperlink) for cell in cells] == [
        (t, "s", None) for t in texts[:1] + texts
    ]
    assert [cell.value for cell in cells if cell.quotePrefix] == ["=1+1"]


def test_too_many_rows_are_refused_before_a_cell_is_made(monkeypatch):
    monkeypatch.setattr("volbench.report.tables.workbook.Workbook", None)
    batches = iter([pa.table({"n": np.arange(2**19)})] * 5)
    with pytest.raises(vb.InputError, match="holds 1,048,576 rows"):
        emit_stream(batches, None, Path("big.xlsx"))
    assert len(list(batches)) == 3 and [file.name for file in Path().iterdir()] == ["r.csv"]


def test_a_workbook_is_written_row_by_row():
    def peak(rows):
        tracemalloc.start()
        try:
            emit_stream([pa.table({"n": np.arange(500)})] * (rows // 500), None, Path("long.xlsx"))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(500)
    assert peak(5000) < 1.5 * peak(1500)
