"""Every model through the crashes of 1998, 2008 and 2020, on triples of assets drawn at random.

    python -m experiments.crashes DATA [MODEL ...] [--triples 105]

prints the table of docs/models.md: how many runs the screen condemns, and each run's QLIKE against DCC's.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice

import numpy as np
import pandas as pd

from experiments.backtests import backtest, equities
from experiments.benchmarks.common import header, row
from experiments.study import command_line
from volbench import numerics
from volbench.engine.scoring.screen import screen

MODELS = (
    *("dcc", "ewma", "ccc", "ch-bekk", "ch-dcc", "qfdcc", "bekk", "structural-bekk", "ccc:margins=gjr"),
    *(f"dcc:{option}" for option in ("variant=corrected", "variant=asymmetric,margins=gjr", "structure=full")),
    *(f"bekk:structure={form}" for form in ("scalar", "scalar,targeting=true", "diagonal", "diagonal,asymmetric=true")),
    *(f"{name}:{option}" for name in ("ch-bekk", "ch-dcc") for option in ("structure=full", "targeting=false")),
    *("qfdcc:structure=between", "go-garch", "copula", "copula:shocks=skew-t,margins=gjr"),
)
WINDOWS = (250, 1000)
DAYS, REFIT_EVERY = 240, 60
# The first forecasts are placed so that a crash comes early in one refit's days, and late in another's.
CRASHES = (
    ("stocks25", "2019-10-01"),
    ("financials20", "2008-04-01"),
    ("stocks25", "2019-11-15"),
    ("financials20", "2008-05-15"),
    ("sectors20", "1997-10-01"),
)


@dataclass(frozen=True)
class Outcome:
    """One run: its mean QLIKE, what the screen holds against it, and its fits that were carried or did not converge."""

    qlike: float
    fault: str | None
    troubled: int


def triples(data: dict[str, pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """Three columns each, with the rows of the longest window and then those to forecast."""
    for seed in count():
        name, date = CRASHES[seed % len(CRASHES)]
        first = data[name].index.searchsorted(date)
        columns = np.random.default_rng(seed).choice(data[name].shape[1], 3, replace=False)
        yield data[name].iloc[first - max(WINDOWS) : first + DAYS, columns]


def outcome(returns: pd.DataFrame, spec: str, window: int) -> Outcome:
    run = backtest(returns, spec, window=window, refit_every=REFIT_EVERY)
    found = screen(run)
    place = f"{', '.join(returns.columns)}, window {window}"
    return Outcome(
        float(np.sum(numerics.gaussian_terms(run.forecasts.covariances, run.residuals), axis=0).mean()),
        f"{place}, {str(found.first_date)[:10]}: {found.reason}" if found.condemned else None,
        sum(refit.status not in ("converged", "boundary") for refit in run.refits),
    )


def outcomes(samples: Sequence[pd.DataFrame], spec: str) -> list[Outcome]:
    return [outcome(sample.iloc[-window - DAYS :], spec, window) for window in WINDOWS for sample in samples]


def main() -> None:
    parser = command_line(__doc__, data=True)
    parser.add_argument("models", nargs="*", default=MODELS, metavar="MODEL")
    parser.add_argument("--triples", type=int, default=105)
    arguments = parser.parse_args()
    samples = list(islice(triples(equities(arguments.data)), arguments.triples))
    dcc = np.array([run.qlike for run in outcomes(samples, "dcc")])
    header("Model", "Runs", "Condemned", "Fits carried or not converged", "QLIKE over DCC's, median", "Worst")
    for spec in arguments.models:
        runs = outcomes(samples, spec)
        ratios, faults = [run.qlike for run in runs] / dcc, [run.fault for run in runs if run.fault]
        troubled = sum(run.troubled for run in runs)
        row(f"`{spec}`", len(runs), len(faults), troubled, f"{np.median(ratios):.2f}", f"{ratios.max():.2f}")
        for fault in faults:
            print(f"  {fault}", flush=True)


if __name__ == "__main__":
    main()
