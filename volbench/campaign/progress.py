"""What a person sees of a running campaign, on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from volbench.campaign.runner import Progress, Summary

_UNITS = {"Fitting": "windows", "Scoring": "runs", "Comparing": "comparisons"}
_LINE_SECONDS = 30


@contextmanager
def display() -> Iterator[Progress]:
    """Bars on a terminal. In a log, a line every half minute."""
    if not sys.stderr.isatty():
        yield _lines()
        return
    from rich import progress
    from rich.console import Console

    columns = "{task.description}", progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bars:
        tasks = {
            stage: bars.add_task(f"{stage} {unit}" if stage != "Comparing" else stage, total=None)
            for stage, unit in _UNITS.items()
        }
        yield lambda stage, done, total: bars.update(tasks[stage], completed=done, total=total, visible=total > 0)


def _lines() -> Progress:
    last = time.monotonic()

    def report(stage: str, done: int, total: int) -> None:
        nonlocal last
        if done < total and time.monotonic() - last > _LINE_SECONDS:
            last = time.monotonic()
            print(f"{stage}: {done:,} of {total:,} {_UNITS[stage]}.", file=sys.stderr, flush=True)

    return report


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def outcome(summary: Summary) -> str:
    """One line on what was done."""
    runs = counted(summary.runs, "run")
    state = f"{summary.runs - summary.failed} of {runs}" if summary.failed else runs
    work = f"{counted(summary.fitted, 'new fit')}, {summary.reused:,} reused"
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
        more = f" and {len(places) - 3} more" if len(places) > 3 else ""
        lines.append(f"{message}, for {', '.join(places[:3])}{more}")
    return lines
