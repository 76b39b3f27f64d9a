"""Saves risk measures, losses and scores, and gives back what a comparison of runs needs."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa

from volbench.api.evaluator import Case, Loss
from volbench.api.metric import Metric
from volbench.engine.scoring.results import Key, Scored
from volbench.engine.scoring.screen import Screen
from volbench.store.file import tables as t
from volbench.store.file.transaction import Transaction
from volbench.store.records import ledgers
from volbench.store.records.steps import damaged

_MEASURES = [column.name for column in t.risk.c][3:]
_DECLARED = ("role", "header", "title")


@dataclass(frozen=True, eq=False)
class Assessment:
    """The evaluators' results for a run or a group of runs. `key` covers everything that they depend on."""

    key: str
    scored: Scored
    fit_statuses: Counter[str]


def find(db: Transaction, keys: Iterable[str]) -> dict[str, int]:
    """The numbers of the stored assessments among `keys`."""
    a, wanted = t.assessments.c, set(keys)
    return dict(db.all(sa.select(a.key, a.assessment_no).where(a.key.in_(wanted)))) if wanted else {}


def of_campaign(db: Transaction, campaign: str, dataset: str, horizon: int) -> dict[str, int]:
    """By label, the numbers of the assessments of a campaign's runs on one dataset, as last run."""
    e, m, h = t.executions.c, t.members.c, t.horizons.c
    query = sa.select(m.model, (m if horizon == 1 else h).assessment_no).where(
        e.campaign == campaign, e.latest, m.execution_no == e.execution_no, m.dataset == dataset
    )
    if horizon > 1:
        query = query.where(h.execution_no == m.execution_no, h.position == m.position, h.horizon == horizon)
    return {label: number for label, number in db.all(query) if number is not None}


def save(db: Transaction, assessments: Sequence[Assessment]) -> dict[str, int]:
    """Save those that the store lacks, and return the numbers of all. One with errors is never reused."""
    numbers = find(db, (assessment.key for assessment in assessments))
    new = {assessment.key: assessment for assessment in assessments if assessment.key not in numbers}
    rows: dict[sa.TableClause, list[dict[str, Any]]] = defaultdict(list)
    risk, holdings, losses = [], [], []
    for number, assessment in zip(db.numbers(len(new)), new.values(), strict=True):
        numbers[assessment.key] = number
        scored, own = assessment.scored, {"assessment_no": number}
        rows[t.assessments].append(
            {
                **own,
                "key": None if scored.errors else assessment.key,
                "n_cases": len(scored.cases),
                "n_series": len(scored.losses),
                "n_holdings": sum(np.count_nonzero(~np.isnan(weights)) for weights in scored.weights.values()),
                "n_ledgers": len(scored.accounts),
                "n_ledger_days": sum(len(account.ledger.dates) for account in scored.accounts),
                "n_ledger_scores": (of_ledgers := sum(key.of_ledger for key, _ in scored.scores)),
                "n_risk": sum(len(case.dates) for case in scored.cases),
                "n_losses": sum(len(loss.values) for _, loss in scored.losses),
                "method": scored.method,
                "n_days": len(scored.dates),
                "n_scores": len(scored.scores) - of_ledgers + len(scored.shared),
                "not_converged": assessment.fit_statuses["not-converged"],
                "carried": assessment.fit_statuses["carried"],
                "boundary": assessment.fit_statuses["boundary"],
                **_screen_columns(scored.screen),
            }
        )
        for case_no, case in enumerate(scored.cases):
            rows[t.cases].append({**own, "case_no": case_no, "portfolio": case.portfolio, "level": case.level})
            measures = {name: np.asarray(getattr(case, name), dtype=float) for name in _MEASURES}
            risk.append({**own, "case_no": case_no, "date": case.dates, **measures})
        for portfolio, weights in scored.weights.items():
            case_no = [case.portfolio for case in scored.cases].index(portfolio)
            dates = scored.cases[case_no].dates
            days, assets = np.nonzero(~np.isnan(weights))
            place = {"case_no": case_no, "date": dates[days], "asset_no": assets}
            holdings.append({**own, **place, "weight": weights[days, assets]})
        held: dict[str | None, np.ndarray] = {case.portfolio: case.dates for case in scored.cases}
        for series_no, (key, loss) in enumerate(scored.losses):
            named = {"metric": str(loss.metric), "consistent": bool(loss.consistent)}
            rows[t.series].append({**own, "series_no": series_no, **key._asdict(), **named})
            dates = held.get(key.portfolio, scored.dates)
            losses.append({**own, "series_no": series_no, "date": dates, "value": loss.values})
        consistent = {(key, loss.metric) for key, loss in scored.losses if loss.consistent}
        for i, (key, score) in enumerate([*scored.scores, *scored.shared]):
            declared = scored.metrics.get((key.evaluator, score.metric))
            named = {"metric": str(score.metric), "consistent": (key, score.metric) in consistent}
            named |= {name: getattr(declared, name, None) for name in _DECLARED} | {"shared": i >= len(scored.scores)}
            texts = {
                name: None if (x := getattr(score, name)) is None else str(x) for name in ("model", "versus", "note")
            }
            row = {**own, **key._asdict(), **vars(score), **named, **texts}
            table = t.ledger_scores if key.of_ledger else t.scores
            rows[table].append({name: value for name, value in row.items() if name in table.c})
    for table, found in rows.items():
        db.insert_rows(table, found)
    db.insert(t.risk, risk)
    db.insert(t.holdings, holdings)
    db.insert(t.losses, losses)
    ledgers.save(db, {numbers[key]: assessment.scored for key, assessment in new.items()})
    return numbers


def _screen_columns(screen: Screen | None) -> dict[str, Any]:
    if screen is None:
        return dict.fromkeys(("collapsed", "exploded", "condemned_from", "condemned_for"))
    first = None if screen.first_date is None else screen.first_date.item()
    counts = {"collapsed": screen.collapsed, "exploded": screen.exploded}
    return counts | {"condemned_from": first, "condemned_for": screen.reason}


def condemned(db: Transaction, numbers: Iterable[int]) -> dict[int, Screen]:
    """The screens of those assessments that have a forecast which collapsed or exploded."""
    a = t.assessments.c
    rows = db.all(sa.select(t.assessments).where(a.assessment_no.in_(list(numbers)), a.condemned_from.is_not(None)))
    return {
        row.assessment_no: Screen(row.collapsed, row.exploded, np.datetime64(row.condemned_from), row.condemned_for)
        for row in rows
    }


def load_scope(
    db: Transaction, numbers: Mapping[str, int], dates: np.ndarray, portfolio: str | None, level: float | None
) -> dict[str, Scored]:
    """By label, the case and consistent losses on `dates` of one portfolio and level, or of the whole covariance."""
    runs = {number: Scored(dates) for number in numbers.values()}
    for number, screen in condemned(db, runs).items():
        runs[number].screen = screen

    def of_part(table: sa.TableClause) -> Any:
        return sa.select(table).where(
            table.c.assessment_no.in_(runs), table.c.portfolio == portfolio, table.c.level == level
        )

    for row in db.all(of_part(t.scores).where(t.scores.c.consistent, t.scores.c.role.is_not(None))):
        runs[row.assessment_no].metrics[row.evaluator, row.metric] = Metric(row.metric, row.role, row.header, row.title)
    series = db.all(of_part(t.series).where(t.series.c.consistent).order_by(t.series.c.series_no))
    keys = [(row.assessment_no, row.series_no) for row in series]
    for row, (values,) in zip(series, _daily(db, t.losses, "series_no", keys, dates, ["value"]), strict=True):
        loss = Loss(row.metric, values, consistent=True)
        runs[row.assessment_no].losses.append((Key(portfolio, level, row.evaluator), loss))
    if portfolio is not None and level is not None:
        keys = [(row.assessment_no, row.case_no) for row in db.all(of_part(t.cases))]
        if len(keys) != len(runs):
            raise damaged("risk measures")
        for (number, _), values in zip(keys, _daily(db, t.risk, "case_no", keys, dates, _MEASURES), strict=True):
            # A VaR made elsewhere comes without the other measures, which are then stored as NaN.
            measures = {name: x for name, x in zip(_MEASURES, values, strict=True) if not np.isnan(x).all()}
            runs[number].cases.append(Case(level=level, portfolio=portfolio, dates=dates, **measures))
    return {label: runs[number] for label, number in numbers.items()}


def _daily(
    db: Transaction,
    table: sa.TableClause,
    part: str,
    keys: Sequence[tuple[int, int]],
    dates: np.ndarray,
    columns: Sequence[str],
) -> np.ndarray:
    """A (keys, columns, dates) array, where a key is an assessment_no and a value of the column `part`."""
    values, filled = np.empty((len(keys), len(columns), len(dates))), 0
    if keys:
        numbers, parts = np.array(keys, dtype=np.int64).T
        codes = numbers << 32 | parts
        order = np.argsort(codes)
        wanted = table.c.assessment_no.in_(set(numbers.tolist())), table.c[part].in_(set(parts.tolist()))
        for batch in db.batches(sa.select(table).where(*wanted)):
            code = batch["assessment_no"].astype(np.int64) << 32 | batch[part]
            slot = order[np.searchsorted(codes, code, sorter=order).clip(max=len(keys) - 1)]
            kept = (codes[slot] == code) & (batch["date"] >= dates[0]) & (batch["date"] <= dates[-1])
            day = np.searchsorted(dates, batch["date"][kept])
            for place, name in enumerate(columns):
                values[slot[kept], place, day] = batch[name][kept]
            filled += len(day)
    if filled != len(keys) * len(dates):
        raise damaged("daily losses or risk measures")
    return values
