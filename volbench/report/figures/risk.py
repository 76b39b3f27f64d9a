"""Charts of VaR, of Basel's zones over a moving 250 days, and of losses."""

from collections.abc import Sequence
from itertools import accumulate
from math import comb

import numpy as np

from volbench.api import wording
from volbench.report.figures.chart import (
    COLOURS,
    GREY,
    INK,
    RED,
    Chart,
    Panel,
    Series,
    Style,
    line_legend,
    line_style,
    short,
)
from volbench.report.figures.subject import Subject
from volbench.report.ranking.boards import Ranking, loss_rows
from volbench.report.stored.conditions import among, in_scope
from volbench.report.stored.scores import Scope
from volbench.report.text import words

YEAR = 250
_ZONES = {"green": "#e1f2e4", "yellow": "#fdf0c4", "red": "#f9d9d6"}


def var(subject: Subject, case: Scope) -> Chart:
    subject, level = subject.within(case), case[1] or 0
    found = subject.read(
        "model",
        ["realized", "var"],
        f"""risk WHERE {subject.results.of(subject.group)} AND {subject.asked()} AND {in_scope(case)}
        AND model {among(subject.models)}""",
    )
    result, bound, hit = Style(GREY, width=0.6), Style(COLOURS[0]), Style(RED, "dots")
    values = np.concatenate([own for _, *columns in found.values() for own in columns])
    low, high, first = values.min(), values.max(), min(dates[0] for dates, *_ in found.values())
    panels = []
    for model in subject.models:
        dates, realized, bounds = found[model]
        hits = realized < bounds
        panels.append(
            Panel(
                f"{short(model, 34)}: {wording.count(int(hits.sum()), 'hit')}, {level * len(dates):,.1f} expected",
                [
                    subject.line(dates, realized, result),
                    subject.line(dates, bounds, bound),
                    Series(dates[hits], realized[hits], hit),
                ],
                low - 0.05 * (high - low),
                high + 0.03 * (high - low),
                span=[first],
            )
        )
    legend = [
        (f"{'Result' if case[0] in subject.group.books else 'Return'} of {case[0]}", result),
        (subject.titled(f"{words.percent(level)} VaR"), bound),
        ("Hit", hit),
    ]
    return Chart(panels, 2 if len(panels) > 3 else 1, 1.55, legend)


def zone_starts(level: float) -> tuple[int, int]:
    """The fewest hits of the yellow and the red zone: where that many or fewer have a probability of 95% and 99.99%."""
    at_most = accumulate(comb(YEAR, k) * level**k * (1 - level) ** (YEAR - k) for k in range(YEAR + 1))
    yellow, red = np.searchsorted(list(at_most), [0.95, 0.9999]).clip(1).tolist()
    return yellow, red


def zones(subject: Subject, case: Scope) -> Chart:
    subject, (yellow, red) = subject.within(case), zone_starts(case[1] or 0)
    rows = f"risk WHERE {subject.results.shared_days(subject.group)} AND {in_scope(case)}"
    found = {
        model: (dates[YEAR - 1 :], np.convolve(hits, np.ones(YEAR), "valid"))
        for model, (dates, hits) in subject.read("model", ["hit"], f"{rows} AND model {among(subject.models)}").items()
    }
    edges = [-0.5, yellow - 0.5, red - 0.5, 1.08 * max(red + 1, *(hits.max() for _, hits in found.values()))]
    bands, panels = list(zip(edges[:-1], edges[1:], _ZONES.values(), strict=True)), []
    for model in subject.models:
        last = int(found[model][1][-1])
        title = f"{short(model, 34)}: ends {list(_ZONES)[(last >= yellow) + (last >= red)]}, with {last}"
        line = subject.line(*found[model], Style(INK, "steps"))
        panels.append(Panel(title, [line], edges[0], edges[-1], bands=bands, counts=True))
    labels = [f"Green: up to {yellow - 1} hits", f"Yellow: from {yellow}", f"Red: from {red}"]
    legend = [(label, Style(colour, "area")) for label, colour in zip(labels, _ZONES.values(), strict=True)]
    return Chart(panels, 2 if len(panels) > 3 else 1, 1.25, legend)


def loss_differences(subject: Subject, rankings: Sequence[Ranking]) -> Chart:
    panels = []
    for ranking in rankings:
        assert ranking.by is not None
        best, portfolio = ranking.places[0].model, ranking.scope[0]
        rows = f"losses WHERE model {among([best, *subject.models])} AND {loss_rows(subject.results, ranking)}"
        losses = subject.read("model", ["value"], rows)
        lines = [
            subject.line(losses[best][0], (losses[model][1] - losses[best][1]).cumsum(), line_style(k))
            for k, model in enumerate(subject.models)
            if model in losses and best in losses
        ]
        own_weights = portfolio in subject.group.own_weights
        where = "" if portfolio is None else f", {portfolio if own_weights else words.case_words(ranking.scope)}"
        title = subject.titled(words.capital(ranking.by.title) + where)
        panels.append(Panel(title, lines, margin=0.1, note=f"less that of {short(best)}", zero=True))
    return Chart(panels, 2 if len(panels) > 2 else 1, 1.9, line_legend(subject.models))
