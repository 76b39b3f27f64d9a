"""How messages and reports write a count, a list and a date."""

from collections.abc import Iterable
from datetime import datetime
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(items: Iterable[object], most: int = 6) -> str:
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def day(date: "datetime | np.datetime64") -> str:
    """A plain date if it falls on midnight."""
    text = str(date) if isinstance(date, datetime) else str(date.astype("datetime64[s]")).replace("T", " ")
    return text.removesuffix(" 00:00:00")
