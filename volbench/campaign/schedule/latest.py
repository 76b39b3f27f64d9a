"""A stored campaign's latest predictives and today's positions, for questions that change nothing."""

import logging
from collections.abc import Sequence

from volbench.api.errors import InputError, unknown
from volbench.api.wording import listing
from volbench.campaign.schedule.plan import CampaignRun, Plan
from volbench.campaign.schedule.stored import take_earlier_releases
from volbench.engine.forecasting.finished_run import FinishedRun
from volbench.engine.portfolios.day_ahead import DayAhead
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.store.file.transaction import transaction
from volbench.store.records import runs
from volbench.store.store import Store, kept_open, reading

TROUBLED = ("not-converged", "carried")


def trouble(model: str, dataset: str, status: str, message: str | None) -> str:
    return f"the latest fit of {model} on {dataset} is {status}" + (f": {message.rstrip('.')}." if message else ".")


def of_models(plan: Plan, models: Sequence[str]) -> list[CampaignRun]:
    """The members with these labels, or with none given all."""
    labels = {member.request.run.label for member in plan.members}
    for model in models:
        if model not in labels:
            raise InputError(f"campaign {plan.campaign.name}: {unknown('model', model, labels)}")
    return [member for member in plan.members if not models or member.request.run.label in models]


def survey(plan: Plan, store: Store) -> tuple[list[CampaignRun], list[CampaignRun]]:
    """The members whose runs the store has complete, and those that stand for the runs of an earlier release."""
    with kept_open(store):
        with reading(store) as connection, transaction(connection) as db:
            runs.survey(db, plan.requests)
        query = "SELECT dataset, model, run_id FROM campaign_runs WHERE campaign = ? AND status = 'complete'"
        stored, earlier = set(store.rows(query, [plan.campaign.name])), take_earlier_releases(plan, store)
    complete = [m for m in plan.members if (m.request.run.dataset, m.request.run.label, m.request.run_id) in stored]
    return complete, earlier


def opened(plan: Plan, store: Store, member: CampaignRun) -> tuple[FinishedRun, list[Portfolio], int]:
    """A complete run with its portfolios and its seed. Its past forecasts stay in the store."""
    with reading(store) as connection, transaction(connection) as db:
        task = plan.stored_run(db, member, forecasts=False)
    return *task.opened(member.request.run.history), task.seed


def latest(plan: Plan, store: Store, models: Sequence[str] = ()) -> dict[CampaignRun, DayAhead]:
    """Tomorrow under each of these models: by default the approved one, or else all that forecast it."""
    models = models or ([plan.campaign.approved] if plan.campaign.approved else [])
    wanted = of_models(plan, models)
    if not models:
        wanted = [m for m in wanted if m.request.run.source.has_covariances and not m.request.run.backtest.in_sample]
    with kept_open(store):
        complete = survey(plan, store)[0]
        if lacking := [member.request.run.label for member in wanted if member not in complete]:
            raise InputError(
                f"campaign {plan.campaign.name}: the run of {listing(lacking)} failed, is unfinished, or was made by "
                "another version of its plugin. Run the campaign again, or name another model with --model."
            )
        found = {member: opened(plan, store, member) for member in wanted}
    if not found:
        raise InputError(f"campaign {plan.campaign.name} has no model out of sample to forecast with. Add one.")
    days = {}
    for member, run in found.items():
        try:
            days[member] = DayAhead.tomorrow(*run)
        except InputError as error:
            raise InputError(f"{member.request.run.label} has no forecast: {error}") from None
        if (refit := days[member].predictive.refits[0]).status in TROUBLED:
            text = trouble(member.request.run.label, member.request.run.dataset, refit.status, refit.message)
            logging.getLogger("volbench").warning(f"Caution: {text}")
    return days
