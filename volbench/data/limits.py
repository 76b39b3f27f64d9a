"""The limits on the size of a file. Each is checked before the work that it bounds."""

from volbench.api.errors import InputError

BYTES = 500_000_000
ROWS = 10_000_000
COLUMNS = 20_000
CELLS = 50_000_000
# Of an input that is read in pieces, and so is free of the limits above.
INPUT_CELLS = 100_000_000
# The distinct entries of the matrices that are made from it.
INPUT_COVARIANCES = 50_000_000
LINE_BYTES = 8_000_000
# The seconds allowed for reading an .xls file, plus ten for each megabyte.
XLS_SECONDS = 20


def check_bytes(source: str, size: int) -> None:
    if size > BYTES:
        raise InputError(
            f"{source}: larger than the limit of {BYTES / 1e6:g} MB, unpacked. Save only the series and dates you need."
        )


def check_lines(source: str, content: bytes) -> None:
    """Refuse an overlong line, before splitting it into columns uses up the memory."""
    # Any line over the limit covers one of these stretches from end to end.
    step = LINE_BYTES // 2
    for start in range(0, len(content) - step + 1, step):
        if content.find(b"\n", start, start + step) < 0 and content.find(b"\r", start, start + step) < 0:
            raise InputError(
                f"{source}: a line is megabytes long, and the limit is {COLUMNS:,} columns. Give each date its own row."
            )


def check_shape(source: str, rows: int = 0, columns: int = 0, cells: int | None = None) -> None:
    cells = rows * columns if cells is None else cells
    for found, limit, what in ((rows, ROWS, "rows"), (columns, COLUMNS, "columns"), (cells, CELLS, "cells")):
        if found > limit:
            raise InputError(
                f"{source}: {found:,} {what}, and the limit is {limit:,}. Save only the series and dates you need."
            )


def check_input_cells(source: str, cells: int) -> None:
    if cells > INPUT_CELLS:
        raise InputError(
            f"{source}: more than the limit of {INPUT_CELLS:,} cells, which are rows times columns. Save only the "
            "assets and days that you need, or fewer prices a day."
        )


def check_covariances(source: str, rows: int, assets: int) -> None:
    if (entries := rows * assets * (assets + 1) // 2) > INPUT_COVARIANCES:
        raise InputError(
            f"{source}: {assets:,} assets over {rows:,} rows have {entries:,} covariances, and the limit is "
            f"{INPUT_COVARIANCES:,}. Read fewer assets or rows of the returns, or give realised variances as "
            'kind = "series".'
        )
