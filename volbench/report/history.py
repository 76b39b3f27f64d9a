"""Questions of a campaign's history, from Python: periods, datasets, versions, and why a model wins."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

from volbench.api.errors import InputError
from volbench.report.comparison import Selection, compare
from volbench.report.ranking import history_frames as frames
from volbench.report.ranking.boards import Board
from volbench.report.ranking.explanation import Duel, Given, duels
from volbench.report.ranking.side_by_side import leagues
from volbench.report.ranking.versions import rank_versions
from volbench.report.results import Results
from volbench.report.stored.campaign_row import Campaigns
from volbench.report.text.explanation import duel_sentences
from volbench.store.store import StoreLike, kept_open

if TYPE_CHECKING:
    import pandas as pd


def by_period(store: StoreLike = None, campaign: Campaigns = None, **options: Unpack[Selection]) -> "pd.DataFrame":
    """The models' ranks in each named period: a row for each ranking, period and model, with its mean `loss`.

    Each period has its own confidence set, in `mcs_p` and `in_set`. One with no forecast has no rows.
    `store`, `campaign` and the `options` are those of `leaderboard`. The periods are the campaign's, unless the option
    `period` gives a list of them, or a dict by name.

    >>> import volbench as vb
    >>> returns = vb.testing.simulate_returns(days=300)
    >>> store = vb.backtest(returns, ["ewma", "ewma:decay=0.5"], window=100, kind="returns", jobs=1).store
    >>> periods = {"early": (None, returns.index[199]), "late": (returns.index[200], None)}
    >>> table = vb.report.by_period(store, period=periods, by="qlike")
    >>> table.query("rank == 1")[["period", "days", "model"]].to_numpy().tolist()
    [['early', 100, 'ewma'], ['late', 100, 'ewma']]
    """
    with kept_open(store) as opened:
        results, tables = compare(opened, campaign, side_by_side=True, **options)
        require_periods(results)
        return frames.periods_frame(results, tables)


def by_dataset(store: StoreLike = None, campaign: Campaigns = None, **options: Unpack[Selection]) -> "pd.DataFrame":
    """The models' ranks over several datasets: a row for each ranking, model and dataset, the best model first.

    `mean_rank`, `wins` and `sets` sum a model up over the `datasets` that rank it: its mean rank, and on how many it is
    first, and in the confidence set. `store`, `campaign` and the `options` are those of `leaderboard`.

    >>> import volbench as vb
    >>> returns = vb.testing.simulate_returns(days=600)
    >>> data = {"early": returns[:300], "late": returns[300:]}
    >>> store = vb.backtest(data, ["ewma", "ewma:decay=0.5"], window=100, kind="returns", jobs=1).store
    >>> vb.report.by_dataset(store, by="qlike").loc[0, ["model", "wins", "dataset", "rank"]].to_dict()
    {'model': 'ewma', 'wins': 2, 'dataset': 'early', 'rank': 1}
    """
    results, tables = compare(store, campaign, **options)
    require_datasets(results, tables)
    return frames.datasets_frame(tables)


def versions(
    store: StoreLike = None,
    campaign: str | None = None,
    *,
    model: str | None = None,
    against: str | None = None,
    **options: Unpack[Selection],
) -> "pd.DataFrame":
    """The rows of `volbench compare --versions`: one for each ranking and version of a model, the oldest first.

    `changed` says what differs from the version before. `gain` is the mean loss of `versus` less the version's own,
    with its interval and the `p_value` of Diebold and Mariano's test. If a version has no `rank`, the `note` says why.

    store, campaign, options: as in `leaderboard`.
    model: its label; by default each model that has several versions.
    against: another model, to measure the gains over in place of the version before.

    >>> import tempfile, volbench as vb
    >>> returns, store = vb.testing.simulate_returns(days=300), tempfile.mkdtemp() + "/edits.duckdb"
    >>> for model in ("ewma:decay=0.5", "ewma"):
    ...     _ = vb.backtest(returns, [model], window=100, kind="returns", store=store, jobs=1)
    >>> vb.report.versions(store, by="qlike").loc[1, ["version", "rank", "changed", "changes"]].to_dict()
    {'version': 2, 'rank': 1, 'changed': 'options', 'changes': 'decay 0.5 to 0.94'}
    """
    with kept_open(store) as opened:
        results, tables = compare(opened, campaign, against=against, **options)
        return frames.versions_frame(rank_versions(results, tables, model, against))


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """When and why one model beats another, as `explain` returns it. A gain is the rival's loss less the model's.

    text: the sentences with which `volbench compare --against` ends. They are also what it prints as.
    split: the mean gain in QLIKE, with a row for each asset's variance and one for the correlations.
    days: for each ranking and date, the `gain`, its parts, and the `fluctuation` statistic of the window that ends
        there. `main` marks the fewest days that gave over half of the gain.
    tests: for each ranking, the fluctuation test, and the conditional test on each condition.

    >>> import volbench as vb
    >>> returns = vb.testing.simulate_returns(days=300)
    >>> store = vb.backtest(returns, ["ewma", "ewma:decay=0.5"], window=100, kind="returns", jobs=1).store
    >>> len(vb.report.explain(store, against="ewma:decay=0.5").split)  # Three variances, and the correlations.
    4
    """

    text: str
    split: "pd.DataFrame"
    days: "pd.DataFrame"
    tests: "pd.DataFrame"

    def __repr__(self) -> str:
        return self.text


def explain(
    store: StoreLike = None,
    campaign: Campaigns = None,
    *,
    model: str | None = None,
    against: str | None = None,
    given: Given = None,
    **options: Unpack[Selection],
) -> Explanation:
    """When one model beats another, and where its gain in QLIKE comes from.

    store, campaign, options: as in `leaderboard`.
    model, against: the labels of the model and of its rival. One may be left out, and is then the best of the others.
    given: the conditions of the conditional test: "volatility" (the default), or the names of inputs and periods.

    >>> import volbench as vb
    >>> returns = vb.testing.simulate_returns(days=300)
    >>> store = vb.backtest(returns, ["ewma", "ewma:decay=0.5"], window=100, kind="returns", jobs=1).store
    >>> why = vb.report.explain(store, against="ewma:decay=0.5")
    >>> print(why)
    ewma gains ... a day over ewma:decay=0.5 in QLIKE loss, which is significant. ... came from correlations, ...
    >>> round(float(why.split["share"].sum()), 9)
    1.0
    """
    with kept_open(store) as opened:
        results, tables = compare(opened, campaign, against=against, **options)
        found = require_duels(results, tables, model, against, given)
    text = "\n".join(duel_sentences(found))
    return Explanation(text, frames.split_frame(found), frames.days_frame(found), frames.tests_frame(found))


def require_periods(results: Results) -> None:
    if not results.periods:
        raise InputError(
            f"{results.campaign!r} has no [periods]. Add them and run it again, which refits nothing, or give each "
            "with --period, as in crisis=2008-09:2009-03."
        )


def require_datasets(results: Results, tables: Sequence[list[Board]]) -> None:
    if not leagues(tables):
        raise InputError(
            f"{results.campaign!r} does not rank its models on several datasets. Give it a [[data]] table for each, "
            "and leave --dataset out."
        )


def require_duels(
    results: Results, tables: Sequence[list[Board]], model: str | None, against: str | None, given: Given
) -> list[Duel]:
    if model is None and against is None:
        raise InputError(
            "a gain is that of one model over another. Name the rival with --against, or one with --model."
        )
    if not (found := duels(results, tables, model, against, given)):
        raise InputError(f"no loss of {results.campaign!r} ranks two such models on the same data. Name others.")
    return found
