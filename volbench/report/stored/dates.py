"""The part of a campaign's days that `start` and `end` ask for."""

import re
from datetime import date, datetime

from volbench.api.errors import InputError

DateLike = str | date | None


def date_range(start: DateLike, end: DateLike) -> tuple[datetime, datetime]:
    """The first and the last instant. A year, a month or a day counts whole at either end."""
    first = datetime.min if start is None else _span("start", start)[0]
    last = datetime.max if end is None else _span("end", end)[1]
    if first > last:
        raise InputError(f"start is {start}, which is after the end, {end}. Swap them.")
    return first, last


def _span(name: str, given: str | date) -> tuple[datetime, datetime]:
    import numpy as np

    text = str(given).strip().removesuffix(" 00:00:00")
    try:
        if not re.fullmatch(r"[1-9]\d{3}(-\d\d(-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?)?)?", text):
            raise ValueError(text)
        first = np.datetime64(text)
    except ValueError:
        raise InputError(
            f"{name} is {given!r}. Write a year, a month or a day without a time zone, as in 2020 or 2020-03-16."
        ) from None
    return first.astype("M8[us]").item(), ((first + 1).astype("M8[us]") - 1).item()
