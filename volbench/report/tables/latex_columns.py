"""Fits a table's columns to the width of a page: by folding text, by smaller type, and last by dividing them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from volbench.report.tables.cells import Cell, TextTable
from volbench.report.tables.font_widths import EM, ems, folded, pieces

#: In points, the line of a plain `article`, less one for rounding.
LINE = 344.0
_STAR_POINTS = 3.9
# In ems, the widths beyond which a heading's word and a number are cut.
_HEADING, _NUMBER = 8.0, 14.0
# The share of the line for the columns that each tabular repeats. It leaves room for the widest other column.
_STUB_SHARE = 0.6


class Typesetting(NamedTuple):
    """The size of type and the gap between columns, in points, and the ems to which text may be folded."""

    size: int
    gap: float
    text: float


# A table gets the first of these in which it fits the line. If there is none, it gets the second and is divided.
_STYLES = (Typesetting(9, 8.0, 11.0), Typesetting(8, 8.0, 11.0), Typesetting(8, 5.0, 8.0), Typesetting(7, 5.0, 8.0))


class Column(NamedTuple):
    """In ems, `firm` is the width that folding cannot lessen, and `text` that of the longest text."""

    header: str
    cells: Sequence[Cell]
    left: bool
    stars: int
    firm: float
    text: float
    natural: float

    @classmethod
    def of(cls, header: str, cells: Sequence[Cell], label: bool) -> "Column":
        numbers = {cell for cell in cells if cell.numeric}
        figure = max((ems(cell.text, number=True) for cell in numbers), default=0)
        text = max(map(ems, {cell.text for cell in cells if not cell.numeric}), default=0)
        # A heading takes some four lines at most, and is broken between its words if they are short enough.
        heading = min(max(ems(header) / 3, *(ems(piece.rstrip()) for piece in pieces(header))), _HEADING)
        left, stars = label or (text > 0 and not numbers), max((cell.stars for cell in numbers), default=0)
        firm = max(min(figure, _NUMBER), heading)
        return cls(header, cells, left, stars, firm, text, max(figure, text, ems(header)))

    def least(self, style: Typesetting) -> float:
        return max(self.firm, min(self.text, style.text))

    def gap(self, style: Typesetting) -> float:
        """Stars hang into the gap after their column."""
        return max(style.gap, _STAR_POINTS * self.stars + 3)


@dataclass(frozen=True)
class Tabular:
    """Columns that fit the line together, each within its width in ems."""

    columns: Sequence[Column]
    widths: Sequence[float]

    def heading(self) -> list[list[Cell]]:
        """The lines of the headers, which end together."""
        parts = [_lines(Cell(column.header), width) for column, width in zip(self.columns, self.widths, strict=True)]
        height = max(map(len, parts), default=0)
        return [list(line) for line in zip(*([*[Cell()] * (height - len(p)), *p] for p in parts), strict=True)]

    def row(self, place: int) -> list[list[Cell]]:
        """The lines of one row, whose cells begin together."""
        parts = [_lines(column.cells[place], width) for column, width in zip(self.columns, self.widths, strict=True)]
        height = max(map(len, parts), default=0)
        return [list(line) for line in zip(*([*p, *[Cell()] * (height - len(p))] for p in parts), strict=True)]


def _lines(cell: Cell, width: float) -> list[Cell]:
    if not cell.numeric:
        return [Cell(line.rstrip()) for line in folded(cell.text, width)]
    *first, last = folded(cell.text, width, number=True)
    return [*map(Cell.number, first), cell._replace(text=last)]


def tabulars(table: TextTable) -> tuple[Typesetting, list[Tabular]]:
    """The columns in as many parts as fit the line. Each part repeats the columns that tell the rows apart."""
    columns = [
        Column.of(header, [row[i] for row in table.rows], i in table.text_columns)
        for i, header in enumerate(table.headers)
    ]
    for style in _STYLES:
        if _points(columns, style) <= LINE:
            return style, [_widened(columns, style)]
    style = _STYLES[1]
    stub, rest = _stub(columns, len(table.text_columns), style)
    groups = _divided(stub, rest, style, LINE)
    # The narrowest line that needs no more tabulars shares the columns out evenly.
    for line in range(int(LINE) // 2, int(LINE), 8):
        if len(even := _divided(stub, rest, style, line)) == len(groups):
            groups = even
            break
    return style, [_widened([*stub, *group], style) for group in groups]


def _points(columns: Sequence[Column], style: Typesetting) -> float:
    """The least width of the columns side by side."""
    gaps = sum(column.gap(style) for column in columns)
    if columns and not columns[-1].stars:
        gaps -= style.gap
    return EM[style.size] * sum(column.least(style) for column in columns) + gaps


def _widened(columns: Sequence[Column], style: Typesetting) -> Tabular:
    """Share out what is left of the line, so that the least text is folded."""
    widths, spare = [column.least(style) for column in columns], (LINE - _points(columns, style)) / EM[style.size]
    wanting = sorted(range(len(columns)), key=lambda i: columns[i].natural - widths[i])
    for done, i in enumerate(wanting):
        spare -= (more := min(columns[i].natural - widths[i], spare / (len(wanting) - done)))
        widths[i] += more + 1e-9
    return Tabular(columns, widths)


def _stub(columns: list[Column], labels: int, style: Typesetting) -> tuple[list[Column], list[Column]]:
    """The columns to repeat, and the others. Rows are numbered if the leading columns do not tell them apart."""
    rows = len(columns[0].cells)

    def fits(stub: list[Column]) -> bool:
        return _points(stub, style) <= _STUB_SHARE * LINE

    def clashes(places: list[int]) -> int:
        # A row with no label, such as one of standard errors, belongs to the row above.
        keys = [key for key in zip(*(columns[i].cells for i in places), strict=True) if any(cell.text for cell in key)]
        return len(keys) - len(set(keys)) if keys else max(rows - 1, 0)

    places: list[int] = []
    for i, column in enumerate(columns):
        values = len(set(column.cells))
        # Beyond the labels, a level or a horizon has few values, and a result has many.
        if i >= labels and (not clashes(places) or (not column.left and 2 * values > rows)):
            break
        if i >= labels:
            tells = clashes([*places, i]) < clashes(places)
        else:  # A digest such as run_id tells a reader nothing.
            tells = (values > 1 and not column.header.endswith("_id")) or (rows == 1 and not i)
        if tells and fits([*(columns[k] for k in places), column]):
            places.append(i)
    numbered = []
    if clashes(places):
        numbered = [Column.of("row", [Cell.number(str(row)) for row in range(1, rows + 1)], label=False)]
        while not fits([*numbered, *(columns[i] for i in places)]):
            places.pop()
    return [*numbered, *(columns[i] for i in places)], [c for i, c in enumerate(columns) if i not in places]


def _divided(stub: list[Column], rest: list[Column], style: Typesetting, line: float) -> list[list[Column]]:
    """A column under a bare or a repeated header, such as that of a p-value, stays beside the one before it."""
    groups, headers = [list[Column]()], [column.header for column in rest]
    for column in rest:
        last = groups[-1]
        if not last or _points([*stub, *last, column], style) <= line:
            last.append(column)
        elif (
            len(last) > 1
            and (not column.header or headers.count(column.header) > 1)
            and _points([*stub, last[-1], column], style) <= line
        ):
            groups.append([last.pop(), column])
        else:
            groups.append([column])
    return groups
