"""What `backtest` and `run` return: a campaign's part of the store, as pandas frames."""

from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from volbench.api.errors import InputError, VolbenchError
from volbench.campaign.schedule.summary import Problem, Summary
from volbench.store.records.executions import is_current
from volbench.store.store import Params, Store

if TYPE_CHECKING:
    from volbench.campaign.schedule.plan import Plan


class Result:
    """The frames have the columns of the store's views of the same names, and are read on first use.

    Models appear in the campaign's order and under its labels. `failures` lists the runs and evaluators that failed.

    store: the `Store` that holds it. campaign: the campaign's name there.
    summary, shared: set by `backtest` and `run`, which make every result.

    >>> import volbench as vb
    >>> result = vb.backtest(vb.testing.simulate_returns(days=320), ["ewma"], window=300, kind="returns")
    >>> result.runs[["model", "status", "n_days"]]
      model    status  n_days
    0  ewma  complete      20
    """

    def __init__(self, store: Store, summary: Summary, *, shared: bool) -> None:
        self.store = store
        self.campaign = summary.campaign
        self._summary = summary
        if shared:  # Read now, so that they outlast a later execution of the campaign.
            self.leaderboard, self.scores = self._leaderboard(), self._scores()

    def __repr__(self) -> str:
        summary = self._summary
        return (
            f"<Result of campaign {self.campaign!r}: {summary.runs - summary.failed} of {summary.runs} runs complete>"
        )

    def sql(self, query: str, params: Params = None) -> pd.DataFrame:
        """Answer a read-only query against the whole store. `params` fill the placeholders of `query`."""
        return self.store.sql(query, params)

    @cached_property
    def failures(self) -> pd.DataFrame:
        """A row for each run or evaluator that failed, with the reason."""
        return pd.DataFrame(self._summary.problems, columns=Problem._fields)

    @cached_property
    def leaderboard(self) -> pd.DataFrame:
        """A row for each run, portfolio and level, with the main losses and tests."""
        self._check_current()
        return self._leaderboard()

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each summary and test of every evaluator."""
        self._check_current()
        return self._scores()

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each run, with its settings and status: the view `campaign_runs`."""
        self._check_current()
        return self.sql("FROM campaign_runs WHERE campaign = ? ORDER BY position", [self.campaign])

    @cached_property
    def risk(self) -> pd.DataFrame:
        """A row for each run, portfolio, level and day, with VaR, ES and the realised result."""
        self._check_current()
        return self._of_campaign("risk", "v.portfolio, v.level, v.date")

    @cached_property
    def losses(self) -> pd.DataFrame:
        """A row for each daily loss."""
        self._check_current()
        return self._of_campaign("losses", "v.portfolio, v.level, v.evaluator, v.metric, v.date")

    @cached_property
    def horizon_risk(self) -> pd.DataFrame:
        """As `risk`, for periods of more than one day."""
        self._check_current()
        return self._of_campaign("horizon_risk", "v.horizon, v.portfolio, v.level, v.date")

    @cached_property
    def horizon_losses(self) -> pd.DataFrame:
        """As `losses`, for periods of more than one day."""
        self._check_current()
        return self._of_campaign("horizon_losses", "v.horizon, v.portfolio, v.level, v.evaluator, v.metric, v.date")

    @cached_property
    def horizon_scores(self) -> pd.DataFrame:
        """As `scores`, for periods of more than one day."""
        self._check_current()
        return self._of_campaign("horizon_scores", "v.horizon, v.portfolio, v.level, v.evaluator, v.metric, v.versus")

    @cached_property
    def weights(self) -> pd.DataFrame:
        """A row for each run, portfolio, day and asset."""
        self._check_current()
        return self._of_campaign("weights", "v.portfolio, v.date, v.asset")

    @cached_property
    def ledger(self) -> pd.DataFrame:
        """A row for each run, portfolio and day, with its return before and after costs, and its turnover."""
        self._check_current()
        return self._of_campaign("ledger", "v.portfolio, v.date")

    @cached_property
    def performance(self) -> pd.DataFrame:
        """A row for each run and portfolio, with its volatility, return, Sharpe ratio, drawdown and turnover."""
        self._check_current()
        return self._of_campaign("performance", "v.portfolio")

    @cached_property
    def portfolio_scores(self) -> pd.DataFrame:
        """A row for each summary and test of a portfolio's ledger."""
        self._check_current()
        return self._of_campaign("portfolio_scores", "v.portfolio, v.evaluator, v.metric, v.versus")

    @cached_property
    def data_events(self) -> pd.DataFrame:
        """A row for each value of the data or a book that was filled, revised, restated or accepted."""
        self._check_current()
        return self.sql("FROM data_events WHERE campaign = ? ORDER BY date, asset, noticed_at", [self.campaign])

    @cached_property
    def fit_assets(self) -> pd.DataFrame:
        """A row for each refit and asset that it covers."""
        return self._of_runs("fit_assets", "v.fit_no, list_position(d.assets, v.asset)")

    @cached_property
    def fits(self) -> pd.DataFrame:
        """A row for each refit, with its window and status."""
        return self._of_runs("fits", "v.fit_no")

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """A row for each parameter of each refit."""
        return self._of_runs("parameters", "v.fit_no, v.name")

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """A row for each run, day and pair of assets, with the covariance."""
        self._require_matrices()
        order = "v.date, list_position(d.assets, v.asset_i), list_position(d.assets, v.asset_j)"
        return self._of_runs("forecasts", order, "AND v.date <= c.last_date")

    @cached_property
    def transmission(self) -> pd.DataFrame:
        """For structural models, a row for each run, day, asset and shock."""
        self._require_matrices()
        order = "v.date, list_position(d.assets, v.asset), list_position(d.assets, v.shock)"
        return self._of_runs("transmission", order, "AND v.date <= c.last_date")

    def _require_matrices(self) -> None:
        if not self.runs["keep_forecasts"].any():
            raise InputError(
                f"the campaign {self.campaign!r} ran with keep_forecasts = false, so its daily matrices were not kept. "
                "Run it again with keep_forecasts = true, which fits nothing twice."
            )

    def _leaderboard(self) -> pd.DataFrame:
        return self._of_campaign("leaderboard", "v.portfolio, v.level")

    def _scores(self) -> pd.DataFrame:
        return self._of_campaign("scores", "v.portfolio, v.level, v.evaluator, v.metric, v.versus")

    def _of_campaign(self, view: str, order: str) -> pd.DataFrame:
        query = f"""SELECT v.* FROM {view} v JOIN campaign_runs c USING (campaign, dataset, model)
            WHERE v.campaign = ? ORDER BY c.position, {order}"""
        return self.sql(query, [self.campaign])

    def _of_runs(self, view: str, order: str, condition: str = "") -> pd.DataFrame:
        self._check_current()
        query = f"""SELECT v.* REPLACE (c.dataset AS dataset, c.model AS model)
            FROM {view} v JOIN campaign_runs c USING (run_id) JOIN datasets d ON d.dataset_id = c.dataset_id
            WHERE c.campaign = ? AND v.fit_no < c.n_fits {condition} ORDER BY c.position, {order}"""
        return self.sql(query, [self.campaign])

    def _check_current(self) -> None:
        if not is_current(self.store, self._summary.execution_no):
            raise VolbenchError(
                f"the campaign {self.campaign!r} has since been changed or deleted in the store, so this result is "
                "out of date. Repeat the call, which fits nothing twice, or give each campaign a name of its own."
            )


def plan_of(result: Result) -> "Plan | None":
    """The plan behind a result that the store still shows. Pickling loses it."""
    result._check_current()
    return result._summary.plan
