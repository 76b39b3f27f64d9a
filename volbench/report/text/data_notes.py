"""What a reader must know of the data behind a figure: its age, its kind of return, and what was done to it."""

from collections.abc import Iterator, Mapping
from datetime import date, datetime

from volbench.api.wording import count, day
from volbench.store.store import Store, kept_open

SUMMED_LOGS = (
    "These are log returns, so a portfolio's return is their weighted sum w'r, as in the papers, and not what it "
    'earned. For that, give prices without returns = "log", or simple returns.'
)
_SHOWN = 5


def age(dataset: str, last: datetime) -> str:
    days = (date.today() - last.date()).days
    when = f"{count(abs(days), 'day')} {'ago' if days > 0 else 'from now'}" if days else "today"
    return f"The data of {dataset} ends on {day(last)}, {when}."


def event_notes(store: Store, campaign: str, dataset: str) -> Iterator[str]:
    """The latest accepted doubts one by one, and a count of each other kind of event."""
    own, keys = "FROM data_events WHERE campaign = ? AND dataset = ?", [campaign, dataset]
    accepted = store.rows(f"SELECT doubt, detail {own} AND accepted ORDER BY date DESC, asset", keys)
    yield from (f"Accepted [{doubt}]: {detail}" for doubt, detail in accepted[:_SHOWN])
    if len(accepted) > _SHOWN:
        yield f"Accepted too: {count(len(accepted) - _SHOWN, 'earlier doubt')}. The view data_events lists them."
    query = (
        f"SELECT kind, count(*), max(date), arg_max(asset, (date, asset)) {own} AND NOT accepted GROUP BY 1 ORDER BY 1"
    )
    fates = {"filled": "Filled", "revised": "Revised, but kept as stored", "restated": "Restated"}
    for kind, number, latest, asset in store.rows(query, keys):
        which = "the latest of" if number > 1 else "of"
        yield f"{fates[kind]}: {count(number, 'value')}, {which} {asset} on {day(latest)}."


def forecast_notes(store: Store, campaign: str, logs: Mapping[str, bool | None]) -> list[str]:
    """`logs` says, by dataset, whether it has log returns."""
    query = "SELECT dataset, max(last_date) FROM campaign_runs WHERE campaign = ? GROUP BY 1"
    with kept_open(store):
        ends = dict(store.rows(query, [campaign]))
        notes = [note for name in logs for note in (age(name, ends[name]), *event_notes(store, campaign, name))]
    return [*notes, SUMMED_LOGS] if any(logs.values()) else notes
