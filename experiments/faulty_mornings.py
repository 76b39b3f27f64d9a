"""Real mornings of a risk job, each first with a fault in its files: python -m experiments.faulty_mornings DATA

A morning's fault is tried on a copy of the store. The job must stop and leave that copy as it was, or issue the figures
of the true files. The true files must never stop it. The 250 mornings end in June 2020.
"""

import io
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner, Result

from experiments.study import add_selection, command_line
from volbench.cli import main as volbench

CAMPAIGN = """
[data]
path = "{path}"
kind = "prices"
{options}
[backtest]
window = 250
refit_every = 20
[[models]]
name = "ewma"
[portfolios]
book = "positions:path=book.csv"
[evaluation]
levels = [0.01]
evaluators = ["coverage"]
"""


@dataclass
class Files:
    """What a job finds on one morning, and the day that it expects."""

    prices: pd.DataFrame
    book: pd.DataFrame | str
    as_of: pd.Timestamp | None = None
    path: str = "prices.csv"


class Desk:
    """A folder with a campaign, whose [data] table has the further lines `options`."""

    def __init__(self, folder: Path, options: str = "") -> None:
        self.folder, self.options, self.store = folder, options, folder / "volbench.duckdb"

    def job(self, files: Files, *flags: str) -> Result:
        (self.folder / "desk.toml").write_text(CAMPAIGN.format(path=files.path, options=self.options))
        files.prices.to_csv(self.folder / files.path)
        (self.folder / "book.csv").write_text(files.book if isinstance(files.book, str) else files.book.to_csv())
        arguments = [
            "forecast",
            str(self.folder / "desk.toml"),
            "-j",
            "1",
            "--store",
            str(self.store),
            "--format",
            "csv",
        ]
        arguments += ["--as-of", f"{files.as_of:%Y-%m-%d}"] if files.as_of else []
        return CliRunner().invoke(volbench, [*arguments, *flags], catch_exceptions=False)

    def copy(self, folder: Path) -> "Desk":
        shutil.rmtree(folder, ignore_errors=True)
        return Desk(shutil.copytree(self.folder, folder), self.options)


def figures(result: Result) -> np.ndarray:
    return pd.read_csv(io.StringIO(result.stdout))[["var", "es"]].to_numpy()


def _scale(rows: slice, factor: float) -> Callable[[Files, str], None]:
    def fault(files: Files, asset: str) -> None:
        files.prices.loc[files.prices.index[rows], asset] *= factor

    return fault


def _freeze(files: Files, asset: str) -> None:
    files.prices.loc[files.prices.index[-15:], asset] = files.prices[asset].iloc[:-15].dropna().iloc[-1]


def _misdate(files: Files, asset: str) -> None:
    last, files.as_of = files.prices.index[-1], None
    files.prices = files.prices.rename(index={last: last + pd.DateOffset(years=1)})


def _rename(files: Files, asset: str) -> None:
    _scale(slice(-40, -38), 1.02)(files, asset)
    files.path = "renamed.csv"


def _keep_yesterdays(files: Files, asset: str) -> None:
    files.prices = files.prices[:-1]


def _repeat_row(files: Files, asset: str) -> None:
    files.prices.iloc[-1] = files.prices.ffill().iloc[-2]


def _snapshot(files: Files, asset: str) -> None:
    files.book = files.book[-1:].set_axis(files.prices.index[-1:])


def _edit_book(files: Files, asset: str) -> None:
    files.book.loc[files.book.index[0], asset] /= 2


def _slip_digit(files: Files, asset: str) -> None:
    files.book.loc[files.prices.index[-1]] = 10 * files.book.iloc[-1]


def _drop_date(files: Files, asset: str) -> None:
    files.book = files.book.to_csv() + "," + ",".join(map(str, 2 * files.book.iloc[-1])) + "\n"


def _group_thousands(files: Files, asset: str) -> None:
    files.book = files.book.map(lambda amount: f"{amount:,.0f}".replace(",", ".")).to_csv(
        sep=";", date_format="%d.%m.%Y"
    )


FAULTS: dict[str, Callable[[Files, str], None]] = {
    "a price halves": _scale(slice(-1, None), 0.5),
    "a price is divided by ten": _scale(slice(-1, None), 0.1),
    "a price is 30% too high": _scale(slice(-1, None), 1.3),
    "a price falls to zero": _scale(slice(-1, None), 0),
    "a price is frozen": _freeze,
    "a series ends early": _scale(slice(-60, None), np.nan),
    "a series has a gap": _scale(slice(-9, -1), np.nan),
    "the last row repeats": _repeat_row,
    "the last row is a year ahead": _misdate,
    "a new name and a revised past": _rename,
    "the file is not refreshed": _keep_yesterdays,
    "the book is a snapshot": _snapshot,
    "a past row of the book is edited": _edit_book,
    "the book grows tenfold": _slip_digit,
    "a row of the book has no date": _drop_date,
    "the book has points for thousands": _group_thousands,
}
# Under revisions = "keep" these are wrong on the first morning in a way that nothing shows, and are then corrected.
CORRECTED = {"a stale quote is corrected": "stale", "a filled price is corrected": "filled"}


def study(folder: Path, prices: pd.DataFrame, mornings: int, seed: int = 0) -> Counter[tuple[str, str]]:
    """How often each fault was "stopped", gave the "right" figures, or "wrong" ones."""
    rng, found, prices = np.random.default_rng(seed), Counter[tuple[str, str]](), prices[-mornings - 300 :]
    amounts = rng.choice([-1, 1, 1], (2, prices.shape[1])) * rng.integers(100, 900, (2, prices.shape[1])) * 1000.0
    book = pd.DataFrame(amounts, prices.index[[260, 280]], prices.columns)
    (folder / "desk").mkdir()
    desk, kinds = Desk(folder / "desk", 'missing = "fill"'), [*FAULTS, *CORRECTED]

    def true(rows: int) -> Files:
        return Files(prices[:rows].copy(), book.copy(), prices.index[rows - 1])

    assert desk.job(true(300)).exit_code == 0
    for rows, kind in enumerate(rng.permutation(np.resize(kinds, mornings)).tolist(), 301):
        trial, files = desk.copy(folder / "trial"), true(rows)
        asset = rng.choice(prices.columns[prices.iloc[rows - 1].notna()])
        if kind in CORRECTED:
            trial.options += '\nrevisions = "keep"'
            early = true(rows - 1)
            early.prices.loc[early.as_of, asset] = (
                np.nan if CORRECTED[kind] == "filled" else prices[asset][: rows - 2].dropna().iloc[-1]
            )
            trial.job(early, "--restate", "--accept", "stale")
        else:
            FAULTS[kind](files, asset)
        before = trial.store.read_bytes()
        faulty, sound = trial.job(files), desk.job(true(rows))
        found["no fault", "stopped" if sound.exit_code else "right"] += 1
        if sound.exit_code:
            print(sound.stderr)
            sound = desk.job(true(rows), "--accept", "jump,spike,stale")
        if faulty.exit_code:
            found[kind, "stopped" if trial.store.read_bytes() == before else "wrong"] += 1
        else:
            found[kind, outcome := "right" if np.allclose(figures(faulty), figures(sound), rtol=1e-3) else "wrong"] += 1
            if outcome == "wrong":
                print(f"{prices.index[rows - 1]:%Y-%m-%d}, {asset}: {kind}.", figures(faulty), "for", figures(sound))
    return found


def real_prices(data: Path, name: str) -> pd.DataFrame:
    if name == "oil":  # No return can be taken of WTI's negative price of 2020-04-20.
        prices = pd.read_csv(data / "oil_fx_prices.csv", index_col=0, parse_dates=True).drop(pd.Timestamp("2020-04-20"))
    else:
        prices = 100 * (1 + pd.read_csv(data / "stocks25_returns.csv", index_col=0, parse_dates=True)).cumprod()
    return prices[:"2020-06-30"].dropna(how="all")


def main() -> None:
    parser = command_line(__doc__, data=True)
    add_selection(parser, "set", ["oil", "stocks"])
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for name in arguments.sets:
        with tempfile.TemporaryDirectory() as folder:
            counts = pd.Series(study(Path(folder), real_prices(arguments.data, name), 250, arguments.seed))
        print(name, counts.unstack(fill_value=0).to_string(), sep="\n")


if __name__ == "__main__":
    main()
