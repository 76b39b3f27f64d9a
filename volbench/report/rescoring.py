"""Scores a group's stored forecasts again, on fewer days. They are loaded and scored as in a campaign."""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

import numpy as np

from volbench.api.capabilities import can
from volbench.api.errors import InputError
from volbench.api.evaluator import Evaluator, Loss, Score
from volbench.api.ledger import Ledger
from volbench.api.metric import Scope
from volbench.api.plugin import default_label
from volbench.engine.scoring.comparisons import compare_ledgers, compare_runs, score_shared_days
from volbench.engine.scoring.results import Key, Scored
from volbench.engine.scoring.score import score_forecasts
from volbench.engine.scoring.screen import Screen
from volbench.host import Registry
from volbench.report.stored.campaign import StoredCampaign
from volbench.report.stored.conditions import in_scope
from volbench.report.stored.groups import Group
from volbench.report.stored.portfolios import PortfolioPerformance
from volbench.report.stored.scores import LedgerScore, Scores, Value
from volbench.store.file.connection import literal
from volbench.store.file.transaction import Transaction, transaction
from volbench.store.records import assessments, daily, ledgers
from volbench.store.store import reading


def rescore(results: StoredCampaign, group: Group) -> list[tuple[Scope, Scores]]:
    """The scores on the shared days, from those of the campaign's evaluators that can be had here."""
    evaluators = _evaluators(results)
    afresh = group.compared_afresh
    found: dict[tuple[Scope, str, str], Scores] = {}
    pairs: list[tuple[object, ...]] = []

    def keep(scope: Scope, key: Key, score: Score, **about: Any) -> None:
        value = Value(score.value, score.p_value, score.n, score.note)
        if score.versus is None:
            scores = found.setdefault(
                (scope, key.evaluator, score.metric), Scores(key.evaluator, score.metric, **about)
            )
            scores.by_model[score.model or ""] = value

    for scope in group.scores:
        runs = _stored_days(results, group, scope)
        longer = [model for model in runs if group.runs[model].n_days > group.days]
        for key, score in score_shared_days(runs, longer, evaluators):
            keep(scope, key, score)
        if not (afresh and runs):
            continue
        compared = compare_runs(runs, scope, evaluators, same_weights=scope[0] not in group.own_weights)
        for key, score in compared.scores:
            if score.metric != "error":
                declared = compared.metrics.get((key.evaluator, score.metric))
                keep(scope, key, score, declared=declared, across=True)
                if score.versus and declared:
                    numbers = score.value, score.p_value, score.n, score.note
                    pairs.append(
                        (*scope, declared.role, declared.title, score.metric, score.model, score.versus, *numbers)
                    )
    group.pairs = pairs if afresh else None
    return [(scope, scores) for (scope, _, _), scores in found.items()]


def rescore_ledgers(
    results: StoredCampaign, group: Group, portfolios: Mapping[str, PortfolioPerformance], stored: list[LedgerScore]
) -> list[LedgerScore]:
    """The ledgers' scores on the shared days. Of an evaluator that cannot be had, those that cover them already."""
    evaluators = _evaluators(results, "portfolio_scores")
    longer = {model for model, run in group.runs.items() if run.n_days > group.days}
    found = []
    for row in (row for row in stored if row.evaluator not in evaluators):
        if not group.compared_afresh if row.versus else row.model not in longer:
            found.append(row)
        elif row.metric != "error" and row.evaluator not in group.lacking:
            group.lacking.append(row.evaluator)
    for portfolio, performance in portfolios.items():
        by_model = performance.ledgers
        parts: list[tuple[str | None, Scored]] = [
            (model, score_forecasts(own.dates, evaluators, ledgers=[own])) for model, own in by_model.items()
        ]
        if performance.own_weights:
            parts.append((None, compare_ledgers(by_model, evaluators)))
        for model, scored in parts:
            for key, score in scored.scores:
                name, value = (key.evaluator, score.metric), Value(score.value, score.p_value, score.n, score.note)
                found.append(
                    LedgerScore(
                        portfolio, *name, model or score.model or "", score.versus, value, scored.metrics.get(name)
                    )
                )
    return found


def confidence_set(
    results: StoredCampaign,
    group: Group,
    scope: Scope,
    loss: Scores,
    dates: np.ndarray,
    losses: Mapping[str, np.ndarray],
    condemned: Collection[str],
) -> dict[str, float | None]:
    """By model, the p-value of the campaign's confidence set on these daily `losses`."""
    key, declared = Key(*scope, loss.evaluator), {(loss.evaluator, loss.metric): loss.declared} if loss.declared else {}
    runs = {
        model: Scored(dates, losses=[(key, Loss(loss.metric, values, consistent=True))], metrics=declared)
        for model, values in losses.items()
    }
    for model in runs.keys() & condemned:
        runs[model].screen = Screen(first_date=dates[0])
    if "confidence set" not in results.kept:
        asked = _evaluators(results, asked=True).items()
        able = [(label, own) for label, own in asked if any(m.role == "confidence-set" for m in own.declares or ())]
        results.kept["confidence set"] = dict(able[:1])
    scored = compare_runs(runs, scope, results.kept["confidence set"], same_weights=scope[0] not in group.own_weights)
    return {score.model or "": score.p_value for _, score in scored.scores if score.metric == loss.name}


def _numbers(db: Transaction, results: StoredCampaign, group: Group, horizon: int) -> dict[str, int]:
    """By label, the numbers of the runs' assessments."""
    stored = cache(lambda campaign, dataset: assessments.of_campaign(db, campaign, dataset, horizon))
    origins = {m: results.origins.get((group.dataset, m), (results.campaign, group.dataset, m)) for m in group.runs}
    return {label: stored(campaign, dataset)[model] for label, (campaign, dataset, model) in origins.items()}


def ledger_evaluators(results: StoredCampaign) -> dict[str, Evaluator]:
    """Those of the campaign's that score or compare ledgers, and can be had here."""
    return _evaluators(results, "portfolio_scores") | _evaluators(results, asked=True)


def stored_ledgers(results: StoredCampaign, group: Group, performance: PortfolioPerformance) -> dict[str, Ledger]:
    """By model, on the shared days."""
    portfolio = performance.portfolio
    dates = _shared_dates(results, group, "ledger", f"portfolio = {literal(portfolio)}")
    with reading(results.store) as connection, transaction(connection) as db:
        numbers = _numbers(db, results, group, 1)
        return ledgers.load(db, {model: numbers[model] for model in performance.terms}, dates, portfolio)


def _evaluators(results: StoredCampaign, view: str = "scores", asked: bool = False) -> dict[str, Evaluator]:
    """By label. A file that the campaign loaded is run only if the user names it again: a store runs no code.

    They are those that have rows in the view. Or those that were `asked` for, of which a lone run has no comparers.
    """
    registry = Registry(results.plugins)
    if failed := [problem for problem in registry.problems if any(file.path in problem for file in registry.files)]:
        raise InputError(failed[0])

    def known(label: str) -> bool:
        return len(registry.claims[Evaluator].get(label.partition(":")[0], ())) == 1

    query = f"SELECT DISTINCT evaluator FROM {view} WHERE {results.where}"
    labels = [] if asked else [label for (label,) in results.store.rows(query)]
    found = {label: registry.build(Evaluator, label) for label in labels if known(label)}
    for entry in results.settings["evaluation"]["evaluators"] if asked or results.origins else ():
        options = dict(entry) if isinstance(entry, dict) else {"name": entry}
        name, label = options.pop("name"), options.pop("label", None)
        if known(name) and (
            can(own := registry.build(Evaluator, name, options), "compare") or can(own, "compare_ledgers")
        ):
            found.setdefault(label or default_label(own), own)
    return dict(sorted(found.items()))


def _stored_days(results: StoredCampaign, group: Group, scope: Scope) -> dict[str, Scored]:
    """By model, the case and the consistent losses of one scope on the shared days."""
    dates = _shared_dates(results, group, "losses" if scope[0] is None else "risk", in_scope(scope))
    models = [model for model in group.runs if group.has(model, scope)]
    if not len(dates):
        return {}
    with reading(results.store) as connection, transaction(connection) as db:
        numbers = _numbers(db, results, group, results.horizon)
        own = {model: numbers[model] for model in models}
        runs = daily.Comparable(db, list(own.values()), [scope]).runs(own, dates, scope)
    for model, run in runs.items():  # A run that is condemned a day ahead is so at every horizon.
        if (condemned := group.runs[model].condemned_from) is not None:
            run.screen = Screen(first_date=np.datetime64(condemned))
    return runs


def _shared_dates(results: StoredCampaign, group: Group, view: str, condition: str) -> np.ndarray:
    query = f"SELECT DISTINCT date FROM {view} WHERE {results.shared_days(group)} AND {condition} ORDER BY date"
    return np.array([date for (date,) in results.store.rows(query)], dtype="M8[us]")
