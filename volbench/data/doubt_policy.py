"""What a doubt is, how `accept` names it, and the error for doubts that were not accepted."""

import re
import shlex
from collections.abc import Collection, Iterable, Sequence
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator

from volbench.api.errors import DoubtError, InputError, unknown
from volbench.api.wording import count

#: The kinds of doubt, each with the way to mend it.
KINDS = {
    "jump": "Use adjusted prices, or correct the price.",
    "spike": "Correct the price, or take it for a gap with exclude_prices (--exclude-prices A@DATE).",
    "frozen": 'Leave the series out, or empty its cells and set missing = "ragged" (--missing ragged).',
    "gap": "Supply the missing values, or leave out the series with exclude_columns (--exclude-columns).",
    "stale": "Bring the files up to date, or leave out a series that has ended with exclude_columns.",
    "revision": "Restore the file, or take its new values with --restate.",
    "exposure": "Correct the amounts.",
    "unit": "Write all series in one unit, and state that one.",
    "layout": "Name the one price to use with value_column (--value-column).",
    "leak": "Date each value by the day on which it is known, or delay the input with its option lag.",
    "mismatch": "Check that the input is of these assets, and date each value by the day that it measures.",
    "fit": "Lengthen the window, or choose another model or law of the shocks.",
}


class Doubt(NamedTuple):
    """`subject` is the asset, portfolio or model in doubt, or None for a whole row. `date` is in ISO form.

    A doubt `of_tomorrow` affects no backtest, and so stops only a forecast. `span` has the dates of a spike's returns.
    """

    kind: str
    subject: str | None
    date: str | None
    evidence: str
    dataset: str = ""
    of_tomorrow: bool = False
    span: Sequence[str] = ()

    @property
    def key(self) -> str:
        """The entry of `accept` that names this doubt and no other."""
        return f"{self.kind}:{self.subject or ''}:{self.date or ''}".rstrip(":")

    def __str__(self) -> str:
        return f"[{self.key}] {f'{self.dataset}: ' * bool(self.dataset)}{self.evidence}"


def read_accept(given: Any) -> tuple[str, ...]:
    """The entries of `accept`: each KIND, KIND:SUBJECT or KIND:SUBJECT:DATE."""
    entries = () if given is None else tuple(given) if isinstance(given, list | tuple) else (given,)
    for entry in entries:
        if not isinstance(entry, str):
            raise InputError(f'accept = {entry!r}. Give kinds of doubt in quotes, as in accept = ["jump"].')
        if (kind := entry.partition(":")[0]) not in KINDS:
            raise InputError(f"accept: {unknown('kind of doubt', kind, KINDS)}")
    return entries


Accept = Annotated[tuple[str, ...], BeforeValidator(read_accept)]


def is_accepted(doubt: Doubt, accept: Collection[str]) -> bool:
    keys = doubt.kind, f"{doubt.kind}:{doubt.subject}", doubt.key
    return any(key in accept for key in keys)


def refuse(doubts: Sequence[Doubt]) -> None:
    """Stop the work if there is any doubt, with one message that lists them all."""
    if doubts:
        heading = f"stopped for {count(len(doubts), 'doubt')} about the data, before anything was saved or issued."
        raise DoubtError(heading, *doubt_lines(doubts))


def doubt_lines(doubts: Sequence[Doubt]) -> list[str]:
    """A line for each doubt, followed by how to correct or accept them."""
    kinds = dict.fromkeys(doubt.kind for doubt in doubts)
    return [*(f"  {doubt}" for doubt in doubts), *(f"{kind}: {KINDS[kind]}" for kind in kinds), way_to_accept(doubts)]


def way_to_accept(doubts: Iterable[Doubt]) -> str:
    first = next(iter(doubts))
    one = shlex.quote('"' + first.key.replace('"', '""') + '"' if re.search('[,"]', first.key) else first.key)
    return (
        f"If it is right as it stands, accept it by the name in brackets (--accept {one}) or by its kind "
        f'(--accept {first.kind}, or accept = ["{first.kind}"]).'
    )
