"""Aligned columns of text, for every table that is printed. Text folds where it must; a number never does.

rich measures the cells. Its own tables would cut numbers to fit, and cannot stream a large result.
"""

import re
from collections.abc import Iterable, Iterator, Sequence

import click
from rich.cells import cell_len, chop_cells


class Grid:
    """`numeric` columns are flush right. With a `width`, text columns narrow to fit it, down to `narrowest`."""

    def __init__(self, numeric: Sequence[bool], width: int | None = None, narrowest: int = 24, gap: str = "  ") -> None:
        self._numeric, self._width, self._narrowest, self._gap = numeric, width, narrowest, gap
        self._needed = self._sizes = [0] * len(numeric)

    def measure(self, columns: Iterable[Iterable[str]]) -> "Grid":
        """Make room for these cells. Columns only ever widen, so that a stream of rows stays aligned."""
        longest = (max(map(cell_len, cells), default=0) for cells in columns)
        self._needed = self._sizes = list(map(max, self._needed, longest))
        if self._width is not None:
            for cap in range(max(self._width, self._narrowest), self._narrowest - 1, -1):
                self._sizes = [n if keep else min(n, cap) for n, keep in zip(self._needed, self._numeric, strict=True)]
                if sum(self._sizes) + len(self._gap) * (len(self._sizes) - 1) <= self._width:
                    break
        return self

    def rule(self) -> str:
        return self._gap.join("-" * size for size in self._sizes)

    def lines(self, row: Sequence[str], colours: Sequence[str | None] = ()) -> Iterator[str]:
        if self._sizes == self._needed:
            yield self._line(row, colours)
            return
        parts = [_folded(cell, size) for cell, size in zip(row, self._sizes, strict=True)]
        for line in range(max(map(len, parts))):
            yield self._line([part[line] if line < len(part) else "" for part in parts], colours)

    def _line(self, cells: Sequence[str], colours: Sequence[str | None]) -> str:
        padded = []
        for i, (cell, size, numeric) in enumerate(zip(cells, self._sizes, self._numeric, strict=True)):
            gap = " " * (size - cell_len(cell))
            cell = click.style(cell, fg=colours[i]) if colours and colours[i] and cell else cell
            padded.append(gap + cell if numeric else cell + gap)
        return self._gap.join(padded).rstrip()


def _folded(text: str, size: int) -> list[str]:
    """Break between words, or between a label's options."""
    if cell_len(text) <= size:
        return [text]
    lines = [""]
    for part in re.split(r"(?<=[:, ])", text):
        if lines[-1] and cell_len(lines[-1] + part.rstrip()) > size:
            lines.append("")
        lines[-1] += part
    return [piece for line in lines for piece in chop_cells(line.rstrip(), size)]
