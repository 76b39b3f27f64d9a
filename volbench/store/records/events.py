"""What was filled, revised, restated or accepted in a campaign's data. Each is recorded once."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from volbench.api.wording import day
from volbench.store.file import tables as t
from volbench.store.file.transaction import Transaction, now
from volbench.store.records.executions import tally

# For these kinds, other figures mean another event. A jump's figures change as rows arrive, and it is the same jump.
_KNOWN_BY_DETAIL = ("stale", "revision", "revised", "restated")


class Event(NamedTuple):
    """`doubt` is the key of the doubt that was accepted. `date` is in ISO form."""

    dataset: str
    date: str | None
    asset: str | None
    kind: str
    doubt: str | None = None
    detail: str | None = None

    @property
    def identity(self) -> tuple[object, ...]:
        date = self.date and day(np.datetime64(self.date))
        return self.dataset, date, self.asset, self.kind, self.detail if self.kind in _KNOWN_BY_DETAIL else None


def load(db: Transaction, campaign: str) -> list[Event]:
    query = sa.select(*(t.events.c[name] for name in Event._fields)).where(t.events.c.campaign == campaign)
    return [Event(dataset, date and date.isoformat(), *rest) for dataset, date, *rest in db.all(query)]


def save(db: Transaction, campaign: str, events: Iterable[Event]) -> None:
    if new := {event.identity: event for event in events}:
        for known in load(db, campaign):
            new.pop(known.identity, None)
        own = {"campaign": campaign, "noticed_at": now()}
        dates = [event.date and np.datetime64(event.date, "us").item() for event in new.values()]
        db.insert_rows(t.events, [own | e._asdict() | {"date": d} for e, d in zip(new.values(), dates, strict=True)])
        tally(db, campaign, n_events=len(new))
