"""The portfolios without a model that a rule is set against: equal weights, and any that the user names."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from volbench.api.evaluator import Evaluator
from volbench.engine.history import History
from volbench.engine.portfolios.book import Unit
from volbench.engine.portfolios.equal_weights import equal_account
from volbench.engine.portfolios.ledger import since
from volbench.engine.scoring.comparisons import compare_ledgers
from volbench.engine.scoring.results import Scored
from volbench.engine.scoring.score import score_forecasts
from volbench.host import parse_spec
from volbench.report.rescoring import ledger_evaluators
from volbench.report.results import Results
from volbench.report.stored.conditions import between
from volbench.report.stored.groups import Group
from volbench.report.stored.portfolios import EQUAL, PortfolioPerformance
from volbench.report.stored.scores import Scores, Value
from volbench.report.stored.series import read_returns, read_series
from volbench.store.file.connection import literal


def add_rivals(results: Results, group: Group, found: Mapping[str, PortfolioPerformance], against: str | None) -> None:
    """Give each portfolio that follows the forecasts its rivals, and test all its rows against the one `against`."""
    evaluators = ledger_evaluators(results)
    fixed = [own for own in found.values() if not own.own_weights and not own.terms[own.first].money and own.scores]
    equal = [own for own in fixed if group.portfolios[own.portfolio] == EQUAL]
    named = [own for own in fixed if own.portfolio == against and against not in group.runs]
    for own in (own for own in found.values() if own.own_weights and own.scores):
        rivals = named
        # A hedge and a tracker have their own yardstick.
        if not own.scores.keys() & {"hedging_effectiveness", "tracking_error"}:
            rivals = [*(equal or [_equal_weights(results, group, own, evaluators)]), *named]
        own.rivals = [replace(rival, scores=dict(rival.scores), pairs=set()) for rival in dict.fromkeys(rivals)]
        rows = {model: (own, model) for model in own.terms} | {r.label: (r, r.first) for r in own.rivals}
        chosen = next((r.label for r in own.rivals if r.portfolio == against and against not in group.runs), None)
        if chosen or own.rivals:
            own.take_rival(chosen or own.versus or own.first)
        ledgers = {label: holder.ledgers[model] for label, (holder, model) in rows.items()}
        for label, (holder, model) in rows.items():
            if own.versus and label != own.versus and (chosen or holder is not own):
                pair = {label: ledgers[label], own.versus: ledgers[own.versus]}
                _take(holder, model, compare_ledgers(pair, evaluators), own.versus)


def _take(holder: PortfolioPerformance, model: str, scored: Scored, versus: str | None = None) -> None:
    for key, score in scored.scores:
        if score.versus == versus and score.metric != "error":
            scores = Scores(key.evaluator, score.metric, scored.metrics.get((key.evaluator, score.metric)))
            holder.put(scores, model, Value(score.value, score.p_value, score.n, score.note), pair=bool(versus))


def _equal_weights(
    results: Results, group: Group, like: PortfolioPerformance, evaluators: Mapping[str, Evaluator]
) -> PortfolioPerformance:
    """In the assets that `like` may hold, on its days and at its cost."""
    terms, run = like.terms[like.first], max(group.runs.values(), key=lambda run: run.first_date)
    dates, returns = read_returns(results.store, run.dataset_id, group.assets)
    first, shown, last = np.searchsorted(dates, np.array([run.first_date, group.first_date, group.last_date], "M8[us]"))
    rows, eligible = slice(first, last + 1), np.ones((last + 1 - first, len(group.assets)), dtype=bool)
    if group.ragged:
        own = f"portfolio = {literal(like.portfolio)} AND model = {literal(like.first)}"
        held = f"weights WHERE {results.where} AND dataset = {literal(group.dataset)} AND {own}"
        days = read_series(results.store, "asset", [], f"{held} AND {between(run.first_date, group.last_date)}")
        eligible = np.column_stack([np.isin(dates[rows], days.get(asset, [dates[:0]])[0]) for asset in group.assets])
    rule = (results.settings.get("portfolios") or {}).get(like.portfolio)
    if isinstance(rule, str) and (chosen := parse_spec(rule)[1].get("assets")):
        eligible &= np.isin(group.assets, chosen) if np.isin(group.assets, chosen).any() else True
    history, unit = History.of(dates, tuple(group.assets), returns), Unit.of(terms.whole, group.log)
    account = equal_account(history, rows, eligible, unit, terms.calendar or terms.rebalance_every, terms.cost)
    ledger = since(account.ledger, shown - first)
    holes, exits = (int(counts[shown - first :].sum()) for counts in (account.holes, account.exits))
    terms = terms._replace(method=None, holes=holes, exits=exits)
    found = PortfolioPerformance(EQUAL, False, {"": terms}, ledgers={"": ledger})
    _take(found, "", score_forecasts(ledger.dates, evaluators, ledgers=[ledger]))
    return found
