"""Where an axis has its ticks, and what they say."""

import math
from collections.abc import Sequence
from datetime import datetime

import numpy as np

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_DAY = 86_400
_SECONDS = (1, 2, 5, 15, 30, 60, 120, 300, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200)


def number_ticks(low: float, high: float, parts: int = 5, whole: bool = False) -> np.ndarray:
    """The multiples of 1, 2 or 5 times a power of ten that cut the range into at most so many `parts`."""
    power = 10.0 ** math.floor(math.log10((high - low) / parts))
    step = next(power * k for k in (1, 2, 5, 10, 20) if power * k * parts >= (high - low) * (1 - 1e-9))
    step = max(step, 1) if whole else step
    return np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1) * step


def scaled_labels(values: Sequence[float]) -> list[str] | None:
    """Very large or small ticks, each with its own power of ten: a common one would stand where the title does."""
    largest = float(np.abs(values).max(initial=0))
    if not largest or 1e-3 <= largest < 1e6:
        return None
    power = math.floor(math.log10(largest))
    power, suffix = {2: (6, "M"), 3: (9, "bn")}.get(power // 3, (power, f"e{power}"))
    shown = np.round(np.asarray(values) / 10.0**power, 9)
    return [f"{value:.6g}{suffix}".replace("-", "\N{MINUS SIGN}") if value else "0" for value in shown]


def number_labels(ticks: Sequence[float]) -> list[str]:
    if (labels := scaled_labels(ticks)) is not None:
        return labels
    step = ticks[1] - ticks[0] if len(ticks) > 1 else 0
    pattern = f"z.{max(0, -math.floor(math.log10(step) + 1e-6))}f" if step else "zg"
    return [format(tick, pattern).replace("-", "\N{MINUS SIGN}") for tick in ticks]


def year_ticks(first: datetime, last: datetime, most: int) -> list[datetime] | None:
    """About `most` at most. None if the dates span less than three years."""
    if (last - first).days < 3 * 365:
        return None
    step = next(step for step in (1, 2, 5, 10, 20, 50, 100, 500, 5000) if last.year - first.year <= step * most)
    return [datetime(year, 1, 1) for year in range(first.year + 1, last.year + 1) if year % step == 0]


def date_ticks(first: datetime, last: datetime, most: int) -> dict[datetime, str]:
    """Years, months, days or times of day. The first tick says what the others leave out."""
    if years := year_ticks(first, last, most):
        return {tick: str(tick.year) for tick in years}

    def multiples(step: int, unit: str) -> list[datetime]:
        low, high = (np.datetime64(end).astype(f"M8[{unit}]").astype(np.int64) for end in (first, last))
        ticks = np.arange(low - low % step, high + 1, step).astype(f"M8[{unit}]").astype("M8[us]")
        return [tick for tick in ticks.tolist() if tick >= first]

    seconds = (last - first).total_seconds()
    if seconds > 70 * _DAY:
        step = next((step for step in (1, 2, 3, 4, 6) if seconds <= step * 30.5 * _DAY * most), 12)
        labels = {tick: _MONTHS[tick.month - 1] if tick.month > 1 else str(tick.year) for tick in multiples(step, "M")}
        if all(tick.month > 1 for tick in labels):
            labels[min(labels)] += f" {min(labels).year}"
        return labels
    room = max(most * 2 // 3, 2)  # These labels are longer.
    steps = (*_SECONDS, *(days * _DAY for days in (1, 2, 4, 7, 14, 21, 35)))
    step, labels = next(step for step in steps if seconds <= step * room), {}
    for tick in multiples(step, "s"):
        day, time = f"{tick.day} {_MONTHS[tick.month - 1]}", f"{tick:%H:%M:%S}"[: 8 if step < 60 else 5]
        midnight = tick.time() == datetime.min.time()
        labels[tick] = (day if midnight else time) if labels else f"{day} {tick.year if midnight else time}"
    return labels
