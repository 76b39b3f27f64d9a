"""Series that are completed by another one: prices by an exchange rate, and a new listing by its proxy."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.api.periods import LONGEST_HOLE
from volbench.api.wording import count, day, listing
from volbench.data.doubt_policy import Doubt
from volbench.data.doubts.frozen import freezing_prices, frozen_prices
from volbench.data.messages import option
from volbench.data.panel import Panel, resolve
from volbench.data.reading import Reading
from volbench.data.spec import DataSpec


def completed(panel: Panel, frame: pd.DataFrame, kind: str, reading: Reading) -> pd.DataFrame:
    """The chosen series, which are `frame`, in the book's currency and with their proxies before their listings."""
    spec = reading.spec
    if not (spec.currency or spec.proxy):
        return frame
    every = panel.frame.loc[frame.index].copy()
    rates, proxies = (_pairs(key, getattr(spec, key), panel) for key in ("currency", "proxy"))
    inverted = resolve(spec.invert, list(every), "column to invert", panel.source)
    proxies = {name: proxy for name, proxy in proxies.items() if name in frame}
    rates = {name: rate for name, rate in rates.items() if name in frame or name in proxies.values()}
    if rates and kind != "prices":
        raise InputError(
            f"{panel.source}: {option('currency')} converts prices, and these are returns. Supply prices, or returns "
            "in the book's currency."
        )
    # A date that is dropped for another series' gap needs no rate.
    others = frame.columns.difference([*rates.values(), *proxies])
    needed = frame[others].notna().all(axis=1) | (spec.missing != "drop")
    for name, rate in rates.items():
        if any(spec.differenced([name, rate])):
            raise InputError(
                f"{panel.source}: {name} or its rate {rate} is in differences, and only a price can be converted. "
                "Give a sensitivity in the book's currency, and leave it out of currency."
            )
        # The rate would hide that the price itself stands still.
        own = every[[name]].dropna().pct_change()[1:]
        reading.doubts += [*frozen_prices(own), *freezing_prices(own)]
        factor = _rate(panel, name, rate, every[name].notna() & needed, rate in frame, reading)
        every[name] *= factor if (rate in inverted) == (name in inverted) else 1 / factor
    for name, proxy in proxies.items():
        if (name in inverted) != (proxy in inverted) or len(set(spec.differenced([name, proxy]))) > 1:
            raise InputError(
                f"{panel.source}: {proxy} cannot stand in for {name}, since only one of them is in invert or in "
                "differences. Choose a proxy that is read in the same way."
            )
        every[name] = _with_proxy(every[name], every[proxy], kind, panel.source, reading)
    if rates:
        reading.fact(panel.source, f"converted {listing(f'{name} by {rate}' for name, rate in rates.items())}")
    # A date on which only a rate or a proxy is quoted is no trading day.
    return every[frame.columns] if spec.calendar else every[frame.columns].dropna(how="all")


def _pairs(key: str, given: Mapping[str, str], panel: Panel) -> dict[str, str]:
    """As the data spell them. A series that `columns` leaves out has not been read, and needs nothing."""
    names = list(panel.frame)
    own, others = (
        resolve(side, panel.offered or names, f"column in {key}", panel.source) for side in (given, given.values())
    )
    if both := [name for name in others if name in own]:
        raise InputError(f"{panel.source}: {both[0]} is on both sides of {key}. Name a series that needs no other.")
    if empty := [name for name in own if name not in names and name not in panel.left_out]:
        raise InputError(f"{panel.source}: {empty[0]} has no values on the dates read. Leave it out of {key}.")
    return {name: other for name, other in zip(own, others, strict=True) if name in names}


def _rate(panel: Panel, name: str, rate: str, needed: pd.Series, modelled: bool, reading: Reading) -> pd.Series:
    """The rate on the dates of `needed`, which says where it may not be missing."""
    spec, quotes = reading.spec, panel.frame[rate]
    if (quotes <= 0).any():
        moment = (quotes <= 0).idxmax()
        raise InputError(
            f"{panel.place(rate, moment)}: the rate {rate} is {quotes[moment]:.12g} on {day(moment)}. Correct it."
        )
    own = found = quotes[needed.index]
    if spec.missing == "fill":
        found = quotes.ffill(limit=LONGEST_HOLE)[needed.index]
        if carried := int((needed & own.isna() & found.notna()).sum()):
            reading.notice(panel.source, f"converted {name} at the last rate {rate} on {count(carried, 'date')}.")
        # A rate that is modelled has its last rows checked like any series.
        if needed.iloc[-1] and np.isnan(own.iloc[-1]) and not np.isnan(found.iloc[-1]) and not modelled:
            last = day(quotes[: own.index[-1]].last_valid_index())
            evidence = f"there is no rate {rate} after {last}, so the last price of {name} is converted at that one."
            reading.doubts.append(Doubt("stale", name, last, evidence, of_tomorrow=True))
    if len(dates := needed.index[needed & found.isna()]):
        more = f", nor on {count(len(dates) - 1, 'later date')}" * (len(dates) > 1)
        raise InputError(
            f"{panel.place(name, dates[0])}: {name} has a price on {day(dates[0])}, but there is no rate {rate} on "
            f"that day{more}. Supply the rate, or {_without_rate(dates, quotes, rate, spec)}."
        )
    return found


def _without_rate(dates: pd.Index, quotes: pd.Series, rate: str, spec: DataSpec) -> str:
    advice = f"keep only its dates with {option('calendar', [rate])}"
    if spec.missing != "fill" and quotes.ffill(limit=LONGEST_HOLE)[dates].notna().all():
        advice += f", or carry it over its holidays with {option('missing', 'fill')}"
    return advice


def _with_proxy(own: pd.Series, proxy: pd.Series, kind: str, source: str, reading: Reading) -> pd.Series:
    """Before its first value, the series moves as its proxy does."""
    name, (differenced,) = own.name, reading.spec.differenced([str(own.name)])
    if kind == "prices" and not differenced:  # Vendors write 0 for no price.
        own, proxy = own.mask((own == 0) & ~(own.fillna(0) != 0).cummax()), proxy.mask(proxy == 0)
    if (first := own.first_valid_index()) is None:
        leave = option("exclude_columns", [*reading.spec.exclude_columns, name])
        raise InputError(f"{source}: {name} has no values on the dates read. Leave it out with {leave}.")
    before = proxy[proxy.index < first]
    if before.isna().all():
        return own
    if kind == "prices":
        if np.isnan(anchor := proxy.ffill(limit=LONGEST_HOLE)[first]):
            raise InputError(
                f"{source}: the proxy {proxy.name} has no price on {day(first)}, when {name} begins, nor just before. "
                "Choose a proxy that reaches that day."
            )
        before = before + (own[first] - anchor) if differenced else before * (own[first] / anchor)
    reading.notice(source, f"{name} moves as {proxy.name} does before {day(first)}, when its own values begin.")
    return own.fillna(before)
