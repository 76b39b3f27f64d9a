"""Which of an asset's fields holds its values."""

from collections.abc import Sequence

import numpy as np

from volbench.api.errors import InputError
from volbench.api.wording import listing
from volbench.data.messages import option
from volbench.data.parsing import column_roles, dates, headings, numbers, vocabulary
from volbench.data.parsing.cells import Table, key
from volbench.data.reading import Reading


def counters(table: Table) -> set[int]:
    """Columns that count 0, 1, 2, ... or 1, 2, 3, ..., as pandas and R write them."""
    width, head = len(table.names), np.arange(min(len(table.rows), 50))
    counts = [[str(first + at) for at in head] for first in (0, 1)]
    edges = {*range(min(3, width)), *range(max(0, width - 3), width)} if len(head) >= 4 else set()
    return {column for column in edges if table.cells(column, head).strings().to_pylist() in counts}


def value_column(table: Table, names: list[str], among: list[int], one_series: np.ndarray, reading: Reading) -> int:
    """The column with the values, of those `among`. `one_series` are the positions of a single series' rows."""
    spec, choices = reading.spec, [names[at] for at in among]
    if spec.value_column:
        column = among[headings.position(spec.value_column, choices, "value_column", table.source)]
        _refuse_namesakes(table, [at for at in among if names[at] == names[column]], one_series)
        return column
    spread, counting = np.arange(0, len(table.rows), len(table.rows) // 200 + 1), counters(table)
    # An asset that was listed for a few days may have no value among the rows sampled.
    for rows in (spread, one_series):
        if usable := [at for at in among if at not in counting and numbers.numeric(table.cells(at, rows)).any()]:
            break
    best = headings.best([names[at] for at in usable], _preferred([names[at] for at in usable], spec.kind))
    if best is not None:
        column = usable[best]
        _refuse_namesakes(table, [at for at in usable if key(names[at]) == key(names[column])], one_series)
    elif len(usable) == 1 and key(names[usable[0]]) not in vocabulary.VOLUME:
        column = usable[0]
    else:
        column = _by_behaviour(table, names, usable or among, one_series, reading)
    if len({names[at] for at in usable}) > 1:
        announce(table, names[column], reading)
    return column


def announce(table: Table, name: str, reading: Reading) -> None:
    reading.notice(table.source, f"using the column {name}; {option('value_column')} picks another.")


def unclear(table: Table, choices: Sequence[str], more: str = "") -> InputError:
    return InputError(
        f"{table.source}: it is unclear which column has the values ({listing(dict.fromkeys(choices), 12)}). "
        f"Set {option('value_column')}{more}."
    )


def _preferred(names: list[str], kind: str | None) -> tuple[str, ...]:
    """Headings, best first. A vendor's own returns allow for splits and dividends, which its raw prices may not."""
    returns = () if kind == "prices" else vocabulary.RETURNS
    other_returns = () if kind == "prices" else vocabulary.OTHER_RETURNS
    if headings.best(names, vocabulary.OTHER_CLOSE) is None:
        words = (*vocabulary.NAMELESS, *returns, *other_returns)
    else:
        words = (*vocabulary.USUAL_CLOSE, *returns, *vocabulary.OTHER_CLOSE)
    return (*returns, *other_returns, *words) if kind == "returns" else words


def _by_behaviour(table: Table, names: list[str], usable: list[int], one_series: np.ndarray, reading: Reading) -> int:
    spec = reading.spec
    if not usable:
        raise InputError(f"{table.source}: no column of numbers beside the dates.")
    found = column_roles.roles(column_roles.sample(table, usable, one_series, spec), spec.kind, table.headless)
    left = [usable[at] for at in found.rivals or found.series]
    if len(left) == 1 and key(names[left[0]]) not in (*vocabulary.VOLUME, *vocabulary.PRICES):
        return left[0]
    raise unclear(table, [names[at] for at in left or usable])


def _refuse_namesakes(table: Table, columns: list[int], positions: np.ndarray) -> None:
    """Refuse two columns with the same heading and different values. Taking the first would lose an asset."""
    first, *others = (table.cells(at, positions[:1000]) for at in columns)
    if all(other.strings() == first.strings() or not other.filled().any() for other in others):
        return
    names = [table.names[at] for at in columns]
    remedy = "Write each asset's name in a row above its columns"
    if len(set(names)) == len(names) and dates.distinct(table.dates) == len(table.dates) and not table.tickers:
        remedy = f"If each is a series, set {option('columns', names)}"
    raise InputError(f"{table.source}: {len(names)} columns are headed {names[0]}, with different values. {remedy}.")
