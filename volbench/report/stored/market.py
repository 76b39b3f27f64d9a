"""What was known of the market before each day, and which assets were scored on it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from volbench.api.errors import InputError, unknown
from volbench.report.stored.campaign import StoredCampaign
from volbench.report.stored.groups import Group, RunRow
from volbench.report.stored.series import read_returns, read_series
from volbench.store.file.connection import literal

VOLATILITY = "volatility"
#: The rows behind the recent volatility.
RECENT = 21
_MOST_SERIES = 20
# Of inputs that are no plain series, what stands for each day's variance.
_VARIANCES = {
    "covariance": "avg(value) FILTER (asset_i = asset_j)",
    "ohlc": "(avg(value) FILTER (ends_with(series, ',high')) - avg(value) FILTER (ends_with(series, ',low'))) ** 2",
}


class Market:
    """The returns of a group, whose race is `runs`."""

    def __init__(self, campaign: StoredCampaign, group: Group, runs: Sequence[RunRow]) -> None:
        self.campaign, self.group, self.runs = campaign, group, runs
        self.dataset_id = next(iter(group.runs.values())).dataset_id

    @cached_property
    def _sample(self) -> tuple[np.ndarray, np.ndarray]:
        return read_returns(self.campaign.store, self.dataset_id, self.group.assets)

    def conditions(self, name: str, dates: np.ndarray) -> dict[str, np.ndarray]:
        """By its title, each series of the condition as it was known before each of the `dates`. NaN if it was not."""
        calendar, returns = self._sample
        origins = np.searchsorted(calendar, dates) - self.campaign.horizon
        if name in self._inputs:
            series, ahead = self._input(name), self._inputs[name][1] == "ahead"
        elif period := self.campaign.named_periods.get(name):
            within = (calendar >= np.datetime64(period.first)) & (calendar <= np.datetime64(period.last))
            series, ahead = {name: within.astype(float)}, True
        elif name == VOLATILITY:
            sums, counts = (
                np.convolve(x.sum(axis=1), np.ones(RECENT)) for x in (np.nan_to_num(returns) ** 2, ~np.isnan(returns))
            )
            series, ahead = {name: _log_root(sums / np.maximum(counts, 1))}, False
        else:
            raise InputError(unknown("condition", name, [VOLATILITY, *self._inputs, *self.campaign.named_periods]))
        rows = origins + ahead
        return {title: np.where(rows >= 0, values[rows], np.nan) for title, values in series.items()}

    @cached_property
    def _inputs(self) -> dict[str, tuple[str, str, str, int]]:
        """By name: the kind, when it is known, the version, and the number of series."""
        shown = " OR ".join(f"list_contains(campaigns, {literal(name)})" for name in self.campaign.campaigns)
        rows = self.campaign.store.rows(
            f"""SELECT input, kind, known, input_id, count(DISTINCT series) FROM inputs
            WHERE dataset_id = {literal(self.dataset_id)} AND ({shown}) GROUP BY ALL ORDER BY ALL"""
        )
        return {row[0]: row[1:] for row in rows}

    def _input(self, name: str) -> dict[str, np.ndarray]:
        kind, _, input_id, width = self._inputs[name]
        rows = f"inputs WHERE input_id = {literal(input_id)}"
        if kind != "series":
            rows = f"(SELECT '' AS series, date, {_VARIANCES[kind]} AS value FROM {rows} GROUP BY date)"
        elif width > _MOST_SERIES:
            raise InputError(
                f"the input {name} has {width:,} series, and the limit for a condition is {_MOST_SERIES}. Give those "
                "that matter as an input of their own."
            )
        found = {}
        for series, (_, values) in sorted(read_series(self.campaign.store, "series", ["value"], rows).items()):
            last_known = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
            title = f"{name} {series}" if series and width > 1 else name
            found[title] = (values if kind == "series" else _log_root(values))[last_known]
        return found

    def scored(self, dates: np.ndarray) -> np.ndarray:
        """(dates, assets): those that a day's losses of the whole covariance cover."""
        from volbench.engine.history import History
        from volbench.engine.settings import Backtest

        calendar, returns = self._sample
        whole, log = self.campaign.row.data(self.group.dataset).get("unit", (None, None))
        history = History.of(calendar, tuple(self.group.assets), returns, -whole if whole and log is False else None)
        keys = ["scheme"] if self.group.in_sample else ["scheme", "window", "refit_every", "first_forecast"]
        schedules = {(run.scheme, run.window_size, run.refit_every, run.first_date) for run in self.runs}
        race = (Backtest.model_validate(dict(zip(keys, own, strict=False))) for own in schedules)
        return (history.eligible(race) & ~np.isnan(returns))[np.searchsorted(calendar, dates)]


def _log_root(variances: np.ndarray) -> np.ndarray:
    """NaN where nothing moved."""
    return np.log(np.where(variances > 0, variances, np.nan)) / 2
