"""Simulation studies. Their outcomes are filed under keys, which studies of the same design share."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

from volbench.api.errors import VolbenchError
from volbench.store.file import tables as t
from volbench.store.file.transaction import Transaction, now, storable


class Member(NamedTuple):
    """A model of a study, or with None the user's measures. `truths` are its parameters' true values."""

    model: str | None
    key: str
    truths: Mapping[str, float]


class Value(NamedTuple):
    kind: Literal["parameter", "test", "measure"]
    name: str
    value: float | None
    std_error: float | None = None
    p_value: float | None = None
    note: str | None = None


@dataclass(frozen=True)
class Outcome:
    """What one member made of one sample. `criteria` are any of loglik, aic, bic and stein_loss."""

    key: str
    sample: int
    status: str
    message: str | None
    criteria: Mapping[str, float | None]
    values: Sequence[Value]


def begin(db: Transaction, study: str, settings: Mapping[str, Any], members: Sequence[Member]) -> set[str]:
    """Record the study in place of any of its name. Returns the keys that only the earlier one had."""
    m, study, keys = t.study_members.c, storable(study), {member.key for member in members}
    earlier = {key for (key,) in db.all(sa.select(m.key).where(m.study == study))}
    remove(db, study)
    truths = [
        {"study": study, "position": position, "name": name, "value": value}
        for position, member in enumerate(members)
        for name, value in member.truths.items()
    ]
    counts = {"n_members": len(members), "n_truths": len(truths)}
    db.insert_rows(t.studies, [{"study": study, "executed_at": now(), **settings, **counts}])
    db.insert_rows(
        t.study_members,
        [{"study": study, "position": at, "model": one.model, "key": one.key} for at, one in enumerate(members)],
    )
    db.insert_rows(t.study_truths, truths)
    known = {key for (key,) in db.all(sa.select(t.study_keys.c.key))}
    db.insert_rows(t.study_keys, [{"key": key, "n_outcomes": 0} for key in sorted(keys - known)])
    return earlier - keys


def remove(db: Transaction, study: str) -> None:
    for table in (t.studies, t.study_members, t.study_truths):
        db.execute(sa.delete(table).where(table.c.study == study))


def remove_unused(db: Transaction) -> int:
    """Remove the outcomes that no study shows. Returns how many they were."""
    used = sa.select(t.study_members.c.key)
    for table in (t.study_keys, t.study_values):
        db.execute(sa.delete(table).where(table.c.key.not_in(used)))
    return db.execute(sa.delete(t.study_outcomes).where(t.study_outcomes.c.key.not_in(used))).rowcount


def done(db: Transaction, keys: Collection[str], first: int = 0) -> set[tuple[str, int]]:
    """The keys and samples that have an outcome, from the sample `first` on."""
    o = t.study_outcomes.c
    return {
        (key, sample) for key, sample in db.all(sa.select(o.key, o.sample).where(o.key.in_(keys), o.sample >= first))
    }


def save(db: Transaction, study: str, keys: Sequence[str], outcomes: Sequence[Outcome]) -> None:
    """Add the outcomes, but for those that another process has saved meanwhile."""
    m, k = t.study_members.c, t.study_keys.c
    stored = db.all(sa.select(m.key).where(m.study == storable(study)).order_by(m.position))
    if [key for (key,) in stored] != list(keys):
        raise VolbenchError(f"the study {study} was deleted or replaced while it ran. Run it again, or rename it.")
    known = done(db, keys, min((outcome.sample for outcome in outcomes), default=0))
    new = [outcome for outcome in outcomes if (outcome.key, outcome.sample) not in known]
    db.insert_rows(t.study_outcomes, [_outcome_row(outcome) for outcome in new])
    db.insert_rows(t.study_values, [row for outcome in new for row in _value_rows(outcome)])
    for key, count in Counter(outcome.key for outcome in new).items():
        db.execute(sa.update(t.study_keys).where(k.key == key).values(n_outcomes=k.n_outcomes + count))


def _outcome_row(outcome: Outcome) -> dict[str, Any]:
    row = {name: getattr(outcome, name) for name in ("key", "sample", "status", "message")}
    row |= {name: _finite(outcome.criteria.get(name)) for name in ("loglik", "aic", "bic", "stein_loss")}
    return row | {"n_values": len(outcome.values)}


def _value_rows(outcome: Outcome) -> list[dict[str, Any]]:
    return [
        value._asdict()
        | {name: _finite(getattr(value, name)) for name in ("value", "std_error", "p_value")}
        | {"key": outcome.key, "sample": outcome.sample, "place": place}
        for place, value in enumerate(outcome.values)
    ]


def _finite(value: float | None) -> float | None:
    """SQL's aggregates skip NULL, and fail on NaN."""
    return float(value) if value is not None and math.isfinite(value) else None
