"""The record of where a campaign's data came from. Its paths are relative, since a store may be passed on."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from volbench.campaign.spec.books import payoff_of
from volbench.campaign.spec.review import Review
from volbench.campaign.spec.second_inputs import Found, Source
from volbench.data import Dataset
from volbench.data.readers.files import full_path
from volbench.engine.history import LATER_ROWS, History
from volbench.store.store import Store


def record_inputs(
    datasets: Mapping[str, Dataset],
    histories: Mapping[str, History],
    found: Mapping[str, Mapping[str, Found]],
    other_files: Iterable[str],
    review: Review,
    base: Path,
    store: Store | None,
) -> dict[str, Any]:
    """The column `inputs` of the view `campaigns`. Paths start from the store's folder."""
    folder = (store or Store()).path.parent
    return {
        "base": _relative(base, folder),
        "data": {
            name: {
                "files": [_relative(full_path(path, base), folder) for path in dataset.spec.path],
                "reading": dataset.facts[-1] if dataset.facts else "",
                "unit": [dataset.whole, dataset.log],
                "log": dataset.read_as_log,
                "digest": histories[name].digest(),
            }
            | ({"wholes": payoff_of(dataset, "").whole.tolist()} if dataset.spec.differences else {})
            | ({"inputs": _second(histories[name], found[name], base)} if found.get(name) else {})
            for name, dataset in datasets.items()
        },
        # With those of forecasts made elsewhere. Stores hold the key.
        "book_files": [_relative(Path(file), folder) for file in dict.fromkeys(other_files)],
        # These did not stop the backtest, and will stop a forecast.
        "doubts": [doubt._asdict() for doubt in review.doubts],
    }


def _second(history: History, found: Mapping[str, Found], base: Path) -> dict[str, Any]:
    """By name, each second input's table, its digest, and the rows after the data that a forecast may need."""
    records = {}
    for name, (table, _, source) in found.items():
        later = table.values[len(history.dates) :][:LATER_ROWS]
        records[name] = {
            "table": relative_table(source.table, base) if source else {},
            "digest": history.input_digest(name),
            "later": np.where(np.isnan(later), None, later).tolist(),  # type: ignore[call-overload]
        }
    return records


def relative_tables(plugins: Iterable[str | Path], tables: Iterable[Mapping[str, Any]], base: Path) -> dict[str, Any]:
    """The keys `plugins` and `data` of a campaign, with paths that start from its folder."""
    return {"plugins": _from(base, plugins), "data": [relative_table(table, base) for table in tables]}


def input_tables(sources: Iterable[Source], base: Path) -> dict[str, Any]:
    """The key `inputs` of a campaign."""
    tables: dict[str, list[Any]] = {}
    for source in sources:
        tables.setdefault(source.name, []).append(relative_table(source.table, base))
    return {name: own[0] if len(own) == 1 else own for name, own in tables.items()}


def relative_table(table: Mapping[str, Any], base: Path) -> Mapping[str, Any]:
    return {**table, "path": _from(base, table["path"])} if "path" in table else table


def _from(base: Path, paths: Iterable[str | Path]) -> list[str]:
    return [_relative(Path(path), base) if Path(path).is_absolute() else str(path) for path in paths]


def _relative(path: Path, folder: Path) -> str:
    path, folder = path.resolve(), folder.resolve()
    # On Windows no relative path leads to another drive.
    return Path(os.path.relpath(path, folder) if path.anchor == folder.anchor else path).as_posix()
