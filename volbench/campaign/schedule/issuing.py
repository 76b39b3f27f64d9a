"""Issues the forecasts of a campaign that is up to date, and finds the plan of one from the store alone."""

import json
import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from volbench import __version__
from volbench.api.errors import InputError, VolbenchError
from volbench.api.interruptions import interruptible
from volbench.api.wording import listing
from volbench.campaign.executors.dispatch import results_of
from volbench.campaign.executors.executor import Order
from volbench.campaign.executors.tasks import Failure, Issuing
from volbench.campaign.schedule.plan import CampaignRun, Plan
from volbench.campaign.schedule.runner import make_executor
from volbench.campaign.spec.books import from_latest_rows
from volbench.campaign.spec.campaign import Campaign, build
from volbench.data import Dataset
from volbench.engine.outlook import Outlook
from volbench.host.identity import own_version
from volbench.report.outlook import recommended_models
from volbench.report.results import Results
from volbench.store import datasets, outlook, runs
from volbench.store.store import Store, reading, writing
from volbench.store.transaction import transaction

TROUBLED = ("not-converged", "carried")
_notice = logging.getLogger("volbench").warning


@dataclass(eq=False)
class Issue:
    """`saved` counts the forecasts that were new. `errors` are failures; the `troubled` are so only if strict."""

    plan: Plan
    outlooks: dict[CampaignRun, Outlook] = field(default_factory=dict)
    saved: int = 0
    errors: list[str] = field(default_factory=list)
    troubled: list[str] = field(default_factory=list)


def refuse_doubts(campaign: Campaign) -> None:
    """Stop an unattended job before it changes the store."""
    if campaign.doubts:
        advice = "Nothing was run. Mend the cause, or accept it by running once without --strict."
        raise VolbenchError("a strict job stops at this:", *campaign.doubts, advice)


def troubled_fits(store: Store, campaign: str) -> list[str]:
    """The runs whose latest fit did not converge or was carried, in words."""
    query = """SELECT c.model, c.dataset, f.status, f.message FROM campaign_runs c JOIN fits f USING (run_id)
        WHERE campaign = ? AND fit_no = n_fits - 1 AND f.status IN ? ORDER BY position"""
    return [_trouble(*row) for row in store.rows(query, [campaign, list(TROUBLED)])]


def _trouble(model: str, dataset: str, status: str, message: str | None) -> str:
    return f"the latest fit of {model} on {dataset} is {status}" + (f": {message}" if message else ".")


def stored_plan(store: Store, name: str | None, plugins: Iterable[str | Path]) -> Plan:
    """A campaign as last run, on its stored data and books. A store runs no code, so plugin files are named again."""
    results = Results(store, name)
    inputs = json.loads(results.inputs or "{}")
    with reading(store) as connection, transaction(connection) as db:
        names = dict.fromkeys(run.dataset for run in results.runs)
        samples = {d: sample for d in names if (sample := datasets.shown_sample(db, results.campaign, d))}
    data = []
    for dataset, sample in samples.items():
        whole, log = inputs.get("data", {}).get(dataset, {}).get("unit", (None, None))
        returns = pd.DataFrame(sample.returns, pd.DatetimeIndex(sample.dates), list(sample.assets))
        data.append(Dataset(dataset, returns, whole=whole, log=log))
    try:
        campaign = build(
            results.settings | {"data": data, "plugins": []},
            base=Path(inputs.get("base", "")),
            plugins=plugins,
            books=from_latest_rows(inputs.get("books", ()), samples),
        )
    except InputError as error:
        raise InputError(
            f"campaign {results.campaign}: {error}", "Give its campaign file, or name its plugin files with --plugin."
        ) from None
    return Plan(replace(campaign, inputs=inputs or campaign.inputs))


def issue(plan: Plan, store: Store, horizons: Sequence[int], jobs: int | None = None) -> Issue:
    """Forecast from every finished run, and save all the forecasts in one transaction."""
    campaign, found = plan.campaign, Issue(plan)
    with reading(store) as connection, transaction(connection) as db:
        runs.survey(db, plan.requests)
    query = "SELECT dataset, model, run_id FROM campaign_runs WHERE campaign = ? AND status = 'complete'"
    complete, members = set(store.rows(query, [campaign.name])), []
    _take_earlier_releases(plan, store)
    for member in plan.members:
        if (member.request.run.dataset, member.request.run.label, member.request.run_id) in complete:
            members.append(member)
        elif member.failure is None:
            found.errors.append(
                f"{_named(member)} has no forecast: its run failed, is unfinished, or was made by another version of "
                "its plugin. Run the campaign again."
            )

    def orders() -> Iterator[Order]:
        for member in members:
            with reading(store) as connection, transaction(connection) as db:
                task = Issuing(plan.scoring(db, member), horizons, campaign.paths)
            yield Order(task, member.request.run.sample, member)

    with interruptible(), closing(make_executor(plan, jobs, None)) as executor:
        answers = dict(results_of(orders(), executor))
    for member in members:
        _receive(found, member, answers[member])
    chosen = recommended_models(store, campaign.name, horizons) if found.outlooks else {}
    forecasts = [
        outlook.Issued(m.request, risk, chosen.get((run.dataset, *risk[:3])) == run.label)
        for m, own in found.outlooks.items()
        for run in [m.request.run]
        for risk in own.risks
    ]
    if forecasts:
        with writing(store) as connection, transaction(connection) as db:
            found.saved = outlook.save(db, campaign.name, forecasts)
    return found


def _take_earlier_releases(plan: Plan, store: Store) -> None:
    """Let members stand for the campaign's runs that another release of volbench made, and would now fit anew.

    Every release reads the fits of earlier ones. Refitting here could not score a book, of which a store has one row.
    """
    query = """SELECT c.dataset, c.model, run_id, r.plugin_version, campaigns.versions
        FROM campaign_runs c JOIN runs r USING (run_id) JOIN campaigns USING (campaign)
        WHERE campaign = ? AND c.status = 'complete'"""
    requests = {(r.run.dataset, r.run.label): r for r in plan.requests}
    releases = set()
    for dataset, label, run_id, version, versions in store.rows(query, [plan.campaign.name]):
        request, release = requests.get((dataset, label)), json.loads(versions)["volbench"]
        if request is None or request.run_id == run_id or release == __version__:
            continue
        found = plan.campaign.registry.registered(request.run.model)
        if (found and found.built_in) or own_version(version) == own_version(request.plugin_version):
            with reading(store) as connection, transaction(connection) as db:
                runs.stand_for(db, request, run_id)
            releases.add(release)
    for release in releases:
        _notice(f"These forecasts rest on the fits that volbench {release} stored. Run the campaign again to refit.")


def _named(member: CampaignRun) -> str:
    return f"{member.request.run.label} on {member.request.run.dataset}"


def _receive(found: Issue, member: CampaignRun, answer: Outlook | Failure) -> None:
    run = member.request.run
    if isinstance(answer, Failure):
        (_notice if answer.inherent else found.errors.append)(f"{_named(member)} has no forecast: {answer.message}")
        return
    found.outlooks[member] = answer
    for horizon, error in answer.missing.items():
        text = f"{_named(member)} has no forecast at the horizon {horizon}: {error}"
        (_notice if isinstance(error, InputError) else found.errors.append)(text)
    for portfolio, assets in answer.closed.items():
        text = (
            f"from this forecast on, portfolio {portfolio} on {run.dataset} holds cash in place of {listing(assets)}, "
            "which no model covers any more. If it is still held, its risk is missing: supply its prices."
        )
        found.troubled += [text] * (text not in found.troubled)
    if answer.status in TROUBLED:
        found.troubled.append(_trouble(run.label, run.dataset, answer.status, answer.message))
