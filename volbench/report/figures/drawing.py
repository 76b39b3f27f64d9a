"""Draws each figure for some models of one group."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from volbench.api.errors import InputError, unknown
from volbench.report.figures import canvas
from volbench.report.figures.canvas import GREY, INK, RED, Sheet, line_style, styled
from volbench.report.groups import COVARIANCE, Group, Scope
from volbench.report.ranking.boards import Ranking, loss_rows
from volbench.report.results import Results, among, between, in_scope, literal
from volbench.report.text import words

#: More lines or panels than this cannot be read.
MOST = 6
_FAMILIES = 4


@dataclass(frozen=True)
class Subject:
    """The models to draw, in the order of their colours. `thin` bounds the points of a line, for the page."""

    results: Results
    group: Group
    models: Sequence[str]
    thin: bool = False

    def read(self, query: str) -> pd.DataFrame:
        return self.results.store.sql(query)

    def within(self, scope: Scope) -> "Subject":
        """Without the models that have nothing in this scope."""
        if models := [model for model in self.models if self.group.has(model, scope)]:
            return replace(self, models=models)
        what = "covariances" if scope == COVARIANCE else f"VaR for {words.case_words(scope)}"
        raise InputError(f"{words.listed(list(self.models))} gave no {what}. Name another model, portfolio or level.")

    def of_runs(self, view: str, models: Sequence[str] | None = None) -> str:
        """A view of runs as `x`, joined to the campaign's own labels as `c`."""
        runs = [self.group.runs[model] for model in models or self.models]
        return (
            f"{view} x JOIN campaign_runs c USING (run_id) WHERE {self.results.where} "
            f"AND c.dataset = {literal(self.group.dataset)} AND c.model {among(run.model for run in runs)} "
            f"AND run_id {among(run.run_id for run in runs)} AND x.fit_no < c.n_fits"
        )

    def asked(self, column: str = "date") -> str:
        """The SQL condition for the dates that were asked for, up to the campaign's last."""
        return between(self.results.start, min(self.results.end, self.group.last_date), column)

    def titled(self, title: str) -> str:
        return f"{title} (in sample)" if self.group.in_sample else title

    def line(self, axes: Axes, dates: Any, values: Any, buckets: int = canvas.BUCKETS, **style: Any) -> Line2D:
        dates, values = np.asarray(dates), np.asarray(values, dtype=float)
        if len(values) == 1:
            style = {"marker": "o", "markersize": 3} | style
        return axes.plot(*(canvas.thinned(dates, values, buckets) if self.thin else (dates, values)), **style)[0]

    def by_model(self, axes: Axes, rows: pd.DataFrame) -> None:
        """One line for each model, from the columns model, date and value."""
        for model, own in rows.groupby("model", sort=False):
            self.line(axes, own["date"], own["value"], **line_style(self.models.index(model)))


def _handles(lines: int) -> list[Line2D]:
    return [Line2D([], [], **line_style(i)) for i in range(lines)]


@styled()
def var(subject: Subject, case: Scope) -> Figure:
    subject = subject.within(case)
    rows = subject.read(
        f"""SELECT model, date, realized, var, hit FROM risk WHERE {subject.results.of(subject.group)}
        AND {subject.asked()} AND {in_scope(case)} AND model {among(subject.models)} ORDER BY date"""
    )
    level = case[1] or 0
    legend = [
        f"{'Result' if case[0] in subject.group.books else 'Return'} of {case[0]}",
        subject.titled(f"{words.percent(level)} VaR"),
        "Hit",
    ]
    sheet = Sheet(len(subject.models), 2 if len(subject.models) > 3 else 1, 1.55, legend)
    low, high = min(rows["realized"].min(), rows["var"].min()), max(rows["realized"].max(), rows["var"].max())
    for i, model in enumerate(subject.models):
        own = rows[rows["model"] == model]
        hits = own[own["hit"]]
        title = f"{canvas.short(model, 34)}: {words.count(len(hits), 'hit')}, {level * len(own):,.1f} expected"
        axes = sheet.panel(i, title, ylim=(low - 0.05 * (high - low), high + 0.03 * (high - low)))
        handles = [
            subject.line(axes, own["date"], own["realized"], color=GREY, linewidth=0.6),
            subject.line(axes, own["date"], own["var"], color=canvas.COLOURS[0]),
        ]
        # Each marker takes a line of the SVG, so many go in as one picture.
        handles += axes.plot(hits["date"], hits["realized"], "o", color=RED, ms=2.6, mew=0, rasterized=len(hits) > 400)
        axes.update_datalim([(axes.convert_xunits(rows["date"].min()), low)])  # One time axis for all panels.
    return sheet.finish(handles)


@styled()
def volatilities(subject: Subject, assets: Sequence[str]) -> Figure:
    subject = subject.within(COVARIANCE)
    _check_assets(subject.group, assets)
    rows = subject.read(
        f"""SELECT c.model, asset_i AS asset, date, sqrt(covariance) AS value FROM {subject.of_runs("forecasts")}
        AND {subject.asked()} AND asset_i = asset_j AND asset_i {among(assets)} ORDER BY date"""
    )
    sheet = Sheet(len(assets), 2 if len(assets) > 3 else 1, 1.45, subject.models)
    for i, asset in enumerate(assets):
        axes = sheet.panel(i, subject.titled(f"Volatility of {asset}"))
        subject.by_model(axes, rows[rows["asset"] == asset])
        axes.set_ylim(bottom=0)
    return sheet.finish(_handles(len(subject.models)))


@styled()
def correlations(subject: Subject, pairs: Sequence[tuple[str, str]] | None) -> Figure:
    subject, assets = subject.within(COVARIANCE), subject.group.assets
    if len(assets) < 2:
        raise InputError(f"{subject.group.dataset} has one asset, so there are no correlations to draw.")
    if pairs is None and len(assets) > 4:
        return _average_correlation(subject)
    pairs = list(combinations(assets, 2)) if pairs is None else pairs
    if any(isinstance(pair, str) or len(set(pair)) != 2 for pair in pairs):
        raise InputError(f"pairs must each hold two different assets, as in [({assets[0]!r}, {assets[1]!r})].")
    _check_assets(subject.group, names := [asset for pair in pairs for asset in pair])
    rows = subject.read(
        f"""SELECT c.model, asset_i, asset_j, date, correlation AS value FROM {subject.of_runs("forecasts")}
        AND {subject.asked()} AND asset_i <> asset_j AND asset_i {among(names)} AND asset_j {among(names)}
        ORDER BY date"""
    )
    sheet = Sheet(len(pairs), 2 if len(pairs) > 3 else 1, 1.45, subject.models)
    for i, pair in enumerate(pairs):
        axes = sheet.panel(i, subject.titled(f"Correlation of {pair[0]} and {pair[1]}"))
        subject.by_model(axes, rows[rows["asset_i"].isin(pair) & rows["asset_j"].isin(pair)])
    return sheet.finish(_handles(len(subject.models)))


def _average_correlation(subject: Subject) -> Figure:
    assets, first = subject.group.assets, subject.models[0]
    off_diagonal = f"AND {subject.asked()} AND asset_i <> asset_j GROUP BY ALL"
    daily = subject.read(
        f"""SELECT c.model, date, avg(correlation) AS value FROM {subject.of_runs("forecasts")} {off_diagonal}
        ORDER BY date"""
    )
    means = subject.read(
        f"SELECT asset_i, asset_j, avg(correlation) FROM {subject.of_runs('forecasts', [first])} {off_diagonal}"
    )
    matrix, place = np.full((len(assets), len(assets)), np.nan), {asset: i for i, asset in enumerate(assets)}
    for one, other, value in means.itertuples(index=False):
        matrix[place[one], place[other]] = matrix[place[other], place[one]] = value
    sheet = Sheet(2, 2, 3.6, subject.models)
    pairs = len(assets) * (len(assets) - 1) // 2
    subject.by_model(sheet.panel(0, subject.titled(f"Average correlation of the {pairs:,} pairs")), daily)
    axes = sheet.panel(1, f"Mean over time: {canvas.short(first, 24)}", dated=False, anchor="E")
    limit = max(float(np.nanmax(np.abs(matrix))), 0.01)
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="none")
    ticks = range(0, len(assets), -(-len(assets) // 25))
    axes.set_yticks(ticks, [f"{canvas.short(assets[i], 10)} {i + 1:>2}" for i in ticks], fontsize=7, parse_math=False)
    axes.set_xticks(ticks, [str(i + 1) for i in ticks], fontsize=7)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    sheet.figure.colorbar(image, ax=axes, fraction=0.07, pad=0.03, shrink=0.8, aspect=30, anchor=(0, 0.5))
    return sheet.finish(_handles(len(subject.models)))


@styled()
def loss_differences(subject: Subject, rankings: Sequence[Ranking]) -> Figure:
    sheet = Sheet(len(rankings), 2 if len(rankings) > 2 else 1, 1.9, subject.models)
    for i, ranking in enumerate(rankings):
        assert ranking.by is not None
        best, portfolio = ranking.places[0].model, ranking.scope[0]
        losses = subject.read(
            f"""SELECT model, date, value FROM losses WHERE model {among([best, *subject.models])}
            AND {loss_rows(subject.results, ranking)}"""
        ).pivot(index="date", columns="model", values="value")
        own_weights = portfolio in subject.group.own_weights
        where = "" if portfolio is None else f", {portfolio if own_weights else words.case_words(ranking.scope)}"
        axes = sheet.panel(i, subject.titled(words.capital(ranking.by.title) + where))
        zero = f"less that of {canvas.short(best)}"
        axes.text(0.015, 0.98, zero, transform=axes.transAxes, va="top", color=INK, fontsize=8, zorder=4)
        axes.set_ymargin(0.1)
        for k, model in enumerate(subject.models):
            if model in losses:
                subject.line(axes, losses.index, (losses[model] - losses[best]).cumsum(), **line_style(k))
        axes.axhline(0, color=INK, linewidth=0.5)
    return sheet.finish(_handles(len(subject.models)))


def parameter_paths(subject: Subject) -> dict[str, dict[str, pd.DataFrame]]:
    """By model, then by family: a frame of refits by parameters. A family is a name less its assets and indices."""
    rows = subject.read(
        f"""SELECT c.model, name, train_end, value FROM (SELECT * FROM parameters JOIN
            (SELECT run_id, fit_no, train_end FROM fits) USING (run_id, fit_no)) {subject.of_runs("")}
            AND {subject.asked("train_end")}"""
    )
    assets = "|".join(map(re.escape, sorted(subject.group.assets, key=len, reverse=True)))
    paths: dict[str, dict[str, pd.DataFrame]] = {}
    for model in subject.models:
        table = (
            rows[rows["model"] == model]
            .pivot(index="train_end", columns="name", values="value")
            .dropna(axis=1, how="all")
        )
        families: dict[str, list[str]] = {}
        for name in table.columns:
            families.setdefault(re.sub(rf"\[.*\]$|^(?:{assets})[.:](?=.)", "", name, flags=re.DOTALL), []).append(name)
        if families:
            # Papers give single letters to the parameters of the recursion. Then come those that no asset repeats.
            order = sorted(families, key=lambda name: (len(name) > 1, len(families[name]), name == "omega", name))
            paths[model] = {family: table[families[family]] for family in order}
    return paths


@styled()
def parameters(subject: Subject, paths: dict[str, dict[str, pd.DataFrame]], whole: bool = False) -> Figure:
    """A row for each model with its first families, or with `whole` as many rows as all of them take."""
    shown = {model: list(found.items())[: None if whole else _FAMILIES] for model, found in paths.items()}
    columns = min(_FAMILIES, max(map(len, shown.values())))
    rows = sum(-(-len(families) // columns) for families in shown.values())
    by_asset = any(_per_asset(subject, table) for families in shown.values() for _, table in families)
    legend = subject.group.assets if by_asset else []
    sheet, start = Sheet(rows * columns, columns, 1.0, legend, gap=0.8), 0
    for model, families in shown.items():
        for i, (family, table) in enumerate(families):
            width, owners = table.shape[1], _per_asset(subject, table)
            title = table.columns[0] if width == 1 else family if owners else f"{family}: {width:,} entries"
            if width > 40:
                table, title = table.iloc[:, np.linspace(0, width - 1, 40, dtype=int)], f"{family}: 40 of {width:,}"
            axes = sheet.panel(start + i, title)
            for k, name in enumerate(table.columns):
                style = line_style(owners[k]) if owners else {"color": INK, "alpha": 1 if width == 1 else 0.55}
                style["linewidth"] = 1.1 if width <= 8 else 0.6
                subject.line(axes, table.index, table[name], 125 if width <= 8 else 25, **style)
            if i == 0:
                place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
                axes.annotate(canvas.short(model, 100), (0, 1), (0, 19), fontweight="bold", **place)
        start += -(-len(families) // columns) * columns
    return sheet.finish(_handles(len(legend)))


def _per_asset(subject: Subject, table: pd.DataFrame) -> list[int]:
    """The asset of each parameter, if there is one parameter for each of a few assets."""
    assets = subject.group.assets
    if not 1 < table.shape[1] == len(assets) <= len(canvas.COLOURS):
        return []
    owners = [
        i
        for name in table.columns
        for i, asset in enumerate(assets)
        if name.endswith((f"[{asset}]", f"[{asset},{asset}]", f"[{asset}->{asset}]"))
        or name.startswith((f"{asset}.", f"{asset}:"))
    ]
    return owners if sorted(owners) == list(range(len(assets))) else []


def structural_models(results: Results, group: Group) -> set[str]:
    ids = among(run.run_id for run in group.runs.values())
    found = {row[0] for row in results.store.rows(f"SELECT DISTINCT run_id FROM transmission WHERE run_id {ids}")}
    return {model for model, run in group.runs.items() if run.run_id in found}


@styled()
def transmission(subject: Subject, model: str) -> Figure:
    rows = subject.read(
        f"SELECT date, asset, shock, value FROM {subject.of_runs('transmission', [model])} AND {subject.asked()}"
    )
    assets = subject.group.assets
    shown = assets[:MOST] if subject.thin else assets
    sheet = Sheet(2 * len(shown), 2, 1.3, [f"{asset} shock" for asset in assets])
    for i, asset in enumerate(shown):
        responses = rows[rows["asset"] == asset].pivot(index="date", columns="shock", values="value")[assets]
        axes = sheet.panel(2 * i, subject.titled(f"Response of {asset} to a unit shock"))
        for k, shock in enumerate(assets):
            subject.line(axes, responses.index, responses[shock], **line_style(k))
        shares = (responses**2).div((responses**2).sum(axis=1), axis=0)
        if subject.thin:  # Means of stretches still add up to one, which their extremes would not.
            size = -(-len(shares) // canvas.BUCKETS)
            shares = shares.rolling(size, center=True, min_periods=1).mean().iloc[::size]
        colours = [line_style(k)["color"] for k in range(len(assets))]
        axes = sheet.panel(2 * i + 1, f"Shares of the variance of {asset}", ylim=(0, 1))
        axes.stackplot(shares.index, shares.to_numpy().T, colors=colours, linewidth=0, zorder=2)
    return sheet.finish(_handles(len(assets)))


def _check_assets(group: Group, assets: Sequence[str]) -> None:
    if not assets:
        raise InputError("no asset is named. Name at least one, or leave the argument out.")
    for asset in assets:
        if asset not in group.assets:
            raise InputError(unknown("asset", asset, group.assets))
