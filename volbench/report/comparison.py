"""What `volbench compare` shows, from Python."""

import logging
from typing import TYPE_CHECKING, TypedDict, Unpack

from volbench.api.date_ranges import DateLike
from volbench.api.errors import InputError, printable
from volbench.api.plugin_paths import Files
from volbench.report.ledgers import beyond_the_default, no_ledgers, read_performance
from volbench.report.ranking.boards import Board, choose_cases, make_boards
from volbench.report.ranking.frames import performance_frame, to_frame, years_frame
from volbench.report.ranking.gains import check_benchmark
from volbench.report.ranking.recommend import answers
from volbench.report.results import Results
from volbench.report.stored.campaign import Periods
from volbench.report.stored.campaign_row import Campaigns
from volbench.report.stored.groups import Group
from volbench.report.stored.portfolios import PortfolioPerformance
from volbench.report.text.notes import lacking_note
from volbench.report.text.verdict import answer_lines, verdict_lines
from volbench.store.store import StoreLike, kept_open

if TYPE_CHECKING:
    import pandas as pd


_UNSCORED = "The ledgers were not scored. Add performance to the evaluators, and run again: nothing is refitted."


class Selection(TypedDict, total=False):
    """The keywords that choose what is compared, as the flags of `volbench compare` do."""

    by: str | None
    dataset: str | None
    portfolio: str | None
    level: float | None
    confidence: float
    start: DateLike
    end: DateLike
    plugins: Files
    horizon: int
    period: Periods


def compare(
    store: StoreLike = None,
    campaign: Campaigns = None,
    *,
    by: str | None = None,
    dataset: str | None = None,
    portfolio: str | None = None,
    level: float | None = None,
    confidence: float = 0.9,
    against: str | None = None,
    start: DateLike = None,
    end: DateLike = None,
    plugins: Files = (),
    horizon: int = 1,
    period: Periods = None,
    side_by_side: bool = False,
) -> tuple[Results, list[list[Board]]]:
    """The campaign, and the boards of each of its groups. Several periods may be asked for if `side_by_side`."""
    with kept_open(store) as opened:
        results = Results(opened, campaign, dataset, start, end, plugins, horizon, period)
        if not side_by_side:
            results.require_one_period()
        check_benchmark(results, against)
        tables = [make_boards(results, group, by, portfolio, level, confidence) for group in results.groups]
        for group in results.groups if horizon == 1 else ():
            if portfolio is not None or beyond_the_default(results, group):
                group.performance = read_performance(results, group, against)
    return results, tables


def leaderboard(
    store: StoreLike = None,
    campaign: Campaigns = None,
    *,
    against: str | None = None,
    **options: Unpack[Selection],
) -> "pd.DataFrame":
    """The rows of `volbench compare --format csv`: one for each model of each table and level, the best first.

    store: a path or a `Store`; by default $VOLBENCH_STORE, else volbench.duckdb.
    campaign: its name, by default the one that ran last; or a list of several, whose data must agree.
    against: a model. Each row then has its gain over that one, with an interval.
    options: the flags of `volbench compare`. `by` names the loss to rank by. `dataset`, `portfolio` and `level` keep
        one of each. `confidence` is that of the set, by default 0.9. `start` and `end` keep a part of the days, which
        the installed evaluators and those in the files `plugins` score again. `horizon` is one that was backtested.
        `period` names one of the campaign's [periods], in place of `start` and `end`.

    Where the campaign has portfolios beyond the default, their rows also have the columns of `performance`.

    >>> import volbench as vb
    >>> returns = vb.testing.simulate_returns(days=300)
    >>> store = vb.backtest(returns, ["ewma", "ewma:decay=0.5"], window=100, kind="returns", jobs=1).store
    >>> vb.report.leaderboard(store, by="qlike", level=0.05)[["rank", "model", "in_set"]]
       rank           model  in_set
    0     1            ewma    True
    1     2  ewma:decay=0.5   False
    """
    results, tables = compare(store, campaign, against=against, **options)
    return to_frame(results, [board for boards in tables for board in boards], against)


def performance(
    store: StoreLike = None,
    campaign: Campaigns = None,
    *,
    dataset: str | None = None,
    portfolio: str | None = None,
    against: str | None = None,
    start: DateLike = None,
    end: DateLike = None,
    plugins: Files = (),
    period: Periods = None,
    rivals: bool = False,
) -> "pd.DataFrame":
    """What each portfolio earned, risked and traded over the days that the runs share.

    There is a row for each portfolio and model, the best by the rule's aim first. One whose weights are the same
    under every model has one row, and no `model`. The columns are those of the view `performance`, so returns are in
    the data's unit and for a year. `log_variance_ratio` and `variance_p` test the variance against that of `versus`.
    `sharpe_difference` and `sharpe_p` do so for the Sharpe ratio, and `fee` and `break_even_cost` price the switch
    from it. Any other evaluator of ledgers adds a column EVALUATOR/METRIC.

    store: a path or a `Store`; by default $VOLBENCH_STORE, else volbench.duckdb.
    campaign: its name, by default the one that ran last; or a list of several, whose data must agree.
    dataset, portfolio: keep one of each.
    against: what to test against: a model, by default the best; a portfolio that needs no model; or "equal".
    start, end: a year, a month or a day. Only the days between them are scored.
    period: the name of one of the campaign's [periods], in their place.
    plugins: files with evaluators that are to score those days too.
    rivals: True adds the printed table's rows of equal weights, with "equal (no model)" as their `model`.

    >>> import volbench as vb
    >>> returns, rules = vb.testing.simulate_returns(days=300), {"equal": "equal", "calm": "min-variance:cost=5"}
    >>> settings = {"window": 100, "kind": "returns", "unit": "percent", "returns": "simple", "jobs": 1}
    >>> store = vb.backtest(returns, ["ewma", "ewma:decay=0.5"], portfolios=rules, **settings).store
    >>> vb.report.performance(store)[["portfolio", "model", "days", "versus"]]
      portfolio           model  days versus
    0     equal            <NA>   200   <NA>
    1      calm            ewma   200   ewma
    2      calm  ewma:decay=0.5   200   ewma
    """
    return performance_frame(
        _portfolios(store, campaign, dataset, portfolio, against, start, end, plugins, period), rivals
    )


def performance_by_year(
    store: StoreLike = None,
    campaign: Campaigns = None,
    *,
    dataset: str | None = None,
    portfolio: str | None = None,
    start: DateLike = None,
    end: DateLike = None,
    period: Periods = None,
) -> "pd.DataFrame":
    """A row for each portfolio, model or rival, and calendar year, with its `first_date`, `last_date` and `days`.

    `net_return` is compounded over those days, after costs. `volatility` is at a yearly rate. Both are in the data's
    unit, or for a book money. `store`, `campaign`, `dataset`, `portfolio`, `start`, `end` and `period` are those of
    `performance`.

    >>> import volbench as vb
    >>> returns = vb.testing.simulate_returns(days=300)
    >>> settings = {"window": 100, "kind": "returns", "unit": "percent", "returns": "simple", "jobs": 1}
    >>> store = vb.backtest(returns, ["ewma"], portfolios=["min-variance"], **settings).store
    >>> vb.report.performance_by_year(store).groupby("model")["days"].sum().to_dict()
    {'equal (no model)': 200, 'ewma': 200}
    """
    return years_frame(_portfolios(store, campaign, dataset, portfolio, None, start, end, (), period))


def _portfolios(
    store: StoreLike,
    campaign: Campaigns,
    dataset: str | None,
    portfolio: str | None,
    against: str | None,
    start: DateLike,
    end: DateLike,
    plugins: Files,
    period: Periods,
) -> list[tuple[Group, PortfolioPerformance]]:
    with kept_open(store) as opened:
        results = Results(opened, campaign, dataset, start, end, plugins, period=period)
        results.require_one_period()
        check_benchmark(results, against)
        found = chosen_portfolios(results, portfolio, against)
    notes = [*filter(None, map(lacking_note, results.groups)), *(f"The {e}" for e in dict.fromkeys(results.errors))]
    if any("leverage" not in own.scores for _, own in found):
        notes.append(_UNSCORED)
    for note in notes:
        logging.getLogger("volbench").warning(printable(note))
    return found


def chosen_portfolios(
    results: Results, portfolio: str | None, against: str | None
) -> list[tuple[Group, PortfolioPerformance]]:
    """The performance of one portfolio or of all, in each group. It is read if `compare` has not done so."""
    if results.horizon > 1:
        raise InputError("a portfolio's performance is daily. Leave the horizon out.")
    found = []
    for group in results.groups:
        names = choose_cases(results, group, portfolio, None)[0]
        if group.performance is None:
            group.performance = read_performance(results, group, against)
        found += [(group, group.performance[name]) for name in names if name in group.performance]
    if results.groups and not found:
        raise InputError(no_ledgers(results))
    return found


def verdict(store: StoreLike = None, campaign: Campaigns = None, **options: Unpack[Selection]) -> str:
    """The lines with which `volbench compare` ends: which model to use for each question, and why.

    `store`, `campaign` and the `options` are those of `leaderboard`.

    >>> import volbench as vb
    >>> returns = vb.testing.simulate_returns(days=300)
    >>> store = vb.backtest(returns, ["ewma", "ewma:decay=0.5"], window=100, kind="returns", jobs=1).store
    >>> print(vb.report.verdict(store))
    Over 200 days out of sample ...
    Covariance: use ewma. It has the lowest QLIKE loss. ...
    """
    return "\n".join(verdict_lines(compare(store, campaign, **options)[1]))


def recommendations(
    store: StoreLike = None, campaign: Campaigns = None, **options: Unpack[Selection]
) -> "pd.DataFrame":
    """The verdict as one row per question: dataset, question, portfolio, level, outcome, model, ties and text.

    `model` is the one to use if the outcome is "use". If it is "doubtful", no VaR passes and `model` is the least bad.
    It is missing for the other outcomes, "none", "too-few", "untested" and "in-sample". The row of a VaR also
    has the verdict on its ES, in es_outcome, es_model and es_ties.
    `store`, `campaign` and the `options` are those of `leaderboard`.

    >>> import volbench as vb
    >>> returns = vb.testing.simulate_returns(days=300)
    >>> store = vb.backtest(returns, ["ewma", "ewma:decay=0.5"], window=100, kind="returns", jobs=1).store
    >>> vb.report.recommendations(store).loc[0, ["question", "outcome", "model"]].tolist()
    ['covariance', 'use', 'ewma']
    """
    import pandas as pd

    rows = [
        (
            a.ranking.group.dataset,
            a.question,
            *a.scope,
            a.outcome,
            a.model,
            a.ties,
            "\n".join(map(str, answer_lines(a, boards))),
            *((a.es.outcome, a.es.model, a.es.ties) if a.es else (None, None, [])),
        )
        for boards in compare(store, campaign, **options)[1]
        for a in answers(boards)
    ]
    columns = ["dataset", "question", "portfolio", "level", "outcome", "model", "ties", "text"]
    columns += ["es_outcome", "es_model", "es_ties"]
    kinds = dict.fromkeys(columns, "string") | {"level": "float64", "ties": "object", "es_ties": "object"}
    return pd.DataFrame(rows, columns=columns).astype(kinds)
