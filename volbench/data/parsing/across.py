"""Tables with the dates along the top and a series in each row."""

import numpy as np
import pyarrow as pa

from volbench.api.errors import InputError
from volbench.api.wording import listing
from volbench.data import limits
from volbench.data.messages import option
from volbench.data.parsing import dates, headings, numbers
from volbench.data.parsing.cells import TEXT, Cells, Grid, Table, matches, tidy
from volbench.data.reading import Reading


def date_row(grid: Grid, rows: np.ndarray, style: str | None) -> int | None:
    """The first of `rows` that is mostly dates."""
    for row in rows[:40].tolist():
        text = pa.array(list(filter(None, grid.row(row))), TEXT)
        found = dates.dated(text, style) if style and "%" in style else dates.written(text)
        if (found.sum() > 2 and found.mean() >= 0.5) or (len(text) > 2 and dates.counts_time(text, named=False)):
            return row
    return None


def across_table(grid: Grid, stem: str | None, reading: Reading) -> Table:
    spec, source, rows = reading.spec, grid.source, np.flatnonzero(~grid.blank)
    top = date_row(grid, rows[rows >= (spec.header_row or 0) - 1], spec.date_format)
    if top is None:
        raise InputError(f"{source}: no row of dates. Set {option('date_format')}, or leave {option('layout')} out.")
    heads = grid.row(top)
    text = pa.array(heads, TEXT)
    # A mistyped date is kept, to be refused.
    first = int((dates.dated(text, spec.date_format) | matches(text, r"\d+[-/.]\d.*")).argmax())
    dated = np.flatnonzero(matches(text, r".*\d.*") & (np.arange(len(heads)) >= first))
    if passed := [head for head in np.delete(heads, dated)[first:] if head]:
        reading.notice(source, f"left out the columns {listing(passed)}, which have no date.")
    cells, row, column = grid.block(rows := rows[rows > top])
    rows = rows[np.unique(row[numbers.numeric(cells) & np.isin(column, dated)])]
    limits.check_shape(source, columns=len(rows))

    among = [headings.position(spec.name_column, heads, "name_column", source)] if spec.name_column else range(first)
    labels = [[tidy(name) for name in grid.column(at, rows).strings().to_pylist()] for at in among]
    labels = labels or [[f"row{at + 1}" for at in rows]]
    names = next((names for names in labels if all(names) and len(set(names)) == len(names)), labels[0])

    def values(series: int, positions: np.ndarray) -> Cells:
        at, own = dated[positions], rows[series]
        return grid.cells.take(np.where(at < grid.lengths[own], grid.starts[own] + at, len(grid.cells) - 1))

    reading.fact(source, f"dates across row {top + 1}")
    place = np.full(len(dated), top + 1)
    stamps = dates.parse(text.take(dated), place, source, reading)
    return Table(
        source,
        stem,
        names,
        None,
        values,
        stamps.written,
        place,
        grid.separator,
        own_rows=lambda series: np.full(len(dated), rows[series] + 1),
        utc=stamps.utc,
    )
