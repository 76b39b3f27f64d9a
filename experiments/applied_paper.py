"""Every table and figure of the usual paper on spillovers and hedging, from a file of daily prices.

    python -m experiments.applied_paper DATA/oil_fx_prices.csv [-o FOLDER]

writes each table as LaTeX, the figures as PDF, a workbook, and paper.tex, which it compiles if pdflatex is there.
All of it comes from volbench's command line, and each command is printed.
"""

import shlex
import shutil
import subprocess
from collections.abc import Sequence
from contextlib import chdir
from pathlib import Path

from experiments.study import RESULTS, command_line
from volbench.cli import main as volbench

_JOINT = "estimation=joint,shocks=t"
_NEGATIVE_PRICE = "2020-04-20"  # WTI closed at -36.98.
_FIGURES = {
    "dcc/volatilities": "Conditional volatilities: DCC on EGARCH margins",
    "dcc/correlations": "Conditional correlations: DCC on EGARCH margins",
    "dcc/hedge-ratios": "Hedge ratios: DCC on EGARCH margins",
    "bekk/impulse-responses": "Volatility impulse responses of full BEKK, with 95\\% bands",
    "var/network": "Net pairwise connectedness of GARCH variances",
    "var/connectedness": "Connectedness in windows of 250 days",
}


def commands(data: Sequence[str], shock_date: str) -> dict[str, list[str]]:
    """By the file that it writes, each command in the order of the paper."""

    def fit(*models: str, draws: int = 0) -> list[str]:
        return ["fit", *data, "--bootstrap-draws", str(draws), *(word for model in models for word in ("-m", model))]

    dcc = f"dcc:margins=egarch,{_JOINT}"
    bekk = [*fit("bekk", draws=19), "--mean", "var(1)"]
    return {
        "statistics.tex": ["describe", *data],
        "correlation-models.tex": fit(f"ccc:{_JOINT}", f"dcc:{_JOINT}", dcc, f"dcc:margins=aparch,{_JOINT}"),
        "bekk.tex": [*bekk, "--spillovers", "--impulse", shock_date, "--figures", "bekk"],
        "hedging.tex": [*fit(dcc), "--no-tests", "--hedge", "--figures", "dcc"],
        "connectedness.tex": ["connectedness", *data, "-m", "ccc", "--window", "250", "--figures", "var"],
        "weekly.tex": [*fit("ccc", "dcc"), "--frequency", "weekly"],
        "hedging.xlsx": [*fit(dcc), "--no-tests", "--hedge"],
    }


def run(*arguments: str) -> None:
    print("volbench", shlex.join(arguments), flush=True)
    if status := volbench(arguments, standalone_mode=False):
        raise SystemExit(status)


def write(prices: Path, folder: Path, columns: str, shock_date: str, window: int) -> None:
    data = [str(prices.resolve()), "--kind", "prices", "--columns", columns, "--exclude-dates", _NEGATIVE_PRICE]
    folder.mkdir(parents=True, exist_ok=True)
    with chdir(folder):
        planned, store = commands(data, shock_date), ("--store", "paper.duckdb")
        for name, arguments in planned.items():
            run(*arguments, "-o", name)
        race = f"-m ewma -m ccc -m dcc:shocks=t -m dcc:margins=egarch,{_JOINT} --refit-every 250 --jobs 1"
        run("run", *data, *race.split(), "--window", str(window), *store)
        run("compare", *store, "-o", "forecasts.tex")
        tables = [rf"\input{{{name}}}\clearpage" for name in [*planned, "forecasts.tex"] if name.endswith(".tex")]
        figures = [
            rf"\begin{{figure}}[htbp]\includegraphics[width=\linewidth]{{{name}.pdf}}\caption{{{title}}}\end{{figure}}"
            for name, title in _FIGURES.items()
        ]
        preamble = [r"\documentclass{article}", r"\usepackage[margin=2cm]{geometry}", r"\usepackage{booktabs,graphicx}"]
        lines = [*preamble, r"\begin{document}", *tables, *figures, r"\end{document}"]
        Path("paper.tex").write_text("\n".join(lines) + "\n", encoding="utf-8")


def compile_latex(file: Path) -> None:
    """Raises if pdflatex finds an error. Its log is beside the file."""
    command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", file.name]
    subprocess.run(command, cwd=file.parent, check=True, capture_output=True)


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("prices", type=Path)
    parser.add_argument("-o", "--output", type=Path, default=RESULTS / "paper")
    parser.add_argument("--columns", default="WTI,Brent,CAD")
    parser.add_argument("--shock-date", default="2008-10-10")
    parser.add_argument("--window", type=int, default=3000)
    arguments = parser.parse_args()
    write(arguments.prices, arguments.output, arguments.columns, arguments.shock_date, arguments.window)
    if shutil.which("pdflatex"):
        compile_latex(arguments.output / "paper.tex")
        print(f"Wrote {arguments.output / 'paper.pdf'}.")
    else:
        print(f"Wrote {arguments.output / 'paper.tex'}. pdflatex is not installed, so it was not compiled.")


if __name__ == "__main__":
    main()
