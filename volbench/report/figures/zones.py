"""Basel's zones over a moving 250 days."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from scipy.special import bdtr

from volbench.report.figures import canvas
from volbench.report.figures.canvas import INK, Sheet, styled
from volbench.report.figures.drawing import Subject
from volbench.report.groups import Scope
from volbench.report.results import among, in_scope

YEAR = 250
_ZONES = {"green": "#e1f2e4", "yellow": "#fdf0c4", "red": "#f9d9d6"}


def zone_starts(level: float) -> tuple[int, int]:
    """The fewest hits of the yellow and the red zone: where that many or fewer have a probability of 95% and 99.99%."""
    yellow, red = np.searchsorted(bdtr(np.arange(YEAR + 1), YEAR, level), [0.95, 0.9999]).clip(1).tolist()
    return yellow, red


@styled()
def zones(subject: Subject, case: Scope) -> Figure:
    subject = subject.within(case)
    rows = subject.read(
        f"""SELECT model, date, hit FROM risk WHERE {subject.results.shared_days(subject.group)} AND {in_scope(case)}
        AND model {among(subject.models)} ORDER BY date"""
    )
    rows["hits"] = rows.groupby("model")["hit"].transform(lambda hits: hits.astype(int).rolling(YEAR).sum())
    rows, (yellow, red) = rows.dropna(), zone_starts(case[1] or 0)
    edges = [-0.5, yellow - 0.5, red - 0.5, 1.08 * max(rows["hits"].max(), red + 1)]
    legend = [f"Green: up to {yellow - 1} hits", f"Yellow: from {yellow}", f"Red: from {red}"]
    sheet = Sheet(len(subject.models), 2 if len(subject.models) > 3 else 1, 1.25, legend)
    for i, model in enumerate(subject.models):
        own = rows[rows["model"] == model]
        last = int(own["hits"].iloc[-1])
        title = f"{canvas.short(model, 34)}: ends {list(_ZONES)[(last >= yellow) + (last >= red)]}, with {last}"
        axes = sheet.panel(i, title, ylim=(edges[0], edges[-1]))
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.grid(visible=False)
        for low, high, colour in zip(edges[:-1], edges[1:], _ZONES.values(), strict=True):
            axes.axhspan(low, high, color=colour, linewidth=0, zorder=0)
        subject.line(axes, own["date"], own["hits"], color=INK, drawstyle="steps-post")
    return sheet.finish([Patch(color=colour) for colour in _ZONES.values()])
