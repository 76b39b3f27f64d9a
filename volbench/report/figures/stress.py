"""The results of stress scenarios, as bars by asset."""

from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from volbench.api.errors import InputError
from volbench.api.wording import count
from volbench.report.figures.canvas import Canvas
from volbench.report.figures.style import COLOURS, GRID, INK, RED, short, styled
from volbench.report.text.stress import by_portfolio, dates_of

if TYPE_CHECKING:
    import pandas as pd

_MOST_BARS, _MOST_PANELS = 15, 24
# On the scale of these kinds, one day's CoVaR and MES would not show.
_LARGE = ("period", "worst", "shock")


def plot_stress(rows: "pd.DataFrame") -> Figure:
    """A panel for each scenario, with each position's result and the total.

    rows: what `volbench.stress` returned, or any whole scenarios of the view `stress`. The first 24 are drawn.

    >>> import volbench as vb
    >>> result = vb.backtest(vb.testing.simulate_returns(days=320), ["ewma"], window=300, kind="returns")
    >>> len(vb.report.plot_stress(vb.stress(result, systemic="A")).axes)
    3
    """
    if not len(getattr(rows, "columns", ())) or "scenario" not in rows or rows.empty:
        raise InputError("there is no scenario to draw. Give the rows that volbench.stress returns.")
    panels = [(own.title, *scenario) for own in by_portfolio(rows) for scenario in own.scenarios.items()]
    bars = min(max(int((own["position"] != 0).sum()) for *_, own in panels), _MOST_BARS) + 1
    with styled():
        canvas, first = (
            Canvas(min(len(panels), _MOST_PANELS), 2, 0.3 + 0.2 * bars, gap=0.85),
            dict[tuple[str, bool], Axes](),
        )
        for index, (portfolio, label, own) in enumerate(panels[:_MOST_PANELS]):
            scale = portfolio, own["kind"].iloc[0] in _LARGE
            axes = canvas.panel(index, ": ".join(filter(None, [label, dates_of(own)])), sharex=first.get(scale))
            first.setdefault(scale, axes)
            _draw(axes, own)
            axes.set_xlabel(short(portfolio, 60), fontsize=8, labelpad=2)
    return canvas.figure


def _draw(axes: Axes, rows: "pd.DataFrame") -> None:
    results = rows["result"][rows["position"] != 0]
    named = results.abs().nlargest(_MOST_BARS - (len(results) > _MOST_BARS)).index
    bars = [(short(asset, 9), value) for asset, value in results[named].sort_values().items()]
    if len(others := results.drop(named)):
        bars.append((count(len(others), "other"), others.sum()))
    labels, values = zip(*bars, ("total", results.sum()), strict=True)
    colours = [RED if value < 0 else COLOURS[0] for value in values[:-1]]
    axes.barh(range(len(values)), values, color=[*colours, INK], height=0.7, zorder=2)
    axes.set_yticks(range(len(values)), labels, fontsize=8)
    axes.set_ylim(len(values) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.margins(x=0.04)
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]))
    if rows["money"].iloc[0]:
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.axvline(0, color=INK, linewidth=0.5)
    axes.grid(axis="x", color=GRID, linewidth=0.7)
