"""Tables as LaTeX floats, each of which fits the page of a plain `article`. Users' text stays text.

No package but booktabs is needed, so the lines and pages are broken here, and not by longtable or tabularx.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from volbench.api.errors import printable
from volbench.report.tables.cells import Cell, TextTable
from volbench.report.tables.font_widths import EM, MINUS, folded, pieces
from volbench.report.tables.latex_columns import LINE, Tabular, Typesetting, tabulars

_SPECIAL = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # After the \\ that ends a row, they would be its arguments.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "->": r"$\rightarrow$",
    "--": "-{}-{}",
}
_ANY_SPECIAL = re.compile("|".join(map(re.escape, _SPECIAL)))
# Heights in points: the text of an article on letter paper, which is the shorter; a rule with its padding; a caption's
# line in a 12-point document.
_PAGE, _RULE, _CAPTION_LINE = 540.0, 6.0, 14.5
_NOTE_SIZE, _NOTE_LINES = 8, 20
# The ems in a line of a 12-point caption.
_CAPTION_EMS = 28
# In a long label TeX finds a place to break at least this often.
_WORD_EMS = 9
_LONGEST_TITLE, _LONGEST_HEADER, _LONGEST_WORD, _LONGEST_LABEL = 200, 80, 20, 60
# LaTeX can keep only 18 floats waiting for a place, the author's own among them.
_WAITING = 8


class _Tabular(NamedTuple):
    """What cannot be divided between pages: a tabular, or a paragraph of notes."""

    lines: list[str]
    height: float


class _Line(NamedTuple):
    """A line of a table, as its text in each tabular. A page should not begin with one that is `bound` to the last."""

    texts: list[str | None]
    ruled: bool
    bound: bool


def latex(tables: Iterable[TextTable], prefix: str = "") -> str:
    """A table that is wider or longer than a page goes on in parts. Its label is tab:prefix:title, in plain letters."""
    found, labels = list[str](), set[str]()
    for table in tables:
        stem = ":".join(filter(None, ["tab", _slug(prefix), _slug(table.title)]))
        labels.add(label := next(name for k in count(1) if (name := stem + f"-{k}" * (k > 1)) not in labels))
        found += _floats(_shortened(_printable(table)), label)
    if len(found) > _WAITING:
        for i in {*range(_WAITING - 1, len(found), _WAITING), len(found) - 1}:
            found[i] += "\\clearpage\n"
    return "\n".join(found)


def _slug(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    return "-".join(re.findall("[a-z0-9]+", letters))[:_LONGEST_LABEL].rstrip("-")


def _printable(table: TextTable) -> TextTable:
    """Before anything is measured, since a control character grows when it is spelt out."""
    rows = [[cell._replace(text=printable(cell.text)) for cell in row] for row in table.rows]
    headers, notes = (list(map(printable, texts)) for texts in (table.headers, table.notes))
    return replace(table, title=printable(table.title), headers=headers, rows=rows, notes=notes)


def _shortened(table: TextTable) -> TextTable:
    """A title or header that would fill the pages is cut, and given whole in a note."""
    notes = [f"Title: {table.title}"] if len(table.title) > _LONGEST_TITLE else []
    title, headers = f"{table.title[:_LONGEST_TITLE]}..." if notes else table.title, list(table.headers)
    for i, header in enumerate(headers):
        if len(header) > _LONGEST_HEADER:
            headers[i] = f"({i + 1}) {header[:_LONGEST_WORD]}..."
            notes.append(f"({i + 1}) {header}")
    return replace(table, title=title, headers=headers, notes=[*notes, *table.notes])


def _floats(table: TextTable, label: str) -> Iterator[str]:
    """One for each page. Only the first takes a number."""
    style, parts = tabulars(table)
    room = _PAGE - _CAPTION_LINE * (2 + len(folded(f"Table 100: {table.title}, continued", _CAPTION_EMS)))
    pages: list[list[_Tabular]] = [[]]
    for block in (*_blocks(table, parts, style, room), *_notes(table.notes)):
        if pages[-1] and sum(other.height for other in pages[-1]) + block.height > room:
            pages.append([])
        pages[-1].append(block)
    for page, blocks in enumerate(pages):
        lines = [r"\begin{table}[htbp]", r"\centering"]
        if table.title and page:
            lines.append(rf"\tablename~\thetable: {_prose(table.title)}, continued\par")
        elif table.title:
            lines += [rf"\caption{{{_prose(table.title)}}}", rf"\label{{{label}}}"]
        lines.append(rf"\fontsize{{{style.size}}}{{{style.size + 2}}}\selectfont\frenchspacing")
        lines.append(rf"\setlength{{\tabcolsep}}{{{style.gap / 2:g}pt}}")
        yield "\n".join([*lines, *(line for block in blocks for line in block.lines), r"\end{table}", ""])


def _blocks(table: TextTable, parts: Sequence[Tabular], style: Typesetting, room: float) -> Iterator[_Tabular]:
    """For each stretch of rows that fits a page, every tabular."""
    headings, leading = [list(map(_row, tabular.heading())) for tabular in parts], style.size + 2
    frame = 4 * _RULE + leading * max(map(len, headings))
    for stretch in _stretches(list(_lines(table, parts)), leading, room - frame):
        for k, (tabular, heading) in enumerate(zip(parts, headings, strict=True)):
            body: list[str] = []
            for line in stretch:
                if (text := line.texts[k]) is not None:
                    body += [r"\midrule", text] if line.ruled and body else [text]
            if body or not table.rows:
                opening = [
                    rf"\par\medskip\begin{{tabular}}{{{_columns(tabular, style)}}}",
                    r"\toprule",
                    *heading,
                    r"\midrule",
                ]
                height = sum(_RULE if text == r"\midrule" else leading for text in (*heading, *body)) + 4 * _RULE
                yield _Tabular([*opening, *body, r"\bottomrule", r"\end{tabular}"], height)


def _lines(table: TextTable, parts: Sequence[Tabular]) -> Iterator[_Line]:
    for place, row in enumerate(table.rows):
        texts = [list(map(_row, tabular.row(place))) for tabular in parts]
        for i in range(max(map(len, texts))):
            # A standard error stays under its estimate.
            bound = i > 0 or not row[0].text
            yield _Line([own[i] if i < len(own) else None for own in texts], not i and place in table.rules, bound)


def _stretches(lines: list[_Line], leading: float, room: float) -> Iterator[list[_Line]]:
    """Of about equal height, so that no page has only the last few rows."""
    heights = [leading + _RULE * line.ruled for line in lines]
    first, left = 0, sum(heights)
    while left > room:
        even = left / (left // (room - 3 * leading) + 1)
        used, ends = 0.0, dict[int, float]()
        for end in range(first + 1, len(lines)):
            if (used := used + heights[end - 1]) > room:
                break
            ends[end] = used
        free = [end for end in ends if not lines[end].bound] or [max(ends)]
        last = min(free, key=lambda end: abs(ends[end] - even))
        yield lines[first:last]
        first, left = last, left - ends[last]
    yield lines[first:]


def _columns(tabular: Tabular, style: Typesetting) -> str:
    kinds = ""
    for column in tabular.columns:
        kinds += "l" if column.left else "r"
        if column.stars:
            kinds += rf"@{{\hspace{{{column.gap(style):g}pt}}}}"
    ends_in_stars = tabular.columns and tabular.columns[-1].stars
    return "@{}" + (kinds or "l") + ("" if ends_in_stars else "@{}")


def _notes(notes: Sequence[str]) -> Iterator[_Tabular]:
    if text := " ".join(filter(None, notes)):
        lines, leading = folded(text, LINE / EM[_NOTE_SIZE]), _NOTE_SIZE + 2
        style = rf"\fontsize{{{_NOTE_SIZE}}}{{{leading}}}\selectfont\raggedright"
        for first in range(0, len(lines), _NOTE_LINES):
            part = lines[first : first + _NOTE_LINES]
            box = rf"\par\smallskip\parbox{{\linewidth}}{{{style} {_prose(''.join(part))}}}"
            # TeX may need a line more, since it breaks a long word at other places.
            yield _Tabular([box], _RULE + leading * (len(part) * 1.25 + 1))


def _row(cells: Sequence[Cell]) -> str:
    return " & ".join(map(_cell, cells)) + r" \\"


def _cell(cell: Cell) -> str:
    if not cell.numeric:
        return _escaped(cell.text)
    stars = rf"\rlap{{$^{{{'*' * cell.stars}}}$}}" if cell.stars else ""
    return MINUS.sub("$-$", _escaped(cell.text)) + stars


def _prose(text: str) -> str:
    """Text that TeX breaks into lines, and so with places to break in a long label."""

    def breakable(word: str) -> str:
        parts = [part for piece in pieces(word) for part in folded(piece, _WORD_EMS)]
        return r"\allowbreak{}".join(map(_escaped, parts))

    return " ".join(breakable(word) if len(word) > _LONGEST_WORD else _escaped(word) for word in text.split(" "))


def _escaped(text: str) -> str:
    return _ANY_SPECIAL.sub(lambda found: _SPECIAL[found[0]], text)
