"""Gathers the morning sheet of one model from the forecasts that were just issued, and from the store."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from volbench.api.wording import day
from volbench.campaign.schedule.issuing import Issue
from volbench.campaign.schedule.latest import opened
from volbench.campaign.schedule.plan import CampaignRun
from volbench.engine.history import History
from volbench.engine.portfolios.change import Attribution, Change, Earlier
from volbench.engine.portfolios.outlook import Outlook, Risk
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.report.ranking.latest_year import LatestYear, latest_years
from volbench.report.results import Results
from volbench.report.sheet import Sheet
from volbench.report.stored.track_record import TrackRecord
from volbench.report.text.data_notes import forecast_notes
from volbench.store.file.connection import literal
from volbench.store.store import Store, kept_open

_KEYS = ["dataset", "portfolio"]
_RISK = [*_KEYS, "origin", "money", "level", "horizon", "measure", "value", "error", "since", "previous", "change"]
_POSITIONS = [*_KEYS, "level", "desk", "asset", "shares", "amount", "sensitivity", "var", "var_share", "es", "es_share"]

#: By level and horizon.
_Forecasts = dict[tuple[float, int], Earlier]


def morning_sheet(store: Store, issue: Issue, members: Sequence[CampaignRun]) -> Sheet:
    """`members` are the runs of one model, one for each dataset."""
    campaign, model = issue.plan.campaign, members[0].request.run.label
    risk, positions, backtest, earlier = [], [], [], {}
    with kept_open(store):
        results = Results(store, campaign.name)
        results.show_var()
        for member in members:
            run, outlook = member.request.run, issue.outlooks[member]
            group = next(own for own in results.groups if own.dataset == run.dataset and not own.in_sample)
            for portfolio in (own for own in member.portfolios if issue.selection.has_portfolio(own.name)):
                record, keys = TrackRecord(results, run.dataset, model, portfolio.name), (run.dataset, portfolio.name)
                years = latest_years(results, group, model, portfolio.name, record.days(), issue.selection.levels)
                backtest += [(*keys, *year) for year in years]
                positions += [(*keys, *row) for row in _positions(outlook, portfolio, run.history)]
                earlier[keys] = _earlier(record, member, portfolio, group.runs[model].dataset_id)
        logs = {m.request.run.dataset: campaign.datasets[m.request.run.dataset].read_as_log for m in members}
        notes, period = forecast_notes(store, campaign.name, logs), group.period
    for member in members:
        run, outlook = member.request.run, issue.outlooks[member]
        attribution = Attribution(*opened(*issue.sources[member], member), issue.selection.levels, campaign.paths)
        for today in outlook.risks:
            before = earlier[run.dataset, today.portfolio].get((today.level, today.horizon))
            case = run.dataset, today.portfolio, run.history.dates[-1], today.money, today.level, today.horizon
            risk += [(*case, *row) for row in _measures(today, before, attribution, run.history)]
        where = f" to {run.dataset}" if len(members) > 1 else ""
        notes.append(f"{model} was last fitted{where} on the data up to {day(outlook.fitted_to)}.")
        notes += [f"There is no forecast at the horizon {days}: {error}" for days, error in outlook.missing.items()]
    figures = pd.DataFrame(risk, columns=[*_RISK, *Change._fields, "revised_in"]).astype({"since": "datetime64[us]"})
    return Sheet(
        campaign.name,
        model,
        campaign.approved,
        period,
        figures,
        pd.DataFrame(positions, columns=_POSITIONS).astype({"shares": float}),
        pd.DataFrame(backtest, columns=[*_KEYS, *LatestYear._fields]),
        notes,
        None if issue.stressed is None else issue.stressed[issue.stressed["model"] == model],
    )


def _measures(
    today: Risk, before: Earlier | None, attribution: Attribution, history: History
) -> Iterator[tuple[Any, ...]]:
    now, errors = np.array([today.var, today.es]), (today.var_error, today.es_error)
    since, changes = None, np.full((2 + len(Change._fields), 2), np.nan)
    if before:
        since = history.dates[before.row - 1]
        changes = np.array([before.risk, now - before.risk, *attribution.split(before, today)])
    for i, measure in enumerate(("var", "es")):
        revised_in = ("refit" if before.same_data else "market") if before and changes[-1, i] else None
        yield measure, now[i], errors[i], since, *changes[:, i], revised_in


def _earlier(record: TrackRecord, member: CampaignRun, portfolio: Portfolio, dataset_id: str) -> _Forecasts:
    """The last forecasts that were issued before today's, if the backtest has their days."""
    history, store, found = member.request.run.history, record.campaign.store, {}
    rows = store.rows(
        f"""SELECT level, horizon, origin, o.var, o.es, map(list(asset), list(position)),
            run_id IN (SELECT run_id FROM runs WHERE dataset_id = {literal(dataset_id)})
        FROM (
            FROM {record.forecasts()} WHERE origin < ? AND money = {bool(portfolio.book)}
            QUALIFY origin = max(origin) OVER (PARTITION BY level, horizon)
        ) o JOIN (FROM contributions WHERE {record.issued}) USING (dataset, level, horizon, origin, issued_at)
        GROUP BY level, horizon, origin, o.var, o.es, run_id""",
        [history.dates[-1].item()],
    )
    for level, horizon, origin, var, es, held, same_data in rows:
        row = int(np.searchsorted(history.dates, np.datetime64(origin), side="right"))
        if row >= member.request.windows[0].forecast.start and history.dates[row - 1] == np.datetime64(origin):
            positions = np.array([held.get(asset, 0.0) for asset in history.assets])
            found[level, horizon] = Earlier(row, positions, np.array([var, es]), same_data)
    return found


def _positions(outlook: Outlook, portfolio: Portfolio, history: History) -> Iterator[tuple[Any, ...]]:
    """Two desks may hold one asset, even so that it nets to nothing. So each line is valued at the asset's margin."""
    risks = [risk for risk in outlook.risks if risk.portfolio == portfolio.name and risk.horizon == 1]
    margins = outlook.marginals.get(portfolio.name, np.zeros((2, len(risks), len(history.assets))))
    if book := portfolio.book:
        lines = [(line.desk, line.asset, line.shares, line.amount) for line in book.positions(history.dates[-1])]
    else:
        lines = [("", asset, None, weight) for asset, weight in zip(history.assets, risks[0].positions, strict=True)]
    per_amount, places = portfolio.weights(margins), {asset: i for i, asset in enumerate(history.assets)}
    for k, risk in enumerate(risks):
        for desk, asset, shares, amount in (line for line in lines if line[-1]):
            var, es = amount * per_amount[:, k, places[asset]]
            line = desk or None, asset, shares, amount, bool(book and book.changes[places[asset]])
            yield risk.level, *line, var, var / (risk.var or np.nan), es, es / (risk.es or np.nan)
