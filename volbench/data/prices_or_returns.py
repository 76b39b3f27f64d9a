"""Tell prices from returns: prices are positive and stay near their last value; returns change sign and do not."""

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.api.wording import listing
from volbench.data.messages import option
from volbench.data.panel import Panel
from volbench.data.reading import Reading

# Fewer values than this say little about persistence.
_FEW = 30
HIGHEST_YIELD = 25


def _persistence(values: np.ndarray) -> float:
    """The autocorrelation of the ranks, which one mistyped value does not move."""
    ranks = np.searchsorted(np.sort(values), values)
    return float(1 - np.mean(np.diff(ranks) ** 2.0) / (2 * ranks.var()))


def verdict(values: np.ndarray) -> str:
    """One of "prices", "returns", "positive" (as pegged rates and gross returns are), "unclear" and "constant"."""
    # Zeros tell nothing: they are holidays among returns and gaps among prices.
    values = values[~np.isnan(values) & (values != 0)][-2000:]
    if len(values) < 2 or values.min() == values.max():
        return "constant"
    below = values < 0
    negative = np.count_nonzero(below) / len(values)
    if len(values) < _FEW:
        middle = np.median(values)
        steady = middle > 0 and np.mean(np.abs(values / middle - 1) < 0.5) >= 0.75
        if not steady:
            return "returns" if negative else "positive"
        gross = 0.8 < values.min() < 1 < values.max() < 1.25
        return "positive" if gross else "prices"
    if 3 * np.count_nonzero(below[1:] != below[:-1]) > len(values):
        return "returns"
    persistence = _persistence(values)
    if negative <= 0.05:
        return "prices" if persistence > 0.5 else "positive"
    return "returns" if 0.1 <= negative <= 0.9 and persistence < 0.85 else "unclear"


def verdicts(frame: pd.DataFrame) -> dict[str, list[str]]:
    """The names of the series, grouped by their `verdict`. Constant series are left out."""
    found: dict[str, list[str]] = {}
    for name, values in zip(frame.columns.tolist(), frame.to_numpy().T, strict=True):
        found.setdefault(verdict(values), []).append(name)
    found.pop("constant", None)
    return found


def like_yields(frame: pd.DataFrame) -> list[str]:
    """The series that look like yields: they wander through zero, or are the size of a yield in percent.

    Empty unless one of them has a negative value.
    """
    found = verdicts(frame)
    small = [name for name in found.get("prices", ()) if frame[name].abs().max() < HIGHEST_YIELD]
    named = {*found.get("unclear", ()), *small}
    return [name for name in frame if name in named] if (frame[list(named)] < 0).any(axis=None) else []


def decide(panel: Panel, frame: pd.DataFrame, reading: Reading, form: str) -> str:
    """The kind that the user gave, or else the one that the values clearly show. Prices will become `form` returns."""
    given = reading.spec.kind
    if reading.spec.differences:
        if given == "returns":
            raise InputError(f"{panel.source}: {option('differences')} is for levels, not returns. Leave one out.")
        return "prices"
    if reading.spec.missing == "ragged":
        # An asset with few values, or none, must not make the kind of the others uncertain.
        sizes = frame.count()
        frame = frame.loc[:, sizes >= min(_FEW, sizes.max())]
    found = {} if given == "prices" else verdicts(frame)
    if given == "returns" and "prices" in found:
        reading.notice(panel.source, f"read as returns, as told, but {listing(found['prices'])} looks like prices.")
    if given:
        return given

    names = set(frame.columns.tolist())
    used = [quotes for quotes in panel.quotes if quotes.name in names]
    percent = all(quotes.percent for quotes in used)
    kind = None
    if set(found) <= {"prices", "positive"} and not any(quotes.percent for quotes in used):
        kind = "prices" if "prices" in found or all(quotes.priced for quotes in used) else None
    elif set(found) == {"returns"} or (percent and set(found) <= {"returns", "positive"}):
        kind = "returns"
    if kind:
        made = f"{reading.spec.unit or 'percent'} {form} returns"
        what = f"prices, and turned into {made}" if kind == "prices" else "returns, in their own unit"
        reading.notice(panel.source, f"read as {what}; {option('kind', kind)} confirms it.")
        return kind

    either = f"Set {option('kind', 'prices')} or {option('kind', 'returns')}"
    if "prices" in found and "returns" in found:
        # A riskless rate among returns is positive and persistent, but no larger than they are.
        small = frame[found["prices"]].abs().max(axis=None) <= frame[found["returns"]].abs().std().max()
        alike = f" If they are all returns, as a riskless rate is, set {option('kind', 'returns')}." if small else ""
        raise InputError(
            f"{panel.source}: {found['prices'][0]} looks like prices and {found['returns'][0]} like returns. "
            f"Choose series of one kind with {option('columns')}.{alike}"
        )
    name = (found.get("unclear") or found.get("positive") or list(frame.columns))[0]
    values = frame[name].dropna()
    if 0.5 < values.min() < 1 < values.max() < 2:
        either += ". Gross returns, 1 + r, are neither: subtract 1 from them first"
    elif name in (levels := like_yields(frame)):
        either += f". For yields or spreads, take the changes with {option('differences', levels)}"
    raise InputError(
        f"{panel.source}: it is unclear whether {name} holds prices or returns (it runs between {values.min():.6g} and "
        f"{values.max():.6g}). {either}."
    )
