"""Reads the performance of a group's portfolios from the views of their ledgers."""

from collections.abc import Iterable

from volbench.api.metric import Metric
from volbench.report.results import Results
from volbench.report.stored.groups import Group
from volbench.report.stored.portfolios import NAMES, PortfolioPerformance, Terms
from volbench.report.stored.scores import LedgerScore, Scores, Value


def beyond_the_default(results: Results, group: Group) -> bool:
    """Whether the campaign asked for more than free, daily equal weights, or has further scores of their ledger."""
    if list(group.portfolios.values()) != ["equal"]:
        return bool(group.portfolios)
    metrics = results.store.rows(f"SELECT DISTINCT evaluator, metric FROM portfolio_scores WHERE {results.of(group)}")
    traded = f"SELECT 1 FROM performance WHERE {results.of(group)} AND (cost > 0 OR rebalance_every > 1) LIMIT 1"
    return any((label.partition(":")[0], metric) not in NAMES for label, metric in metrics) or bool(
        metrics and results.store.rows(traded)
    )


def read_performance(results: Results, group: Group, against: str | None) -> dict[str, PortfolioPerformance]:
    """By portfolio, for those that have a ledger. Pairs are against `against`, or else the best model.

    That may also be a portfolio without a model, or equal weights.
    """
    from volbench.report.rescoring import rescore_ledgers, stored_ledgers
    from volbench.report.rivals import add_rivals

    found = _read_terms(results, group)
    rows = _read_scores(results, group) if found else []
    for portfolio, performance in found.items():
        performance.ledgers, performance.objective = (
            stored_ledgers(results, group, performance),
            group.objective(portfolio),
        )
    if found and group.rescored:
        rows = rescore_ledgers(results, group, found, rows)
    results.errors += [row.value.note or "" for row in rows if row.metric == "error" and row.value.value is None]
    for portfolio, performance in found.items():
        own = [r for r in rows if r.portfolio == portfolio and r.model in performance.terms and r.metric != "error"]
        for scores in _gathered(row for row in own if row.versus is None):
            performance.add(scores)
        performance.sort({model for model in group.runs if group.condemned(model)})
        if performance.own_weights and len(performance.terms) > 1:
            performance.versus = against if against in performance.terms else performance.first
            for scores in _gathered(row for row in own if row.versus == performance.versus):
                performance.add(scores, pair=True)
    if any(own.own_weights for own in found.values()):
        add_rivals(results, group, found, against)
    return found


def no_ledgers(results: Results) -> str:
    return (
        f"{results.campaign!r} has no ledger of a portfolio: an older volbench stored its runs, or they gave only VaR. "
        "Run the campaign again, with a model of the covariance."
    )


def _read_terms(results: Results, group: Group) -> dict[str, PortfolioPerformance]:
    rows = results.store.rows(
        f"""SELECT portfolio, model, min(date) FILTER (net <= -p.whole), count(*), sum(l.holes), sum(l.exits),
            rebalance_every, p.cost, method, p.whole, p.money, calendar
        FROM (FROM performance WHERE {results.of(group)}) p
        JOIN (FROM ledger WHERE {results.shared_days(group)}) l USING (portfolio, model) GROUP BY ALL"""
    )
    terms, found = {(portfolio, model): Terms(*rest) for portfolio, model, _, *rest in rows}, {}
    for portfolio in group.portfolios:
        if models := [model for model in group.runs if (portfolio, model) in terms]:
            if portfolio not in group.own_weights:  # The shortest run starts to trade with the shared days.
                models = [min(models, key=lambda model: group.runs[model].n_days)]
            own = {model: terms[portfolio, model] for model in models}
            ruined = {model: day for name, model, day, *_ in rows if name == portfolio and day}
            found[portfolio] = PortfolioPerformance(portfolio, portfolio in group.own_weights, own, ruined=ruined)
    return found


def _read_scores(results: Results, group: Group) -> list[LedgerScore]:
    rows = results.store.rows(
        f"""SELECT portfolio, evaluator, metric, model, versus, value, p_value, n, note, role, header, title
        FROM portfolio_scores WHERE {results.of(group)}"""
    )
    return [
        LedgerScore(
            portfolio,
            label,
            metric,
            model,
            versus,
            Value(*value),
            role and Metric(metric, role, header or "", title or ""),
        )
        for portfolio, label, metric, model, versus, *value, role, header, title in rows
    ]


def _gathered(rows: Iterable[LedgerScore]) -> list[Scores]:
    found: dict[tuple[str, str], Scores] = {}
    for row in rows:
        key = row.evaluator, row.metric
        found.setdefault(key, Scores(*key, row.declared)).by_model[row.model] = row.value
    return [found[key] for key in sorted(found)]
