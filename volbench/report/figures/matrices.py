"""Figures of the forecast matrices: volatilities, correlations and structural transmission."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from volbench.api.errors import InputError
from volbench.report.figures.canvas import Canvas, remark
from volbench.report.figures.style import (
    line_legend,
    line_style,
    short,
    styled,
)
from volbench.report.figures.subject import MOST, Subject, on_days
from volbench.report.results import Results
from volbench.report.stored.conditions import among
from volbench.report.stored.groups import Group
from volbench.report.stored.scores import COVARIANCE
from volbench.report.text import words
from volbench.store.file.connection import literal

#: With more assets than this the pairs are averaged.
_PAIRED = 4
#: The page reads about this many correlations of a model for their daily average, and a fifth of it for their map.
_READ, _FEWEST_DAYS = 2_500_000, 250


def with_matrices(subject: Subject) -> Subject:
    """Without the models whose matrices the store lacks."""
    subject = subject.within(COVARIANCE)
    if models := [model for model in subject.models if subject.group.runs[model].keep_forecasts]:
        return replace(subject, models=models)
    raise InputError(
        f"this figure needs the daily matrices, and {words.listed(list(subject.models))} ran with keep_forecasts = "
        "false. Run the campaign again with keep_forecasts = true."
    )


@styled()
def volatilities(subject: Subject, assets: Sequence[str] | None) -> Figure:
    subject = with_matrices(subject)
    subject.check_assets(assets := _first_assets(subject) if assets is None else assets)
    rows = f"asset_i = asset_j AND asset_i {among(assets)} AND asset_j {among(assets)}"
    found = _forecasts(subject, "asset_i", "sqrt(covariance)", rows)
    figure = _panels(subject, found, [(f"Volatility of {asset}", [asset]) for asset in assets])
    for axes in figure.axes:
        axes.set_ylim(bottom=0)
    return figure


def _first_assets(subject: Subject) -> list[str]:
    """Of ragged data, the first of those that were in the most refits."""
    if not subject.group.ragged:
        return subject.group.assets[:MOST]
    own = f"run_id = {literal(subject.run_id(subject.models[0]))}"
    refits = dict(subject.results.store.rows(f"SELECT asset, count(*) FROM fit_assets WHERE {own} GROUP BY ALL"))
    return sorted(subject.group.assets, key=lambda asset: -refits.get(asset, 0))[:MOST]


@styled()
def correlations(subject: Subject, pairs: Iterable[Sequence[str]] | None) -> Figure:
    subject, assets = with_matrices(subject), subject.group.assets
    if len(assets) < 2:
        raise InputError(f"{subject.group.dataset} has one asset, so there are no correlations to draw.")
    if pairs is None and len(assets) > _PAIRED:
        return _average_correlation(subject)
    chosen = list(combinations(assets, 2)) if pairs is None else _checked_pairs(pairs, assets)
    subject.check_assets(names := [asset for pair in chosen for asset in pair])
    rows = f"asset_i <> asset_j AND asset_i {among(names)} AND asset_j {among(names)}"
    found = _forecasts(subject, "asset_i, asset_j", "correlation", rows)
    panels = [(f"Correlation of {pair[0]} and {pair[1]}", sorted(pair, key=assets.index)) for pair in chosen]
    return _panels(subject, found, panels)


def _checked_pairs(pairs: Any, assets: Sequence[str]) -> list[Any]:
    def items(given: Any) -> list[Any]:
        return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]

    chosen = [items(pair) for pair in items(pairs)]
    if any(len(pair) != 2 or not all(isinstance(name, str) for name in pair) or pair[0] == pair[1] for pair in chosen):
        raise InputError(f"pairs must each hold two different assets, as in [({assets[0]!r}, {assets[1]!r})].")
    return chosen


def _forecasts(subject: Subject, keys: str, value: str, condition: str) -> dict[Any, list[np.ndarray]]:
    """By run_id and `keys`. A series is NaN while its asset is out."""
    found = subject.read(f"run_id, {keys}", [value], f"forecasts WHERE {subject.of_runs()} AND {condition}")
    if not subject.group.ragged:
        return found
    days = subject.days()
    return {key: [days, on_days(days, own, np.nan)] for key, own in found.items()}


def _panels(subject: Subject, found: dict[Any, list[np.ndarray]], panels: Sequence[tuple[str, list[str]]]) -> Figure:
    """Each of the `panels` is a title, and the assets under which `found` has its series."""
    canvas = Canvas(len(panels), 2 if len(panels) > 3 else 1, 1.45, line_legend(subject.models))
    for index, (title, assets) in enumerate(panels):
        axes = canvas.time_panel(index, subject.titled(title))
        subject.plot_runs(axes, found, *assets)
        if not axes.lines:
            axes.set(xticks=[], yticks=[])
            remark(axes, "No forecast: never in on these dates")
    return canvas.figure


def _average_correlation(subject: Subject) -> Figure:
    assets, first, days = subject.group.assets, subject.models[0], subject.days()
    pairs = len(assets) * (len(assets) - 1) // 2

    def spaced(most: int, since: Any = None) -> tuple[str, str]:
        """For the page, the condition for evenly spaced days, and the words that say so."""
        own = days if since is None else days[days >= np.datetime64(since)]
        if not subject.thin or len(own) <= most:
            return "true", ""
        chosen = own[np.linspace(0, len(own) - 1, most).round().astype(int)]
        return f"date {among(map(str, chosen))}", f"{most:,} evenly spaced {subject.group.period}s"

    most = max(_READ // pairs, _FEWEST_DAYS)
    dates, sampled = spaced(most)
    daily: dict[str, list[np.ndarray]] = {}
    for run_id in dict.fromkeys(map(subject.run_id, subject.models)):
        rows = f"forecasts WHERE run_id = {literal(run_id)} AND {subject.asked()} AND {dates} AND asset_i <> asset_j"
        daily |= subject.read(
            literal(run_id), ["value"], f"(SELECT date, avg(correlation) AS value FROM {rows} GROUP BY date)"
        )
    title = f"Average correlation of the {'pairs that are in' if subject.group.ragged else f'{pairs:,} pairs'}"
    canvas = Canvas(2, 2, 3.6, line_legend(subject.models))
    axes = canvas.time_panel(0, subject.titled(title))
    subject.plot_runs(axes, daily)
    if sampled:
        remark(axes, f"on {sampled}")
    dates, sampled = spaced(most // 5, subject.group.runs[first].first_date)
    means = subject.results.store.rows(
        f"""SELECT asset_i, list(asset_j), list(value) FROM (SELECT asset_i, asset_j, avg(correlation) AS value
        FROM forecasts WHERE {subject.of_runs([first])} AND {dates} AND asset_i <> asset_j GROUP BY ALL) GROUP BY ALL"""
    )
    matrix, place = np.full((len(assets), len(assets)), np.nan), {asset: i for i, asset in enumerate(assets)}
    for one, others, values in means:
        columns = [place[other] for other in others]
        matrix[place[one], columns] = matrix[columns, place[one]] = values
    title = f"Mean of {sampled}: {short(first, 20)}" if sampled else f"Mean over time: {short(first, 24)}"
    _heat_map(canvas.panel(1, title, anchor="E"), matrix, assets)
    return canvas.figure


def _heat_map(axes: Axes, matrix: np.ndarray, assets: Sequence[str]) -> None:
    """Up to 25 rows are named and numbered, and the columns go by those numbers. NaN stays blank."""
    limit = float(np.nanmax(np.abs(matrix), initial=0.01))
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="none")
    rows = range(0, len(assets), math.ceil(len(assets) / 25))
    columns = rows if len(assets) <= 16 else rows[::2]
    axes.set_yticks(rows, [f"{short(assets[i], 10)} {i + 1:>2}" for i in rows], fontsize=7, parse_math=False)
    axes.set_xticks(columns, [str(i + 1) for i in columns], fontsize=7)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.figure.colorbar(image, ax=axes, fraction=0.07, pad=0.03, shrink=0.8, aspect=30, anchor=(0, 0.5))


def structural_models(results: Results, group: Group) -> set[str]:
    ids = among(run.run_id for run in group.runs.values())
    found = {row[0] for row in results.store.rows(f"SELECT DISTINCT run_id FROM transmission WHERE run_id {ids}")}
    return {model for model, run in group.runs.items() if run.run_id in found}


@styled()
def transmission(subject: Subject, model: str) -> Figure:
    subject, assets = replace(subject, models=[model]), subject.group.assets
    shown, days = assets[:MOST] if subject.thin else assets, subject.days()
    found = subject.read("asset, shock", ["value"], f"transmission WHERE {subject.of_runs()} AND asset {among(shown)}")
    colours = [line_style(k)["color"] for k in range(len(assets))]
    canvas = Canvas(2 * len(shown), 2, 1.3, line_legend([f"{asset} shock" for asset in assets]))
    for row, asset in enumerate(shown):
        responses = np.array([on_days(days, found.get((asset, shock)), np.nan) for shock in assets])
        axes = canvas.time_panel(2 * row, subject.titled(f"Response of {asset} to a unit shock"))
        for k, response in enumerate(responses):
            subject.plot(axes, days, response, line_style(k))
        squares = np.nan_to_num(responses**2)
        shares = np.divide(squares, squares.sum(axis=0), out=squares, where=squares > 0)
        axes = canvas.time_panel(2 * row + 1, f"Shares of the variance of {asset}", ylim=(0, 1))
        subject.stack(axes, days, shares, colours)
    return canvas.figure
