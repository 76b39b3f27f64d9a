"""What `volbench compare` shows, from Python."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict, Unpack

from volbench.report.dates import DateLike
from volbench.report.ranking.boards import Board, make_boards
from volbench.report.ranking.frames import to_frame
from volbench.report.ranking.gains import check_benchmark
from volbench.report.ranking.recommend import answers
from volbench.report.results import Results, StoreLike
from volbench.report.text.verdict import finding, verdict_lines

if TYPE_CHECKING:
    import pandas as pd

Files = Iterable[str | Path] | str | Path


class Selection(TypedDict, total=False):
    """The keywords that choose what is compared, as the flags of `volbench compare` do."""

    by: str | None
    dataset: str | None
    portfolio: str | None
    level: float | None
    confidence: float
    start: DateLike
    end: DateLike
    plugins: Files
    horizon: int


def compare(
    store: StoreLike = None,
    campaign: str | None = None,
    *,
    by: str | None = None,
    dataset: str | None = None,
    portfolio: str | None = None,
    level: float | None = None,
    confidence: float = 0.9,
    against: str | None = None,
    start: DateLike = None,
    end: DateLike = None,
    plugins: Files = (),
    horizon: int = 1,
) -> tuple[Results, list[list[Board]]]:
    """The campaign, and the boards of each of its groups."""
    results = Results(store, campaign, dataset, start, end, plugins, horizon)
    check_benchmark(results, against)
    return results, [make_boards(results, group, by, portfolio, level, confidence) for group in results.groups]


def leaderboard(
    store: StoreLike = None,
    campaign: str | None = None,
    *,
    against: str | None = None,
    **options: Unpack[Selection],
) -> "pd.DataFrame":
    """The rows of `volbench compare --format csv`. With `against`, each has the model's gain over that one."""
    results, tables = compare(store, campaign, against=against, **options)
    return to_frame(results, [board for boards in tables for board in boards], against)


def verdict(store: StoreLike = None, campaign: str | None = None, **options: Unpack[Selection]) -> str:
    """The lines with which `volbench compare` ends."""
    return "\n".join(verdict_lines(compare(store, campaign, **options)[1]))


def recommendations(
    store: StoreLike = None, campaign: str | None = None, **options: Unpack[Selection]
) -> "pd.DataFrame":
    """The verdict as one row per question: dataset, question, portfolio, level, outcome, model, ties and text.

    `model` is the one to use, and is missing unless the outcome is "use" or "doubtful".
    """
    import pandas as pd

    rows = [
        (a.ranking.group.dataset, a.question, *a.scope, a.outcome, a.model, a.ties, str(finding(a, boards)))
        for boards in compare(store, campaign, **options)[1]
        for a in answers(boards)
    ]
    columns = ["dataset", "question", "portfolio", "level", "outcome", "model", "ties", "text"]
    kinds = dict.fromkeys(columns, "string") | {"level": "float64", "ties": "object"}
    return pd.DataFrame(rows, columns=columns).astype(kinds)
