"""Issues the forecasts of a campaign that is up to date."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from volbench.api.date_ranges import date_range
from volbench.api.errors import InputError
from volbench.api.interruptions import interruptible
from volbench.api.wording import day, listing
from volbench.campaign.executors.dispatch import results_of
from volbench.campaign.executors.executor import Order
from volbench.campaign.executors.tasks import Failure, Issuing
from volbench.campaign.schedule.latest import TROUBLED, of_models, survey, trouble
from volbench.campaign.schedule.plan import CampaignRun, Plan
from volbench.campaign.schedule.runner import execute, make_executor
from volbench.campaign.spec.campaign import Campaign
from volbench.campaign.spec.review import Review
from volbench.campaign.spec.selection import Selection
from volbench.data.doubt_policy import KINDS, Doubt, read_accept, way_to_accept
from volbench.data.doubts.calendar import not_as_of
from volbench.engine.portfolios.outlook import Outlook
from volbench.report.ranking.standings import Standing, standings
from volbench.store.file.transaction import transaction
from volbench.store.records import events, outlook
from volbench.store.store import Store, kept_open, reading, temporary, writing

_notice = logging.getLogger("volbench").warning


@dataclass(eq=False)
class Issue:
    """`saved` counts the forecasts that were new. `sources` are the plans and stores that have each run's fits.

    stressed: the stressed VaR and ES, once they have been asked for.
    """

    plan: Plan
    selection: Selection
    outlooks: dict[CampaignRun, Outlook] = field(default_factory=dict)
    sources: dict[CampaignRun, tuple[Plan, Store]] = field(default_factory=dict)
    saved: int = 0
    errors: list[str] = field(default_factory=list)
    stressed: pd.DataFrame | None = None


def before_forecast(campaign: Campaign, accept: Any = (), as_of: Any = None, strict: bool = False) -> Review:
    """Stop for any doubt that is still open, before the store is changed. `as_of` is the last day that is expected."""
    own = campaign.review
    review = Review((*own.accept, *read_accept(accept)), own.known, events=list(own.events), cautions=own.cautions)
    review.weigh(own.doubts)
    for name, dataset in campaign.datasets.items() if as_of is not None else ():
        # A weekly row waits for its week to end, so there it is the daily file that must be fresh.
        dates = dataset.quoted if dataset.spec.frequency else None
        found = not_as_of(dataset.returns.index.to_numpy() if dates is None else dates, _day(as_of))
        review.weigh((doubt._replace(dataset=name) for doubt in found), dataset.spec.accept)
    review.refuse(forecast=True, strict=strict)
    return review


def _day(given: Any) -> np.datetime64:
    with suppress(InputError):
        first, last = date_range(given, given)
        if first.date() == last.date():
            return np.datetime64(first.date())
    raise InputError(f"as_of (--as-of) is {given!r}, which is no day. Write it as 2020-04-20.")


def troubled_fits(store: Store, campaign: str) -> list[str]:
    """The runs whose latest fit did not converge or was carried, in words."""
    query = """SELECT c.model, c.dataset, f.status, f.message FROM campaign_runs c JOIN fits f USING (run_id)
        WHERE campaign = ? AND fit_no = n_fits - 1 AND f.status IN ? ORDER BY position"""
    return [trouble(*row) for row in store.rows(query, [campaign, list(TROUBLED)])]


def issue(
    plan: Plan, store: Store, review: Review, horizons: Sequence[int], selection: Selection, jobs: int | None = None
) -> Issue:
    """Forecast from every finished run that is selected, and save all the forecasts in one transaction."""
    campaign, found = plan.campaign, Issue(plan, selection)
    wanted = [
        m for m in of_models(plan, selection.models) if any(selection.has_portfolio(p.name) for p in m.portfolios)
    ]
    members, earlier = ([member for member in own if member in wanted] for own in survey(plan, store))
    answers = _answers(plan, store, members, horizons, jobs, found)
    if unusable := [member for member in earlier if not isinstance(answers.get(member), Outlook)]:
        answers = {member: answer for member, answer in answers.items() if member not in unusable}
        answers |= _refitted(campaign, unusable, horizons, jobs, found)
    for member in wanted:
        if member not in members and member not in unusable and member.failure is None:
            found.errors.append(
                f"{_named(member)} has no forecast: its run failed, is unfinished, or was made by another version of "
                "its plugin. Run the campaign again."
            )
    order = {(run.dataset, run.label): place for place, run in enumerate(campaign.runs)}
    for member in sorted(answers, key=lambda member: order[member.request.run.dataset, member.request.run.label]):
        _receive(found, member, answers[member], review)
    with kept_open(store):
        verdict = standings(store, campaign.name, horizons) if found.outlooks else {}
    forecasts = [
        outlook.Issued(m.request, risk, standing._asdict(), m.unit(risk.portfolio))
        for m, own in found.outlooks.items()
        for run in [m.request.run]
        for risk in own.risks
        for standing in [verdict.get((run.dataset, *risk[:3], run.label), Standing())]
    ]
    if forecasts:
        with writing(store) as connection, transaction(connection) as db:
            events.save(db, campaign.name, review.events)
            found.saved = outlook.save(db, campaign.name, forecasts, campaign.holding, bool(selection.models))
    return found


def _answers(
    plan: Plan, store: Store, members: Sequence[CampaignRun], horizons: Sequence[int], jobs: int | None, found: Issue
) -> dict[CampaignRun, Outlook | Failure]:
    def orders() -> Iterator[Order]:
        for member in members:
            with reading(store) as connection, transaction(connection) as db:
                run = plan.stored_run(db, member, forecasts=False)
            held = [portfolio for portfolio in run.portfolios if found.selection.has_portfolio(portfolio.name)]
            task = Issuing(replace(run, portfolios=held, levels=found.selection.levels), horizons, plan.campaign.paths)
            yield Order(task, member.request.run.history, member)

    found.sources |= dict.fromkeys(members, (plan, store))
    with interruptible(), closing(make_executor(plan, jobs, None)) as executor:
        return dict(results_of(orders(), executor))


def _refitted(
    campaign: Campaign, members: Sequence[CampaignRun], horizons: Sequence[int], jobs: int | None, found: Issue
) -> dict[CampaignRun, Outlook | Failure]:
    """From fits that are made aside, so that the campaign goes on showing the results that it has."""
    _notice(f"The stored fits of {listing(map(_named, members))} cannot be used, so they are made again for now.")
    own = replace(campaign, runs=[m.request.run for m in members], evaluators={}, horizons=(1,), review=Review())
    plan = execute(own, aside := temporary(), jobs=jobs).plan
    assert plan is not None
    answers = _answers(plan, aside, [m for m in plan.members if m.failure is None], horizons, jobs, found)
    return answers | {member: Failure(member.failure) for member in plan.members if member.failure}


def _named(member: CampaignRun) -> str:
    return f"{member.request.run.label} on {member.request.run.dataset}"


def _receive(found: Issue, member: CampaignRun, answer: Outlook | Failure, review: Review) -> None:
    run = member.request.run
    if isinstance(answer, Failure):
        (_notice if answer.inherent else found.errors.append)(f"{_named(member)} has no forecast: {answer.message}")
        return
    if answer.status in TROUBLED:
        evidence = trouble(run.label, run.dataset, answer.status, answer.message)
        doubt = Doubt("fit", run.label, day(answer.fitted_to), evidence, run.dataset)
        accept = found.plan.campaign.datasets[run.dataset].spec.accept
        if not review.accepts(doubt, accept):
            found.errors.append(f"[{doubt.key}] {evidence} It issues nothing. {KINDS['fit']} {way_to_accept([doubt])}")
            return
        review.weigh([doubt], accept)
    found.outlooks[member] = answer
    for horizon, error in answer.missing.items():
        text = f"{_named(member)} has no forecast at the horizon {horizon}: {error}"
        (_notice if isinstance(error, InputError) else found.errors.append)(text)
