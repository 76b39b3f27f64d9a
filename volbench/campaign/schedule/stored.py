"""Finds the plan of a campaign from the store alone."""

import json
import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from volbench import __version__
from volbench.api.errors import InputError
from volbench.campaign.schedule.plan import CampaignRun, Plan
from volbench.campaign.spec import choices
from volbench.campaign.spec.book_doubts import exposure_doubts
from volbench.campaign.spec.campaign import build
from volbench.campaign.spec.past import StoredData, read_past
from volbench.campaign.spec.races import held_as_cash
from volbench.data import Dataset, DataSpec
from volbench.data.doubt_policy import Doubt
from volbench.host import Registry
from volbench.host.identity import own_version
from volbench.report.results import Results
from volbench.store.file.transaction import transaction
from volbench.store.records import runs
from volbench.store.store import Store, kept_open, reading

_notice = logging.getLogger("volbench").warning
# The keys of [data] that say what the stored returns are, or what is accepted of them.
_KEPT = ("accept", "differences", "returns", "unit", "scale", "proxy")
_NAME_FILES = "Give its campaign file, or name its plugin files with --plugin."


def stored_plan(store: Store, name: str | None, plugins: Iterable[str | Path]) -> tuple[Plan, list[str]]:
    """A campaign as last run, on its stored data and books, and an error for each model that it has to leave out.

    A store runs no code, so plugin files are named again.
    """
    with kept_open(store):
        results = Results(store, name)
        past = read_past(store, results.campaign)
        query = f"SELECT DISTINCT portfolio FROM portfolios WHERE {results.where} AND money"
        books = [name for (name,) in store.rows(query)]
    inputs, plugins = json.loads(results.inputs or "{}"), list(plugins)
    data = [_dataset(stored, inputs.get("data", {}).get(stored.name, {})) for stored in past.data.values()]
    try:
        models, errors = _available(results, Registry(plugins))
        # A forecast is not scored, and so needs no evaluator.
        evaluation = results.settings["evaluation"] | {"evaluators": []}
        campaign = build(
            results.settings | {"data": data, "plugins": [], "models": models, "evaluation": evaluation},
            base=store.path.parent / inputs.get("base", ""),
            plugins=plugins,
            stored=replace(past, books={name: past.books[name] for name in books if name in past.books}),
        )
    except InputError as error:
        raise InputError(f"campaign {results.campaign}: {error}", _NAME_FILES) from None
    review = campaign.review
    review.known = {event.identity for event in past.events}
    if "doubts" in inputs:
        review.weigh(Doubt(**doubt) for doubt in inputs["doubts"])
    else:  # The release that stored it sought none.
        review.weigh(doubt for dataset in campaign.datasets.values() for doubt in dataset.doubts())
        review.weigh(held_as_cash(campaign.runs, campaign.portfolios.by_dataset))
        for name, book in campaign.books.items():
            review.weigh(exposure_doubts(name, book))
    return Plan(replace(campaign, inputs=inputs or campaign.inputs)), errors


@contextmanager
def explaining(errors: Sequence[str]) -> Iterator[None]:
    """A model that is asked for may be one that `stored_plan` left out. So its `errors` follow any in the block."""
    try:
        yield
    except InputError as error:
        raise type(error)(*error.args, *errors) from None


def _dataset(stored: StoredData, inputs: dict[str, Any]) -> Dataset:
    history, spec = stored.history, DataSpec(**{key: stored.options[key] for key in _KEPT if key in stored.options})
    returns = pd.DataFrame(history.returns, pd.DatetimeIndex(history.dates), list(history.assets))
    return Dataset(
        stored.name, returns, whole=stored.whole, log=stored.log, read_as_log=inputs.get("log", stored.log), spec=spec
    )


def _available(results: Results, registry: Registry) -> tuple[list[Any], list[str]]:
    """The campaign's models that can be built again. One that cannot does not hold up the others."""
    in_python = {run.plugin for run in results.runs if run.plugin_version.startswith("python+")}
    models, lacking = [], []
    for table in results.settings["models"]:
        try:
            choices.models(table, registry)
            models.append(table)
        except InputError as error:
            lacking.append((table, error))
    if not models:
        raise lacking[0][1]
    errors = []
    for table, problem in lacking:
        if table["name"] in in_python:
            _notice(f"{table['name']} was given in Python, and has a forecast only there: pass the result to forecast.")
        else:
            errors.append(f"{table.get('label', table['name'])} has no forecast: {problem} {_NAME_FILES}")
    return models, errors


def take_earlier_releases(plan: Plan, store: Store) -> list[CampaignRun]:
    """The members whose stored runs another release made, and would now fit anew.

    Each is made to stand for its stored run, if that saw the same returns.
    """
    query = """SELECT c.dataset, c.model, run_id, r.plugin_version, campaigns.versions
        FROM campaign_runs c JOIN runs r USING (run_id) JOIN campaigns USING (campaign)
        WHERE campaign = ? AND c.status = 'complete'"""
    members = {(m.request.run.dataset, m.request.run.label): m for m in plan.members}
    digests = {name: data["digest"] for name, data in plan.campaign.inputs["data"].items()}
    found, releases = [], set()
    for dataset, label, run_id, version, versions in store.rows(query, [plan.campaign.name]):
        member, release = members.get((dataset, label)), json.loads(versions)["volbench"]
        if member is None or member.request.run_id == run_id or release == __version__:
            continue
        request = member.request
        claim = plan.campaign.registry.registered(request.run.model)
        if (claim and claim.built_in) or own_version(version) == own_version(request.plugin_version):
            if digests[dataset] == request.run.history.digest():
                with reading(store) as connection, transaction(connection) as db:
                    runs.stand_for(db, request, run_id)
            found.append(member)
            releases.add(release)
    for release in releases:
        _notice(f"These forecasts rest on what volbench {release} stored. Run the campaign again to refit.")
    return found
