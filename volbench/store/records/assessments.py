"""Saves risk measures, losses and scores."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from volbench.engine.scoring.results import Scored
from volbench.engine.scoring.screen import Screen
from volbench.store.file import tables as t
from volbench.store.file.transaction import Transaction
from volbench.store.records import ledgers
from volbench.store.records.daily import MEASURES
from volbench.store.records.timelines import Timelines

_DECLARED = ("role", "header", "title")


class Basis(NamedTuple):
    """What the daily results on the first `data_rows` depend on. Covariance losses also depend on `loss_basis`."""

    basis: str | None = None
    loss_basis: str | None = None
    data_rows: int | None = None


@dataclass(frozen=True, eq=False)
class Assessment:
    """The evaluators' results for a run or a group of runs. `key` covers everything that they depend on."""

    key: str
    scored: Scored
    fit_statuses: Counter[str]
    basis: Basis = field(default_factory=Basis)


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
    every = [assessment.scored for assessment in new.values()]
    days = Timelines(db, sum(len(s.cases) + len(s.weights) + len(s.losses) + len(s.accounts) for s in every))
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
                **assessment.basis._asdict(),
            }
        )
        for table, row in _daily_results(scored, days):
            rows[table].append(own | row)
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
    days.save()
    return numbers


def _daily_results(scored: Scored, days: Timelines) -> Iterator[tuple[sa.TableClause, dict[str, Any]]]:
    """The rows of its cases, series of losses and ledgers, whose days go to `days`."""
    held: dict[str | None, np.ndarray] = {}
    for case_no, case in enumerate(scored.cases):
        row = {"case_no": case_no, "portfolio": case.portfolio, "level": case.level, "holdings_no": None}
        if case.portfolio in scored.weights and case.portfolio not in held:
            weights = scored.weights[case.portfolio]
            day, asset = np.nonzero(~np.isnan(weights))
            holdings = {"date": case.dates[day], "asset_no": asset, "weight": weights[day, asset]}
            row["holdings_no"] = days.add(t.holdings, holdings)["timeline_no"]
        held[case.portfolio] = case.dates
        measures = {name: np.full(len(case.dates), getattr(case, name), dtype=float) for name in MEASURES}
        yield t.cases, row | days.add(t.risk, {"date": case.dates} | measures)
    for series_no, (key, loss) in enumerate(scored.losses):
        named = {"metric": str(loss.metric), "consistent": bool(loss.consistent), "summary": loss.summary or None}
        cited = days.add(t.losses, {"date": held.get(key.portfolio, scored.dates), "value": loss.values})
        yield t.series, {"series_no": series_no} | key._asdict() | named | cited
    for ledger_no, account in enumerate(scored.accounts):
        varies = account.ledger.portfolio in scored.weights
        yield t.ledgers, {"ledger_no": ledger_no, "varies": varies} | ledgers.row(account, days)


def _screen_columns(screen: Screen | None) -> dict[str, Any]:
    if screen is None:
        return dict.fromkeys(("collapsed", "exploded", "condemned_from", "condemned_for"))
    first = None if screen.first_date is None else screen.first_date.item()
    counts = {"collapsed": screen.collapsed, "exploded": screen.exploded}
    return counts | {"condemned_from": first, "condemned_for": screen.reason}
