"""The most that the reader takes on. Each is checked before the work that it bounds."""

from volbench.api.errors import InputError

BYTES = 500_000_000
ROWS = 10_000_000
COLUMNS = 20_000
CELLS = 50_000_000


def check_bytes(source: str, size: int) -> None:
    if size > BYTES:
        raise InputError(
            f"{source}: larger than the limit of {BYTES / 1e6:g} MB, unpacked. Save only the series and dates you need."
        )


def check_shape(source: str, rows: int = 0, columns: int = 0, cells: int | None = None) -> None:
    cells = rows * columns if cells is None else cells
    for found, limit, what in ((rows, ROWS, "rows"), (columns, COLUMNS, "columns"), (cells, CELLS, "cells")):
        if found > limit:
            raise InputError(
                f"{source}: {found:,} {what}, and the limit is {limit:,}. Save only the series and dates you need."
            )
