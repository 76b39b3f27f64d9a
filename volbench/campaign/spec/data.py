"""A campaign's datasets and books: read, joined to what the store has of them, and searched for doubts."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from volbench.api.errors import InputError
from volbench.api.portfolio import PortfolioRule
from volbench.api.wording import day
from volbench.campaign.spec import (
    book_doubts,
    book_history,
    book_values,
    books,
    choices,
    input_history,
    revisions,
    second_inputs,
)
from volbench.campaign.spec.books import BookRows
from volbench.campaign.spec.past import Past, StoredData
from volbench.campaign.spec.review import Review
from volbench.campaign.spec.second_inputs import Found, Source
from volbench.data import Dataset, DataSpec, load
from volbench.data.parsing import headings
from volbench.engine.history import History
from volbench.host import Registry
from volbench.report.text.data_notes import SUMMED_LOGS
from volbench.store.records.books import StoredBook
from volbench.store.records.events import Event

_notice = logging.getLogger("volbench").warning
_FOR_ONE_DATASET = 'An input that is for one dataset alone names it, as in data = "oil".'


def read_datasets(given: Any, base: Path) -> tuple[dict[str, Dataset], dict[str, dict[str, Any]]]:
    """By name, each dataset and its [data] table. Prices become simple returns, which add up across assets."""
    datasets, tables = {}, {}
    for item in choices.several([] if given is None else given):
        if isinstance(item, Dataset):
            dataset = item
        elif isinstance(item, Mapping):
            spec = DataSpec.parse(item, "[data]")
            if not spec.path:
                raise InputError('[data] names no file. Add path = "prices.csv".')
            if nameless := [str(path) for path in spec.path if "\0" in str(path)]:
                raise InputError(f"[data]: the path {nameless[0]} holds a null character. In a path write / for \\.")
            dataset = load(spec, base, "simple")
        else:
            raise InputError(f'data = {item!r} is no table. Write path = "prices.csv" under the heading [data].')
        if dataset.name in datasets:
            raise InputError(f"two datasets are called {dataset.name!r}. Give each [[data]] table a name of its own.")
        table = dataset.spec.model_dump(mode="json", exclude_unset=True, exclude_defaults=not dataset.spec.path)
        datasets[dataset.name], tables[dataset.name] = (
            dataset,
            table if dataset.spec.path else {"name": dataset.name} | table,
        )
    if not datasets:
        raise InputError('no data is given. Write path = "prices.csv" under the heading [data].')
    return datasets, tables


def read_books(
    entries: Mapping[str, Any], datasets: Mapping[str, Dataset], base: Path, files: list[str]
) -> dict[str, BookRows]:
    """By portfolio. The files that are read join `files`."""
    rules = {name: entry for name, entry in entries.items() if isinstance(entry, PortfolioRule)}
    found = {name: books.read_positions(name, rule, datasets, base, files) for name, rule in rules.items()}
    return {name: book for name, book in found.items() if book}


def for_books(datasets: Mapping[str, Dataset], held: Mapping[str, BookRows]) -> dict[str, Dataset]:
    """Money is gained and lost by simple returns, so the models of a book see no others."""
    found = dict(datasets)
    for name, book in held.items():
        for dataset in (found[d] for d in book.datasets if found[d].log and found[d].whole):
            _notice(f"Portfolio {name} is in money, so the log returns of {dataset.name} are turned into simple ones.")
            found[dataset.name] = dataset.as_simple()
    return found


def with_past(
    datasets: Mapping[str, Dataset],
    tables: Mapping[str, Mapping[str, Any]],
    held: Mapping[str, BookRows],
    past: Past,
    review: Review,
    restate: bool,
) -> tuple[dict[str, Dataset], dict[str, BookRows]]:
    """Today's data and books as they follow on from the stored ones. Their doubts and events go to `review`."""
    datasets, held, forerunners = dict(datasets), dict(held), past.forerunners(list(datasets.values()))
    renamed = {stored.name: name for name, stored in forerunners.items()}
    review.known = {event._replace(dataset=renamed.get(event.dataset, event.dataset)).identity for event in past.events}
    for name, dataset in datasets.items():
        if name in forerunners:
            dataset = datasets[name] = revisions.reconcile(dataset, tables[name], forerunners[name], review, restate)
        if dataset.read_as_log and not dataset.spec.returns:
            _notice(f"{name}: {SUMMED_LOGS}")
        review.weigh(dataset.doubts(), dataset.spec.accept)
        holidays = (doubt._replace(dataset=name) for doubt in dataset.holidays)
        review.cautions += [str(doubt) for doubt in holidays if not review.accepts(doubt, dataset.spec.accept)]
        if (filled := dataset.filled) is not None:
            dates = dict(zip(rows := np.flatnonzero(filled.any(axis=1)), map(day, filled.index[rows]), strict=True))
            review.events += [Event(name, dates[row], dataset.assets[i], "filled") for row, i in np.argwhere(filled)]
    for name, book in held.items():
        dataset = datasets[book.datasets[0]]
        held[name] = _continued(
            name, book, dataset, past.books.get(name), forerunners.get(dataset.name), review, restate
        )
    return datasets, held


def _continued(
    name: str,
    book: BookRows,
    dataset: Dataset,
    stored: StoredBook | None,
    data: StoredData | None,
    review: Review,
    restate: bool,
) -> BookRows:
    """The book in money, from the `stored` one on. `data` is the dataset as the store has it."""
    accept, before = dataset.spec.accept, book_history.stated_rows(book, stored) if stored and data else None
    review.weigh(book_doubts.unheld_rows(name, book, dataset), accept)
    book = books.without_absences(book, before)
    if data and before is not None:
        book = book_history.with_history(name, book, before, data.history.dates[-1], dataset, review, restate)
    if book.shares is not None:
        book = book_values.valued(book, dataset, stored)
        if data and stored and stored.shares is not None:
            review.weigh(book_values.unmatched_splits(name, book, stored, data, dataset), accept)
            book = book_values.as_recorded(book, stored, data, dataset, restate)
    review.weigh(book_doubts.exposure_doubts(name, book), accept)
    return book


def read_inputs(
    sources: Sequence[Source],
    datasets: Mapping[str, Dataset],
    base: Path,
    plugins: Collection[Any],
    registry: Registry,
    past: Past,
    review: Review,
    restate: bool,
) -> dict[str, dict[str, Found]]:
    """By dataset and name, today's second inputs as they follow on from the stored ones. Doubts go to `review`."""
    forerunners, found = past.forerunners(list(datasets.values())), {}
    for name, dataset in datasets.items():
        known = forerunners[name].history.inputs if name in forerunners else None
        try:
            read = second_inputs.read_inputs(sources, dataset, base, plugins, registry, known)
        except InputError as error:
            raise (InputError(f"data {name}: {error}", _FOR_ONE_DATASET) if len(datasets) > 1 else error) from None
        found[name] = input_history.with_history(read, dataset, forerunners.get(name), review, restate)
        review.weigh(second_inputs.doubts_of(found[name], dataset), dataset.spec.accept)
    return found


def as_history(dataset: Dataset) -> History:
    dates, returns = dataset.returns.index.to_numpy(dtype="M8[us]"), dataset.returns.to_numpy(dtype=float)
    whole, log = dataset.unit_of_returns
    total_loss = -whole if whole and log is False else None
    proxied = sorted(at for name in dataset.spec.proxy for at in headings.find(name, dataset.assets))
    history = History.of(dates, dataset.assets, returns, total_loss)
    return replace(history, proxied=history.names(proxied), differenced=history.names(np.flatnonzero(dataset.changes)))
