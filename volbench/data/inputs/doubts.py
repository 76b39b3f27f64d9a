"""Doubts about an input: days that it lacks, another unit, wrong prices, and dates that do not match the returns'.

The thresholds are set on real data; experiments/input_doubts.py counts the false alarms and the catches.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from volbench.api.periods import LONGEST_HOLE, period_of
from volbench.api.wording import count, day, listing
from volbench.data.doubt_policy import Doubt
from volbench.data.inputs.rows import DAY, Rows

# Beyond this many stretches of missing days, one doubt stands for all.
_STRETCHES = 5
# The share of the rows that a series may lack as holidays of its own market.
_HOLIDAYS = 0.1
# So many values show the pace at which a series is published.
_ENOUGH_FOR_A_PACE = 12
# Realised variances miss the night, which is seldom over half of the day. Percent and decimals differ by 10,000, and a
# year's variance is 252 times a day's.
_OTHER_UNIT = 8
# The flash crash of 2010 gave one stock 148 times its usual variance. A price that is doubled gives about 1,000.
_SPIKE = 400
# How many rows an input is shifted each way, to see whether it then fits the returns better.
_SHIFTS = 3
_FEWEST = 40
# A shifted input must fit, with this t-ratio.
_SOME_FIT = 3
# It must also fit better. The t-ratio of the gain grows with the root of the days, upward if the input is misdated and
# downward if not. So the odds are fixed by a threshold that falls with that root: 2.5 at 250 days, down to a floor.
_BETTER, _BARELY_BETTER = 40, 1.5
# The smallest correlation with a later return that is more than a forecaster could have, and its t-ratio.
_FORESIGHT, _SIGNIFICANT = 0.2, 6


def lacking_days(name: str, lacking: np.ndarray, series: Sequence[str], dates: np.ndarray) -> Iterator[Doubt]:
    """A doubt for each stretch of the `dates` on which some of the `series` is `lacking`."""
    stretches = _stretches(np.asarray(lacking.any(axis=1)))
    if len(stretches) and stretches[-1, 1] == len(dates):
        (begin, end), stretches = stretches[-1], stretches[:-1]
        yield Doubt("stale", name, day(dates[-1]), f"{name} {_lacks(lacking[begin:end], series, dates[begin:end])}.")
    if len(stretches) > _STRETCHES:
        rows = np.flatnonzero(lacking[: stretches[-1, 1]].any(axis=1))
        yield Doubt("gap", name, None, f"{name} {_lacks(lacking[rows], series, dates[rows])}.")
        return
    for begin, end in stretches:
        way = "" if begin else " To begin later, set start in [data]."
        evidence = f"{name} {_lacks(lacking[begin:end], series, dates[begin:end])}.{way}"
        yield Doubt("gap", name, day(dates[begin]), evidence)


def beyond_holidays(lacking: np.ndarray) -> np.ndarray:
    """The (rows, k) gaps of series that cannot be holidays: long or frequent ones, and those at either end."""
    found = lacking.copy()
    for column in found.T:
        stretches = _stretches(column)
        inner = stretches[(stretches[:, 0] > 0) & (stretches[:, 1] < len(column))]
        short = inner[inner[:, 1] - inner[:, 0] <= LONGEST_HOLE]
        if np.sum(short[:, 1] - short[:, 0]) <= max(_HOLIDAYS * len(column), 1):
            for begin, end in short:
                column[begin:end] = False
    return found


def overdue(name: str, dated: pd.DataFrame, rows: Rows, lag: int) -> Iterator[Doubt]:
    """A doubt if a last value would stand for twice as long as any before it. The series has then likely ended."""
    end = rows.dates[max(len(rows) - 1 - lag, 0)]
    for series, values in dated.items():
        moments = np.sort(values.dropna().index.to_numpy())
        if len(moments) >= _ENOUGH_FOR_A_PACE and end - moments[-1] > max(2 * np.diff(moments).max(), 7 * DAY):
            evidence = f"{name} has no value of {series} after {day(moments[-1])}, over twice its longest pause."
            yield Doubt("stale", name, day(rows.dates[-1]), evidence)
            return


def last_row_in_part(name: str, days: np.ndarray, rows: Rows) -> Iterator[Doubt]:
    """A doubt if daily values stop within the last week or month of the returns. One day short may be a holiday."""
    if rows.daily and rows.period != "day" and period_of(days) == "day":
        quoted = rows.dataset.quoted
        end = rows.dates[-1] if quoted is None else min(rows.dates[-1], quoted[-1])
        if np.busday_count(*(np.array([days.max(), end], "M8[D]") + 1)) > 1:
            evidence = f"{name} ends on {day(days.max())}, and the last row of the returns on {day(end)}."
            yield Doubt("stale", name, day(rows.dates[-1]), evidence)


def last_day_in_part(name: str, assets: Sequence[str], rows: Rows) -> Iterator[Doubt]:
    """A doubt if there are `assets` whose intraday prices stop before the last close."""
    if assets and rows.daily:
        evidence = (
            f"in {name} the prices of {listing(assets)} stop early on {day(rows.dates[-1])}, and not at the close. "
            "That day's variance would be too low."
        )
        yield Doubt("stale", name, day(rows.dates[-1]), evidence)


def dated_by_first_days(name: str, moments: np.ndarray, rows: Rows, lag: int) -> Iterator[Doubt]:
    """FRED and others date a figure by the first day of the month or quarter that it measures, weekend or not."""
    places = rows.of(np.sort(moments))
    lengths = np.diff(places[rows.covers(places)])
    firsts = len(moments) >= _ENOUGH_FOR_A_PACE and (moments == moments.astype("M8[M]")).all()
    if firsts and lag < (needed := int(lengths.max(initial=0)) - 1):
        evidence = (
            f"every date in {name} is the first of a month, as when a figure is dated by the start of the period that "
            f"it measures. It is then known no sooner than with lag = {needed}, and later if it takes time to publish."
        )
        yield Doubt("leak", name, None, evidence)


def other_unit(name: str, variances: np.ndarray, rows: Rows) -> Iterator[Doubt]:
    """A doubt if the (rows, n) `variances` are far from the squared returns. Roots are compared, to resist spikes."""
    both = rows.needed & ~np.isnan(variances)
    sizes = np.sum(np.sqrt(variances), axis=0, where=both), np.sum(np.abs(rows.returns), axis=0, where=both)
    judged = (both.sum(axis=0) >= _FEWEST / 2) & (sizes[1] > 0)
    ratios = np.divide(*sizes, out=np.ones(len(judged)), where=judged) ** 2 * (2 / np.pi)
    if len(odd := np.flatnonzero(judged & ((ratios > _OTHER_UNIT) | (ratios < 1 / _OTHER_UNIT)))):
        evidence = (
            f"in {name} the variances of {listing(rows.assets[at] for at in odd)} are {np.median(ratios[odd]):.2g} "
            'times those of the returns. For covariances, set unit = "percent" or "decimal" in its table, or scale.'
        )
        yield Doubt("unit", name, None, evidence)


def spikes(name: str, variances: np.ndarray, rows: Rows) -> Iterator[Doubt]:
    """A wrong price within the day gives a variance that neither the day's return nor the days before it explain."""
    usual = pd.DataFrame(variances).rolling(21, min_periods=5).median().to_numpy()
    explained = np.maximum(usual, rows.returns**2)
    for row, asset in np.argwhere((usual > 0) & (variances > _SPIKE * explained)):
        evidence = (
            f"in {name} the variance of {rows.assets[asset]} on {day(rows.dates[row])} is "
            f"{variances[row, asset] / explained[row, asset]:,.0f} times both its usual one and the squared return, "
            "like that of a wrong price within the day. Correct the input, or empty that cell."
        )
        yield Doubt("spike", name, day(rows.dates[row]), evidence)


def early_variances(name: str, variances: np.ndarray, rows: Rows, lag: int) -> Iterator[Doubt]:
    """A variance jumps on the day of a large return. It stays high afterwards, so its changes are what tells."""
    changes = np.log(pd.DataFrame(np.where(variances > 0, variances, np.nan))).diff().to_numpy()
    fits = _fits(_scores(changes), _surprises(np.abs(rows.returns)))
    if (found := _better_shift(fits, range(lag + 1, _SHIFTS + 1), lag)) is not None:
        yield Doubt("leak", name, None, _shift_words(name, fits, found, "variances' changes", "returns' sizes"))


def late_variances(name: str, variances: np.ndarray, rows: Rows) -> str | None:
    """The evidence, if any. It is no doubt, since a late variance is a weak input but no wrong one."""
    fits = _fits(_surprises(variances), _surprises(np.abs(rows.returns)))
    found = _better_shift(fits, range(-_SHIFTS, 0))
    return None if found is None else _shift_words(name, fits, found, "variances", "returns' sizes")


def misdated_prices(name: str, moves: np.ndarray, rows: Rows, lag: int) -> Iterator[Doubt]:
    """The (rows, n) `moves` of the input's own prices must be those of the returns, and hold no part of the next."""
    own, returns = _scores(moves), _scores(rows.returns)
    fits = _fits(own, returns)
    if (found := _better_shift(fits, range(-_SHIFTS, _SHIFTS + 1))) is not None:
        evidence = _shift_words(name, fits, found, "price moves", "returns")
        yield Doubt("leak" if found > 0 else "mismatch", name, None, f"{evidence} No lag mends the dates of prices.")
        return
    same, days = _correlations(own, returns)
    if len(apart := np.flatnonzero((days >= _FEWEST) & (same < 0.3))):
        evidence = f"its prices of {listing(rows.assets[at] for at in apart)} do not move with the returns"
        yield Doubt("mismatch", name, None, f"in {name} {evidence}: their correlation is {same[apart].min():.2f}.")
    # Prices that end at the returns' close leave only rounding here.
    beyond = np.where(same < 0.999, own - same * returns, np.nan)
    following, days = _correlations(beyond[:-1], returns[1:])
    if not lag and len(early := np.flatnonzero(_foreseen(following, days))):
        evidence = (
            f"in {name} each day's prices of {listing(rows.assets[at] for at in early)} hold a part of the next day's "
            f"return (correlation {following[early].max():.2f}). Set day_ends to the time of the returns' close."
        )
        yield Doubt("leak", name, None, evidence)


def foresight(name: str, values: pd.DataFrame, rows: Rows, ahead: bool) -> Iterator[Doubt]:
    """A doubt if the news in a series goes with a return that is still to come when the value is said to be known."""
    values, first = values.iloc[: len(rows)], 0 if ahead else 1
    levels = _scores(values.to_numpy())
    # Ranks hardly change near the top, so the news of a persistent series is taken from its own changes.
    news = np.where(_correlations(levels[1:], levels[:-1])[0] > 0.5, _scores(values.diff().to_numpy()), levels)
    returns, sizes = _scores(rows.returns), _surprises(np.abs(rows.returns))
    # A known event, such as a central bank's meeting, may well foretell the size of a return.
    news_of_size = np.where(values.nunique() > 20, news, np.nan)
    for what, own, target in (("return", news, returns), ("size of the return", news_of_size, sizes)):
        same = np.zeros((1, 1)) if ahead else np.abs(_crossed(own, target)[0]).max(axis=1, keepdims=True)
        for shift in range(first, _SHIFTS + 1):
            found, days = _crossed(own[: len(own) - shift], target[shift:])
            if (leaks := _foreseen(np.abs(found), days) & (np.abs(found) > same)).any():
                k, i = np.unravel_index(np.abs(found * leaks).argmax(), found.shape)
                when = (
                    f"{count(shift, 'row')} later" if shift else "of the same row, though it is said to be known ahead"
                )
                evidence = f"{values.columns[k]} has a correlation of {found[k, i]:.2f} with {rows.assets[i]}'s {what}"
                yield Doubt("leak", name, None, f"in {name} the news in {evidence} {when}.")
                return


def _lacks(lacking: np.ndarray, series: Sequence[str], dates: np.ndarray) -> str:
    some = lacking.any(axis=0)
    what = "value" if some.all() else f"value of {listing(np.array(series)[some])}"
    if len(dates) == 1:
        return f"has no {what} for {day(dates[0])}"
    return f"has no {what} for {len(dates):,} of the returns' rows, from {day(dates[0])} to {day(dates[-1])}"


def _stretches(mask: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _scores(values: np.ndarray) -> np.ndarray:
    """Each column's ranks, with mean 0 and variance 1, so that no crash decides a correlation."""
    ranks = pd.DataFrame(values).rank()
    return ((ranks - ranks.mean()) / ranks.std(ddof=0)).to_numpy()


def _surprises(sizes: np.ndarray) -> np.ndarray:
    """The scores of positive values, each relative to those of the month around it."""
    roots = np.sqrt(pd.DataFrame(sizes))
    return _scores((roots / roots.rolling(21, center=True, min_periods=5).mean()).to_numpy())


def _correlations(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of centred columns, pair by pair, with the number of rows behind each."""
    both = ~np.isnan(first + second)
    first, second = np.where(both, first, 0.0), np.where(both, second, 0.0)
    scale = np.sqrt((first**2).sum(axis=0) * (second**2).sum(axis=0))
    return (first * second).sum(axis=0) / np.maximum(scale, 1e-300), both.sum(axis=0)


def _crossed(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same, of each column of the `first` scores with each of the `second`."""
    days = (1.0 - np.isnan(first)).T @ (1.0 - np.isnan(second))
    return np.nan_to_num(first).T @ np.nan_to_num(second) / np.maximum(days, 1), days


def _foreseen(correlations: np.ndarray, days: np.ndarray) -> np.ndarray:
    return (correlations > _FORESIGHT) & (correlations * np.sqrt(days) > _SIGNIFICANT)


def _fits(own: np.ndarray, target: np.ndarray) -> pd.DataFrame:
    """For each row of the input and each shift, the mean product of its scores with those of the row so much later."""
    later = pd.DataFrame(target)
    return pd.DataFrame({k: (later.shift(-k) * own).mean(axis=1) for k in range(-_SHIFTS, _SHIFTS + 1)}).dropna()


def _better_shift(fits: pd.DataFrame, among: range, lag: int = 0) -> int | None:
    """The shift that fits best of all, if it is `among` these and clearly better than the `lag`."""
    if len(fits) < _FEWEST or (best := int(fits.columns[fits.mean().argmax()])) not in among:
        return None
    gain, needed = fits[best] - fits[lag], max(_BETTER / np.sqrt(len(fits)), _BARELY_BETTER)
    return best if gain.mean() > needed * gain.sem() and fits[best].mean() > _SOME_FIT * fits[best].sem() else None


def _shift_words(name: str, fits: pd.DataFrame, shift: int, what: str, target: str) -> str:
    return (
        f"{name} seems to be dated {count(abs(shift), 'row')} too {'early' if shift > 0 else 'late'}: its {what} have "
        f"a correlation of {fits[shift].mean():.2f} with the {target} {'after' if shift > 0 else 'before'} them, and "
        f"of {fits[0].mean():.2f} with those of their own date."
    )
