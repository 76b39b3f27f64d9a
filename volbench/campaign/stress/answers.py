"""Applies scenarios to today's positions, and keeps the results in the view `stress`."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.api.periods import period_of
from volbench.api.wording import count, listing
from volbench.campaign.schedule.issuing import Issue
from volbench.campaign.schedule.latest import latest
from volbench.campaign.schedule.plan import Plan
from volbench.campaign.spec.selection import Selection
from volbench.campaign.stress.request import Request, Stressed, about, payoff
from volbench.data import Dataset
from volbench.engine.history import History
from volbench.engine.portfolios.day_ahead import DayAhead
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.run import Run
from volbench.engine.stress import past
from volbench.engine.stress.conditional import after_shock, distress
from volbench.report.text.words import percent
from volbench.store.file.transaction import transaction
from volbench.store.records import scenarios
from volbench.store.store import Store, writing

_COLUMNS = """campaign model portfolio origin scenario asset position move result dataset kind level horizon first_date
    last_date money method"""
_DATES = dict.fromkeys(["origin", "first_date", "last_date"], "datetime64[us]")
_notice = logging.getLogger("volbench").warning


class _Scenario(NamedTuple):
    """`moves` are those of all the history's assets, in the unit of the returns, and NaN where they are unknown."""

    name: str
    kind: str
    moves: np.ndarray
    method: str = "history"
    rows: range | None = None
    level: float | None = None
    horizon: int = 1


def apply_scenarios(plan: Plan, store: Store, request: Request, selection: Selection) -> pd.DataFrame:
    """The rows of the view, which are saved once all are known."""
    rows, campaign = list[dict[str, Any]](), plan.campaign
    for member, day in latest(plan, store, selection.models).items():
        run = member.request.run
        if run.dataset not in request.by_dataset:
            continue
        dataset = campaign.datasets[run.dataset]
        with about(f"{run.label} on {run.dataset}"):
            conditional = _Conditional(day, dataset, request)
        for portfolio in (own for own in day.portfolios if selection.has_portfolio(own.name)):
            weights = day.on_all_assets(day.position(portfolio).weights)
            if not weights.any():
                _notice(
                    f"Portfolio {portfolio.name} holds nothing after {run.history.day(len(run.history.dates) - 1)}."
                )
                continue
            with about(f"portfolio {portfolio.name}"):
                found = [*_historical(run.history, dataset, request, weights), *conditional.scenarios(weights)]
            rows += _rows(campaign.name, run, portfolio, weights, found)
    if not rows:
        raise InputError("no portfolio holds anything to stress. Add a row to the book, or name another portfolio.")
    return _saved(store, campaign.name, rows)


def _historical(history: History, dataset: Dataset, request: Request, weights: np.ndarray) -> Iterator[_Scenario]:
    for called, rows in request.by_dataset[dataset.name].periods:
        past.require_returns(history, rows, weights)
        days = f"{history.day(rows[0])}:{history.day(rows[-1])}"
        name = f"period {called}, {days}" if called else f"period {days}"
        yield _Scenario(name, "period", past.period_moves(history, payoff(dataset), rows), rows=rows, horizon=len(rows))
    if request.worst:
        _tell_of_reach(history, weights)
        span = count(request.days, period_of(history.dates))
        for rank, rows in enumerate(past.worst_periods(history, payoff(dataset), weights, request.days, request.worst)):
            moves = past.period_moves(history, payoff(dataset), rows)
            yield _Scenario(f"worst {span}, no. {rank + 1}", "worst", moves, rows=rows, horizon=len(rows))


def _tell_of_reach(history: History, weights: np.ndarray) -> None:
    unknown = ~past.listed(history) & (weights != 0)
    if days := int(unknown.any(axis=1).sum()):
        lacking = listing(history.names(np.flatnonzero(unknown.any(axis=0))))
        _notice(f"The search leaves out {count(days, period_of(history.dates))} without a price of {lacking}.")


class _Conditional:
    """The scenarios that rest on a model's forecast. What does not depend on the positions is worked out once."""

    def __init__(self, day: DayAhead, dataset: Dataset, request: Request) -> None:
        own, self._day = request.by_dataset[dataset.name], day
        self._floor = day.finished.run.history.floors
        self._shared: list[_Scenario] = []
        if own.shock:
            returns = after_shock(day, np.array([self._place(i) for i in own.shock]), np.array([*own.shock.values()]))
            name = "shock " + ",".join(f"{asset}={size:.10g}" for asset, size in sorted(request.shock.items()))
            scale = payoff(dataset)
            moves = scale.daily(self._on_all_assets(returns))
            moves = np.where(scale.changes, moves, np.maximum(moves, -1)) * scale.whole
            self._shared.append(_Scenario(name, "shock", moves, "formula"))
        asked = {(dataset.assets[i], level): (self._place(i), level) for i in own.systemic for level in request.levels}
        self._distress = dict(zip(asked, distress(day, [*asked.values()]), strict=True))
        # Each asset's CoVaR as a move: that of a long position, and that of a short one.
        each = np.eye(len(day.means))
        self._alone = {key: (law.quantiles(each), -law.quantiles(-each)) for key, law in self._distress.items()}

    def scenarios(self, weights: np.ndarray) -> Iterator[_Scenario]:
        yield from self._shared
        held = weights[self._day.predictive.columns]
        for (asset, level), law in self._distress.items():
            lower, upper = self._alone[asset, level]
            for kind, name, residuals in (
                ("mes", "MES", law.mean()),
                ("covar", "CoVaR", law.at_quantile(held)),
                ("standalone-covar", "standalone CoVaR", np.where(held < 0, upper, lower)),
            ):
                moves = self._on_all_assets(self._day.means + residuals)
                yield _Scenario(f"{name} {percent(level)} given {asset}", kind, moves, law.method, level=level)

    def _on_all_assets(self, returns: np.ndarray) -> np.ndarray:
        covered = self._day.on_all_assets(self._day.eligible) > 0
        return np.where(covered, np.maximum(self._day.on_all_assets(returns), self._floor), np.nan)

    def _place(self, column: int) -> int:
        if not self._day.on_all_assets(self._day.eligible)[column]:
            asset = self._day.finished.run.history.assets[column]
            raise InputError(
                f"the forecast does not cover {asset}: it has left, or has too little history. Name another."
            )
        return int(np.searchsorted(self._day.predictive.columns, column))


def stressed_risk(issue: Issue, store: Store, asked: Stressed) -> pd.DataFrame:
    """Stressed VaR and ES beside each forecast that was issued. Their parts by asset are saved."""
    rows, figures, campaign = list[dict[str, Any]](), [], issue.plan.campaign.name
    for member, outlook in issue.outlooks.items():
        run, history = member.request.run, member.request.run.history
        portfolios, periods = {own.name: own for own in member.portfolios}, dict[tuple[str, float], range]()
        for risk in (risk for risk in outlook.risks if risk.positions.any()):
            portfolio, level, horizon = portfolios[risk.portfolio], risk.level, risk.horizon
            weights = portfolio.weights(risk.positions)
            if (risk.portfolio, level) not in periods:
                with about(f"stressed VaR of {risk.portfolio}"):
                    periods[risk.portfolio, level] = _stressed_rows(
                        history, weights, level, asked.rows.get(run.dataset)
                    )
            days = periods[risk.portfolio, level]
            tail = past.stressed_tail(history, portfolio, weights, days, level, horizon)
            name = f"{percent(level)} over {count(horizon, period_of(history.dates))}, {asked.name}"
            found = [
                _Scenario(
                    f"stressed {measure} {name}", f"stressed-{measure.lower()}", moves, "history", days, level, horizon
                )
                for measure, moves in zip(("VaR", "ES"), tail, strict=True)
            ]
            rows += _rows(campaign, run, portfolio, weights, found)
            keys = campaign, run.dataset, run.label, risk.portfolio, level, horizon, history.dates[-1], risk.money
            figures.append(
                (*keys, *(weights @ np.nan_to_num(moves) for moves in tail), *history.dates[[days[0], days[-1]]])
            )
    if rows:
        _saved(store, campaign, rows)
    columns = "campaign dataset model portfolio level horizon origin money var es first_date last_date"
    return pd.DataFrame(figures, columns=columns.split()).astype(_DATES)


def _stressed_rows(history: History, weights: np.ndarray, level: float, given: range | None) -> range:
    if given:
        past.require_returns(history, given, weights)
        return given
    _tell_of_reach(history, weights)
    return past.stressed_period(history, weights, level)


def _rows(
    campaign: str, run: Run, portfolio: Portfolio, weights: np.ndarray, found: Iterable[_Scenario]
) -> Iterator[dict[str, Any]]:
    """One for each asset whose move is known, whether or not it is held."""
    dates, positions = run.history.dates, portfolio.shown(weights)
    shared = {"campaign": campaign, "dataset": run.dataset, "model": run.label, "portfolio": portfolio.name}
    for name, kind, moves, method, rows, level, horizon in found:
        first, last = dates[[rows[0], rows[-1]]].tolist() if rows else (None, None)
        own = {"scenario": name, "kind": kind, "level": level, "horizon": horizon, "method": method}
        when = {"origin": dates[-1].item(), "first_date": first, "last_date": last, "money": bool(portfolio.book)}
        for i in np.flatnonzero(~np.isnan(moves)):
            numbers = {"position": positions[i], "move": moves[i], "result": weights[i] * moves[i] + 0.0}
            yield {**shared, **own, **when, "asset": run.history.assets[i], **numbers}


def _saved(store: Store, campaign: str, rows: Sequence[dict[str, Any]]) -> pd.DataFrame:
    with writing(store) as connection, transaction(connection) as db:
        scenarios.save(db, campaign, rows)
    return pd.DataFrame(rows, columns=_COLUMNS.split()).astype(_DATES | {"level": "float"})
