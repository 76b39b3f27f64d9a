"""One row of a fit's table of tests."""

from collections.abc import Iterable
from typing import NamedTuple


class HypothesisTest(NamedTuple):
    """A test. One that does not exist has no statistic, one without a valid law no p-value, and a note says why."""

    test: str
    statistic: float | None = None
    df: int | None = None
    p_value: float | None = None
    note: str | None = None

    def within(self, wholes: "Iterable[HypothesisTest]") -> "HypothesisTest":
        """With a p-value no lower than those of the `wholes`, which test these restrictions and more.

        To reject a part is to reject the whole, so a table could otherwise contradict itself. This is closed testing
        (Marcus, Peritz and Gabriel 1976).
        """
        whole = max(wholes, key=lambda row: row.p_value or 0, default=self)
        if self.p_value is None or not (whole.p_value or 0) > self.p_value:
            return self
        raised = f'the p-value is raised to that of "{whole.test}", which contains this test'
        return self._replace(p_value=whole.p_value, note="; ".join(filter(None, [self.note, raised])))
