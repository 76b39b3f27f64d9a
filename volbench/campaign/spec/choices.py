"""The models, backtest settings and evaluators that a user names, with their sweeps spelt out."""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from volbench.api.errors import InputError
from volbench.api.evaluator import Evaluator
from volbench.api.input_options import input_options
from volbench.api.kinds import KINDS
from volbench.api.mean import Mean
from volbench.api.model import Model
from volbench.api.plugin import Plugin, default_label, labelled, option_text
from volbench.campaign.spec import limits
from volbench.engine.settings import MEAN, Backtest
from volbench.host import Registry, parse_spec


class Choice(NamedTuple):
    """A model or an evaluator under its label, and the table that names it in a campaign file."""

    label: str
    plugin: Any
    table: dict[str, Any]


def several(value: Any) -> list[Any]:
    """A list, from a list or from a single item."""
    return list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]


def count(given: Any) -> int:
    """How many choices the items stand for, found without spelling them out."""
    if isinstance(given, range | np.ndarray):
        return limits.length(given)
    sweeps = [item.get("sweep") if isinstance(item, Mapping) else None for item in several(given)]
    return sum(math.prod(map(limits.length, sweep.values())) if isinstance(sweep, Mapping) else 1 for sweep in sweeps)


def models(given: Any, registry: Registry) -> list[Choice]:
    found = [choice for item in several([] if given is None else given) for choice in _build(item, Model, registry)]
    if not found:
        raise InputError('no model is given. Name one with -m, or in a [[models]] table, as in name = "dcc".')
    return _distinct(found, "model")


def evaluators(given: Any, registry: Registry, proxy: Any = None) -> list[Choice]:
    """With None, all that are installed and need no option. Those that read an input come only with a `proxy`."""
    if not isinstance(proxy, str | None):
        raise InputError(f'proxy = {proxy!r}. Give the name of an input of covariances, as in proxy = "rc".')
    if given is None:
        found = [_choice(plugin) for plugin in registry.defaults(Evaluator) if proxy or not input_options(type(plugin))]
    else:
        found = [choice for item in several(given) for choice in _build(item, Evaluator, registry)]
        if proxy and not any(input_options(type(choice.plugin)) for choice in found):
            found += [
                _choice(registry.build(Evaluator, cls)) for cls in registry.classes(Evaluator) if input_options(cls)
            ]
    return [_with_proxy(choice, proxy, registry) for choice in _distinct(found, "evaluator")]


def _with_proxy(choice: Choice, proxy: str | None, registry: Registry) -> Choice:
    """Its label stays, so that its losses go by the evaluator's name."""
    plugin = choice.plugin
    unset = [option for option in input_options(type(plugin)) if option not in plugin.model_fields_set]
    if not (unset and proxy):
        return choice
    return choice._replace(plugin=registry.build(Evaluator, plugin, dict.fromkeys(unset, proxy)))


def backtests(table: Mapping[str, Any], registry: Registry) -> dict[str, Backtest]:
    """The settings, by the suffix that tells each from the others in a label."""
    fixed = dict(table)
    found = {}
    for swept in _combinations(fixed.pop("sweep", None), fixed, "[backtest]"):
        given = fixed | swept
        try:
            mean = registry.build(Mean, given.get("mean", MEAN))
        except InputError as error:
            raise InputError(f"[backtest]: {error}") from None
        backtest = Backtest.parse(given | {"mean": mean}, "[backtest]")
        # One in-sample fit has no window, so a sweep of windows gives it one run.
        idle = ("window", "refit_every") if backtest.in_sample else ()
        values = backtest.model_dump(mode="json")
        shown = option_text({key: values[key] for key in swept if key not in idle}).replace("T00:00:00", "")
        found[f"@{shown}" if shown else ""] = backtest
    return found


def _build(item: Any, base: type[Model] | type[Evaluator], registry: Registry) -> Iterator[Choice]:
    kind = KINDS[base].noun
    table = dict(item) if isinstance(item, Mapping) else {"name": item}
    source, label, sweep = table.pop("name", None), table.pop("label", None), table.pop("sweep", None)
    if isinstance(source, str):
        source, options = parse_spec(source)
        label, table = options.pop("label", label), options | table
    name = source if isinstance(source, str) else getattr(source, "name", "")
    if label is not None and base is Evaluator:
        raise InputError(f"evaluator {name}: it takes no label, since tables find its scores by name. Remove it.")
    if label is not None and not (isinstance(label, str) and label.strip()):
        raise InputError(f'{kind} {name}: label = {label!r}. Give a text, as in label = "mine".')
    fixed = dict.fromkeys(source.model_fields_set if isinstance(source, base) else ()) | table
    for swept in _combinations(sweep, fixed, f"{kind} {name}"):
        yield _choice(registry.build(base, source, table | swept), label, swept)


def _choice(plugin: Plugin, label: str | None = None, swept: Mapping[str, Any] | None = None) -> Choice:
    try:
        given = plugin.model_dump(mode="json", exclude_unset=True)
    except ValueError as error:
        raise InputError(f"{plugin.name}: options must be numbers, text, lists or tables. {error}") from None
    if label is None:
        return Choice(default_label(plugin), plugin, {"name": plugin.name, **given})
    own = labelled(label, {key: given.get(key, value) for key, value in (swept or {}).items()})
    return Choice(own, plugin, {"name": plugin.name, **given, "label": own})


def _combinations(sweep: Any, fixed: Mapping[str, Any], where: str) -> list[dict[str, Any]]:
    if sweep is None:
        return [{}]
    if not isinstance(sweep, Mapping):
        raise InputError(f"{where}: sweep = {sweep!r}. Give a list for each option, as in sweep = {{ key = [1, 2] }}.")
    lists = {key: values.tolist() if isinstance(values, np.ndarray) else values for key, values in sweep.items()}
    for key, values in lists.items():
        if not isinstance(values, list | tuple | range) or not values:
            raise InputError(f"{where}: the sweep of {key} is {values!r}. Give a list of one or more values.")
        if key in fixed:
            raise InputError(f"{where}: {key} is both set and swept. Remove one of the two.")
    return [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]


def _distinct(choices: list[Choice], kind: str) -> list[Choice]:
    seen = set()
    for choice in choices:
        if choice.label in seen:
            raise InputError(f"two {kind}s have the label {choice.label!r}. Remove one, or give it a label of its own.")
        seen.add(choice.label)
    return choices
