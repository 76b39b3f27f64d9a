"""Tables in Markdown."""

import re
from collections.abc import Iterable

from volbench.api.errors import printable
from volbench.report.tables.cells import TextTable


def markdown(tables: Iterable[TextTable]) -> str:
    """Pipe tables, as GitHub and pandoc read them."""
    blocks = []
    for table in tables:
        rule = [":--" if i in table.text_columns else "--:" for i in range(len(table.headers))]
        rows = [list(map(_escaped, table.headers)), rule, *([_escaped(str(c)) for c in row] for row in table.rows)]
        lines = "\n".join(f"| {' | '.join(row)} |" for row in rows)
        blocks += [table.title and f"**{_escaped(table.title)}**", lines, _escaped(" ".join(table.notes))]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$^@#]", r"\\\g<0>", printable(text))
