"""The figure of the probability integral transforms (PIT), which shows where a forecast distribution is wrong."""

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from volbench.api.metric import Scope
from volbench.report.figures.canvas import Canvas, rule_zero
from volbench.report.figures.style import COLOURS, DOTS, GRID, area_entry, short, styled
from volbench.report.figures.subject import BUCKETS, Subject
from volbench.report.stored.conditions import among, in_scope
from volbench.report.text import words

_BINS = 20
_BAND = np.array([[0.025], [0.975]])
# A return beyond a law's bound has the PIT 0 or 1, and no normal score.
_EDGE = 1e-9
# The tails have so many dots each, however the rest is thinned.
_TAIL_DOTS = 100


def transforms(subject: Subject, case: Scope) -> dict[str, np.ndarray]:
    """On the shared days, by model. A VaR made elsewhere has none, nor has a run that an older volbench scored."""
    rows = f"risk WHERE {subject.results.shared_days(subject.group)} AND {in_scope(case)} AND pit BETWEEN 0 AND 1"
    found = subject.read("model", ["pit"], f"{rows} AND model {among(subject.models)}")
    return {model: found[model][1] for model in subject.models if model in found}


@styled()
def pit(subject: Subject, case: Scope, by_model: dict[str, np.ndarray]) -> Figure:
    """A row for each model: the histogram of its `transforms`, and their normal scores less those expected."""
    legend = [area_entry(subject.titled(f"PIT of {case[0]}"), COLOURS[0]), area_entry("95% band of each point", GRID)]
    canvas, tests = Canvas(2 * len(by_model), 2, 1.25, legend), subject.group.with_role(case, "calibration-test")
    rows = []
    for index, (model, values) in enumerate(by_model.items()):
        p = tests[0][model].p_value if tests else None
        title = f"{short(model, 40)}: density of the PIT" + ("" if p is None else f", {words.p_words(p)}")
        left = canvas.panel(2 * index, title, xlim=(0, 1))
        right = canvas.panel(2 * index + 1, "Normal scores less those expected, by the expected score")
        _histogram(left, values)
        _scores(right, values, thin=subject.thin)
        rows.append((left, right))
    for column in zip(*rows, strict=True):
        lows, highs = zip(*(axes.get_ylim() for axes in column), strict=True)
        for axes in column:
            axes.set_ylim(min(lows), max(highs))
    return canvas.figure


def _histogram(axes: Axes, values: np.ndarray) -> None:
    counts = scipy.special.bdtrik(_BAND[:, 0], len(values), 1 / _BINS) + 0.5
    axes.axhspan(*(_BINS * counts / len(values)), color=GRID, linewidth=0)
    axes.stairs(*np.histogram(values, _BINS, (0, 1), density=True), color=COLOURS[0], linewidth=1.4, baseline=None)
    axes.set_ylim(bottom=0)


def _scores(axes: Axes, values: np.ndarray, *, thin: bool) -> None:
    """Of T uniform values, the k-th lowest has the law Beta(k, T + 1 - k)."""
    days = len(values)
    ranks = np.arange(1, days + 1)
    if thin:
        ranks = ranks[(np.minimum(ranks, days - ranks) <= _TAIL_DOTS) | (ranks % (days // BUCKETS + 1) == 0)]
    expected = scipy.special.ndtri(scipy.special.betaincinv(ranks, days + 1 - ranks, 0.5))
    band = scipy.special.ndtri(scipy.special.betaincinv(ranks, days + 1 - ranks, _BAND)) - expected
    axes.fill_between(expected, *band, color=GRID, linewidth=0)
    rule_zero(axes)
    scores = scipy.special.ndtri(np.sort(values)[ranks - 1].clip(_EDGE, 1 - _EDGE))
    axes.plot(expected, scores - expected, color=COLOURS[0], **DOTS)
