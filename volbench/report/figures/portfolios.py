"""Charts of portfolios: their weights, their return after costs, and the assets that they could hold."""

from collections.abc import Mapping, Sequence

import numpy as np

from volbench.api import wording
from volbench.report.figures.chart import (
    COLOURS,
    GREY,
    INK,
    Chart,
    Panel,
    Series,
    Style,
    line_legend,
    line_style,
    short,
)
from volbench.report.figures.subject import Subject, on_days
from volbench.report.stored.conditions import among, between
from volbench.report.stored.portfolios import PortfolioPerformance
from volbench.report.text.portfolios import equal_portfolios
from volbench.store.file.connection import literal

#: Up to this many assets each has a line. Of more, the largest positions are stacked.
LINES = len(COLOURS)
_STACKED = 7
_OTHERS, _BENCHMARK = Style("#d5d9df", "area"), Style("#7a828c", dashes="--", zorder=1.9)
_LONG, _SHORT = Style(INK, "steps"), Style(INK, "steps", dashes=":", width=1.1)


def weights(subject: Subject, portfolio: str, assets: Sequence[str] | None = None) -> Chart:
    """A panel for each model, or only one if the weights are the same under all."""
    group, results = subject.group, subject.results
    by_model = portfolio in group.own_weights
    models = subject.models if by_model else [min(subject.models, key=lambda model: group.runs[model].n_days)]
    rows = f"""weights WHERE {results.where} AND dataset = {literal(group.dataset)} AND {subject.asked()}
        AND portfolio = {literal(portfolio)} AND model {among(models)}"""
    # A book has no weights on a day on which it is empty, so the days come from the data.
    days = {model: subject.days([model]) for model in models}
    what = "Positions" if portfolio in group.books else "Weights"
    titles = {m: subject.titled(f"{what} of {short(portfolio, 20)}" + f": {short(m, 28)}" * by_model) for m in models}
    if assets is None and len(group.assets) > LINES:
        return _stacked(subject, rows, days, titles)
    subject.check_assets(assets := group.assets if assets is None else assets)
    found = subject.read("model, asset", ["weight"], f"{rows} AND asset {among(assets)}")
    panels = []
    for model, own in days.items():
        held = [on_days(own, found.get((model, asset)), 0) for asset in assets]
        lines = [subject.line(own, values, line_style(k)) for k, values in enumerate(held)]
        panels.append(Panel(titles[model], lines, zero=True))
    _share_axes(panels)
    return Chart(panels, 2 if len(panels) > 3 else 1, 1.55, line_legend(assets))


def _share_axes(panels: list[Panel]) -> None:
    """Unless one model's weights would flatten another's."""
    values = [np.concatenate([[0], *(series.values for series in panel.series)]) for panel in panels]
    low, high = min(own.min() for own in values), max(own.max() for own in values)
    if 0 < high - low <= 4 * min(np.ptp(own) for own in values):
        for panel in panels:
            panel.low, panel.high = low - 0.05 * (high - low), high + 0.05 * (high - low)


def _stacked(subject: Subject, rows: str, days: Mapping[str, np.ndarray], titles: Mapping[str, str]) -> Chart:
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
    colours, panels = [*COLOURS[: len(largest)], _OTHERS.colour], []
    for model, own in days.items():
        dates, *sums = totals.get(model, [own[:0], *np.empty((4, 0))])
        long, sold, n_long, n_short = (on_days(own, [dates, values], 0) for values in sums)
        held = np.array([on_days(own, found.get((model, asset)), 0) for asset in largest]).reshape(-1, len(own))
        areas = []
        for part, total in (held.clip(min=0), long), (held.clip(max=0), sold):
            areas += subject.stack(own, np.vstack([part, total - part.sum(axis=0)]), colours)
        counts = [subject.line(own, n, style) for n, style in ((n_long, _LONG), (n_short, _SHORT)) if n.any()]
        panels += [Panel(titles[model], areas, zero=True), Panel("Number of positions", counts, low=0, counts=True)]
    _share_axes(panels[::2])
    legend = [(asset, Style(colour, "area")) for asset, colour in zip(largest, colours, strict=False)]
    legend += [("All others", _OTHERS), ("Long", _LONG)]
    sells = any(series.style == _SHORT for panel in panels for series in panel.series)
    return Chart(panels, 2, 1.7, legend + [("Short", _SHORT)] * sells)


def net_returns(subject: Subject, wanted: Sequence[str], most: int | None = None) -> Chart:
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

    def line(own: PortfolioPerformance, model: str, style: Style) -> Series:
        (dates, net), whole = found[own.portfolio, model], own.terms[model].whole
        return subject.line(
            dates, 100 * ((1 + net / whole).clip(min=0).cumprod() - 1) if whole else net.cumsum(), style
        )

    panels, compared = [], False
    for own in portfolios:
        terms = own.terms[own.first]
        if own.own_weights:
            lines = [line(own, model, line_style(k)) for k, model in enumerate(subject.models) if model in own.terms]
        else:
            lines = [line(own, own.first, Style(INK))]
        if benchmark and own is not benchmark and not terms.money:
            compared, lines = True, [*lines, line(benchmark, benchmark.first, _BENCHMARK)]
        unit = "compounded, %" if terms.whole else "in money" if terms.money else "summed"
        panels.append(Panel(subject.titled(f"{short(own.portfolio, 32)}: net return, {unit}"), lines, zero=True))
    legend = line_legend(subject.models if any(own.own_weights for own in portfolios) else [])
    if benchmark and compared:
        legend.append((f"Portfolio {benchmark.portfolio}", _BENCHMARK))
    return Chart(panels, 2 if len(panels) > 2 else 1, 1.9, legend)


def assets_in(subject: Subject) -> Chart:
    """How many assets had a return on each day, and how many each refit took in."""
    group = subject.group
    dataset_id = literal(group.runs[subject.models[0]].dataset_id)
    rows = f"returns WHERE dataset_id = {dataset_id} AND {between(group.first_date, group.last_date)}"
    days, quoted = subject.read("true", ["n"], f"(SELECT date, count(value) AS n FROM {rows} GROUP BY date)")[True]
    run, *others = group.schedules
    ends, fitted = subject.read("true", ["assets"], subject.results.refits(group, run), "train_end")[True]
    styles = Style(GREY, "steps", width=1.2), Style(COLOURS[0], "steps", width=1.2, zorder=3)
    in_force = fitted[(np.searchsorted(ends, days) - 1).clip(min=0)]
    lines = [subject.line(days, values, style) for values, style in zip((quoted, in_force), styles, strict=True)]
    panel = Panel(f"Of {wording.count(len(group.assets), 'asset')}", lines, margin=0.1, counts=True)
    labels = f"With a return that {group.period}", "In the refit" + f" of {short(run.model, 40)}" * bool(others)
    return Chart([panel], 1, 1.7, list(zip(labels, styles, strict=True)))
