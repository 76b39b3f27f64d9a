"""Whether each model's VaR holds, from the scores that evaluators declare as hits, tests and zones."""

from bisect import bisect_left
from dataclasses import dataclass
from itertools import accumulate
from math import comb
from typing import Literal

from volbench.api.metric import Scope
from volbench.report.stored.groups import Group
from volbench.report.stored.scores import Scores

TEST_SIZE = 0.05
#: Two tests at 5% reject a right VaR one time in twelve, so only a p-value below this rules it out.
FAILURE_SIZE = 0.01
YEAR, ZONES = 250, ("green", "yellow", "red")
_RED, _BASEL_LEVEL = 2, 0.01

State = Literal["holds", "doubtful", "fails", "untested"]


@dataclass(frozen=True)
class VarCoverage:
    """One model's VaR for one scope. `tests` are p-values, `red` Basel's red zones, and `broken` its limits."""

    hits: int | None
    tests: dict[Scores, float]
    red: list[Scores]
    broken: list[Scores]

    @property
    def lowest_p(self) -> float | None:
        """Of the tests that decide."""
        return min((p for test, p in self.tests.items() if test.role == "coverage-test"), default=None)

    @property
    def rejected(self) -> bool | None:
        return None if self.lowest_p is None else self.lowest_p < TEST_SIZE

    @property
    def rejections(self) -> dict[Scores, float]:
        return {test: p for test, p in self.tests.items() if p < TEST_SIZE}

    @property
    def in_red_zone(self) -> bool:
        return any(zone.role == "zone" for zone in self.red)

    @property
    def clear_rejections(self) -> int:
        return sum(p < FAILURE_SIZE for p in self.tests.values())

    @property
    def state(self) -> State:
        """Any test can make a VaR doubtful. Only a test of coverage can fail it: the others reject too often."""
        if self.in_red_zone or self.broken or (self.lowest_p is not None and self.lowest_p < FAILURE_SIZE):
            return "fails"
        return (
            "untested" if self.rejected is None else "doubtful" if self.rejected or self.clear_rejections else "holds"
        )

    @property
    def es_state(self) -> State:
        """ES stands on its VaR, and is doubtful too if its own test rejects."""
        rejected = any(test.evaluator.partition(":")[0] == "expected-shortfall" for test in self.rejections)
        return "doubtful" if rejected and self.state == "holds" else self.state


def zone_starts(level: float, days: int = YEAR) -> tuple[int, int]:
    """The fewest hits of the yellow and the red zone: where that many or fewer have a probability of 95% and 99.99%."""
    at_most = list(accumulate(comb(days, k) * level**k * (1 - level) ** (days - k) for k in range(days + 1)))
    yellow, red = (max(bisect_left(at_most, probability), 1) for probability in (0.95, 0.9999))
    return yellow, red


def zone_of(hits: int, level: float, days: int = YEAR) -> str:
    return ZONES[sum(hits >= start for start in zone_starts(level, days))]


def has_basel_zones(group: Group, scope: Scope) -> bool:
    """Basel's zones are for a daily 1% VaR. Any other VaR's zones say no more than a test of its rate of hits."""
    return group.period == "day" and scope[1] == _BASEL_LEVEL


def tests_of(group: Group, scope: Scope) -> list[Scores]:
    return group.with_role(scope, "coverage-test", "test")


def coverage(group: Group, scope: Scope) -> dict[str, VarCoverage]:
    """By model. For the whole covariance there are only tests, and only if an evaluator has one."""
    counts, tests = group.with_role(scope, "hits"), tests_of(group, scope)
    zones = group.with_role(scope, "zone", "past-zone") if has_basel_zones(group, scope) else []
    limits = group.with_role(scope, "limit") if group.period == "day" else []
    return {
        model: VarCoverage(
            next((int(hits) for count in counts if (hits := count[model].value) is not None), None),
            {test: p for test in tests if (p := test[model].p_value) is not None},
            [zone for zone in zones if zone[model].value == _RED],
            [limit for limit in limits if limit[model].value],
        )
        for model in group.runs
    }
