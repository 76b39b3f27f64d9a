"""One row of a fit's table of tests."""

from typing import NamedTuple


class Outcome(NamedTuple):
    """A test. One that does not exist has no statistic, one without a valid law no p-value, and a note says why."""

    test: str
    statistic: float | None = None
    df: int | None = None
    p_value: float | None = None
    note: str | None = None
