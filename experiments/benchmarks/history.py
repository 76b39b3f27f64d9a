"""The processor time of `compare` and `head_to_head` in a store of 500 runs and 20 versions, beyond start-up.

python -m experiments.benchmarks.history [STORE]
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import volbench as vb
from volbench.data import demo_prices

RUNS, VERSIONS, DAYS = 500, 20, 1000
COMMANDS = {
    "start-up": ["sql", "SELECT 1"],
    "compare": ["compare", "field"],
    "compare --versions": ["compare", "field", "--versions"],
    "compare --against": ["compare", "field", "--against", "mine"],
    "compare --period a --period b": ["compare", "field", "--period", "2016", "--period", "2017", "--by", "qlike"],
    "head_to_head": ["sql", "FROM head_to_head('field', 'mine', 'ewma:decay=0.9')"],
}


def fill(store: Path) -> None:
    """The model `mine` is edited on its own, and then joined by the field."""
    prices = demo_prices()[-DAYS - 251 :]
    settings = {"window": 250, "refit_every": DAYS, "kind": "prices", "name": "field", "store": store, "jobs": 1}
    field = [f"ewma:decay={0.9 + i / 10_000:.4f}" for i in range(RUNS - 1)]
    for version, decay in enumerate(np.linspace(0.8, 0.97, VERSIONS), 1):
        mine = {"name": "ewma", "label": "mine", "decay": decay}
        vb.backtest(prices, [mine, *(field if version == VERSIONS else ())], **settings)


def seconds(store: Path, arguments: list[str]) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, "-m", "volbench", *arguments, "--store", store], check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main(path: str | None = None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        if not (store := Path(path or f"{folder}/field.duckdb")).exists():
            fill(store)
        for name, arguments in COMMANDS.items():
            print(f"{name:<32}{seconds(store, arguments):6.2f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
