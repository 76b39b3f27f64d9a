"""A campaign, from a file or from Python, checked in full before any work starts."""

import json
import logging
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

from volbench.api.date_ranges import Period, read_periods
from volbench.api.errors import InputError, PluginError, unknown
from volbench.api.evaluator import Evaluator
from volbench.campaign.spec import choices, data, default_race, limits, second_inputs
from volbench.campaign.spec.books import BookRows, held_on
from volbench.campaign.spec.evaluation import check_approved, read_holding, read_horizons, read_levels, read_paths
from volbench.campaign.spec.file import read_file
from volbench.campaign.spec.inputs import input_tables, record_inputs, relative_tables
from volbench.campaign.spec.past import Past, read_past
from volbench.campaign.spec.portfolios import Portfolios, make_portfolios, read_entries
from volbench.campaign.spec.races import held_as_cash, read_races
from volbench.campaign.spec.review import Review
from volbench.data import Dataset, DataSpec
from volbench.data.doubt_policy import read_accept
from volbench.data.readers.files import full_path
from volbench.engine.fitting.validation import make_run
from volbench.engine.history import History
from volbench.engine.imported.alignment import Surroundings
from volbench.engine.plugin_calls import plugin_call
from volbench.engine.portfolios.book import Holding
from volbench.engine.run import Run, Stage
from volbench.engine.settings import Backtest, refit_rows
from volbench.host import Registry
from volbench.host.estimators import carried_whole, in_unit
from volbench.host.nesting import check_nesting
from volbench.store.store import Store

_KEYS = ("name", "plugins", "data", "inputs", "periods", "backtest", "models", "portfolios", "evaluation")
_EVALUATION = ("levels", "evaluators", "horizons", "paths", "holding", "approved", "proxy")
_LEVELS = (0.01, 0.05)


@dataclass(frozen=True, eq=False)
class Campaign:
    """`settings` has the keys of a campaign file, and `source` is that file's text.

    broken: the runs whose plugin failed while their settings were checked, each with the message.
    inputs: where its data came from, as values that JSON can hold.
    races: by dataset and whether in sample, the settings that decide its runs' common assets and days of trades.
    books: by portfolio, the positions, with the rows that only the store still has.
    approved: the label of the model whose figures the desk reports.
    """

    name: str
    registry: Registry
    runs: Sequence[Run]
    broken: Mapping[Run, str]
    portfolios: Portfolios
    levels: tuple[float, ...]
    evaluators: Mapping[str, Evaluator]
    settings: Mapping[str, Any]
    source: str | None = None
    horizons: tuple[int, ...] = (1,)
    paths: int | None = None
    holding: Holding = "shares"
    inputs: Mapping[str, Any] = field(default_factory=dict)
    races: Mapping[tuple[str, bool], tuple[Backtest, ...]] = field(default_factory=dict)
    datasets: Mapping[str, Dataset] = field(default_factory=dict)
    books: Mapping[str, BookRows] = field(default_factory=dict)
    review: Review = field(default_factory=Review)
    approved: str | None = None
    periods: Mapping[str, Period] = field(default_factory=dict)


def read_campaign(
    path: str | Path,
    plugins: Iterable[str | Path] = (),
    name: str | None = None,
    fit_timeout: float | None = None,
    horizons: Sequence[int] = (),
    store: Store | None = None,
    accept: Any = (),
    restate: bool = False,
    inputs: Mapping[str, Mapping[str, Any]] | None = None,
) -> Campaign:
    """Read a campaign file. `plugins` add to its settings; `name`, `fit_timeout` and `horizons` replace them.

    inputs: by name, keys that replace or join those of its [inputs]. Their paths start from the current folder.
    """
    text, table = read_file(path := Path(os.path.expanduser(path)))
    table = {"name": path.stem} | table | ({} if name is None else {"name": name})
    try:
        if fit_timeout is not None:
            table["backtest"] = {**_section(table, "backtest"), "fit_timeout": fit_timeout}
        if horizons:
            table["evaluation"] = {**_section(table, "evaluation"), "horizons": list(horizons)}
        if inputs:
            table["inputs"] = second_inputs.overridden(_section(table, "inputs"), inputs)
        return build(table, base=path.parent, plugins=plugins, source=text, store=store, accept=accept, restate=restate)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def build(
    table: Mapping[str, Any],
    *,
    base: Path = Path(),
    plugins: Iterable[str | Path] = (),
    source: str | None = None,
    store: Store | None = None,
    accept: Any = (),
    restate: bool = False,
    stored: Past | None = None,
) -> Campaign:
    """Check a campaign's table and read its data. An item of `data` may also be a `Dataset`.

    store: has the campaign's history, which today's data must follow on from. It is only read.
    accept: doubts to accept, besides those in [data]. restate: take revised values in place of the stored ones.
    stored: for a campaign that is made from the store alone, its past. No book is then read, and no doubt sought.
    """
    _check_keys(table, _KEYS, "key")
    _check_sizes(table)
    name = table.get("name")
    if name is not None and not (isinstance(name, str) and name.strip()):
        raise InputError(f'name = {name!r}. Give the campaign a name in quotes, as in name = "oil".')
    files = choices.several(table.get("plugins", []))
    if not all(isinstance(file, str | Path) for file in files):
        raise InputError(f'plugins = {files!r}. Give paths of Python files, as in plugins = ["mine.py"].')
    registry = Registry([*(base / os.path.expanduser(file) for file in files), *plugins]).announced()
    review = Review(read_accept(accept), cautions=list(registry.problems))

    race = source is None and table.get("models") is None
    models = [] if race else choices.models(table.get("models"), registry)
    backtests = choices.backtests(_section(table, "backtest"), registry)
    evaluation = _section(table, "evaluation")
    _check_keys(evaluation, _EVALUATION, "key in [evaluation]")
    # Without a VaR, portfolios are still scored, at one level that no table shows.
    has_var = bool(choices.several(evaluation.get("levels", _LEVELS)))
    levels = read_levels(evaluation.get("levels", _LEVELS)) if has_var else _LEVELS[-1:]
    holding = read_holding(evaluation.get("holding", "shares"))
    horizons, paths = read_horizons(evaluation.get("horizons", 1)), read_paths(evaluation.get("paths"))
    evaluators = choices.evaluators(evaluation.get("evaluators"), registry, evaluation.get("proxy"))
    periods = read_periods(table.get("periods"))
    rules = table.get("portfolios", {}) if source is None else _section(table, "portfolios")

    datasets, tables = data.read_datasets(table.get("data"), base)
    name, entries, read = name or "+".join(datasets), read_entries(rules, datasets, registry), list[str]()
    if stored:
        books = {p: held_on(f"portfolio {p}", book.amounts, book.shares, datasets) for p, book in stored.books.items()}
        datasets, past = data.for_books(datasets, books), stored
    else:
        books = data.read_books(entries, datasets, base, read)
        datasets, past = data.for_books(datasets, books), read_past(store, name)
        datasets, books = data.with_past(datasets, tables, books, past, review, restate)
    histories = {name: data.as_history(dataset) for name, dataset in datasets.items()}
    if race:
        table = {**table, "backtest": default_race.with_window(_section(table, "backtest"), histories.values())}
        backtests = choices.backtests(table["backtest"], registry)
        models = default_race.field(histories.values(), backtests.values(), levels[0], registry)
    sources = [] if stored else second_inputs.read_sources(table.get("inputs"), datasets)
    read += [str(full_path(path, base)) for own in sources for path in own.spec.path]
    readers = [*(choice.plugin for choice in (*models, *evaluators)), *entries.values()]
    readers += [backtest.mean_plugin for backtest in backtests.values()]
    found = {} if stored else data.read_inputs(sources, datasets, base, readers, registry, past, review, restate)
    for dataset, history in histories.items():
        known = stored.data[dataset].history.inputs if stored else second_inputs.tables_of(found[dataset])
        histories[dataset] = history.with_inputs(known).with_periods(periods)
    second_inputs.check_proxies({e.label: e.plugin for e in evaluators}, sources, histories)
    _check_work(histories, backtests.values(), len(models), len(entries) * len(levels))
    portfolios = make_portfolios(entries, books, datasets, histories, holding)
    broken: dict[Run, str] = {}
    around = {
        dataset: Surroundings(base, {portfolio.name: portfolio.fixed for portfolio in held}, levels, read)
        for dataset, held in portfolios.by_dataset.items()
    }
    wholes = {d: own.whole or carried_whole(own.returns) for d, own in datasets.items()}
    fitted = {
        d: [m._replace(plugin=in_unit(registry.for_inputs(m.plugin, histories[d].named_inputs), whole)) for m in models]
        for d, whole in wholes.items()
    }
    runs = [
        _checked(dataset, history, model, suffix, backtest, around[dataset], broken, several=len(histories) > 1)
        for dataset, history in histories.items()
        for suffix, backtest in backtests.items()
        for model in fitted[dataset]
    ]
    races = read_races(runs, portfolios.by_dataset)
    for doubt in () if stored else held_as_cash(runs, portfolios.by_dataset):
        review.weigh([doubt], datasets[doubt.dataset].spec.accept)
    if has_var:
        _caution(runs, levels[0])
    approved = evaluation.get("approved")
    if approved is not None and not stored:  # Made from the store, a campaign lacks the models that it cannot build.
        check_approved(approved, runs)
    settings: dict[str, Any] = {
        "name": name,
        **relative_tables([*files, *(Path(file).absolute() for file in plugins)], tables.values(), base),
        "backtest": _backtest_table(_section(table, "backtest"), next(iter(backtests.values()))),
        "models": [model.table for model in models],
        "portfolios": portfolios.table,
        "evaluation": {
            "levels": levels if has_var else (),
            "evaluators": [e.table if len(e.table) > 1 else e.label for e in evaluators],
        },
    }
    if horizons != (1,) or paths:
        settings["evaluation"] |= {"horizons": horizons} | ({"paths": paths} if paths else {})
    if holding != "shares":
        settings["evaluation"]["holding"] = holding
    if sources:
        settings["inputs"] = input_tables(sources, base)
    if periods:
        settings["periods"] = {name: period.text for name, period in periods.items()}
    if proxy := evaluation.get("proxy"):
        settings["evaluation"]["proxy"] = proxy
    if approved:
        settings["evaluation"]["approved"] = approved
    return Campaign(
        name,
        registry,
        runs,
        broken,
        portfolios,
        levels,
        evaluators={evaluator.label: evaluator.plugin for evaluator in evaluators},
        settings=json.loads(json.dumps(settings, default=_plain)),
        source=source,
        horizons=horizons,
        paths=paths,
        holding=holding,
        inputs=record_inputs(datasets, histories, found, read, review, base, store),
        races=races,
        datasets=datasets,
        books=books,
        review=review,
        approved=approved,
        periods=periods,
    )


def _plain(value: Any) -> Any:
    if isinstance(value, range):
        return list(value)
    return dict(value) if isinstance(value, Mapping) else value.tolist() if hasattr(value, "tolist") else str(value)


def _check_keys(table: Mapping[str, Any], valid: Sequence[str], kind: str) -> None:
    for key in table:
        if key not in valid:
            home = "backtest" if key in Backtest.model_fields else "data" if key in DataSpec.model_fields else None
            home = "evaluation" if key in _EVALUATION else home
            raise InputError(f"{key} belongs under [{home}]. Move it there." if home else unknown(kind, key, valid))


def _check_sizes(table: Mapping[str, Any]) -> None:
    """What the table alone tells, before anything is loaded or spelt out."""
    check_nesting(table)
    evaluation = _section(table, "evaluation")
    models, backtests = choices.count(table.get("models")), choices.count(_section(table, "backtest"))
    limits.check("runs", max(models, 1) * max(backtests, 1) * max(limits.length(table.get("data")), 1))
    limits.check("evaluators", choices.count(evaluation.get("evaluators")))
    limits.check("levels", limits.length(evaluation.get("levels")))
    limits.check("portfolios", len(given) if isinstance(given := table.get("portfolios"), Mapping | list) else 1)
    limits.check("plugin files", limits.length(table.get("plugins")))


def _check_work(histories: Mapping[str, History], backtests: Collection[Backtest], models: int, cases: int) -> None:
    fits = days = 0
    for history, backtest in product(histories.values(), backtests):
        with suppress(InputError):  # It is raised again when the run is made, with the name of the data.
            rows = refit_rows(history.dates, backtest)
            fits, days = fits + len(rows), max(days, len(history.dates) - rows.start)
    limits.check("fits", fits * models)
    limits.check("risk forecasts in a run", cases * days)


def _section(table: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    section = table.get(key, {})
    if not isinstance(section, Mapping):
        raise InputError(f"{key} must be one table of keys and values. Write it under the heading [{key}].")
    return section


def _backtest_table(given: Mapping[str, Any], first: Backtest) -> dict[str, Any]:
    """With the defaults written out, so that the record does not depend on them."""
    sweep = given.get("sweep") or {}
    table = first.model_dump(
        mode="json", exclude_none=True, exclude={*sweep, *["keep_forecasts"] * first.keep_forecasts}
    )
    return table | ({"sweep": sweep} if sweep else {})


def _checked(
    dataset: str,
    history: History,
    model: choices.Choice,
    suffix: str,
    backtest: Backtest,
    around: Surroundings,
    broken: dict[Run, str],
    several: bool,
) -> Run:
    label = model.label + suffix
    try:
        return replace(make_run(history, model.plugin, backtest, label, around), dataset=dataset)
    except InputError as error:
        raise InputError(f"data {dataset}: {error}" if several else str(error)) from None
    except PluginError as error:
        run = Run(history, model.plugin, backtest, label, dataset)
        # It needs only a name in the store, and its model may break again if asked for its components.
        vars(run)["stages"] = [Stage(model.plugin, (), model.plugin.chain_length)]
        broken[run] = str(error)
        return run


def _caution(runs: Sequence[Run], level: float) -> None:
    """What each shock law has to say of its shortest window."""
    shortest: dict[str, tuple[int, Run]] = {}
    for run in runs:
        n_obs = run.model.shock_rows(run.backtest.first_n_obs(len(run.history.dates)))
        shortest[run.model.shocks] = min(shortest.get(run.model.shocks, (n_obs, run)), (n_obs, run), key=lambda x: x[0])
    for n_obs, run in shortest.values():
        try:
            with plugin_call(f"the shock law {run.shocks.name}: caution", let_through=InputError):
                text = run.shocks.caution(n_obs, level)
        except InputError as error:
            raise InputError(f"model {run.label}: {error}") from None
        if text:
            logging.getLogger("volbench").warning(text)
