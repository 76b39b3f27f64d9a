"""The executions of campaigns: their beginning, the state of their runs, and their end."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import sqlalchemy as sa

from volbench.api.date_ranges import Period
from volbench.api.wording import listing
from volbench.store.file import tables as t
from volbench.store.file.connection import StoreError
from volbench.store.file.transaction import Transaction, now, storable
from volbench.store.records import timelines
from volbench.store.records.runs import RunRequest, versions
from volbench.store.store import Store

# An unfinished execution may be running or long dead. For this long its daily values are kept in any case.
_MAY_BE_RUNNING = timedelta(days=7)


@dataclass(frozen=True)
class Description:
    """What is recorded of a campaign. Executions with one `fingerprint` ask for exactly the same results."""

    campaign: str
    fingerprint: str
    settings: str
    source: str | None
    levels: Sequence[float]
    weights: Sequence[Mapping[str, Any]]
    inputs: str
    periods: Mapping[str, Period]


def begin(db: Transaction, description: Description, requests: Sequence[RunRequest]) -> int:
    """Start an execution, or join the same one if it was interrupted or is running elsewhere. Returns its number.

    If the campaign has results in the views, they stay there until `finish`.
    """
    e, m = t.executions.c, t.members.c
    query = sa.select(e.execution_no, e.fingerprint, e.latest, e.finished_at).where(e.campaign == description.campaign)
    earlier = db.all(query.order_by(e.execution_no.desc()))
    for other in earlier:
        if (
            other.fingerprint == description.fingerprint
            and not other.finished_at
            and (other.latest or other is earlier[0])
        ):
            retried = sa.update(t.members).where(m.execution_no == other.execution_no, m.status == "failed")
            db.execute(retried.values(status="unfinished", message=None))
            return int(other.execution_no)
    latest = [other.execution_no for other in earlier if other.latest]
    results = sa.select(m.position).where(m.execution_no.in_(latest), m.status == "complete")
    has_results = bool(latest and db.all(results.limit(1)))
    number = db.numbers(1)[0]
    own = {"execution_no": number}
    row = {
        **own,
        "campaign": description.campaign,
        "latest": not has_results,
        "fingerprint": description.fingerprint,
        "n_runs": len(requests),
        "n_weights": len(description.weights),
        "executed_at": now(),
        "settings": description.settings,
        "source": description.source,
        "levels": list(description.levels),
        "versions": versions(),
        "inputs": description.inputs,
        "periods": [{"name": name, "since": p.first, "until": p.last} for name, p in description.periods.items()]
        or None,
    }
    if latest and not has_results:
        db.execute(sa.update(t.executions).where(e.campaign == description.campaign).values(latest=False))
    db.insert_rows(t.executions, [row])
    db.insert_rows(t.weights, [{**own, **weight} for weight in description.weights])
    members = [
        {
            **own,
            "position": position,
            "run_no": request.run_no,
            "dataset": request.run.dataset,
            "model": request.run.label,
            "first_date": request.run.history.dates[-request.n_days].item(),
            "last_date": request.run.history.dates[-1].item(),
            "n_days": request.n_days,
            "n_fits": len(request.windows),
            "status": "unfinished",
            "input_nos": [version.input_no for version in request.versions.values()] or None,
        }
        for position, request in enumerate(requests)
    ]
    db.insert_rows(t.members, members)
    return number


def shown(db: Transaction, campaign: str) -> sa.Row | None:
    """The number, settings and inputs of the execution that the campaign's views show, if it has been run."""
    e = t.executions.c
    return db.execute(sa.select(e.execution_no, e.settings, e.inputs).where(e.campaign == campaign, e.latest)).first()


def tally(db: Transaction, campaign: str, n_events: int = 0, n_amounts: int = 0) -> None:
    """Add to the campaign's counts of its events and of the amounts in its books."""
    c = t.tallies.c
    added = sa.update(t.tallies).values(n_events=c.n_events + n_events, n_amounts=c.n_amounts + n_amounts)
    if (n_events or n_amounts) and not db.execute(added.where(c.campaign == campaign)).rowcount:
        db.insert_rows(t.tallies, [{"campaign": campaign, "n_events": n_events, "n_amounts": n_amounts}])


def _newest() -> sa.Select:
    """The execution of each campaign that began last."""
    other = t.executions.alias()
    return sa.select(sa.func.max(other.c.execution_no)).group_by(other.c.campaign)


def replacement_notices(db: Transaction, campaign: str, requests: Sequence[RunRequest]) -> list[str]:
    """Say which runs the campaign shows now and would no longer show, since a name that is used again is taken over."""
    e, m = t.executions.c, t.members.c
    latest = sa.select(e.execution_no).where(e.campaign == campaign, e.latest)
    shown = db.all(sa.select(m.dataset, m.model).where(m.execution_no.in_(latest)).order_by(m.position))
    kept = {(request.run.dataset, request.run.label) for request in requests}
    several = len({dataset for dataset, _ in (*shown, *kept)}) > 1
    lost = [f"{model} on {dataset}" if several else model for dataset, model in shown if (dataset, model) not in kept]
    if not lost:
        return []
    return [
        f"This replaces the campaign {campaign}, which then no longer shows {listing(lost)}. Their fits are kept: "
        "name those models too, or give this campaign another name."
    ]


def campaign_of(db: Transaction, number: int) -> str:
    """The execution's campaign. Every write checks this first, so that none leaves rows that belong to nothing."""
    for (campaign,) in db.all(sa.select(t.executions.c.campaign).where(t.executions.c.execution_no == number)):
        return str(campaign)
    raise StoreError("the campaign was deleted from the store while it ran. Repeat the command to run it afresh.")


def _members(number: int, positions: Iterable[int]) -> sa.Update:
    return sa.update(t.members).where(t.members.c.execution_no == number, t.members.c.position.in_(positions))


def complete(db: Transaction, number: int, assessments: Mapping[int, int], messages: Mapping[int, str]) -> None:
    """Give members, by position, their assessments, which the views of scores show if they show the execution."""
    if assessments:
        position = t.members.c.position
        texts = {place: storable(text) for place, text in messages.items()}
        message = sa.case(texts, value=position) if texts else None
        assessment = sa.case(dict(assessments), value=position)
        db.execute(_members(number, assessments).values(status="complete", assessment_no=assessment, message=message))


def compared(db: Transaction, number: int, positions: Iterable[int], comparison_no: int) -> None:
    db.execute(_members(number, positions).values(comparison_no=comparison_no))


def set_horizons(db: Transaction, number: int, rows: Mapping[tuple[int, int], Mapping[str, Any]]) -> None:
    """Record by position and horizon the members' assessment, comparison and message, in place of earlier ones."""
    if rows:
        h = t.horizons.c
        replaced = sa.tuple_(h.position, h.horizon).in_(list(rows))
        db.execute(sa.delete(t.horizons).where(h.execution_no == number, replaced))
        keyed = [{"position": place, "horizon": horizon, **row} for (place, horizon), row in rows.items()]
        db.insert_rows(t.horizons, [{"execution_no": number} | row for row in keyed])


def fail(db: Transaction, number: int, positions: Iterable[int], message: str) -> None:
    unfinished = _members(number, positions).where(t.members.c.status != "complete")
    db.execute(unfinished.values(status="failed", message=storable(message)))


def finish(db: Transaction, number: int, campaign: str) -> None:
    """End the execution. Of two executions of one campaign that overlap, the views show the last to finish."""
    e = t.executions.c
    own = e.execution_no == number
    horizons = sa.select(sa.func.count()).where(t.horizons.c.execution_no == number).scalar_subquery()
    ended = {
        "latest": own,
        "finished_at": sa.case((own, now()), else_=e.finished_at),
        "n_horizons": sa.case((own, horizons), else_=e.n_horizons),
    }
    if db.execute(sa.update(t.executions).where(e.campaign == campaign).values(ended)).rowcount > 1:
        drop_stale_days(db)


def alive() -> sa.Select:
    """The executions that the views show, and those that may still finish."""
    e = t.executions.c
    return sa.select(e.execution_no).where(
        e.latest | e.finished_at.is_(None) & (e.execution_no.in_(_newest()) | (e.executed_at > now() - _MAY_BE_RUNNING))
    )


def _of_versions() -> sa.Select:
    """For each run that a campaign has finished, its last assessment there: those of the view `versions`."""
    e, m = t.executions.c, t.members.c
    place = sa.func.rank().over(partition_by=(e.campaign, m.run_no), order_by=(e.latest.desc(), e.execution_no.desc()))
    finished = m.execution_no == e.execution_no, m.status == "complete"
    ranked = sa.select(m.assessment_no, place.label("place")).where(*finished).subquery()
    return sa.select(ranked.c.assessment_no).where(ranked.c.place == 1)


def drop_stale_days(db: Transaction) -> None:
    """Drop the daily risk, losses and ledgers that no view shows any more. Their scores stay, for `score_history`."""
    a, owners = t.assessments.c, (t.members.c, t.horizons.c)
    shown = sa.union(
        *(sa.select(m.assessment_no).where(m.execution_no.in_(alive()), m.assessment_no.is_not(None)) for m in owners),
        _of_versions(),
    )
    daily = a.n_cases + a.n_series + sa.func.coalesce(a.n_ledgers, 0) > 0
    stale = [no for (no,) in db.all(sa.select(a.assessment_no).where(daily, a.assessment_no.not_in(shown)))]
    if stale:
        for table in t.DAILY:
            db.execute(sa.delete(table).where(table.c.assessment_no.in_(stale)))
        counts = "n_cases n_series n_holdings n_risk n_losses n_ledgers n_ledger_days n_ledger_scores"
        emptied = {"key": None, "basis": None} | dict.fromkeys(counts.split(), 0)
        db.execute(sa.update(t.assessments).where(a.assessment_no.in_(stale)).values(emptied))
        timelines.drop_uncited(db)


def is_current(store: Store, number: int) -> bool:
    """Whether the views still show this execution, or a repetition of it."""
    query = """SELECT 1 FROM _executions e JOIN _executions shown USING (campaign, fingerprint)
        WHERE e.execution_no = ? AND shown.latest"""
    return bool(store.rows(query, [number]))
