"""The figure of the fluctuation test."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from volbench.api.wording import count
from volbench.report.figures.canvas import Canvas, rule_zero
from volbench.report.figures.style import RED, LineStyle, line_entry, line_style, short, styled
from volbench.report.figures.subject import Subject
from volbench.report.ranking.explanation import Duel
from volbench.report.text import words

_CRITICAL: LineStyle = {"color": RED, "linestyle": "--", "linewidth": 0.8}


@styled()
def fluctuation(subject: Subject, duels: Sequence[Duel]) -> Figure:
    """A panel for each of the duels, which are of one pair and have the test."""
    pair = f"Gain of {short(duels[0].model, 22)} over {short(duels[0].against, 22)}"
    legend = [line_entry(pair, line_style(0)), line_entry("Critical values at 5%", _CRITICAL)]
    canvas = Canvas(len(duels), 2 if len(duels) > 2 else 1, 1.9, legend)
    for index, duel in enumerate(duels):
        test, ranking = duel.fluctuation, duel.ranking
        assert test is not None and ranking.by is not None
        portfolio = ranking.scope[0]
        own = portfolio if portfolio in ranking.group.own_weights else portfolio and words.case_words(ranking.scope)
        title = ", ".join(filter(None, [words.capital(ranking.by.title), own, words.p_words(test.p_value)]))
        axes = canvas.time_panel(index, subject.titled(title), ymargin=0.1)
        subject.plot(axes, duel.dates[test.window - 1 :], test.path, line_style(0))
        for bound in (-test.critical, test.critical):
            axes.axhline(bound, **_CRITICAL)
        rule_zero(axes)
        axes.set_ylabel(f"in the last {count(test.window, ranking.group.period)}")
    return canvas.figure
