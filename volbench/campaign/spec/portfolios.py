"""The portfolios that a user names: weights by asset or in a list, or a rule."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from volbench.api.errors import InputError
from volbench.api.periods import period_of, periods_per_year
from volbench.api.plugin import labelled
from volbench.api.portfolio import PortfolioRule
from volbench.campaign.spec.books import BookRows, as_book, require_unit
from volbench.campaign.spec.choices import several
from volbench.data import Dataset
from volbench.engine.history import History
from volbench.engine.portfolios.book import Holding, Unit
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.host import Registry, parse_spec

_notice = logging.getLogger("volbench").warning
_LONGEST_HOLDING = 1_000
_HOW = "Or give weights by asset, as in { A = 0.6, B = 0.4 } or --portfolio mix:A=0.6,B=0.4"


class Portfolios(NamedTuple):
    """`rules` has the name of each one's rule, or "fixed". `table` is [portfolios] as a campaign file would have it."""

    by_dataset: dict[str, list[Portfolio]]
    rules: dict[str, str]
    table: dict[str, Any]


def read_entries(given: Any, datasets: Mapping[str, Dataset], registry: Registry) -> dict[str, Any]:
    """By name, each portfolio's rule or its weights.

    `given` is a table by name, or a list of rules and of texts such as "mix:A=0.6,B=0.4", which name themselves.
    """
    table = dict(given) if isinstance(given, Mapping) else _named(several(given), datasets, registry)
    entries = {}
    for name, entry in (table or {"equal": "equal"}).items():
        if not isinstance(name, str) or not name:
            raise InputError(f"the portfolio name {name!r} is no text. Give each portfolio a name.")
        fixed = isinstance(entry, Mapping | list | tuple | np.ndarray)
        entries[name] = entry if fixed else _rule(name, entry, registry)
    return entries


def make_portfolios(
    entries: Mapping[str, Any],
    books: Mapping[str, BookRows],
    datasets: Mapping[str, Dataset],
    histories: Mapping[str, History],
    holding: Holding,
) -> Portfolios:
    """`books` are the positions of the entries that have them."""
    found = Portfolios({dataset: [] for dataset in datasets}, {}, {})
    partial = []
    for name, entry in entries.items():
        if isinstance(entry, PortfolioRule):
            if book := books.get(name):
                made = {d: _of_book(name, entry, book, datasets[d]) for d in book.datasets}
            else:
                made = {d: _of_rule(name, entry, dataset, histories[d]) for d, dataset in datasets.items()}
            found.rules[name], found.table[name] = entry.name, _label(entry)
        else:
            weights = _by_dataset(name, entry, datasets)
            made = {d: Portfolio.of_weights(name, own, datasets[d].assets) for d, own in weights.items()}
            found.rules[name], found.table[name] = "fixed", entry
        for dataset, portfolio in made.items():
            unit = portfolio.unit or Unit.of(datasets[dataset].whole, datasets[dataset].log)
            found.by_dataset[dataset].append(replace(portfolio, unit=unit, holding=holding))
        if len(made) < len(datasets):
            partial.append(f"{name} only to {', '.join(made)}")
    if partial:
        _notice(f"A portfolio applies to the data that has its assets: {'; '.join(partial)}.")
    for dataset, portfolios in found.by_dataset.items():
        if not portfolios:
            raise InputError(f'no portfolio applies to {dataset}. Add equal = "equal" to [portfolios].')
    return found


def _of_book(name: str, rule: PortfolioRule, book: BookRows, dataset: Dataset) -> Portfolio:
    if rule.rebalance_every != 1:
        raise InputError(f"portfolio {name} is a book, which trades as its rows say. Leave out rebalance_every.")
    held = as_book(book, dataset)
    if rule.cost and held.amounts[:, held.changes].any():
        raise InputError(
            f"portfolio {name} holds sensitivities, which do not tell the size of a trade. Leave out cost."
        )
    return Portfolio(name, None, book=held, unit=held.payoff.unit, cost=float(rule.cost))


def _of_rule(name: str, rule: PortfolioRule, dataset: Dataset, history: History) -> Portfolio:
    every, cost = rule.rebalance_every, rule.cost
    if isinstance(every, str):
        if period_of(history.dates) == "period" or periods_per_year(history.dates) is None:
            raise InputError(
                f"portfolio {name}: to trade every {every}, the rows must be dated days, weeks or months. Give "
                "rebalance_every as a number of rows."
            )
    elif rule.follows_forecasts and every > _LONGEST_HOLDING:
        raise InputError(
            f"portfolio {name}: its rule would need the covariance over {every:,} days, and the limit "
            f"is {_LONGEST_HOLDING:,}. Lower rebalance_every, or use weekly or monthly data."
        )
    if rule.needs_unit:
        require_unit(dataset, f"portfolio {name} follows {rule.name}")
    if every != 1 or cost:
        require_unit(dataset, f"portfolio {name} {'has costs' if cost else 'drifts between trades'}")
    # An asset that lost everything in the last row has left, though it has no gap yet.
    ragged = history.gaps is not None or bool((history.values[-1] == history.floors).any())
    try:
        rule = history.described(rule)
    except InputError as error:
        raise InputError(f"portfolio {name}: {error}") from None
    return Portfolio.of_rule(name, rule, dataset.assets, ragged=ragged)


def _named(items: list[Any], datasets: Mapping[str, Dataset], registry: Registry) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for item in items:
        if isinstance(item, str):
            name, options = parse_spec(item)
            if "=" in name:
                raise InputError(f"--portfolio {item} has no name. Write it as --portfolio mix:{item}")
            held = any(options.keys() <= set(dataset.assets) for dataset in datasets.values())
            if options and (held or name not in registry.claims[PortfolioRule]):
                item = options
            else:
                name = _label(item := _rule(name, item, registry))
        elif isinstance(item, PortfolioRule) or (isinstance(item, type) and issubclass(item, PortfolioRule)):
            name = _label(item := registry.build(PortfolioRule, item))
        else:
            raise InputError('portfolios need names, as in portfolios={"mix": {"A": 0.6, "B": 0.4}}.')
        if name in found:
            raise InputError(f"two portfolios are called {name!r}. Rename or remove one.")
        found[name] = item
    return found


def _label(rule: PortfolioRule) -> str:
    """The rule's own options come before those that every rule has."""
    given = rule.model_dump(mode="json", exclude_unset=True)
    return labelled(rule.name, dict(sorted(given.items(), key=lambda item: item[0] in PortfolioRule.model_fields)))


def _rule(name: str, given: Any, registry: Registry) -> PortfolioRule:
    try:
        return registry.build(PortfolioRule, given)
    except InputError as error:
        known = isinstance(given, str) and given.partition(":")[0].strip() in registry.claims[PortfolioRule]
        raise InputError(f"portfolio {name}: {error}" + ("" if known else f" {_HOW}")) from None


def _by_dataset(name: str, weights: Any, datasets: Mapping[str, Dataset]) -> dict[str, Mapping[str, Any]]:
    """Fixed weights apply to the datasets that have their assets or, given as a list, their number."""
    if isinstance(weights, Mapping):
        return dict.fromkeys([d for d, s in datasets.items() if weights.keys() <= set(s.assets)] or datasets, weights)
    found: dict[str, Mapping[str, Any]] = {
        d: dict(zip(s.assets, weights, strict=True)) for d, s in datasets.items() if len(s.assets) == len(weights)
    }
    orders = {tuple(own) for own in found.values()}
    if len(orders) > len({frozenset(order) for order in orders}):
        _notice(f"Portfolio {name} follows the order of the columns, which differs between the datasets.")
    if not found:
        assets = ", ".join(next(iter(datasets.values())).assets)
        raise InputError(f"portfolio {name} has {len(weights)} weights. Give one for each of {assets}, in order.")
    return found
