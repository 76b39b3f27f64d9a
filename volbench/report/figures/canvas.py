"""Figures in matplotlib, for Python and for files. pyplot is never loaded."""

import logging
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from volbench.report.figures import ticks
from volbench.report.figures.chart import COLOURS as COLOURS
from volbench.report.figures.chart import GREY as GREY
from volbench.report.figures.chart import GRID, INK, WIDTH, Chart, Layout, Map, Panel, Style
from volbench.report.figures.chart import short as short

_STYLE: Any = {
    "text.parse_math": False,  # A label with dollar signs is no formula.
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "axes.xmargin": 0.005,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "lines.linewidth": 0.9,
    "legend.frameon": False,
    "svg.fonttype": "none",  # The browser sets the text, in whatever script it is written.
    "svg.hashsalt": "volbench",
    "pdf.fonttype": 42,
}


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE):
        yield


class _Dates(AutoDateLocator):
    """At most about `most` ticks. Years are counted directly: matplotlib's steps leave a narrow panel one tick."""

    def __init__(self, most: int) -> None:
        super().__init__(minticks=2, maxticks=most + 1)
        self._most = most

    def __call__(self) -> Any:
        first, last = self.viewlim_to_dt()
        if years := ticks.year_ticks(first, last, self._most):
            return date2num(years)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "AutoDateLocator was unable")  # It then takes the nearest step.
            return super().__call__()


class _Numbers(ScalarFormatter):
    def format_ticks(self, values: Any) -> list[str]:
        self.set_scientific(False)
        return ticks.scaled_labels(values) or super().format_ticks(values)


class Sheet:
    """A figure with a grid of panels under a legend. The arguments are those of `Layout`."""

    def __init__(self, panels: int, columns: int, height: float, legend: Sequence[str] = (), gap: float = 0.62) -> None:
        self._layout = layout = Layout(panels, columns, height, legend, gap)
        self.figure = Figure(figsize=(WIDTH, layout.total))
        self._grid = self.figure.add_gridspec(
            layout.rows,
            layout.columns,
            left=layout.LEFT / WIDTH,
            right=1 - layout.RIGHT / WIDTH,
            top=1 - layout.top / layout.total,
            bottom=layout.BOTTOM / layout.total,
            hspace=gap / height,
            wspace=layout.BETWEEN / layout.width,
        )

    def panel(self, index: int, title: str, dated: bool = True, **options: Any) -> Axes:
        row, column, across = self._layout.place(index)
        axes = self.figure.add_subplot(self._grid[row, :] if across == 1 else self._grid[row, column], **options)
        axes.set_title(self._layout.title(index, title), loc="left", y=1, pad=5)
        if dated:
            locator = _Dates(self._layout.most_dates(index))
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
            axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            axes.yaxis.set_major_formatter(_Numbers())
            axes.grid(axis="y", color=GRID, linewidth=0.7)
        return axes

    def finish(self, handles: Sequence[Any] = ()) -> Figure:
        if labels := self._layout.labels:
            corner, columns = (0.66 / WIDTH, 1.0), self._layout.legend_columns
            legend = self.figure.legend(
                handles, ["-"] * len(handles), loc="upper left", bbox_to_anchor=corner, ncols=columns
            )
            # Set afterwards, because matplotlib drops a label that starts with an underscore.
            for text, label in zip(legend.get_texts(), labels, strict=True):
                text.set_text(label)
            for line in legend.get_lines():
                line.set_linewidth(2)
        return self.figure


@styled()
def to_figure(chart: Chart) -> Figure:
    sheet = Sheet(len(chart.panels), chart.columns, chart.height, [label for label, _ in chart.legend], chart.gap)
    for index, panel in enumerate(chart.panels):
        if isinstance(panel, Map):
            _draw_map(sheet.panel(index, panel.title, dated=False, anchor="E"), panel)
        elif panel is not None:
            _draw_panel(sheet.panel(index, panel.title), panel)
    styles = [style for _, style in chart.legend]
    return sheet.finish([Patch(color=s.colour) if s.kind == "area" else Line2D([], [], **_line(s)) for s in styles])


def _line(style: Style) -> dict[str, Any]:
    options: dict[str, Any] = {"color": style.colour, "alpha": style.alpha, "zorder": style.zorder}
    if style.kind == "dots":
        return options | {"linestyle": "", "marker": "o", "markersize": 2.6, "markeredgewidth": 0}
    steps = "steps-post" if style.kind == "steps" else "default"
    return options | {"linestyle": style.dashes, "linewidth": style.width, "drawstyle": steps}


def _draw_panel(axes: Axes, panel: Panel) -> None:
    axes.set_ymargin(panel.margin)
    for low, high, colour in panel.bands:
        axes.grid(visible=False)
        axes.axhspan(low, high, color=colour, linewidth=0, zorder=0)
    for dates, values, style, base in panel.series:
        if base is None:
            axes.plot(dates, values, **_line(style))
        else:
            axes.fill_between(dates, base, values, color=style.colour, linewidth=0, zorder=style.zorder)
    axes.update_datalim([(date2num(date), 0) for date in panel.span], updatey=False)
    if panel.zero:
        axes.axhline(0, color=INK, linewidth=0.5)
    if (panel.low, panel.high) != (None, None):
        axes.set_ylim(panel.low, panel.high)
    if panel.counts:
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    if panel.note:
        axes.text(0.015, 0.98, panel.note, transform=axes.transAxes, va="top", color=INK, fontsize=8, zorder=4)
    if panel.heading:
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        axes.annotate(short(panel.heading, 100), (0, 1), (0, 19), fontweight="bold", **place)
    if not panel.series:
        axes.set(xticks=[], yticks=[])


def _draw_map(axes: Axes, panel: Map) -> None:
    image = axes.imshow(panel.matrix, cmap="RdBu_r", vmin=-panel.limit, vmax=panel.limit, interpolation="none")
    rows, columns = list(panel.ticks), panel.column_ticks
    axes.set_yticks(rows, panel.ticks.values(), fontsize=7, parse_math=False)
    axes.set_xticks(columns, [str(i + 1) for i in columns], fontsize=7)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.figure.colorbar(image, ax=axes, fraction=0.07, pad=0.03, shrink=0.8, aspect=30, anchor=(0, 0.5))


def save_all(figures: Iterable[tuple[Path, Figure]]) -> None:
    """Save each figure at its path, and say once if the font lacks a character of some label."""
    legible = True
    for path, figure in figures:
        with styled(), warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings("always", "Glyph .* missing from")
            figure.savefig(path, dpi=200)
        legible &= path.suffix == ".svg" or not any("Glyph" in str(warning.message) for warning in caught)
    if not legible:
        logging.getLogger("volbench").warning(
            "matplotlib's font lacks some characters of the labels, so the saved figures show boxes for them. "
            "Save them as svg, or set font.family in a matplotlibrc file."
        )
