"""Figures of portfolios: their weights, their return after costs, and the assets that they could hold."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from volbench.api import wording
from volbench.report.figures.canvas import Canvas, rule_zero
from volbench.report.figures.style import (
    COLOURS,
    GREY,
    INK,
    STEPS,
    LineStyle,
    area_entry,
    line_entry,
    line_legend,
    line_style,
    short,
    styled,
)
from volbench.report.figures.subject import Subject, on_days
from volbench.report.stored.conditions import among, between
from volbench.report.stored.portfolios import PortfolioPerformance
from volbench.report.text.portfolios import equal_portfolios
from volbench.store.file.connection import literal

#: Up to this many assets each has a line. Of more, the largest positions are stacked.
LINES = len(COLOURS)
_STACKED = 7
_OTHERS = "#d5d9df"
_BENCHMARK: LineStyle = {"color": "#7a828c", "linestyle": "--", "zorder": 1.9}
_LONG: LineStyle = {"color": INK, **STEPS}
_SHORT: LineStyle = _LONG | {"linestyle": ":", "linewidth": 1.1}


@styled()
def weights(subject: Subject, portfolio: str, assets: Sequence[str] | None = None) -> Figure:
    """A panel for each model, or only one if the weights are the same under all."""
    group, results = subject.group, subject.results
    by_model = portfolio in group.own_weights
    models = subject.models if by_model else [min(subject.models, key=lambda model: group.runs[model].n_days)]
    rows = f"""weights WHERE {results.where} AND dataset = {literal(group.dataset)} AND {subject.asked()}
        AND portfolio = {literal(portfolio)} AND model {among(models)}"""
    # A book has no weights on a day on which it is empty, so the days come from the data.
    days = {model: subject.days([model]) for model in models}
    what = "Positions" if portfolio in group.books else "Weights"
    title = f"{what} of {short(portfolio, 20)}"
    titles = {model: subject.titled(f"{title}: {short(model, 28)}" if by_model else title) for model in models}
    if assets is None and len(group.assets) > LINES:
        return _stacked(subject, rows, days, titles)
    subject.check_assets(assets := group.assets if assets is None else assets)
    found = subject.read("model, asset", ["weight"], f"{rows} AND asset {among(assets)}")
    canvas = Canvas(len(days), 2 if len(days) > 3 else 1, 1.55, line_legend(assets))
    for index, (model, own) in enumerate(days.items()):
        axes = canvas.time_panel(index, titles[model])
        for k, asset in enumerate(assets):
            subject.plot(axes, own, on_days(own, found.get((model, asset)), 0), line_style(k))
        rule_zero(axes)
    _share_axes(canvas.figure.axes)
    return canvas.figure


def _share_axes(panels: Sequence[Axes]) -> None:
    """Give the panels one scale, unless one model's weights would then flatten another's."""
    ranges = np.array([axes.dataLim.intervaly for axes in panels])
    low, high = ranges.min(), ranges.max()
    if 0 < high - low <= 4 * np.ptp(ranges, axis=1).min():
        for axes in panels:
            axes.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))


def _stacked(subject: Subject, rows: str, days: Mapping[str, np.ndarray], titles: Mapping[str, str]) -> Figure:
    """Long positions above zero and short ones below, beside how many there are of each."""
    sizes = f"SELECT asset FROM {rows} GROUP BY asset ORDER BY round(sum(abs(weight)), 6) DESC, asset LIMIT {_STACKED}"
    largest = [asset for (asset,) in subject.results.store.rows(sizes)]
    found = subject.read("model, asset", ["weight"], f"{rows} AND asset {among(largest)}") if largest else {}
    totals = subject.read(
        "model",
        ["long", "short", "n_long", "n_short"],
        f"""(SELECT model, date, sum(greatest(weight, 0)) AS long, sum(least(weight, 0)) AS short,
            count_if(weight > 0) AS n_long, count_if(weight < 0) AS n_short FROM {rows} GROUP BY ALL)""",
    )
    colours = [*COLOURS[: len(largest)], _OTHERS]
    legend = [*map(area_entry, [*largest, "All others"], colours), line_entry("Long", _LONG)]
    if any(n_short.any() for *_, n_short in totals.values()):
        legend.append(line_entry("Short", _SHORT))
    canvas = Canvas(2 * len(days), 2, 1.7, legend)
    for row, (model, own) in enumerate(days.items()):
        dates, *sums = totals.get(model, [own[:0], *np.empty((4, 0))])
        long, sold, n_long, n_short = (on_days(own, [dates, values], 0) for values in sums)
        held = np.array([on_days(own, found.get((model, asset)), 0) for asset in largest]).reshape(-1, len(own))
        areas = canvas.time_panel(2 * row, titles[model])
        counts = canvas.time_panel(2 * row + 1, "Number of positions", counts=True)
        for part, total, number, style in (
            (held.clip(min=0), long, n_long, _LONG),
            (held.clip(max=0), sold, n_short, _SHORT),
        ):
            subject.stack(areas, own, np.vstack([part, total - part.sum(axis=0)]), colours)
            if number.any():
                subject.plot(counts, own, number, style)
        rule_zero(areas)
        counts.set_ylim(bottom=0)
        if not counts.lines:  # A book that is empty throughout has no dates to show.
            areas.set(xticks=[], yticks=[])
            counts.set(xticks=[], yticks=[])
    _share_axes(canvas.figure.axes[::2])
    return canvas.figure


@styled()
def net_returns(subject: Subject, wanted: Sequence[str], most: int | None = None) -> Figure:
    """A panel for each portfolio that has a ledger, with a line for each model and one for equal weights."""
    benchmark = next(iter(equal_portfolios(subject.group)), None)
    portfolios = [own for name, own in (subject.group.performance or {}).items() if name in wanted]
    if any(own is not benchmark and not own.terms[own.first].money for own in portfolios):
        portfolios = [own for own in portfolios if own is not benchmark]
    portfolios = portfolios[:most]
    names = among(own.portfolio for own in [*portfolios, *([benchmark] if benchmark else [])])
    rows = f"ledger WHERE {subject.results.shared_days(subject.group)} AND portfolio {names}"
    models = [*subject.models, *(own.first for own in [*portfolios, benchmark] if own)]
    found = subject.read("portfolio, model", ["net"], f"{rows} AND model {among(models)}")

    def plot(axes: Axes, own: PortfolioPerformance, model: str, style: LineStyle) -> None:
        (dates, net), whole = found[own.portfolio, model], own.terms[model].whole
        path = 100 * ((1 + net / whole).clip(min=0).cumprod() - 1) if whole else net.cumsum()
        subject.plot(axes, dates, path, style)

    compared = [own for own in portfolios if own is not benchmark and not own.terms[own.first].money]
    legend = line_legend(subject.models if any(own.own_weights for own in portfolios) else [])
    if benchmark and compared:
        legend.append(line_entry(f"Portfolio {benchmark.portfolio}", _BENCHMARK))
    canvas = Canvas(len(portfolios), 2 if len(portfolios) > 2 else 1, 1.9, legend)
    for index, own in enumerate(portfolios):
        terms = own.terms[own.first]
        unit = "compounded, %" if terms.whole else "in money" if terms.money else "summed"
        axes = canvas.time_panel(index, subject.titled(f"{short(own.portfolio, 32)}: net return, {unit}"))
        if own.own_weights:
            for k, model in enumerate(subject.models):
                if model in own.terms:
                    plot(axes, own, model, line_style(k))
        else:
            plot(axes, own, own.first, {"color": INK})
        if benchmark and own in compared:
            plot(axes, benchmark, benchmark.first, _BENCHMARK)
        rule_zero(axes)
    return canvas.figure


@styled()
def assets_in(subject: Subject) -> Figure:
    """How many assets had a return on each day, and how many each refit took in."""
    group = subject.group
    dataset_id = literal(group.runs[subject.models[0]].dataset_id)
    rows = f"returns WHERE dataset_id = {dataset_id} AND {between(group.first_date, group.last_date)}"
    days, quoted = subject.read("true", ["n"], f"(SELECT date, count(value) AS n FROM {rows} GROUP BY date)")[True]
    run, *others = group.schedules
    ends, fitted = subject.read("true", ["assets"], subject.results.refits(group, run), "train_end")[True]
    in_force = fitted[(np.searchsorted(ends, days) - 1).clip(min=0)]
    grey, blue = ({"color": colour, "linewidth": 1.2, **STEPS} for colour in (GREY, COLOURS[0]))
    legend = [
        line_entry(f"With a return that {group.period}", grey),
        line_entry(f"In the refit of {short(run.model, 40)}" if others else "In the refit", blue),
    ]
    canvas = Canvas(1, 1, 1.7, legend)
    axes = canvas.time_panel(0, f"Of {wording.count(len(group.assets), 'asset')}", counts=True, ymargin=0.1)
    subject.plot(axes, days, quoted, grey)
    subject.plot(axes, days, in_force, blue)
    return canvas.figure
