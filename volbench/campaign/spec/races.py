"""What runs that are compared must agree on, and whether their portfolios can be held on every day."""

import logging
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from volbench.api.capabilities import can
from volbench.api.errors import InputError
from volbench.api.wording import day, listing
from volbench.data.doubt_policy import Doubt
from volbench.engine.fitting.validation import require_some_asset
from volbench.engine.history import History
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.portfolios.schedule import schedule
from volbench.engine.portfolios.trading import stated_weights
from volbench.engine.run import Run
from volbench.engine.settings import Backtest, refit_rows
from volbench.engine.universe import constant_parts

_notice = logging.getLogger("volbench").warning


def read_races(
    runs: Sequence[Run], portfolios: Mapping[str, Sequence[Portfolio]]
) -> dict[tuple[str, bool], tuple[Backtest, ...]]:
    """By dataset and whether in sample, the settings of the runs, if they bear on each other's assets or trades."""
    groups: dict[tuple[str, bool], list[Run]] = {}
    for run in runs:
        groups.setdefault((run.dataset, run.backtest.in_sample), []).append(run)
    races = {}
    for key, members in groups.items():
        history, held = members[0].history, portfolios[key[0]]
        race = tuple(dict.fromkeys(run.backtest for run in members))
        if history.gaps is not None:
            _tell_of_barred(key[0], history, race)
            _check_portfolios(history, race, held)
            _check_sources(members, race)
        _tell_of_sums(members, held)
        linked = len(race) > 1 and (history.gaps is not None or any(p.rebalance_every != 1 for p in held))
        races[key] = race if linked else ()
    return races


def held_as_cash(runs: Sequence[Run], portfolios: Mapping[str, Sequence[Portfolio]]) -> Iterator[Doubt]:
    """A doubt for each asset of fixed weights that no model covers tomorrow, so that a forecast would leave it out."""
    for dataset, held in portfolios.items():
        own = [run for run in runs if run.dataset == dataset and not run.backtest.in_sample]
        if not (own and any(portfolio.fixed for portfolio in held)):
            continue
        history = own[0].history
        out = ~history.eligible({run.backtest for run in own}, tomorrow=True)[-1]
        for i in np.flatnonzero(out):
            if names := [portfolio.name for portfolio in held if portfolio.fixed and portfolio.fixed[i]]:
                asset, moved = history.assets[i], np.flatnonzero(history.values[:, i])
                last = day(history.dates[moved[-1] if len(moved) else 0])
                evidence = (
                    f"{asset} last moved on {last} and no model covers it, so it counts as cash in {listing(names)}."
                )
                yield Doubt("gap", asset, last, evidence, dataset, of_tomorrow=True)


def _tell_of_barred(dataset: str, history: History, race: Sequence[Backtest]) -> None:
    assert history.universe is not None
    first: dict[str, str] = {}
    for backtest in (backtest for backtest in race if not backtest.in_sample):
        for row in refit_rows(history.dates, backtest):
            for asset in history.names(history.universe.barred(range(row - backtest.window, row))):
                first.setdefault(asset, f"{asset} (first after {day(history.dates[row - 1])})")
    if first:
        _notice(
            f"{dataset}: a series stays out of a refit if its price is frozen, or if it repeats or combines earlier "
            f"columns: {listing(first.values())}. The view fit_assets shows who was in."
        )


def _check_portfolios(history: History, race: Sequence[Backtest], portfolios: Sequence[Portfolio]) -> None:
    """Refuse a portfolio that could not be held on some day, and tell of fixed weights that end."""
    require_some_asset(history, everyone := history.eligible(race))
    for backtest in race:
        rows = slice(refit_rows(history.dates, backtest).start, len(history.dates))
        dates, mask = history.dates[rows], everyone[rows]
        for portfolio in portfolios:
            if not portfolio.stated:
                _check_trades(
                    portfolio,
                    history,
                    dates,
                    mask,
                    schedule(history.dates, rows, race, portfolio.rebalance_every).trades,
                )
                continue
            weights = stated_weights(portfolio, history, rows, mask)
            if portfolio.fixed and backtest is race[0] and (closed := weights != portfolio.fixed).any():
                ended = [
                    f"{history.assets[i]} from {day(dates[closed[:, i].argmax()])}"
                    for i in np.flatnonzero(closed.any(axis=0))
                ]
                _notice(f"Portfolio {portfolio.name} holds cash in place of an asset that has left: {listing(ended)}.")


def _check_sources(runs: Sequence[Run], race: Sequence[Backtest]) -> None:
    history = runs[0].history
    eligible = history.eligible(race)
    for run in runs:
        if problem := run.source.lacking_asset(history, refit_rows(history.dates, run.backtest).start, eligible):
            raise InputError(f"model {run.label}: {problem}")


def _check_trades(
    portfolio: Portfolio, history: History, dates: np.ndarray, mask: np.ndarray, trades: np.ndarray
) -> None:
    if portfolio.hedged is not None:  # Once its asset has left, a hedge is a bare short position.
        trades = trades | ~mask[:, portfolio.hedged]
    for days, columns in constant_parts(mask[trades]):
        try:
            portfolio.on(history.names(columns)).check()
        except InputError as error:
            raise InputError(f"portfolio {portfolio.name} on {day(dates[trades][days.start])}: {error}") from None


def _tell_of_sums(runs: Sequence[Run], portfolios: Sequence[Portfolio]) -> None:
    """Name the runs whose covariance until the next trade is slow to find, or can only be scaled from one day's."""
    if not any(portfolio.follows_forecasts and portfolio.rebalance_every != 1 for portfolio in portfolios):
        return
    runs = [run for run in runs if run.source.has_covariances]
    scaled = dict.fromkeys(run.label for run in runs if run.one_day_only)
    slow = dict.fromkeys(r.label for r in runs if r.label not in scaled and not can(r.model, "stepper"))
    if scaled:
        _notice(f"{listing(scaled)} cannot look several days ahead, so trades rest on one day's covariance, scaled up.")
    if slow:
        _notice(
            f"There is no stepper for {listing(slow)}. Unless the forecasts are constant, the covariance until the "
            "next trade comes from paths through filter, which may take long."
        )
