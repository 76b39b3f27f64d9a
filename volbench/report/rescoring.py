"""Scores a group's stored forecasts again, on fewer days. Nothing is refitted."""

from collections.abc import Mapping
from dataclasses import fields

import numpy as np

from volbench.api.errors import InputError
from volbench.api.evaluator import Case, Evaluator, Loss, Score
from volbench.api.ledger import Ledger
from volbench.engine.portfolios.ledger import SERIES, as_ledger
from volbench.engine.scoring.comparisons import compare_ledgers, compare_runs, score_shared_days
from volbench.engine.scoring.results import Key, Scored
from volbench.engine.scoring.score import score_forecasts
from volbench.engine.scoring.screen import Screen
from volbench.host import Registry
from volbench.report.stored.campaign import StoredCampaign
from volbench.report.stored.conditions import among, in_scope
from volbench.report.stored.groups import Group
from volbench.report.stored.portfolios import PortfolioPerformance
from volbench.report.stored.scores import LedgerScore, Scope, Scores, Value
from volbench.store.file.connection import literal

_MEASURES = [field.name for field in fields(Case) if field.name not in ("level", "dates", "law", "portfolio", "seed")]


def rescore(results: StoredCampaign, group: Group) -> list[tuple[Scope, Scores]]:
    """The scores on the shared days, from those of the campaign's evaluators that can be had here."""
    evaluators = _evaluators(results)
    # The stored comparisons cover the shortest run's days, and stand unless it is cut too.
    afresh = all(run.n_days > group.days for run in group.runs.values())
    found: dict[tuple[Scope, str, str], Scores] = {}
    pairs: list[tuple[object, ...]] = []

    def keep(scope: Scope, key: Key, score: Score) -> None:
        value = Value(score.value, score.p_value, score.n, score.note)
        if score.versus is None:
            scores = found.setdefault((scope, key.evaluator, score.metric), Scores(key.evaluator, score.metric))
            scores.by_model[score.model or ""] = value

    for scope in group.scores:
        runs = _stored_days(results, group, scope)
        if not all(len(run.dates) for run in runs.values()):
            continue
        longer = [model for model in runs if group.runs[model].n_days > group.days]
        for key, score in score_shared_days(runs, longer, evaluators):
            keep(scope, key, score)
        if not (afresh and runs):
            continue
        compared = compare_runs(runs, scope, evaluators, same_weights=scope[0] not in group.own_weights)
        for key, score in compared.scores:
            if key[:2] == scope and score.metric != "error":
                keep(scope, key, score)
                if score.versus and (declared := compared.metrics.get((key.evaluator, score.metric))):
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
        if len(longer) < len(group.runs) if row.versus else row.model not in longer:
            found.append(row)
        elif row.metric != "error" and row.evaluator not in group.lacking:
            group.lacking.append(row.evaluator)
    for portfolio, performance in portfolios.items():
        ledgers = _stored_ledgers(results, group, performance)
        parts: list[tuple[str | None, Scored]] = [
            (model, score_forecasts(own.dates, evaluators, ledgers=[own])) for model, own in ledgers.items()
        ]
        if performance.own_weights:
            parts.append((None, compare_ledgers(ledgers, evaluators)))
        for model, scored in parts:
            for key, score in scored.scores:
                name, value = (key.evaluator, score.metric), Value(score.value, score.p_value, score.n, score.note)
                found.append(
                    LedgerScore(
                        portfolio, *name, model or score.model or "", score.versus, value, scored.metrics.get(name)
                    )
                )
    return found


def _stored_ledgers(results: StoredCampaign, group: Group, performance: PortfolioPerformance) -> dict[str, Ledger]:
    rows = results.store.sql(
        f"""SELECT model, date, {", ".join(SERIES)} FROM ledger WHERE {results.shared_days(group)}
        AND portfolio = {literal(performance.portfolio)} AND model {among(performance.terms)} ORDER BY date"""
    )
    every_day = f"{results.of(group)} AND portfolio = {literal(performance.portfolio)}"
    begun = dict(results.store.rows(f"SELECT model, min(date) FROM ledger WHERE {every_day} GROUP BY model"))
    found, by_model = {}, dict(iter(rows.groupby("model")))
    for model, terms in performance.terms.items():
        own = by_model[model]
        values = np.array([own[name].to_numpy(dtype=float, na_value=np.nan) for name in SERIES])
        dates = own["date"].to_numpy(dtype="M8[us]")
        known = {"whole": terms.whole, "money": terms.money, "from_cash": dates[0].item() == begun[model]}
        found[model] = as_ledger(performance.portfolio, dates, values, **known)
    return found


def _evaluators(results: StoredCampaign, view: str = "scores") -> dict[str, Evaluator]:
    """By label. A file that the campaign loaded is run only if the user names it again: a store runs no code."""
    registry = Registry(results.plugins)
    if failed := [problem for problem in registry.problems if any(file.path in problem for file in registry.files)]:
        raise InputError(failed[0])
    labels = {label for (label,) in results.store.rows(f"SELECT DISTINCT evaluator FROM {view} WHERE {results.where}")}
    found = {}
    for label in sorted(labels):
        if len(registry.claims[Evaluator].get(label.partition(":")[0], ())) == 1:
            found[label] = registry.build(Evaluator, label)
    return found


def _stored_days(results: StoredCampaign, group: Group, scope: Scope) -> dict[str, Scored]:
    """By model, the case and the consistent losses of one scope on the shared days."""
    rows, (portfolio, level) = f"{results.shared_days(group)} AND {in_scope(scope)}", scope
    view = "losses" if portfolio is None else "risk"
    dates = results.store.sql(f"SELECT DISTINCT date FROM {view} WHERE {rows} ORDER BY date")
    days = dates["date"].to_numpy(dtype="M8[us]")
    runs = {model: Scored(days) for model in group.runs}
    for model, run in group.runs.items():
        if run.condemned_from is not None:
            runs[model].screen = Screen(first_date=np.datetime64(run.condemned_from))
    losses = results.store.sql(
        f"SELECT model, evaluator, metric, value FROM losses WHERE {rows} AND consistent ORDER BY date"
    )
    for (model, evaluator, metric), own in losses.groupby(["model", "evaluator", "metric"]):
        runs[model].losses.append((Key(*scope, evaluator), Loss(metric, own["value"].to_numpy(), consistent=True)))
        if declared := group.scores[scope].get((evaluator, metric), Scores("", "")).declared:
            runs[model].metrics[evaluator, metric] = declared
    if portfolio is not None and level is not None:
        risk = results.store.sql(f"SELECT model, {', '.join(_MEASURES)} FROM risk WHERE {rows} ORDER BY date")
        for model, own in risk.groupby("model"):
            # The view shows an infinite kurtosis as NULL.
            measures = {name: own[name].to_numpy(dtype=float, na_value=np.inf) for name in _MEASURES}
            if group.runs[model].var_only:
                measures = {name: values for name, values in measures.items() if np.isfinite(values).all()}
            runs[model].cases.append(Case(level=level, portfolio=portfolio, dates=days, **measures))
    return {model: run for model, run in runs.items() if run.cases or not group.runs[model].var_only}
