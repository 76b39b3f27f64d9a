"""Whether a model's log-likelihood depends on the order of three columns, on windows drawn at random.

    python -m experiments.column_order DATA [MODEL ...] [--windows 50]

prints the figures of docs/models.md.
"""

from collections.abc import Iterator
from itertools import count, islice, permutations

import numpy as np
import pandas as pd

from experiments.backtests import backtest, equities
from experiments.benchmarks.common import header, row
from experiments.study import command_line

MODELS = ("bekk", "bekk:structure=diagonal", "dcc:structure=full", "qfdcc:structure=between")


def windows(data: dict[str, pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """Three columns each, of 1,000 and 250 days by turns."""
    for seed in count():
        frame, days = list(data.values())[seed % len(data)], (1000, 250)[seed % 2]
        random = np.random.default_rng(seed)
        end = random.integers(days, len(frame))
        yield frame.iloc[end - days : end, random.choice(frame.shape[1], 3, replace=False)]


def logliks(returns: pd.DataFrame, spec: str) -> list[float]:
    """One for each order of the columns."""
    runs = (backtest(returns[list(order)], spec, scheme="in-sample") for order in permutations(returns.columns))
    return [run.refits[0].loglik for run in runs]


def main() -> None:
    parser = command_line(__doc__, data=True)
    parser.add_argument("models", nargs="*", default=MODELS, metavar="MODEL")
    parser.add_argument("--windows", type=int, default=50)
    arguments = parser.parse_args()
    samples = list(islice(windows(equities(arguments.data)), arguments.windows))
    header("Model", "Windows", "All six orders within 0.05", "Widest gap")
    for spec in arguments.models:
        gaps = np.array([np.ptp(logliks(sample, spec)) for sample in samples])
        row(f"`{spec}`", len(gaps), np.sum(gaps < 0.05), f"{gaps.max():.1e}")


if __name__ == "__main__":
    main()
