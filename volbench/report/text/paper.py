"""Tables to paste into a paper, as LaTeX with booktabs or as Markdown. Users' text stays text in both."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from volbench.api.errors import printable

STARS = "*, ** and *** reject the null at 10%, 5% and 1%."


class Number(NamedTuple):
    """A figure as it is printed, with its stars. A workbook keeps the whole `value`."""

    text: str
    value: float | None = None
    stars: int = 0

    def __str__(self) -> str:
        return self.text + "*" * self.stars


PaperCell = str | Number


@dataclass
class PaperTable:
    """The first `labels` columns are text. A rule goes above each of the rows in `rules`."""

    title: str
    headers: list[str]
    rows: list[list[PaperCell]]
    notes: list[str] = field(default_factory=list)
    labels: int = 1
    rules: Sequence[int] = ()

    @property
    def lines(self) -> list[Sequence[PaperCell]]:
        """The headers and the rows."""
        return [self.headers, *self.rows]

    @property
    def starred(self) -> list[bool]:
        """The columns that keep room for stars, so that their figures line up."""
        return [any(getattr(row[i], "stars", 0) for row in self.rows) for i in range(len(self.headers))]


def number(value: float, places: int = 4, p_value: float = math.nan, around: str = "") -> PaperCell:
    """Blank if NaN. One that would keep fewer than two digits gets an exponent. `around` is a pair of brackets."""
    if math.isnan(value):
        return ""
    text = f"{value:.1e}" if places > 3 and 0 < abs(value) < 10.0 ** (1 - places) else f"{value:z.{places}f}"
    return Number(around[:1] + text + around[1:], float(value), stars(p_value))


def p_number(p_value: float, around: str = "") -> PaperCell:
    return Number(f"{around[:1]}<0.001{around[1:]}", p_value) if p_value < 0.001 else number(p_value, 3, around=around)


def stars(p_value: float) -> int:
    return sum(bool(p_value < level) for level in (0.1, 0.05, 0.01))


def latex(tables: Iterable[PaperTable]) -> str:
    """Floats that need the package booktabs alone. A table that is wider or longer than a page goes on in parts."""
    from volbench.report.text.latex import floats

    return floats(tables)


def markdown(tables: Iterable[PaperTable]) -> str:
    """Pipe tables, as GitHub and pandoc read them."""

    def plain(cell: PaperCell) -> str:
        return re.sub(r"[\\`*_\[\]<>|&~$^@#]", r"\\\g<0>", printable(str(cell)))

    blocks = []
    for table in tables:
        rule = [":--" if i < table.labels else "--:" for i in range(len(table.headers))]
        head, *rows = ([plain(cell) for cell in row] for row in table.lines)
        lines = "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *rows))
        blocks += [table.title and f"**{plain(table.title)}**", lines, plain(" ".join(table.notes))]
    return "\n\n".join(filter(None, blocks)) + "\n"


def plain_text(tables: Iterable[PaperTable]) -> str:
    """For a terminal."""
    import textwrap

    from volbench.grid import Grid

    blocks = []
    for table in tables:
        starred = table.starred
        rows = [
            [
                printable(str(c)) + " " * (3 - getattr(c, "stars", 0)) * room
                for c, room in zip(row, starred, strict=True)
            ]
            for row in table.lines
        ]
        grid = Grid([i >= table.labels for i in range(len(starred))]).measure(zip(*rows, strict=True))
        lines = [printable(table.title), *grid.lines(rows[0])]
        for i, row in enumerate(rows[1:]):
            lines += [*[grid.rule()] * (i == 0 or i in table.rules), *grid.lines(row)]
        blocks.append("\n".join([*lines, *(textwrap.fill(printable(note), 100) for note in table.notes)]))
    return "\n\n".join(blocks) + "\n"
