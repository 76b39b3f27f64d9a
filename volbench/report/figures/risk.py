"""Figures of VaR, of Basel's zones over a moving 250 days, and of losses."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from volbench.api import wording
from volbench.api.metric import Scope
from volbench.report.figures.canvas import Canvas, remark, rule_zero
from volbench.report.figures.style import (
    COLOURS,
    DOTS,
    GREY,
    INK,
    RED,
    STEPS,
    area_entry,
    line_entry,
    line_legend,
    line_style,
    short,
    styled,
)
from volbench.report.figures.subject import Subject
from volbench.report.ranking.boards import Ranking, loss_rows
from volbench.report.ranking.coverage import YEAR, zone_of, zone_starts
from volbench.report.stored.conditions import among, in_scope
from volbench.report.text import words

_ZONES = {"green": "#e1f2e4", "yellow": "#fdf0c4", "red": "#f9d9d6"}


@styled()
def var(subject: Subject, case: Scope) -> Figure:
    subject, level = subject.within(case), case[1] or 0
    found = subject.read(
        "model",
        ["realized", "var"],
        f"""risk WHERE {subject.results.of(subject.group)} AND {subject.asked()} AND {in_scope(case)}
        AND model {among(subject.models)}""",
    )
    result, bound, hit = {"color": GREY, "linewidth": 0.6}, {"color": COLOURS[0]}, {"color": RED, **DOTS}
    legend = [
        line_entry(f"{'Result' if case[0] in subject.group.books else 'Return'} of {case[0]}", result),
        line_entry(subject.titled(f"{words.percent(level)} VaR"), bound),
        line_entry("Hit", hit),
    ]
    values = np.concatenate([own for _, *columns in found.values() for own in columns])
    low, high, first = values.min(), values.max(), min(dates[0] for dates, *_ in found.values())
    canvas = Canvas(len(subject.models), 2 if len(subject.models) > 3 else 1, 1.55, legend)
    for index, model in enumerate(subject.models):
        dates, realized, bounds = found[model]
        hits = realized < bounds
        title = f"{short(model, 34)}: {wording.count(int(hits.sum()), 'hit')}, {level * len(dates):,.1f} expected"
        axes = canvas.time_panel(index, title)
        subject.plot(axes, dates, realized, result)
        subject.plot(axes, dates, bounds, bound)
        axes.plot(dates[hits], realized[hits], **hit)
        # Every panel has the same axes, though some runs start later.
        axes.update_datalim([(date2num(first), low), (date2num(first), high)])
    return canvas.figure


def zones(subject: Subject, case: Scope) -> Figure:
    subject, rows = (
        subject.within(case),
        f"risk WHERE {subject.results.shared_days(subject.group)} AND {in_scope(case)}",
    )
    return zones_of(subject, subject.read("model", ["hit"], f"{rows} AND model {among(subject.models)}"), case[1] or 0)


@styled()
def zones_of(subject: Subject, daily: Mapping[str, Sequence[np.ndarray]], level: float) -> Figure:
    """`daily` has each model's dates and hits."""
    yellow, red = zone_starts(level)
    found = {m: (dates[YEAR - 1 :], np.convolve(hits, np.ones(YEAR), "valid")) for m, (dates, hits) in daily.items()}
    edges = [-0.5, yellow - 0.5, red - 0.5, 1.08 * max(red + 1, *(hits.max() for _, hits in found.values()))]
    labels = [f"Green: up to {yellow - 1} hits", f"Yellow: from {yellow}", f"Red: from {red}"]
    legend = list(map(area_entry, labels, _ZONES.values()))
    canvas = Canvas(len(subject.models), 2 if len(subject.models) > 3 else 1, 1.25, legend)
    for index, model in enumerate(subject.models):
        dates, hits = found[model]
        last = int(hits[-1])
        title = f"{short(model, 34)}: ends {zone_of(last, level)}, with {last}"
        axes = canvas.time_panel(index, title, counts=True, ylim=(edges[0], edges[-1]))
        axes.grid(visible=False)
        for (low, high), colour in zip(pairwise(edges), _ZONES.values(), strict=True):
            axes.axhspan(low, high, color=colour, linewidth=0, zorder=0)
        subject.plot(axes, dates, hits, {"color": INK, **STEPS})
    return canvas.figure


@styled()
def loss_differences(subject: Subject, rankings: Sequence[Ranking]) -> Figure:
    canvas = Canvas(len(rankings), 2 if len(rankings) > 2 else 1, 1.9, line_legend(subject.models))
    for index, ranking in enumerate(rankings):
        assert ranking.by is not None
        best, portfolio = ranking.places[0].model, ranking.scope[0]
        rows = f"losses WHERE model {among([best, *subject.models])} AND {loss_rows(subject.results, ranking)}"
        losses = subject.read("model", ["value"], rows)
        own_weights = portfolio in subject.group.own_weights
        where = "" if portfolio is None else f", {portfolio if own_weights else words.case_words(ranking.scope)}"
        axes = canvas.time_panel(index, subject.titled(words.capital(ranking.by.title) + where), ymargin=0.1)
        for k, model in enumerate(subject.models):
            if model in losses and best in losses:
                subject.plot(axes, losses[best][0], (losses[model][1] - losses[best][1]).cumsum(), line_style(k))
        rule_zero(axes)
        remark(axes, f"less that of {short(best)}")
    return canvas.figure
