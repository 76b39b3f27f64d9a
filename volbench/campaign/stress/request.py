"""The scenarios that a user asks for, checked against a campaign's data before anything is stored."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from volbench.api.date_ranges import date_range, period_ends, periods_from_flags
from volbench.api.errors import InputError, unknown
from volbench.api.periods import period_of
from volbench.api.wording import day, listing
from volbench.campaign.spec.books import payoff_of
from volbench.campaign.spec.campaign import Campaign
from volbench.campaign.spec.evaluation import read_levels
from volbench.campaign.spec.selection import Selection
from volbench.data import Dataset
from volbench.data.doubts.calendar import weekmask
from volbench.data.parsing import headings
from volbench.data.spec import several
from volbench.engine.history import History
from volbench.engine.portfolios.book import Payoff
from volbench.engine.stress import past

_MOST_SCENARIOS, _LARGEST_SHOCK = 1_000, 1e6
_PERIOD = "Write its first and last day, month or year, as in 2008-09-15:2008-10-10 or 2008, or a name in [periods]."


class Scenarios(NamedTuple):
    """Those of one dataset.

    periods: each one's name, which may be empty, and its rows.
    shock: returns in the data's unit, by column.
    systemic: columns.
    """

    periods: list[tuple[str, range]]
    shock: dict[int, float]
    systemic: list[int]


class Request(NamedTuple):
    """`shock` is as the user wrote it. `worst` periods of so many `days` are wanted, and CoVaR at the `levels`."""

    by_dataset: dict[str, Scenarios]
    shock: dict[str, float]
    worst: int
    days: int
    levels: tuple[float, ...]


class Stressed(NamedTuple):
    """The period of stressed VaR as the user wrote it, and by dataset its rows. Under "auto" there are none."""

    name: str
    rows: dict[str, range]


@contextmanager
def about(subject: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error.args[0]}", *error.args[1:]) from None


def read_request(
    campaign: Campaign, selection: Selection, period: Any, shock: Any, worst: Any, days: Any, systemic: Any, level: Any
) -> Request:
    """The arguments are those of `volbench.stress`."""
    periods = [_period(given, campaign) for given in _each(period)]
    assets = [asset for dataset in campaign.datasets.values() for asset in dataset.assets]
    shocks, distressed = _shocks(shock, assets), [_asset(name, assets, "systemic") for name in several(systemic)]
    if not (periods or shocks or distressed) and worst is None:
        raise InputError(
            "no scenario is given. Give a period (--period 2008-09:2008-11), a shock (--shock ASSET=-10), the worst "
            "periods (--worst 5), or an asset in distress (--systemic ASSET)."
        )
    if max(len(periods), len(distressed)) > _MOST_SCENARIOS:
        raise InputError(f"there are more than {_MOST_SCENARIOS:,} scenarios of one kind. Ask for fewer at a time.")
    worst = 0 if worst is None else _count("worst", worst, _MOST_SCENARIOS)
    request = Request({}, shocks, worst, _count("days", days, 1_000_000), read_levels(level))
    for name, history, held in _held(campaign, selection):
        dataset = campaign.datasets[name]
        own = request.by_dataset[name] = Scenarios(
            list(dict.fromkeys((called, _rows(ends, dataset)) for called, ends in periods)),
            _in_unit(shocks, dataset) if shocks and shocks.keys() <= set(dataset.assets) else {},
            [dataset.assets.index(asset) for asset in dict.fromkeys(distressed) if asset in dataset.assets],
        )
        if periods or worst:
            payoff(dataset)
        for portfolio, weights in held.items():
            with about(f"portfolio {portfolio}"):
                for _, rows in own.periods:
                    past.require_returns(history, rows, weights)
                if worst:
                    past.possible_starts(history, weights, request.days)
    found = request.by_dataset.values()
    if (shocks and not any(own.shock for own in found)) or (distressed and not any(own.systemic for own in found)):
        raise InputError(
            f"no such portfolio is on data that has {listing([*shocks, *distressed])}. Stress one dataset."
        )
    return request


def read_stressed(campaign: Campaign, selection: Selection, given: Any, horizons: Sequence[int]) -> Stressed:
    """`given` is a period or "auto"."""
    called, ends = ("auto", []) if given is True or given == "auto" else _period(given, campaign)
    found = Stressed(called or ":".join(map(str, ends)), {})
    for name, history, held in _held(campaign, selection):
        if ends:
            found.rows[name] = _rows(ends, campaign.datasets[name])
        rows = found.rows.get(name)
        with about("stressed VaR"):
            past.require_reach(len(rows) if rows else past.STRESSED_DAYS, min(selection.levels), max(horizons))
        for portfolio, weights in held.items():
            with about(f"stressed VaR of {portfolio}"):
                if rows:
                    past.require_returns(history, rows, weights)
                else:
                    past.possible_starts(history, weights, past.STRESSED_DAYS)
    return found


def payoff(dataset: Dataset) -> Payoff:
    return payoff_of(dataset, "a scenario moves prices by a share of their value")


def _held(campaign: Campaign, selection: Selection) -> Iterator[tuple[str, History, dict[str, np.ndarray]]]:
    """Each dataset with the chosen portfolios, and what they hold as far as that is known before any forecast."""
    for name, history in {run.dataset: run.history for run in campaign.runs}.items():
        portfolios = [own for own in campaign.portfolios.by_dataset[name] if selection.has_portfolio(own.name)]
        nothing = np.zeros(len(history.assets))
        if portfolios:
            yield name, history, {p.name: p.book.at(history.dates[-1:])[0] if p.book else nothing for p in portfolios}


def _each(given: Any) -> list[Any]:
    return [] if given is None else given if isinstance(given, list) else [given]


def _count(name: str, given: Any, most: int) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or not 1 <= int(given) <= most:
        raise InputError(f"{name} (--{name}) is {given!r}. Give a whole number from 1 to {most:,}.")
    return int(given)


def _asset(name: Any, assets: Sequence[str], what: str) -> str:
    assets = list(dict.fromkeys(assets))
    if len(found := headings.find(str(name), assets)) != 1:
        raise InputError(f"{what}: {unknown('asset', name, assets)}")
    return assets[found[0]]


def _shocks(given: Any, assets: Sequence[str]) -> dict[str, float]:
    if given is not None and not hasattr(given, "items"):
        raise InputError(f'the shock is {given!r}. Give percentages by asset, as in {{"WTI": -30}}.')
    shocks: dict[str, float] = {}
    for name, size in () if given is None else given.items():
        if (asset := _asset(name, assets, "the shock")) in shocks:
            raise InputError(f"the shock names {asset} twice. Give it one move.")
        if isinstance(size, bool) or not isinstance(size, Real) or not math.fabs(size) <= _LARGEST_SHOCK:
            raise InputError(f"the shock to {asset} is {size!r}. Give a percentage, such as -10.")
        shocks[asset] = float(size)
    return shocks


def _in_unit(shocks: Mapping[str, float], dataset: Dataset) -> dict[int, float]:
    own, found = payoff(dataset), {}
    for asset, size in shocks.items():
        if own.changes[column := dataset.assets.index(asset)]:
            found[column] = size * own.whole[column]
        elif size < -100 or (size == -100 and own.unit.log):
            raise InputError(f"the shock to {asset} is {size:g}%, which leaves no price. Give more than -100.")
        else:
            found[column] = float(own.unit.of_simple(np.array(size / 100)))
    return found


def _period(given: Any, campaign: Campaign) -> tuple[str, list[Any]]:
    """Its name, which may be empty, and its ends. It is given as A:B, as NAME=A:B, or by its name in [periods]."""
    if isinstance(given, str):
        if given in campaign.periods:
            return given, period_ends(campaign.periods[given].text)
        if "=" in given:
            ((name, period),) = periods_from_flags([given]).items()
            return name, period_ends(period.text)
        if given[:1].isalpha():
            known = (
                unknown("period", given, campaign.periods) if campaign.periods else f"no period is called {given!r}."
            )
            raise InputError(f"{known} {_PERIOD}")
    if len(ends := period_ends(given)) not in (1, 2) or None in ends or not any(ends):
        raise InputError(f"the period {':'.join(map(str, ends))} has no two ends. {_PERIOD}")
    return "", ends


def _rows(ends: Sequence[Any], dataset: Dataset) -> range:
    """Those of the returns that are dated within a period, which the data must cover. An open end is the data's."""
    text, dates = ":".join(map(str, ends)), dataset.returns.index.to_numpy(dtype="M8[us]")
    try:
        start, end = date_range(ends[0] or None, ends[-1] or None)
    except InputError as error:
        raise InputError(f"the period {text}: {error}", _PERIOD) from None
    first, last = np.datetime64(start) if ends[0] else dates[0], np.datetime64(end) if ends[-1] else dates[-1]
    rows = range(int(np.searchsorted(dates, first)), int(np.searchsorted(dates, last, side="right")))
    if not rows or _misses(first, dates[0], dates) or _misses(dates[-1] + np.timedelta64(1, "D"), last + 1, dates):
        how = "reaches beyond" if rows else "has no day of" if dates[0] < first < dates[-1] else "is outside"
        raise InputError(
            f"the period {text} {how} {dataset.name}, whose returns run from {day(dates[0])} to {day(dates[-1])}. "
            "Choose a period of trading days within those, or supply more data."
        )
    return rows


def _misses(start: np.datetime64, stop: np.datetime64, dates: np.ndarray) -> bool:
    """Whether data with these dates would have had a row from the day of `start` up to that of `stop`."""
    start, stop = start.astype("M8[D]"), stop.astype("M8[D]")
    if period_of(dates) not in ("day", "period"):
        return bool(stop - start >= np.diff(dates[-13:]).min())
    return bool(np.busday_count(start, stop, weekmask=weekmask(dates)) > 0)
