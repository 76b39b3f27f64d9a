"""What an execution did, as data and in words."""

from dataclasses import dataclass, field
from typing import NamedTuple

from volbench.api.wording import count, listing
from volbench.campaign.schedule.plan import Plan


class Problem(NamedTuple):
    """A run that failed, or with `fatal` false an evaluator that failed on it. `model` is None for a comparison."""

    dataset: str
    model: str | None
    message: str
    fatal: bool


@dataclass
class Summary:
    """What an execution did. `store_seconds` is the part of `seconds` spent writing to the store and reading back."""

    campaign: str
    runs: int
    execution_no: int = 0
    fitted: int = 0
    reused: int = 0
    problems: list[Problem] = field(default_factory=list)
    seconds: float = 0.0
    store_seconds: float = 0.0
    plan: Plan | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, object]:
        """The plan holds plugins, which may not survive pickling. It can be made again from the store."""
        return vars(self) | {"plan": None}

    @property
    def failed(self) -> int:
        return sum(problem.fatal for problem in self.problems)


def outcome(summary: Summary) -> str:
    """One line on what was done."""
    runs = count(summary.runs, "run")
    state = f"{summary.runs - summary.failed} of {runs}" if summary.failed else runs
    work = f"{count(summary.fitted, 'new fit')}, {summary.reused:,} reused"
    return f"Campaign {summary.campaign}: {state} complete in {summary.seconds:.1f} s ({work})."


def problems(summary: Summary) -> list[str]:
    """One line for each run that failed, and one for each way in which an evaluator did."""
    lines = []
    struck: dict[str, list[str]] = {}
    for problem in sorted(summary.problems, key=lambda problem: (problem.dataset, problem.model or "")):
        where = f"{problem.model or 'the comparison'} on {problem.dataset}"
        if problem.fatal:
            lines.append(f"{where} failed: {problem.message.removeprefix(f'{problem.model}: ')}")
        else:
            struck.setdefault(problem.message, []).append(where)
    for message, places in struck.items():
        lines.append(f"{message}, for {listing(places, 3)}")
    return lines
