"""One model's VaR of one portfolio against the results: as it was issued, and on other days as the backtest has it."""

from collections.abc import Mapping
from datetime import datetime
from typing import TYPE_CHECKING

from volbench.report.stored.campaign import StoredCampaign
from volbench.report.stored.conditions import between
from volbench.store.file.connection import literal

if TYPE_CHECKING:
    import pandas as pd


class TrackRecord:
    """`run` and `issued` are the SQL conditions for its rows in the views of the backtest, and of issued forecasts."""

    def __init__(self, campaign: StoredCampaign, dataset: str, model: str, portfolio: str) -> None:
        self.campaign, self.dataset, self.model, self.portfolio = campaign, dataset, model, portfolio
        own = f"{campaign.where} AND model = {literal(model)} AND portfolio = {literal(portfolio)}"
        self._data = f"dataset = {literal(dataset)}"
        self.run = f"{own} AND {self._data}"
        # A dataset is named after its file, and so a campaign's only one may have had other names.
        self.issued = own if len(campaign.settings["data"]) == 1 else self.run

    def forecasts(self) -> str:
        """SQL for the rows of `outlook` that were the last word on their origin."""
        return f"""(FROM outlook WHERE {self.issued} AND latest
            QUALIFY row_number() OVER (PARTITION BY level, horizon, origin ORDER BY issued_at DESC) = 1)"""

    def days(self) -> "pd.DataFrame":
        """By level and date: var, es, result and hit, and whether that VaR was `issued`, and when.

        The result is that of the issued positions. If a value of that day or of its origin was restated, the result is
        `corrected` to the backtest's.
        """
        restated = f"SELECT date FROM data_events WHERE {self.campaign.where} AND kind = 'restated'"
        return self.campaign.store.sql(
            f"""SELECT level, date, coalesce(o.var, r.var) AS var, coalesce(o.es, r.es) AS es, o.issued_at,
                ((r.restated OR o.restated) AND abs(o.realized - r.realized) > 1e-9 * o.sigma) IS TRUE AS corrected,
                if(corrected, r.realized, coalesce(o.realized, r.realized)) AS result,
                result < coalesce(o.var, r.var) AS hit, o.issued_at IS NOT NULL AS issued
            FROM (
                SELECT *, date IN ({restated}) AS restated FROM risk
                WHERE {self.run} AND {between(self.campaign.start, self.campaign.end)}
            ) r LEFT JOIN (
                SELECT *, origin IN ({restated}) AS restated FROM {self.forecasts()} WHERE horizon = 1 AND sigma > 0
                QUALIFY row_number() OVER (PARTITION BY level, date ORDER BY origin DESC) = 1
            ) o USING (level, date) ORDER BY level, date"""
        )

    def results_by_asset(
        self, days: "pd.DataFrame", dataset_id: str, wholes: Mapping[str, float]
    ) -> dict[datetime, dict[str, float]]:
        """What each position earned on some `days` of one level: its size, times its return over its asset's whole."""
        own = days["issued"] & ~days["corrected"]
        rows = self.campaign.store.rows(
            f"""SELECT date, asset, position * value FROM (
                SELECT date, asset, weight AS position FROM weights
                WHERE {self.run} AND date IN (SELECT unnest($others::TIMESTAMP[]))
                UNION SELECT date, asset, position FROM contributions
                JOIN (SELECT unnest($issues::TIMESTAMP[]) AS issued_at, unnest($dates::TIMESTAMP[]) AS date)
                USING (issued_at) WHERE {self.issued} AND horizon = 1
            ) JOIN returns USING (date, asset) WHERE dataset_id = {literal(dataset_id)} AND value IS NOT NULL""",
            {
                "others": days["date"][~own].tolist(),
                "issues": days["issued_at"][own].tolist(),
                "dates": days["date"][own].tolist(),
            },
        )
        found: dict[datetime, dict[str, float]] = {}
        for date, asset, result in rows:
            found.setdefault(date, {})[asset] = result / wholes[asset]
        return found
