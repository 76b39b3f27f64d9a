"""Refits of the models' other structures and variants against cold fits of the same windows, through 2008 and 2020.

Each triple of assets is backtested for a year with a window of 1,000, and every fourth window is also fitted cold.
The shortfall is the cold fit's log-likelihood less the refit's. The benchmark `refits` has the default structures.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.backtests import equities, read_dated
from experiments.benchmarks.common import header, row
from experiments.benchmarks.refits import COLD, backtests, shortfall
from experiments.study import add_selection, command_line, hide_notices

VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
    "scalar-bekk": ("bekk", {"structure": "scalar"}),
    "diagonal-bekk": ("bekk", {"structure": "diagonal"}),
    "targeted-diagonal-bekk": ("bekk", {"structure": "diagonal", "targeting": "true"}),
    "corrected-dcc": ("dcc", {"variant": "corrected"}),
    "asymmetric-dcc": ("dcc", {"variant": "asymmetric"}),
    "full-dcc": ("dcc", {"structure": "full"}),
    "full-ch-dcc": ("ch-dcc", {"structure": "full"}),
    "full-ch-bekk": ("ch-bekk", {"structure": "full"}),
}
WINDOW, CLOSE = 1000, 0.05


def crash_triples(folder: Path) -> Iterator[tuple[pd.DataFrame, int]]:
    """Triples that share no asset, each with the row on which the year of its crash begins."""
    stocks, oil = equities(folder), read_dated(folder / "oil_fx_returns.csv")
    crashes = (stocks["stocks25"], "2020"), (stocks["financials20"], "2008-05"), (oil, "2008-05"), (oil, "2020")
    for frame, start in crashes:
        count = frame.shape[1] // 3
        for k in range(count):
            yield frame.iloc[:, k : 3 * count : count], int(frame.index.searchsorted(start))


def shortfalls(variant: str, frame: pd.DataFrame, first: int) -> dict[int, pd.Series]:
    """For refits 1 and 20 days apart."""
    name, options = VARIANTS[variant]
    spec = f"{name}:" + ",".join(f"{key}={value}" for key, value in options.items())
    (cold,) = backtests(frame, first, [COLD[name](**options)], WINDOW, 4)
    return {every: shortfall(backtests(frame, first, [spec], WINDOW, every)[0], cold) for every in (1, 20)}


def main() -> None:
    parser = command_line(__doc__, data=True)
    add_selection(parser, "variant", VARIANTS)
    arguments = parser.parse_args()
    hide_notices()
    header("Variant", "Refit every", "Windows", f"Within {CLOSE} or above", "In the worst triple", "Worst shortfall")
    for variant in arguments.variants:
        found = [shortfalls(variant, frame, first) for frame, first in crash_triples(arguments.data)]
        for every in found[0]:
            parts = [each[every] for each in found]
            whole, worst = pd.concat(parts), min((part < CLOSE).mean() for part in parts)
            row(variant, every, len(whole), f"{(whole < CLOSE).mean():.1%}", f"{worst:.1%}", f"{whole.max():.2f}")


if __name__ == "__main__":
    main()
