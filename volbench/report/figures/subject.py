"""The models that a figure shows: reads their series from the store, and draws them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from volbench.api.errors import InputError, unknown
from volbench.api.metric import Scope
from volbench.report.figures.style import DOTS, LineStyle, line_style
from volbench.report.results import Results
from volbench.report.stored.conditions import among, between
from volbench.report.stored.groups import Group
from volbench.report.stored.scores import COVARIANCE
from volbench.report.stored.series import read_series
from volbench.report.text import words
from volbench.store.file.connection import literal

#: More lines or panels than this cannot be read.
MOST = 6
#: The stretches into which a thinned line is cut.
BUCKETS = 500


@dataclass(frozen=True)
class Subject:
    """The models to draw, in the order of their colours. `thin` bounds the points of a line, for the page."""

    results: Results
    group: Group
    models: Sequence[str]
    thin: bool = False

    def read(self, keys: str, values: Sequence[str], rows: str, date: str = "date") -> dict[Any, list[np.ndarray]]:
        """For each of `keys` in the SQL `rows`, its dates in order and then each of `values`."""
        return read_series(self.results.store, keys, values, rows, date)

    def within(self, scope: Scope) -> "Subject":
        """Without the models that have nothing in this scope."""
        if models := [model for model in self.models if self.group.has(model, scope)]:
            return replace(self, models=models)
        what = "covariances" if scope == COVARIANCE else f"VaR for {words.case_words(scope)}"
        raise InputError(f"{words.listed(list(self.models))} gave no {what}. Name another model, portfolio or level.")

    def run_id(self, model: str) -> str:
        return self.group.runs[model].run_id

    def of_runs(self, models: Sequence[str] | None = None, date: str = "date") -> str:
        """The SQL condition for the models' rows in a view of runs, on the dates that were asked for."""
        return f"run_id {among(map(self.run_id, models or self.models))} AND {self.asked(date)}"

    def asked(self, column: str = "date") -> str:
        """The SQL condition for the dates that were asked for, up to the campaign's last."""
        return between(self.results.start, min(self.results.end, self.group.last_date), column)

    def days(self, models: Sequence[str] | None = None) -> np.ndarray:
        """The dates that were asked for and that any of the models forecasts."""
        runs = [self.group.runs[model] for model in models or self.models]
        # Over a longer horizon a run's first date is the end of its first period.
        own = f"{self.results.where} AND run_id {among(run.run_id for run in runs)}"
        first = f"(SELECT min(first_date) FROM campaign_runs WHERE {own})"
        rows = f"returns WHERE dataset_id = {literal(runs[0].dataset_id)} AND asset = {literal(runs[0].assets[0])}"
        return self.read("true", [], f"{rows} AND date >= {first} AND {self.asked()}")[True][0]

    def titled(self, title: str) -> str:
        return f"{title} (in sample)" if self.group.in_sample else title

    def plot(self, axes: Axes, dates: np.ndarray, values: np.ndarray, style: LineStyle, buckets: int = BUCKETS) -> None:
        """A line, which NaN breaks. A lone value is a dot."""
        if self.thin:
            dates, values = thinned(dates, values, buckets)
        axes.plot(dates, values, **(style | DOTS if len(values) == 1 else style))

    def plot_runs(self, axes: Axes, found: dict[Any, list[np.ndarray]], *key: str) -> None:
        """A line for each model that has a series in `found`, under its run_id followed by `key`."""
        for i, model in enumerate(self.models):
            if series := found.get((self.run_id(model), *key) if key else self.run_id(model)):
                self.plot(axes, series[0], series[1], line_style(i))

    def stack(self, axes: Axes, dates: np.ndarray, layers: np.ndarray, colours: Sequence[str]) -> None:
        """Areas on top of each other, from the (layers, days) heights."""
        if self.thin and (size := len(dates) // BUCKETS) > 1:  # Means of stretches still add up, unlike extremes.
            starts = np.arange(0, len(dates), size)
            means = np.add.reduceat(layers, starts, axis=1) / np.diff(starts, append=len(dates))
            dates, layers = np.r_[dates[starts], dates[-1]], np.column_stack([means, means[:, -1]])
        edges = np.vstack([np.zeros(len(dates)), layers.cumsum(axis=0)])
        for k, colour in enumerate(colours):
            if layers[k].any():
                axes.fill_between(dates, edges[k], edges[k + 1], color=colour, linewidth=0, zorder=2)

    def check_assets(self, assets: Sequence[str]) -> None:
        if not assets:
            raise InputError("no asset is named. Name at least one, or leave the argument out.")
        for asset in assets:
            if asset not in self.group.assets:
                raise InputError(unknown("asset", asset, self.group.assets))


def on_days(days: np.ndarray, series: list[np.ndarray] | None, fill: float) -> np.ndarray:
    """A series on all of `days`, with `fill` where it has no value."""
    values = np.full(len(days), fill, dtype=float)
    if series is not None:
        known = np.isin(series[0], days)
        values[np.searchsorted(days, series[0][known])] = series[1][known]
    return values


def thinned(dates: np.ndarray, values: np.ndarray, buckets: int = BUCKETS) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest value of each short stretch: the same picture from a bounded number of points."""
    size = -(-len(values) // buckets)
    if size <= 2:
        return dates, values
    stretches = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    gaps, starts = np.isnan(stretches), np.arange(len(stretches)) * size
    lowest, highest = (
        np.where(gaps, np.inf, stretches).argmin(axis=1),
        np.where(gaps, -np.inf, stretches).argmax(axis=1),
    )
    breaks = (starts + gaps.argmax(axis=1))[gaps.any(axis=1)]
    kept = np.concatenate([[0, len(values) - 1], starts + lowest, starts + highest, breaks])
    kept = np.unique(kept.clip(max=len(values) - 1))
    return dates[kept], values[kept]
