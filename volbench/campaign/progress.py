"""What a person sees of a running campaign, on standard error."""

import sys
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from volbench.campaign.schedule.runner import Progress

_UNITS = {
    "Fitting": "windows",
    "Scoring": "runs",
    "Comparing": "comparisons",
    "Simulating": "runs",
    "Drawing": "samples",
}
_LINE_SECONDS = 30


@contextmanager
def display(stages: Collection[str] = ("Fitting", "Scoring", "Comparing")) -> Iterator[Progress]:
    """Bars on a terminal, at first for `stages` alone. In a log, a line every half minute."""
    if not sys.stderr.isatty():
        yield _lines()
        return
    from rich import progress
    from rich.console import Console

    columns = "{task.description}", progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bars:
        tasks = {
            stage: bars.add_task(
                f"{stage} {unit}" if stage != "Comparing" else stage, total=None, visible=stage in stages
            )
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
