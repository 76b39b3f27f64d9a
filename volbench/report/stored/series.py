"""Reads dated series from the views, as arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from volbench.store.file.connection import literal
from volbench.store.store import Store

# Returns that differ by less than this share of their usual size are the same, as after another download.
_ROUNDING = 1e-4


def read_series(
    store: Store, keys: str, values: Sequence[str], rows: str, date: str = "date"
) -> dict[Any, list[np.ndarray]]:
    """For each of `keys` in the SQL `rows`, its dates in order and then each of `values`."""
    numbers = (f"coalesce(({column})::DOUBLE, 'NaN')" for column in values)
    lists = ", ".join(f"list({column})" for column in (f"epoch_us({date})", *numbers))
    # Arrow hands a list over whole, where Python's rows would make an object of each number.
    with store.stream(f"SELECT {keys}, {lists} FROM {rows} GROUP BY ALL") as batches:
        table = batches.read_all()
    found, width = {}, len(values) + 1
    for row in zip(*table.columns, strict=True):
        key = tuple(part.as_py() for part in row[:-width])
        times, *columns = (part.values.to_numpy() for part in row[-width:])
        order = times.argsort()
        found[key if len(key) > 1 else key[0]] = [times[order].view("M8[us]"), *(column[order] for column in columns)]
    return found


def read_returns(store: Store, dataset_id: str, assets: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """A version of a dataset: its dates, and the (dates, assets) returns with NaN in the gaps."""
    found = read_series(store, "asset", ["value"], f"returns WHERE dataset_id = {literal(dataset_id)}")
    return found[assets[0]][0], np.column_stack([found[asset][1] for asset in assets])


def agreement(one: Sequence[np.ndarray], other: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Of two results of `read_returns`, the dates of either within the span of both, and whether they agree on each."""
    shared, ours, theirs = np.intersect1d(one[0], other[0], return_indices=True)
    usual = np.sqrt(np.mean(np.nan_to_num(one[1]) ** 2, axis=0))
    same = np.isclose(one[1][ours], other[1][theirs], 0, _ROUNDING * usual, equal_nan=True).all(axis=1)
    dates = np.union1d(one[0], other[0])
    dates = dates[(dates >= max(one[0][0], other[0][0])) & (dates <= min(one[0][-1], other[0][-1]))]
    return dates, np.isin(dates, shared[same])


def is_ragged(store: Store, dataset_id: str) -> bool:
    return bool(store.rows(f"SELECT 1 FROM returns WHERE dataset_id = {literal(dataset_id)} AND value IS NULL LIMIT 1"))
