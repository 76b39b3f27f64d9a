"""Charts of the forecast matrices: volatilities, correlations and structural transmission."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from volbench.api.errors import InputError
from volbench.report.figures.chart import Chart, Map, Panel, line_legend, line_style, short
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


def volatilities(subject: Subject, assets: Sequence[str] | None) -> Chart:
    subject = with_matrices(subject)
    subject.check_assets(assets := _first_assets(subject) if assets is None else assets)
    rows = f"asset_i = asset_j AND asset_i {among(assets)} AND asset_j {among(assets)}"
    found = _forecasts(subject, "asset_i", "sqrt(covariance)", rows)
    panels = [_panel(subject, f"Volatility of {asset}", found, asset, low=0) for asset in assets]
    return Chart(panels, 2 if len(assets) > 3 else 1, 1.45, line_legend(subject.models))


def _first_assets(subject: Subject) -> list[str]:
    """Of ragged data, the first of those that were in the most refits."""
    if not subject.group.ragged:
        return subject.group.assets[:MOST]
    own = f"run_id = {literal(subject.run_id(subject.models[0]))}"
    refits = dict(subject.results.store.rows(f"SELECT asset, count(*) FROM fit_assets WHERE {own} GROUP BY ALL"))
    return sorted(subject.group.assets, key=lambda asset: -refits.get(asset, 0))[:MOST]


def correlations(subject: Subject, pairs: Iterable[Sequence[str]] | None) -> Chart:
    subject, assets = with_matrices(subject), subject.group.assets
    if len(assets) < 2:
        raise InputError(f"{subject.group.dataset} has one asset, so there are no correlations to draw.")
    if pairs is None and len(assets) > _PAIRED:
        return _average_correlation(subject)
    chosen = list(combinations(assets, 2)) if pairs is None else _checked_pairs(pairs, assets)
    subject.check_assets(names := [asset for pair in chosen for asset in pair])
    rows = f"asset_i <> asset_j AND asset_i {among(names)} AND asset_j {among(names)}"
    found = _forecasts(subject, "asset_i, asset_j", "correlation", rows)
    panels = [
        _panel(subject, f"Correlation of {pair[0]} and {pair[1]}", found, *sorted(pair, key=assets.index))
        for pair in chosen
    ]
    return Chart(panels, 2 if len(panels) > 3 else 1, 1.45, line_legend(subject.models))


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


def _panel(
    subject: Subject, title: str, found: dict[Any, list[np.ndarray]], *key: str, low: float | None = None
) -> Panel:
    lines = subject.by_run(found, *key)
    return Panel(subject.titled(title), lines, low, note="" if lines else "No forecast: never in on these dates")


def _average_correlation(subject: Subject) -> Chart:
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
    line = Panel(subject.titled(title), subject.by_run(daily), note=sampled and f"on {sampled}")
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
    return Chart([line, Map(title, matrix, assets)], 2, 3.6, line_legend(subject.models))


def structural_models(results: Results, group: Group) -> set[str]:
    ids = among(run.run_id for run in group.runs.values())
    found = {row[0] for row in results.store.rows(f"SELECT DISTINCT run_id FROM transmission WHERE run_id {ids}")}
    return {model for model, run in group.runs.items() if run.run_id in found}


def transmission(subject: Subject, model: str) -> Chart:
    subject, assets, panels = replace(subject, models=[model]), subject.group.assets, []
    shown, days = assets[:MOST] if subject.thin else assets, subject.days()
    found = subject.read("asset, shock", ["value"], f"transmission WHERE {subject.of_runs()} AND asset {among(shown)}")
    colours = [line_style(k).colour for k in range(len(assets))]
    for asset in shown:
        responses = np.array([on_days(days, found.get((asset, shock)), np.nan) for shock in assets])
        lines = [subject.line(days, own, line_style(k)) for k, own in enumerate(responses)]
        squares = np.nan_to_num(responses**2)
        shares = np.divide(squares, squares.sum(axis=0), out=squares, where=squares > 0)
        panels += [
            Panel(subject.titled(f"Response of {asset} to a unit shock"), lines),
            Panel(f"Shares of the variance of {asset}", subject.stack(days, shares, colours), 0, 1),
        ]
    return Chart(panels, 2, 1.3, line_legend([f"{asset} shock" for asset in assets]))
