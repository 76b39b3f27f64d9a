"""How messages and reports write a count, a list and a date."""

from collections.abc import Iterable
from datetime import date
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(items: Iterable[object], most: int = 6) -> str:
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def day(moment: "date | np.datetime64") -> str:
    """In ISO form, as the options take it, and without the time if that is midnight.

    The keys of accepted doubts are stored in this form, so it must not change.
    """
    text = moment.isoformat() if isinstance(moment, date) else str(moment.astype("M8[us]")).removesuffix(".000000")
    return text.removesuffix("T00:00:00")
