"""Refuses forecasts made elsewhere that are in another unit, bear the wrong dates, or hold placeholders.

The limits leave room for real forecasts that are right but poor: see experiments/outside_checks.py.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from volbench.api.errors import InputError
from volbench.api.wording import count, day, listing

# The ratios of variances that the usual mistakes give.
_MISTAKES = {1e4: "percent against decimals", 252: "annual against daily", 52: "annual against weekly"}
_FEWEST_DAYS = 10
_STRETCH = 30
_NORMAL_MEAN = np.sqrt(2 / np.pi)  # Of the size of a standard normal.
# A volatility that is off by this factor through a whole stretch has hardly met a crash.
_ABSURD = 40
# A volatility for ten days is off by more than this, and so is a slow forecast in a crash.
_POOR = 2.8
# No tail is so heavy that its ES is this many times the normal law's for the same VaR.
_HEAVIEST_TAIL = 10
# The rows by which forecasts are sought to be late, and at most early.
_NEAR, _REACH = 2, 25
# The rows of a week, a fortnight and a month, over which one forecast may have been spread.
_SPANS = (5, 10, 21)
# The dates of more series than this are judged by so many of them.
_MOST_SERIES = 25
# A far return's link with a forecast that is weaker than this may come from the persistence of volatility.
_WEAKEST = 0.2
# How often a forecast that follows no return may seem to follow a given near day's, or any of the others.
_CHANCE = 1e-5


@dataclass(frozen=True)
class Stated:
    """The `scale` and `shift` that the user gave, each None if left out. One that is given is taken on trust.

    spelt: how to write an option with its value. warn: is told of the doubts that remain.
    sign_advice: the way out for a VaR series of mixed signs.
    """

    scale: float | None
    shift: int | None
    spelt: Callable[[str, float], str]
    warn: Callable[[str], None]
    sign_advice: str = "Give it as a quantile of the return throughout."


def check_risk(
    var: np.ndarray, es: np.ndarray | None, returns: np.ndarray, dates: np.ndarray, level: float, stated: Stated
) -> None:
    """For (days,) VaR and ES as quantiles of the `returns`."""
    if es is not None and (es > var).any():
        raise InputError(
            f"ES is a smaller loss than VaR on {named_days(dates[es > var])}. Check that the columns are not swapped, "
            "and are of one level and unit, or leave ES out."
        )
    quantile = scipy.special.ndtri(level)
    if es is not None:
        normal_es = var * scipy.stats.norm.pdf(quantile) / level / abs(quantile)
        if (vast := es < np.minimum(_HEAVIEST_TAIL * normal_es, -np.abs(returns).max())).any():
            raise InputError(
                f"ES seems to be in another unit than VaR: it is about {np.median(np.abs(es / var)[vast]):,.0f} times "
                f"as large, and beyond every return, on {named_days(dates[vast])}. Give both in one unit, or "
                "leave ES out."
            )
    _check((var[:, None] / quantile) ** 2, returns[:, None], dates, ("VaR",), stated, power=1)


def check_variances(
    variances: np.ndarray, returns: np.ndarray, dates: np.ndarray, assets: tuple[str, ...], stated: Stated
) -> None:
    """For (days, assets) variances, and the returns that they are for."""
    _check(variances, returns, dates, tuple(f"the variance of {asset}" for asset in assets), stated, power=2)


def _check(
    variances: np.ndarray, returns: np.ndarray, dates: np.ndarray, names: tuple[str, ...], stated: Stated, power: int
) -> None:
    """The user's numbers are volatilities to this `power`."""

    def doubt(text: str, key: str, given: float | None, default: float) -> None:
        if given is None:
            raise InputError(f"{text} If they are right as they are, say so with {stated.spelt(key, default)}.")
        stated.warn(text)

    sizes = np.abs(returns) / np.sqrt(variances)
    ratio = _unit_ratio(sizes)
    if ratio and (rows := _rows_in_another_unit(sizes, ratio)).size:
        text = (
            "some forecasts seem to be in another unit, or placeholders: they are out of all proportion to the returns "
            f"on days between {day(dates[rows[0]])} and {day(dates[rows[-1]])}. Give them all in the unit of the "
            "returns, and leave a cell without a forecast empty."
        )
        doubt(text, "scale", stated.scale, 1)
    elif ratio:
        factor = max(ratio, 1 / ratio)
        cause = next((usual for usual in _MISTAKES if 0.5 < factor / usual < 2), None)
        scale = (stated.scale or 1) * ((cause or factor) ** (-1 if ratio > 1 else 1)) ** (power / 2)
        text = (
            f"the forecasts seem to be in another unit: they are about {factor ** (power / 2):,.0f} times too "
            f"{'large' if ratio > 1 else 'small'} for the returns{f', as with {_MISTAKES[cause]}' if cause else ''}. "
            f"Set {stated.spelt('scale', float(f'{scale:.{6 if cause else 2}g}'))}."
        )
        doubt(text, "scale", stated.scale, 1)
    elif part := _part_in_another_unit(sizes):
        text = (
            f"some forecasts seem to be in another unit: {names[part[0]]} is out of all proportion to the returns, "
            f"first around {day(dates[part[1]])}. Give them all in the unit of the returns."
        )
        doubt(text, "scale", stated.scale, 1)
    elif len(sizes) >= 20 and (size := _typical(sizes)) and (factor := max(size, 1 / size)) > _POOR:
        stated.warn(
            f"the forecast volatilities are about {factor:.1f} times too {'small' if size > 1 else 'large'} for the "
            "returns. Poor forecasts can be, but check that these are for one period and in the unit of the returns."
        )
    some = slice(None, None, -(-len(names) // _MOST_SERIES))
    lead, by_day = _lead(variances[:, some], returns[:, some])
    span, by_span = _span(variances[:, some], returns[:, some])
    # One day that explains nearly as much as the span has a shift that mends it.
    lead, span = (0, span) if by_span > 1.5 * by_day else (lead, 0)
    if span > 0:
        text = (
            f"the forecasts seem to look ahead: they react to the returns of the coming {span} days or so, as when a "
            "period's last forecast stands on all its days, or a series is smoothed. Make each from the returns before "
            "its date alone."
        )
        doubt(text, "shift", stated.shift, 0)
    elif lead:
        days = "a day" if abs(lead) == 1 else f"{abs(lead)} days"
        how = "a return that they cannot yet have known" if lead > 0 else "each return only after a delay"
        text = (
            f"the forecasts seem {days} {'early' if lead > 0 else 'late'}: they react to {how}. Each must bear the "
            f"date of the day that it is for, so set {stated.spelt('shift', (stated.shift or 0) + lead)}."
        )
        doubt(text, "shift", stated.shift, 0)


def _stretches(sizes: np.ndarray) -> list[np.ndarray]:
    return np.array_split(sizes, max(len(sizes) // _STRETCH, 1))


def _typical(sizes: np.ndarray) -> float:
    """The typical series' realised volatility over its forecast one, or 0 if no series moves."""
    means = sizes.mean(axis=0)
    return float(np.median(means[means > 0]) / _NORMAL_MEAN) if means.any() else 0.0


def _unit_ratio(sizes: np.ndarray) -> float | None:
    """The typical series' forecast variance over its realised one, if that is far from 1 overall or in every stretch.

    A crash puts a right forecast far off for some months, and so a short sample must be further off than a long one.
    `sizes` are the returns in forecast volatilities, without their signs.
    """
    if (days := len(sizes)) < _FEWEST_DAYS or not (overall := _typical(sizes)):
        return None
    means = np.array([stretch.mean(axis=0) for stretch in _stretches(sizes[:, sizes.any(axis=0)])]) / _NORMAL_MEAN
    calmest, wildest = np.median(np.where(means, means, np.inf).min(axis=0)), np.median(means.max(axis=0))
    far = max(overall, 1 / overall) > 2.5 + 110 / np.sqrt(days) or max(calmest, 1 / wildest) > 1.5 + 900 / days
    return overall**-2 if far else None


def _rows_in_another_unit(sizes: np.ndarray, ratio: float) -> np.ndarray:
    """The rows of the stretches that make the variances too large by `ratio`, or none if one scale mends them all.

    It does if the median stretch is off as well, and no stretch that is about right is absurdly far from that one.
    """
    rows = [own for own in _stretches(np.arange(len(sizes))) if sizes[own].any()]
    toward = 1 if ratio < 1 else -1
    medians = np.array([np.median(sizes[own][sizes[own] > 0]) for own in rows]) / scipy.special.ndtri(0.75)
    off = medians**toward
    if np.median(off) > np.sqrt(_POOR) and not (off < min(_POOR, np.median(off) / _ABSURD)).any():
        return np.array([], dtype=int)
    means = np.array([_typical(sizes[own]) for own in rows]) ** toward
    return np.concatenate([rows[at] for at in np.flatnonzero(means >= min(np.sqrt(means.max()), means.max()))])


def _part_in_another_unit(sizes: np.ndarray) -> tuple[int, int] | None:
    """A series that is absurdly off in several stretches, and a fifth of all, with a row in the first of them."""
    stretches = _stretches(sizes)
    medians = np.array([np.median(stretch, axis=0) for stretch in stretches]) / scipy.special.ndtri(0.75)
    absurd = (medians > _ABSURD) | ((medians > 0) & (medians < 1 / _ABSURD))
    for series in np.flatnonzero(absurd.sum(axis=0) >= max(3, len(stretches) / 5))[:1]:
        return int(series), int((absurd[:, series].argmax() + 0.5) * len(sizes) / len(stretches))
    return None


def _lead(variances: np.ndarray, returns: np.ndarray) -> tuple[int, float]:
    """The k for which the change from day t's forecast to the next follows return t + k, and how closely; rightly 0, 0.

    The change may follow the return's size or, as under EGARCH, its sign. The loss would not tell, since it falls
    whenever forecasts are moved to an earlier day.
    """
    reach = int(np.clip(len(returns) // 10, _NEAR, _REACH))
    days, lags = np.arange(_NEAR, len(returns) - reach), np.arange(-_NEAR, reach + 1)
    if (variances[days + 1] != variances[days]).any(axis=1).sum() < _FEWEST_DAYS:
        return 0, 0.0
    changes = _scores(variances[days + 1] / variances[days])[:, None]
    shocks = returns[days[:, None] + lags] / np.sqrt(variances[days - _NEAR, None])
    sizes, signs = _scores(np.abs(shocks)), _scores(shocks)
    signs = _unit_length(signs - sizes * np.sum(sizes * signs, axis=0))
    by_size, by_sign = np.sum(changes * sizes, axis=0), np.sum(changes * signs, axis=0)
    links = np.hypot(np.maximum(by_size, 0), by_sign).mean(axis=1)
    best = links.argmax()
    chance = _CHANCE if lags[best] <= _NEAR else _CHANCE / (reach - _NEAR)
    floor = 0.1 if lags[best] <= _NEAR else _WEAKEST
    found = links[best] > max(2 * links[_NEAR], floor, _by_chance(chance, len(days)))
    return (int(lags[best]), float(links[best])) if found else (0, 0.0)


def _span(variances: np.ndarray, returns: np.ndarray) -> tuple[int, float]:
    """The number of days whose variance the forecast's changes follow, negative for past days, and how closely.

    One that is renewed weekly rightly follows the past five. Volatility persists, so it also foretells some of the
    coming days', but less closely.
    """
    moved = np.flatnonzero((variances[1:] != variances[:-1]).any(axis=1))
    sums = np.vstack([np.zeros(returns.shape[1]), np.cumsum(returns**2, axis=0)])
    found = [(0, 0.0)]
    for span in _SPANS:
        days = moved[(moved >= span) & (moved < len(returns) - span)]
        if len(days) < _FEWEST_DAYS:
            continue
        # Over the coming span, the past span, the day itself and the next.
        squares = np.stack([abs(sums[days + 1 + k] - sums[days + 1]) for k in (span, -span, -1, 1)], axis=1)
        changes = _scores(variances[days + 1] / variances[days])[:, None]
        links = np.sum(changes * _scores(squares / variances[days, None]), axis=0)
        ahead, past, today, tomorrow = links.mean(axis=1)
        if (apart := min(len(days), len(returns) // span)) <= 3:  # Spans that overlap are no further evidence.
            continue
        least = max(_WEAKEST, _by_chance(_CHANCE / len(_SPANS), apart))
        if ahead > max(2 * past, 2 * today, least):
            found.append((span, float(ahead)))
        elif past > max(tomorrow, least):
            found.append((-span, float(past)))
    return max(found, key=lambda pair: pair[1])


def _by_chance(chance: float, days: int) -> float:
    """The correlation that is exceeded with this chance, from the law of R squared with two regressors."""
    return float(np.sqrt(1 - chance ** (2 / (days - 3))))


def _scores(values: np.ndarray) -> np.ndarray:
    """Normal scores along the first axis, which give weight to the rare days on which a historical quantile moves."""
    normal = scipy.special.ndtri(scipy.stats.rankdata(values, axis=0) / (len(values) + 1))
    return _unit_length(normal - normal.mean(axis=0))


def _unit_length(columns: np.ndarray) -> np.ndarray:
    return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-9)


def named_days(dates: np.ndarray) -> str:
    return f"{count(len(dates), 'day')}: {listing(map(day, dates), 3)}"
