"""Which sheets of a workbook to read."""

import csv
from contextlib import suppress
from dataclasses import replace

import numpy as np

from volbench.api.errors import InputError
from volbench.api.wording import listing
from volbench.data.messages import option
from volbench.data.parsing import headings
from volbench.data.parsing.cells import Offer, Table
from volbench.data.parsing.find_table import NoTable, locate
from volbench.data.parsing.layout import are_rivals, offers
from volbench.data.readers.spreadsheet_formats import Sheet, worksheets
from volbench.data.reading import Reading
from volbench.data.spec import DataSpec


def workbook_tables(content: bytes, source: str, stem: str, reading: Reading) -> list[Table]:
    """The table on each chosen sheet, or else on the first visible sheet that has one."""
    sheets, given = worksheets(content, source), reading.spec.sheet
    names = [sheet.name for sheet in sheets]

    def read(sheet: Sheet, reading: Reading) -> Table:
        return locate(sheet.grid(source if len(sheets) == 1 else f"{source}, sheet {sheet.name}"), stem, reading)

    # A list on the command line is one text with commas, and a sheet's name may have commas too.
    if isinstance(given, str) and "," in given and not headings.find(given, names):
        given = tuple(next(csv.reader([" ".join(given.splitlines())], skipinitialspace=True)))
    if isinstance(given, str):
        return [read(sheets[headings.position(given, names, "sheet", source)], reading)]
    if given:
        chosen = dict.fromkeys(headings.position(name, names, "sheet", source) for name in given)
        return [replace(read(sheets[at], reading), stem=names[at]) for at in chosen]

    visible = [sheet for sheet in sheets if sheet.visible]
    for at, sheet in enumerate(visible):
        try:
            table = read(sheet, reading)
        except NoTable:
            if len(visible) == 1:
                raise
            continue
        if len(visible) == 1:
            return [table]
        assets = [sheet.name]
        if not reading.spec.columns and (first := _nameless_series(table, reading.spec)):
            for later in visible[at + 1 :]:
                with suppress(InputError):
                    other = read(later, Reading(reading.spec))
                    second = _nameless_series(other, reading.spec) if other.names == table.names else None
                    assets += [later.name] if second and are_rivals((table, first), (other, second)) else []
        if len(assets) > 1:
            raise InputError(
                f"{source}: the sheets {listing(assets)} each hold one series on the same dates. Read them all with "
                f"{option('sheet', assets)}, or name the one you need."
            )
        others = listing(other.name for other in visible if other is not sheet)
        reading.notice(
            source, f"read the sheet {sheet.name} and not {others}; {option('sheet')} picks another, or several."
        )
        return [table]
    raise InputError(
        f"{source}: no sheet ({listing(sheet.name for sheet in visible)}) has a table of dated numbers. "
        f"Set {option('sheet')} to learn what is wrong with one."
    )


def _nameless_series(table: Table, spec: DataSpec) -> Offer | None:
    """The sheet's series, if it has only one and its heading does not say which."""
    with suppress(InputError):
        found = [offer for offer in offers(table, np.arange(len(table.rows)), Reading(spec)) if not offer.aside]
        if len(found) == 1 and (found[0].name == table.stem or headings.names_no_series(found[0].name)):
            return found[0]
    return None
