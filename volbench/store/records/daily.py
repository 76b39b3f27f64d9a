"""Gives back the daily results of assessments: to compare runs, and to continue one on longer data."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np
import sqlalchemy as sa

from volbench.api.evaluator import Case, Loss
from volbench.api.metric import Metric, Scope
from volbench.engine.forecasting.finished_run import Trades
from volbench.engine.scoring.results import Key, Past, Scored
from volbench.engine.scoring.screen import Screen
from volbench.store.file import tables as t
from volbench.store.file.transaction import Transaction
from volbench.store.records import timelines
from volbench.store.records.steps import damaged
from volbench.store.records.timelines import Rows

MEASURES = t.risk.c.keys()[2:]


def _of(db: Transaction, table: sa.TableClause, numbers: Iterable[int], *conditions: Any) -> list[Any]:
    return list(db.all(sa.select(table).where(table.c.assessment_no.in_(set(numbers)), *conditions)))


def _with_rows(db: Transaction, table: sa.TableClause, owners: list[Any], column: str = "timeline_no") -> list[Rows]:
    """The rows that each of the owners cites."""
    found = timelines.load(db, table, (getattr(owner, column) for owner in owners))
    if any(getattr(owner, column) not in found for owner in owners):
        raise damaged("daily losses or risk measures")
    return [timelines.until(found[getattr(owner, column)], owner.last_date) for owner in owners]


def _on(rows: Rows, dates: np.ndarray) -> Rows:
    """Those on `dates`, which are consecutive days of the series."""
    days = slice(np.searchsorted(rows["date"], dates[0]), np.searchsorted(rows["date"], dates[-1], side="right"))
    if days.stop - days.start != len(dates):
        raise damaged("daily losses or risk measures")
    return {name: values[days].copy() for name, values in rows.items()}


def _case(row: Any, rows: Rows, measures: Iterable[str]) -> Case:
    arrays: dict[str, Any] = {name: rows[name] for name in measures}
    return Case(level=row.level, portfolio=row.portfolio, dates=rows["date"], **arrays)


def _screen(row: Any) -> Screen:
    first = row.condemned_from and np.datetime64(row.condemned_from)
    return Screen(row.collapsed or 0, row.exploded or 0, first, row.condemned_for)


def condemned(db: Transaction, numbers: Iterable[int]) -> dict[int, Screen]:
    """The screens of those assessments that have a forecast which collapsed or exploded."""
    rows = _of(db, t.assessments, numbers, t.assessments.c.condemned_from.is_not(None))
    return {row.assessment_no: _screen(row) for row in rows}


class Comparable:
    """The cases and consistent losses that some assessments have in some scopes, read in one pass over each table."""

    def __init__(self, db: Transaction, numbers: Collection[int], scopes: Collection[Scope]) -> None:
        def within(rows: list[Any]) -> list[Any]:
            return [row for row in rows if (row.portfolio, row.level) in scopes]

        self._screens = condemned(db, numbers)
        self._declared = within(_of(db, t.scores, numbers, t.scores.c.consistent, t.scores.c.role.is_not(None)))
        series = sorted(within(_of(db, t.series, numbers, t.series.c.consistent)), key=lambda row: row.series_no)
        cases = within(_of(db, t.cases, numbers))
        self._series = list(zip(series, _with_rows(db, t.losses, series), strict=True))
        self._cases = list(zip(cases, _with_rows(db, t.risk, cases), strict=True))

    def runs(self, numbers: Mapping[str, int], dates: np.ndarray, scope: Scope) -> dict[str, Scored]:
        """By label, the results on `dates` of one portfolio and level, or of the whole covariance."""
        runs = {number: Scored(dates, screen=self._screens.get(number)) for number in numbers.values()}

        def wanted(row: Any) -> bool:
            return row.assessment_no in runs and (row.portfolio, row.level) == scope

        for row in filter(wanted, self._declared):
            metric = Metric(row.metric, row.role, row.header, row.title)
            runs[row.assessment_no].metrics[row.evaluator, row.metric] = metric
        for row, rows in self._series:
            if wanted(row):
                loss = Loss(row.metric, _on(rows, dates)["value"], consistent=True)
                runs[row.assessment_no].losses.append((Key(*scope, row.evaluator), loss))
        for row, rows in self._cases:
            if wanted(row):
                # A VaR made elsewhere comes without the other measures, which are then stored as NaN.
                given = [name for name in MEASURES if not np.isnan(rows[name]).all()]
                runs[row.assessment_no].cases.append(_case(row, _on(rows, dates), given))
        if None not in scope and any(len(run.cases) != 1 for run in runs.values()):
            raise damaged("risk measures")
        return {label: runs[number] for label, number in numbers.items()}


def find_past(db: Transaction, basis: Callable[[int], str], rows: int) -> Any:
    """The assessment that saw the most of these rows of data, among those whose basis is `basis` of their rows."""
    a = t.assessments.c
    lengths = db.all(sa.select(a.data_rows).distinct().where(a.basis.is_not(None), a.data_rows <= rows))
    if not lengths:
        return None
    query = sa.select(t.assessments).where(a.basis.in_([basis(length) for (length,) in lengths]))
    return db.execute(query.order_by(a.data_rows.desc(), a.assessment_no.desc())).first()


def load_past(db: Transaction, assessment: Any, loss_basis: str) -> Past:
    """Its covariance losses are included if they have this basis."""
    number, losses, notes = assessment.assessment_no, [], {}
    owners = sorted(_of(db, t.cases, [number]), key=lambda row: row.case_no)
    cases = [_case(row, rows, MEASURES) for row, rows in zip(owners, _with_rows(db, t.risk, owners), strict=True)]
    if assessment.loss_basis == loss_basis:
        series = sorted(_of(db, t.series, [number], t.series.c.portfolio.is_(None)), key=lambda row: row.series_no)
        for row, rows in zip(series, _with_rows(db, t.losses, series), strict=True):
            loss = Loss(row.metric, rows["value"], summary=row.summary, consistent=row.consistent)
            losses.append((Key(None, None, row.evaluator), loss))
        c = t.scores.c
        undefined = _of(db, t.scores, [number], c.portfolio.is_(None), c.value.is_(None), c.metric != "error")
        notes = {row.evaluator: row.note for row in undefined}
    n_risk = sum(len(case.dates) for case in cases)
    if n_risk != assessment.n_risk or any(len(loss.values) != assessment.n_days for _, loss in losses):
        raise damaged("daily losses or risk measures")
    return Past(assessment.data_rows, cases, losses, _screen(assessment), assessment.method, notes)


def load_trades(db: Transaction, assessment: Any, portfolios: Collection[str], n_assets: int) -> dict[str, Trades]:
    """By name, what these portfolios held on the assessment's days. Each follows a rule."""
    if not portfolios:
        return {}
    own, found = [assessment.assessment_no], {}
    cases = _of(db, t.cases, own, t.cases.c.holdings_no.is_not(None), t.cases.c.portfolio.in_(list(portfolios)))
    methods = {row.portfolio: row.method for row in _of(db, t.ledgers, own)}
    held, risks = _with_rows(db, t.holdings, cases, "holdings_no"), _with_rows(db, t.risk, cases)
    for case, rows, risk in zip(cases, held, risks, strict=True):
        weights = np.zeros((len(risk["date"]), n_assets))
        weights[np.searchsorted(risk["date"], rows["date"]), rows["asset_no"]] = rows["weight"]
        found[case.portfolio] = Trades(weights, risk["sigma"], methods[case.portfolio])
    if found.keys() != set(portfolios) or any(len(own.weights) != assessment.n_days for own in found.values()):
        raise damaged("daily weights")
    return found
