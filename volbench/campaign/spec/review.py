"""A campaign's doubts, divided into those that stop it and those that were accepted, today or on an earlier day."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from volbench.api.errors import VolbenchError
from volbench.data.doubt_policy import Doubt, is_accepted, refuse
from volbench.store.records.events import Event


def accepted_event(doubt: Doubt) -> Event:
    return Event(doubt.dataset, doubt.date, doubt.subject, doubt.kind, doubt.key, doubt.evidence)


@dataclass(eq=False)
class Review:
    """accept: the entries that hold for all datasets. known: the identities of the events that the store has.

    doubts: those that are open. events: what the store is to record. cautions: what only a strict job stops for.
    """

    accept: Collection[str] = ()
    known: Collection[tuple[object, ...]] = ()
    doubts: list[Doubt] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    def accepts(self, doubt: Doubt, accept: Collection[str] = ()) -> bool:
        return is_accepted(doubt, (*self.accept, *accept)) or accepted_event(doubt).identity in self.known

    def weigh(self, doubts: Iterable[Doubt], accept: Collection[str] = ()) -> None:
        """`accept` has the further entries of their dataset."""
        for doubt in doubts:
            if self.accepts(doubt, accept):
                self.events.append(accepted_event(doubt))
            else:
                self.doubts.append(doubt)

    def refuse(self, *, forecast: bool, strict: bool = False) -> None:
        """Stop a backtest, or a `forecast`, that a doubt would change."""
        refuse([doubt for doubt in self.doubts if forecast or not doubt.of_tomorrow])
        if strict and self.cautions:
            advice = "Nothing was run. Mend the cause, or run without --strict."
            raise VolbenchError("a strict job stops at this:", *self.cautions, advice)
