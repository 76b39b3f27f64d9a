"""The figure of one model's VaR as it was issued, against the results."""

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from volbench.api import wording
from volbench.report.figures.canvas import Canvas
from volbench.report.figures.style import COLOURS, DOTS, GREY, INK, RED, LineStyle, line_entry, styled
from volbench.report.figures.subject import Subject
from volbench.report.ranking.coverage import YEAR
from volbench.report.text import words

if TYPE_CHECKING:
    import pandas as pd


@styled()
def as_issued(subject: Subject, days: "pd.DataFrame") -> Figure:
    """The `days` of a `TrackRecord` at one level: the latest year, and below it all of them if there are more."""
    result, backtest, hit = {"color": GREY, "linewidth": 0.7}, {"color": COLOURS[0]}, {"color": RED, **DOTS}
    issued, level = {"color": INK, "marker": ".", "markersize": 3}, days["level"].iloc[0]
    styles: dict[str, LineStyle] = {
        "Result": result,
        "VaR as issued": issued,
        "VaR of the backtest": backtest,
        "Hit": hit,
    }
    spans = {"The latest": days.tail(YEAR), "All": days} if len(days) > YEAR else {"All": days}
    canvas = Canvas(len(spans), 1, 1.9, [line_entry(*entry) for entry in styles.items()])
    for index, (which, own) in enumerate(spans.items()):
        dates, hits, was_issued = own["date"].to_numpy(), own["hit"].to_numpy(), own["issued"]
        found = f"{wording.count(int(hits.sum()), 'hit')} of the {words.percent(level)} VaR"
        span = f"{which} {wording.count(len(own), subject.group.period)}"
        axes = canvas.time_panel(index, f"{span}: {found}, {level * len(own):,.1f} expected")
        subject.plot(axes, dates, own["result"].to_numpy(), result)
        subject.plot(axes, dates, own["var"].mask(was_issued).to_numpy(), backtest)
        subject.plot(axes, dates, own["var"].where(was_issued).to_numpy(), issued)
        axes.plot(dates[hits], own["result"][hits], **hit)
    return canvas.figure
