"""A campaign's [inputs]: which tables it names, and what each dataset gets of them."""

import logging
import os
import re
from collections.abc import Collection, Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from volbench.api.capabilities import can
from volbench.api.errors import InputError, unknown
from volbench.api.input_options import input_options
from volbench.api.inputs import DATES, InputTable
from volbench.api.plugin import Plugin, input_names, with_parts
from volbench.campaign.spec import limits
from volbench.data import Dataset
from volbench.data.doubt_policy import Doubt
from volbench.data.inputs import InputSpec, own_bars, read_input
from volbench.data.inputs.read import OWN_BARS
from volbench.engine.history import History
from volbench.host import Registry, parse_spec

_HOW = 'Give each input a name and a file, as [inputs.rc] with path = "rcov.csv", or inputs={"rc": frame} in Python.'


class Source(NamedTuple):
    """One table of [inputs]. `frame` stands in for a file, and `data` names the one dataset that it is for."""

    name: str
    spec: InputSpec
    frame: Any = None
    data: str | None = None

    @property
    def table(self) -> dict[str, Any]:
        """As a campaign file would have it."""
        table = self.spec.model_dump(mode="json", exclude_unset=True)
        return table | ({"data": self.data} if self.data else {})


class Found(NamedTuple):
    """An input as it was read. `source` is None for the data's own bars."""

    table: InputTable
    doubts: Collection[Doubt]
    source: Source | None = None


def from_flags(texts: Iterable[str]) -> dict[str, dict[str, Any]]:
    """[inputs] from texts such as "rc=rcov.csv,kind=covariance"."""
    tables: dict[str, dict[str, Any]] = {}
    for text in texts:
        if not (found := re.fullmatch(r"\s*([^=,]+?)\s*=\s*(.+?)((?:,\s*\w+\s*=.*)?)", text, flags=re.DOTALL)):
            raise InputError(f"--input {text}: give a name and a file, as in --input rc=rcov.csv,kind=covariance.")
        name, path, options = found.groups()
        if name in tables:
            raise InputError(f"--input names {name} twice. Give each input a name of its own.")
        tables[name] = {"path": path} | parse_spec(f"{name.replace(':', ' ')}:{options}")[1]
    return tables


def overridden(tables: Mapping[str, Any], given: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """A campaign file's [inputs] with the keys of `from_flags`."""
    found = dict(tables)
    for name, keys in given.items():
        if not isinstance(own := tables.get(name, {}), Mapping):
            raise InputError(
                f"--input {name} cannot tell which of the file's tables of that name it means. Edit those."
            )
        found[name] = {**own, **keys, "path": Path(keys["path"]).expanduser().absolute()}
    return found


def read_sources(given: Any, datasets: Collection[str]) -> list[Source]:
    """`given` has, by name, a table of keys, a list of those for several datasets, paths or a frame."""
    if not isinstance(given := {} if given is None else given, Mapping):
        raise InputError(f"inputs is no table. {_HOW}")
    limits.check("inputs", len(given))
    sources = []
    for name, entry in given.items():
        if not (isinstance(name, str) and name and name == name.strip()):
            raise InputError(f"{name!r} is no name for an input. {_HOW}")
        if name == DATES:
            raise InputError(f"the input {DATES} is built in: it holds the dates of the returns. Rename yours.")
        tables = isinstance(entry, list | tuple) and entry and all(isinstance(item, Mapping) for item in entry)
        own = [_source(name, item) for item in (entry if tables else [entry])]
        for source in own:
            if source.data is not None and source.data not in datasets:
                raise InputError(f"[inputs.{name}]: {unknown('data', source.data, datasets)}")
        if any(sum(source.data in (None, dataset) for source in own) > 1 for dataset in datasets):
            raise InputError(
                f'[inputs.{name}] is given twice for the same data. Say in each which, as in data = "oil".'
            )
        sources += own
    return sources


def _source(name: str, entry: Any) -> Source:
    table, where = dict(entry) if isinstance(entry, Mapping) else {"path": entry}, f"[inputs.{name}]"
    if not isinstance(data := table.pop("data", None), str | None):
        raise InputError(f'{where}: data names one of the datasets, as in data = "oil". A frame goes under path.')
    paths = table["path"] if isinstance(table.get("path"), list | tuple) else [table.get("path")]
    if not paths or paths[0] is None:
        raise InputError(f"{where} names no file. {_HOW}")
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        frame = table.pop("path")
        return Source(name, InputSpec.parse(table, where), frame, data)
    if any("\0" in str(path) for path in paths):
        raise InputError(f"{where}: its path holds a null character. In a path write / for \\.")
    return Source(name, InputSpec.parse(table, where), None, data)


def read_inputs(
    sources: Iterable[Source],
    dataset: Dataset,
    base: Path,
    plugins: Collection[Any],
    registry: Registry,
    stored: Collection[str] | None = None,
) -> dict[str, Found]:
    """By name, the dataset's inputs. Its own bars are among them if one of the `plugins` names or chooses those.

    stored: the inputs that the campaign had when it last ran. It goes on as it began, until a plugin needs the bars.
    """
    found = {
        source.name: Found(*read_input(source.name, source.spec, dataset, base, source.frame), source)
        for source in sources
        if source.data in (None, dataset.name)
    }
    plugins = [plugin for plugin in plugins if isinstance(plugin, Plugin)]
    choosing = any(can(part, "options_for") for plugin in plugins for part in with_parts(plugin))

    def read_from(offered: Mapping[str, Found]) -> set[str]:
        shown = History.from_frame(dataset.returns).with_inputs(tables_of(offered)).named_inputs if offered else {}
        chosen = [registry.for_inputs(plugin, shown) for plugin in plugins] if shown and choosing else plugins
        return {name for plugin in chosen for name in input_names(plugin)}

    read = read_from(found)
    if OWN_BARS not in found and (OWN_BARS in read or choosing) and (bars := own_bars(dataset)):
        offered = found | {OWN_BARS: Found(*bars)}
        taken = read_from(offered)
        needed = OWN_BARS in read or bool(read - taken - found.keys())
        # Bars that no plugin needs must not stop the work, and so are offered only if they are sound.
        sound = not bars[1] if stored is None else OWN_BARS in stored
        if OWN_BARS in taken and (needed or sound):
            found, read = offered, taken
    for name in sorted(found.keys() - read) if plugins else ():
        logging.getLogger("volbench").warning(
            f"{dataset.name}: nothing reads the input {name}. Name it in an option, such as regressors or realized."
        )
    return found


def tables_of(found: Mapping[str, Found]) -> dict[str, InputTable]:
    return {name: own.table for name, own in found.items()}


def check_proxies(
    evaluators: Mapping[str, Plugin], sources: Iterable[Source], histories: Mapping[str, History]
) -> None:
    """An evaluator's input stands for what happened, so it must hold each day's own covariances."""
    lagged = {source.name for source in sources if source.spec.lag}
    for label, evaluator in evaluators.items():
        if input_options(type(evaluator)) and not input_names(evaluator):
            raise InputError(f'the evaluator {label} needs an input. Name it in [evaluation], as in proxy = "rc".')
        for name, (dataset, history) in product(input_names(evaluator), histories.items()):
            where = f"the proxy of data {dataset}" if len(histories) > 1 else "the proxy"
            try:
                kind = history.input(name).kind
            except InputError as error:
                raise InputError(f"{where}: {error}") from None
            if kind != "covariance":
                raise InputError(f'{where}: {name} is of kind "{kind}". Name one of "covariance" or "intraday".')
            if name in lagged:
                raise InputError(f"{where}: {name} has a lag. Give its file again under another name, without one.")


def doubts_of(found: Mapping[str, Found], dataset: Dataset) -> list[Doubt]:
    return [doubt._replace(dataset=dataset.name) for own in found.values() for doubt in own.doubts]
