"""Writes tables to the terminal or to a file. Users' text stays text, and no number is cut short."""

import codecs
import io
import json
import math
import re
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from volbench.api.errors import InputError
from volbench.api.errors import printable as printable
from volbench.cli.options import UserPath
from volbench.cli.targets import check_target, replacing, write_text

if TYPE_CHECKING:
    import pyarrow as pa

    from volbench.report.tables.cells import Page, TextTable

_SUFFIXES = {".csv": "csv", ".json": "json", ".parquet": "parquet", ".txt": "table"}
_SUFFIXES |= {".tex": "latex", ".md": "markdown", ".xlsx": "xlsx"}
#: The formats of tables to paste.
PAPER = ("latex", "markdown", "xlsx")
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
# All but the ends of lines and the tabs, which CSV needs and which steer nothing.
_WITHIN_LINES = re.compile(r"[^\t\r\n]+|\r(?!\n)")
_BEYOND_ASCII = re.compile("[^\x00-\x7e]")
_SHEET_ROWS = 1000


def output_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --format and -o. The command receives `format` and `output`, each None unless given."""
    command = click.option(
        "-o",
        "--output",
        type=UserPath(dir_okay=False),
        metavar="FILE",
        help="Write to a .csv, .json, .parquet, .txt, .tex, .md or .xlsx file.",
    )(command)
    return click.option(
        "--format",
        type=click.Choice(["table", "csv", "json", "latex", "markdown"]),
        help="By default a table, or what FILE's name says.",
    )(command)


def resolve_format(format: str | None, output: Path | None) -> str:
    """The format that will be written. Call it before long work, so that a wrong -o is refused at once."""
    if output is None:
        return format or "table"
    check_target(output)
    implied = _SUFFIXES.get(output.suffix.lower())
    # Text in another format may go to a .tex or .md file, as it may to any name that means nothing here.
    if format and implied not in (None, "table", format) and (implied not in ("latex", "markdown") or format in PAPER):
        raise InputError(f"--format {format} contradicts the name {output}. Leave --format out, or rename the file.")
    if chosen := format or implied:
        return chosen
    raise InputError(
        f"cannot tell the format of {output}. End its name in .csv, .json, .parquet or .xlsx, or add --format."
    )


def emit(frame: Any, format: str | None = None, output: Path | None = None) -> None:
    """Write a pandas frame or an Arrow table. An index is written if it has a name."""
    emit_stream([frame], format, output)


def emit_stream(chunks: Iterable[Any], format: str | None = None, output: Path | None = None) -> None:
    """Write frames or Arrow batches with equal columns, holding one at a time.

    An empty result keeps its header if `chunks` has an Arrow `schema` or yields one empty chunk.
    """
    format = resolve_format(format, output)
    tables = _tables(chunks)
    if format in ("parquet", "xlsx"):
        assert output is not None
        with replacing(output) as path:
            (_write_parquet if format == "parquet" else _write_sheet)(tables, path)
        return
    tables = _with_text_dates(tables)
    if format in PAPER:
        emit_paper([_paper_table(tables)], format, output)
        return
    width = shutil.get_terminal_size().columns if output is None and sys.stdout.isatty() else None
    # JSON's escapes are right in every encoding. CSV has none, so it is UTF-8 in a pipe as it is in a file.
    escaped = output is None and codecs.lookup(getattr(sys.stdout, "encoding", None) or "utf-8").name != "utf-8"
    pieces = _csv(tables) if format == "csv" else _json(tables, escaped) if format == "json" else _table(tables, width)
    # A pipe or a device may lead to a terminal, through a pager or `head`.
    if format == "csv" and (output is None or (output.exists() and not output.is_file())):
        pieces = map(_harmless, pieces)
    if output is None:
        if escaped and format == "csv" and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)
        for piece in pieces:
            click.echo(piece, nl=False, color=True)  # color=True stops click from editing the text.
    else:
        with replacing(output) as path, path.open("w", encoding="utf-8", newline="") as file:
            file.writelines(pieces)


def _harmless(text: str) -> str:
    """Lines of text, with whatever could steer a terminal spelt out."""
    if text.replace("\n", "").isprintable():
        return text
    return _WITHIN_LINES.sub(lambda found: printable(found[0]), text)


def emit_paper(tables: Iterable["TextTable"], format: str, output: Path | None, before: str = "") -> None:
    """Write tables as one of `PAPER`, or as "table" after the text `before`."""
    from volbench.report.tables.latex import latex
    from volbench.report.tables.markdown import markdown
    from volbench.report.tables.plain_text import plain_text

    if format == "xlsx":
        from volbench.report.tables.workbook import write_tables

        assert output is not None
        with replacing(output) as path:
            write_tables(tables, path)
        return
    if format == "latex":  # The file's name keeps its labels apart from those of the paper's other files.
        text = latex(tables, output.stem if output else "")
    else:
        text = (markdown if format == "markdown" else plain_text)(tables)
    text = "\n\n".join(filter(None, [_harmless(before), text.rstrip("\n")]))
    if output is None:
        click.echo(text)
    else:
        with replacing(output) as path:
            path.write_text(text + "\n", encoding="utf-8")


def emit_page(page: "Page", format: str, output: Path | None) -> None:
    """Write tables that are read together, as "table" or one of `PAPER`."""
    if format == "table":
        from volbench.report.tables.plain_text import WIDTH, page_lines
        from volbench.report.text.terminal import terminal_width

        write_text("\n".join(page_lines(page, WIDTH if output else terminal_width())), output)
    elif output and format == "xlsx":
        from volbench.report.tables.workbook import write_page

        with replacing(output) as path:
            write_page(page, path)
    else:
        *tables, last = page.tables
        emit_paper([*tables, replace(last, notes=[*last.notes, f"{page.title}.", *page.notes])], format, output)


def _paper_table(tables: Iterable["pa.Table"]) -> "TextTable":
    """Any result as one table."""
    from volbench.report.tables.cells import Cell, TextTable

    found = TextTable("", [], [])
    for table in tables:
        found.headers, found.text_columns = table.column_names, _text_columns(table)
        columns = [
            [
                Cell.number(text) if text and _is_number(column.type) else Cell(text)
                for text in map(_cell_text, column.to_pylist())
            ]
            for column in table.columns
        ]
        found.rows += map(list, zip(*columns, strict=True))
    return found


def _text_columns(table: "pa.Table") -> range:
    """The columns before the first one of numbers."""
    return range(next((i for i, kind in enumerate(table.schema.types) if _is_number(kind)), table.num_columns))


def _write_sheet(tables: Iterable["pa.Table"], path: Path) -> None:
    """The rows wait on the disk until all are counted, since counting is a hundred times faster than writing."""
    import pickle
    from tempfile import TemporaryFile

    from volbench.report.tables.workbook import check_size, write_rows

    with TemporaryFile() as waiting:
        rows = batches = 0
        for table in tables:
            check_size(rows := rows + table.num_rows, table.num_columns)
            pickle.dump(table, waiting, protocol=5)
            batches += 1
        waiting.seek(0)
        cells = (row for _ in range(batches) for row in _sheet_rows(pickle.load(waiting)))
        write_rows(table.column_names, cells, _text_columns(table), path)


def _sheet_rows(table: "pa.Table") -> Iterator[tuple[Any, ...]]:
    import pyarrow as pa

    from volbench.report.tables.workbook import moment

    def number(value: Any) -> float | str:
        # A cell would round a longer integer, and has no NaN or infinity.
        fits = abs(value) <= 2**53 if isinstance(value, int) else math.isfinite(value)
        return float(value) if fits else str(value)

    def converter(kind: "pa.DataType") -> Callable[[Any], Any]:
        if pa.types.is_dictionary(kind):
            return converter(kind.value_type)
        if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
            return moment
        return number if _is_number(kind) else bool if pa.types.is_boolean(kind) else _text

    converters = list(map(converter, table.schema.types))
    for batch in next(_with_text_dates([table])).to_batches(_SHEET_ROWS):
        columns = [
            [None if value is None else convert(value) for value in column.to_pylist()]
            for column, convert in zip(batch.columns, converters, strict=True)
        ]
        yield from zip(*columns, strict=True)


def _tables(chunks: Iterable[Any]) -> Iterator["pa.Table"]:
    import pyarrow as pa

    empty = True
    for chunk in chunks:
        empty = False
        yield pa.table(chunk) if isinstance(chunk, pa.Table | pa.RecordBatch) else _from_frame(chunk)
    if empty:
        yield getattr(chunks, "schema", pa.schema([])).empty_table()


def _from_frame(frame: Any) -> "pa.Table":
    import pyarrow as pa

    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    columns = []
    for _, column in frame.items():
        try:
            columns.append(pa.array(column, from_pandas=True))
        except (pa.ArrowInvalid, pa.ArrowTypeError):
            gaps = column.isna()
            columns.append(pa.array([None if gap else str(value) for value, gap in zip(column, gaps, strict=True)]))
    return pa.Table.from_arrays(columns, names=[str(name) for name in frame.columns])


def _write_parquet(tables: Iterator["pa.Table"], path: Path) -> None:
    import pyarrow.parquet as pq

    first = next(tables)
    with pq.ParquetWriter(path, first.schema) as writer:
        for table in chain([first], tables):
            writer.write_table(table.cast(first.schema))


def _with_text_dates(tables: Iterable["pa.Table"]) -> Iterator["pa.Table"]:
    """Write each timestamp column in the coarsest unit that loses nothing of what has been seen so far."""
    import pyarrow as pa
    import pyarrow.compute as pc

    timed: set[int] = set()
    for table in tables:
        for place, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
            if pa.types.is_dictionary(column.type):
                column = column.cast(column.type.value_type)
            if pa.types.is_date(column.type):  # Python has no date for SQL's infinity.
                column = column.cast(pa.string())
            if pa.types.is_timestamp(column.type):
                text = pc.replace_substring_regex(column.cast(pa.string()), r"\.0+($|[Z+-])", r"\1")
                if not pc.all(pc.ends_with(text, " 00:00:00"), min_count=0).as_py():
                    timed.add(place)
                column = text if place in timed else pc.replace_substring(text, " 00:00:00", "")
            table = table.set_column(place, name, column)
        yield table


def _is_number(kind: "pa.DataType") -> bool:
    import pyarrow as pa

    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def _csv(tables: Iterable["pa.Table"]) -> Iterator[str]:
    import pyarrow as pa
    import pyarrow.compute as pc

    for count, table in enumerate(tables):
        if count == 0 and table.num_columns:
            yield ",".join(_csv_fields(pa.array(table.column_names)).to_pylist()) + "\n"
        if table.num_rows and table.num_columns:
            lines = pc.binary_join_element_wise(*map(_csv_fields, table.columns), ",").to_pylist()
            # A reader would skip a blank line, which is what a lone NULL makes.
            yield "".join([(line or '""') + "\n" for line in lines])


def _csv_fields(column: "pa.Array") -> "pa.Array":
    import pyarrow as pa
    import pyarrow.compute as pc

    if _is_number(column.type) or pa.types.is_boolean(column.type):
        return column.cast(pa.string()).fill_null("")
    if not pa.types.is_string(column.type):
        column = pa.array([None if value is None else _text(value) for value in column.to_pylist()], pa.string())
    text = column.fill_null("")
    # A spreadsheet runs a cell that starts like a formula, even in quotes; a leading apostrophe keeps it text.
    formula = pc.and_not(pc.match_substring_regex(text, _FORMULA), pc.match_substring_regex(text, _NUMBER))
    if pc.any(formula).as_py():
        text = pc.if_else(formula, pc.binary_join_element_wise("'", text, ""), text)
    # Semicolons and tabs separate fields in some locales, so they are quoted too.
    special = pc.match_substring_regex(text, '[",;\t\r\n]')
    if pc.any(special).as_py():
        quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
        text = pc.if_else(special, quoted, text)
    return text


def _json(tables: Iterable["pa.Table"], escaped: bool) -> Iterator[str]:
    opening = "[\n"
    for table in tables:
        names = table.column_names
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"two columns are named {twice[0]!r}, and JSON would keep only one. Rename one with AS.")
        if table.num_rows:
            text = ",\n".join(json.dumps(_plain(row), ensure_ascii=escaped) for row in table.to_pylist())
            yield opening + _BEYOND_ASCII.sub(_json_sign, text)
            opening = ",\n"
    yield "[]\n" if opening == "[\n" else "\n]\n"


def _json_sign(found: re.Match[str]) -> str:
    """JSON itself escapes only the first 32 control characters."""
    return found[0] if printable(found[0]) == found[0] else f"\\u{ord(found[0]):04x}"


def _plain(value: Any) -> Any:
    """The value in JSON's types. JSON has no NaN or infinity, so those become text."""
    from decimal import Decimal

    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Decimal):
        return int(value) if value == int(value) else float(value)
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else str(value)


def _text(value: Any) -> str:
    return json.dumps(_plain(value), ensure_ascii=False) if isinstance(value, list | dict) else str(value)


def _table(tables: Iterable["pa.Table"], width: int | None) -> Iterator[str]:
    """Aligned columns. On a terminal that is too narrow text wraps; a number never does."""
    from volbench.report.tables.plain_text import ColumnLayout

    layout = None
    for table in tables:
        names = [printable(name) for name in table.column_names]
        columns = [list(map(_cell_text, column.to_pylist())) for column in table.columns]
        first, layout = (
            layout is None,
            layout or ColumnLayout([_is_number(column.type) for column in table.columns], width),
        )
        layout.measure([name, *cells] for name, cells in zip(names, columns, strict=True))
        lines = [*layout.lines(names), layout.rule()] if first and names else []
        lines += [line for row in zip(*columns, strict=True) for line in layout.lines(row)]
        yield "".join(f"{line}\n" for line in lines)


def _cell_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    return _rounded(value) if isinstance(value, float) else printable(_text(value))


def _rounded(value: float) -> str:
    """Six significant digits, and more where that would lose the units or the first two decimals."""
    return f"{value:.2f}".removesuffix(".00") if 1e4 <= abs(value) < 1e15 else f"{value:.6g}"
