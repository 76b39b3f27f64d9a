"""Which columns of numbers are series, and which are volumes, codes, times or further prices of the same asset."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from volbench.data.parsing import behaviour, headings, numbers, vocabulary
from volbench.data.parsing.cells import Cells, Table, key, matches
from volbench.data.spec import DataSpec

TIME_INDEX = "a time index"
OTHER_DAYS = "other dates"
_VOLUME = "a volume"
_ABRIDGED = r"\d[\d.,]* ?(?:[KMBT]|k|Mio\.?|Mrd\.?|bn|mn|[万亿萬億만억천])"
# Every column is compared with every other only in tables narrow enough to hold a single asset.
_FEW_COLUMNS = 16


@dataclass(frozen=True)
class Excerpt:
    """A sample of a table: consecutive values of some columns, in time order, with NaN for whatever is no number."""

    names: Sequence[str]
    values: np.ndarray
    # None if the rows are undated.
    moments: np.ndarray | None
    # Columns of figures such as 9.51M.
    abridged: frozenset[int] = frozenset()


@dataclass
class Roles:
    """What each column is, by its position in the excerpt.

    `series` are the numeric columns that have no other role. `aside` gives the reason for each that is left out.
    """

    series: list[int]
    aside: dict[int, str] = field(default_factory=dict)
    # The table holds the fields of one asset, and `series` is its close.
    one_asset: bool = False
    # The table holds the fields of one asset, and it is unclear which of these columns is the close.
    rivals: list[int] = field(default_factory=list)

    def set_aside(self, columns: Sequence[int], reason: str) -> None:
        self.aside |= dict.fromkeys(columns, reason)
        self.series = [at for at in self.series if at not in self.aside]

    def settle(self, close: int) -> None:
        self.set_aside([at for at in self.series if at != close], "a field of the same asset")
        self.one_asset = True


def sampled_rows(size: int, width: int) -> np.ndarray:
    """The rows to examine: both ends of the table, since a column may begin late or stop early.

    -1 stands for the rows between.
    """
    half = min(150, max(25, 25_000 // max(width, 1)))
    return np.arange(size) if size <= 2 * half else np.r_[:half, -1, size - half : size]


def sample(table: Table, columns: Sequence[int], positions: np.ndarray, spec: DataSpec) -> Excerpt:
    rows = sampled_rows(len(positions), len(columns))
    chosen = positions[np.argsort(table.dates[positions], kind="stable")[rows]]
    cells = Cells.joined([table.cells(at, chosen) for at in columns])
    values = numbers.roughly(cells, spec.decimal, spec.gaps).reshape(len(columns), -1).T
    values[rows < 0] = np.nan
    short = matches(cells.text, _ABRIDGED).reshape(len(columns), -1).sum(axis=1)
    abridged = frozenset(np.flatnonzero(short > np.isfinite(values).sum(axis=0) / 4).tolist())
    return Excerpt(
        [table.names[at] for at in columns], values, None if table.undated else table.dates[chosen], abridged
    )


def roles(found: Excerpt, kind: str | None, headless: bool = False) -> Roles:
    names, values = found.names, found.values
    filled = ~np.isnan(values).all(axis=0)
    result = Roles([at for at in np.flatnonzero(filled).tolist() if not headings.no_series(names[at])])
    result.set_aside(sorted(found.abridged), _VOLUME)
    # Returns change sign, and none of the roles below does.
    positive = (values < 0).sum(axis=0) == 0
    if not positive[result.series].any():
        return result
    with np.errstate(all="ignore"):
        _no_prices(found, result, positive)
        if kind != "returns" and len(result.series) + len(result.aside) > 1:
            _by_heading(found, result)
            if not result.one_asset:
                _by_values(found, result, positive, headless)
    return result


def _no_prices(found: Excerpt, result: Roles, positive: np.ndarray) -> None:
    """Set aside the columns that hold times, codes or volumes, unless the table has only one column."""
    names, values, steps = found.names, found.values, np.diff(found.values, axis=0)
    integer = (np.abs(values - np.round(values)) > 0).sum(axis=0) == 0
    ordered = np.minimum((steps > 0).sum(axis=0), (steps < 0).sum(axis=0)) == 0
    leaps = 4 * (np.abs(steps) > 0.05 * values[1:]).sum(axis=0) > np.isfinite(steps).sum(axis=0)
    reasons = {}
    for at in result.series:
        heading, column = names[at].split(" (")[0], values[:, at]
        word, plain_word = key(heading), not headings.may_be_ticker(heading)
        if not positive[at]:
            continue
        if (word in vocabulary.CLOCK and (integer[at] or ordered[at]) and (plain_word or word == "time")) or (
            ordered[at] and behaviour.is_time(column, found.moments)
        ):
            reasons[at] = TIME_INDEX
        elif ordered[at] and behaviour.are_other_days(column, found.moments):
            reasons[at] = OTHER_DAYS
        elif integer[at] and (headings.is_code(names[at]) or behaviour.is_code(column)):
            reasons[at] = "a code"
        elif (leaps[at] and behaviour.is_volume(column)) or (
            word in vocabulary.VOLUME and (plain_word or integer[at] or behaviour.move(column) > 0.15)
        ):
            reasons[at] = _VOLUME
    if len(reasons) < len(result.series):
        for reason in dict.fromkeys(reasons.values()):
            result.set_aside([at for at in reasons if reasons[at] == reason], reason)


def _by_heading(found: Excerpt, result: Roles) -> None:
    """Find a column headed as a close, and set aside those that are headed, and behave, as its other fields."""
    names, values = found.names, found.values
    _fields_of_tickers(found, result)
    # Price1 and Price2 are two series.
    words = {at: key(names[at]) for at in result.series if not names[at][-1:].isdigit() or key(names[at]) == "trdprc"}
    closes = [at for at, word in words.items() if word in vocabulary.CLOSE]
    prices = [at for at, word in words.items() if word in vocabulary.PRICES]
    if not closes:
        alike = len(prices) > 1 and all(behaviour.hugs(values[:, at], values[:, prices[0]]) for at in prices)
        result.rivals = prices if alike and len(prices) == len(result.series) else []
        return
    close = min(closes, key=lambda at: ("adj" not in words[at], vocabulary.CLOSE.index(words[at])))
    # An adjusted close may lie far from the day's other prices, so they are compared with the raw close too.
    anchors = [values[:, at] for at in closes if at == close or behaviour.is_adjusted(values[:, close], values[:, at])]
    companions = [
        at
        for at in result.series
        if words.get(at) != words[close]
        and (
            (at in closes + prices and any(behaviour.hugs(values[:, at], anchor) for anchor in anchors))
            or (words.get(at) in vocabulary.CHANGES and not headings.may_be_ticker(names[at]))
            or behaviour.coincides(values[:, at], values[:, close])
            or behaviour.is_change(values[:, at], values[:, close])
        )
    ]
    alone = len(companions) == len(result.series) - 1
    if sum(at in prices for at in companions) >= 2 or (alone and (companions or _VOLUME in result.aside.values())):
        result.settle(close)
    elif not headings.may_be_ticker(names[close]) or words[close] in vocabulary.USUAL_CLOSE:
        result.set_aside(companions, f"a field of {names[close]}")


def _fields_of_tickers(found: Excerpt, result: Roles) -> None:
    """Set aside a column such as "AAPL Open" beside "AAPL Close" or "AAPL", where other headings have no field."""
    names, values = found.names, found.values
    split = {at: pair for at in result.series if (pair := headings.split_field(names[at]))}
    main = {names[at]: at for at in result.series if at not in split}
    closes = [at for at, (name, _) in split.items() if key(name) in vocabulary.CLOSE]
    for at in sorted(closes, key=lambda at: vocabulary.CLOSE.index(key(split[at][0]))):
        main.setdefault(split[at][1], at)
    for at, (name, ticker) in split.items():
        if (close := main.get(ticker, at)) == at:
            continue
        own, other = values[:, at], values[:, close]
        if key(name) in vocabulary.VOLUME:
            same_asset = np.nanmin(own) >= 0 and behaviour.whole(own)
        else:
            same_asset = any(test(own, other) for test in (behaviour.hugs, behaviour.is_adjusted, behaviour.is_change))
        if same_asset:
            result.set_aside([at], f"a field of {ticker}")


def _by_values(found: Excerpt, result: Roles, positive: np.ndarray, headless: bool) -> None:
    """Recognise opens, highs, lows and changes by their values, where the headings do not tell."""
    among = [at for at in result.series if positive[at]]
    values, few = found.values[:, among], len(result.series) <= _FEW_COLUMNS
    bars = behaviour.bars(values, 5 if headless else behaviour.ENOUGH) if len(among) >= 4 else {}
    if len(bars) == 1:
        ((close, others),) = bars.items()
        rest = [at for at in range(len(among)) if at != close and at not in others]
        adjusted = [at for at in rest if behaviour.is_adjusted(values[:, at], values[:, close])]
        # If two or more further prices stand apart from the close, the table holds several assets.
        if sum(behaviour.move(values[:, at]) < 0.1 for at in rest if _stands_apart(values, at, close)) < 2:
            result.rivals = []
            result.settle(among[adjusted[0] if len(adjusted) == 1 else close])
            return
    for close, others in bars.items():
        result.set_aside([among[at] for at in others], f"open, high or low of {found.names[among[close]]}")
    if bars or not few:
        return
    if bar := behaviour.unsettled_bar(values):
        first, second, high, low = bar
        if headless and [first, high, low, second] == [0, 1, 2, 3]:
            result.settle(among[second])
        else:
            result.rivals = [among[first], among[second]]
        return
    for at in [at for at in result.series if not positive[at]]:
        for close in among:
            if behaviour.is_change(found.values[:, at], found.values[:, close]):
                result.set_aside([at], f"the change of {found.names[close]}")
    # With a single volume, two prices that are often equal are one asset's.
    one_volume = list(result.aside.values()).count(_VOLUME) == 1
    if one_volume and len(result.series) == len(among) == 2 and behaviour.coincides(values[:, 0], values[:, 1]):
        result.rivals = among


def _stands_apart(values: np.ndarray, at: int, close: int) -> bool:
    """Whether a column is neither a price of the same day as `close` nor a multiple of it."""
    column, prices = values[:, at], values[:, close]
    return not behaviour.hugs(column, prices) and behaviour.move(column / prices) > 0.05 * behaviour.move(prices)
