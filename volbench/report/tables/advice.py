"""A note may tell the user what to type next. The reader of a paper has no use for that."""

import re
from collections.abc import Iterable
from dataclasses import replace

from volbench.report.tables.cells import TextTable

# From the start of a clause that names a flag, an option to set or a view, to the end of its sentence.
_ADVICE = re.compile(
    r"(^|(?<=\.) |; )[^.;]*?(?:(?<!\S)--[a-z]|\bset \w+ to |\bfit it with |\bThe view \w|\bRun the campaign )[^.]*\.?"
)


def without_advice(tables: Iterable[TextTable]) -> list[TextTable]:
    def cleared(note: str) -> str:
        return _ADVICE.sub(lambda found: "." if found[1] == "; " else "", note).strip()

    return [replace(table, notes=list(filter(None, map(cleared, table.notes)))) for table in tables]
