"""Signs that a book of positions has a wrong amount or a wrong date."""

from collections.abc import Iterator

import numpy as np

from volbench.api.periods import period_of
from volbench.api.wording import day
from volbench.campaign.spec.books import BookRows, held_from
from volbench.data import Dataset
from volbench.data.doubt_policy import Doubt
from volbench.data.doubts.calendar import weekmask

# A gross exposure that moves by this factor from one row to the next may have a digit too many or too few.
_SLIPPED_DIGIT = 8
_DAY = np.timedelta64(1, "D")


def exposure_doubts(name: str, book: BookRows) -> Iterator[Doubt]:
    gross = book.amounts.abs().sum(axis=1)
    gross = gross[gross > 0]
    for at in np.flatnonzero(np.abs(np.diff(np.log(gross))) >= np.log(_SLIPPED_DIGIT)):
        date = day(gross.index[at + 1])
        evidence = (
            f"the gross exposure of {name} goes from {gross.iloc[at]:,.0f} to {gross.iloc[at + 1]:,.0f} on {date}."
        )
        yield Doubt("exposure", name, date, evidence, book.datasets[0])


def unheld_rows(name: str, book: BookRows, dataset: Dataset) -> Iterator[Doubt]:
    """A doubt if rows after the last close look misdated. Rows that may be planned trades raise none."""
    closes, written = (table.index.to_numpy(dtype="M8[us]") for table in (dataset.returns, book.amounts))
    dates = held_from(written, closes, dataset.quoted)
    if dataset.spec.end or not (late := dates[dates > closes[-1]].astype("M8[D]")).size:
        return
    # A row of a weekend follows a trading day that the data lacks, or a holiday.
    weekend = not np.is_busday(late[0], weekmask=weekmask(closes)) and np.diff([closes[-1], late[0]]) <= 4 * _DAY
    if len(late) == len(dates) or (weekend and period_of(closes) == "day") or late[-1] > np.datetime64("today") + 1:
        date = str(late[0])
        evidence = (
            f"{name} has a row of {date}, after the last price, of {day(closes[-1])}, so the forecast would be for an "
            "older book. Date a row by the close from which it is held."
        )
        yield Doubt("stale", name, date, evidence, dataset.name, of_tomorrow=True)
