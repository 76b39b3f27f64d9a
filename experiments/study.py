"""What the studies share: their command line, and dates for simulated returns."""

import argparse
import logging
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

RESULTS = Path(__file__).parent / "results"


def command_line(description: str | None, *, data: bool = False) -> argparse.ArgumentParser:
    """A parser whose help is the study's docstring as it is laid out. With `data` it takes the folder of data files."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    if data:
        parser.add_argument("data", type=Path, help="the folder of data files")
    return parser


def add_selection(parser: argparse.ArgumentParser, noun: str, known: Collection[str]) -> None:
    """Take any of the `known` names, by default all, as the argument `noun` with an s."""

    def one(name: str) -> str:  # Before Python 3.12, `choices` refuses the default of such an argument.
        if name not in known:
            raise argparse.ArgumentTypeError(f"there is no {noun} {name}. Choose from {', '.join(known)}.")
        return name

    described = f"any of {', '.join(known)}; by default all"
    parser.add_argument(f"{noun}s", nargs="*", type=one, default=list(known), metavar=noun.upper(), help=described)


def hide_notices() -> None:
    """Thousands of fits would bury the table under their remarks."""
    logging.getLogger("volbench").setLevel(logging.ERROR)


def dated(values: np.ndarray | Sequence[np.ndarray], assets: Iterable[str]) -> pd.DataFrame:
    """(days, n) returns on business days from 2000."""
    return pd.DataFrame(values, pd.bdate_range("2000-01-03", periods=len(values)), list(assets))
