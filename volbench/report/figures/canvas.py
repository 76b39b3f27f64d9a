"""A matplotlib figure with rows of panels under a legend. pyplot is never loaded."""

import math
import warnings
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from volbench.report.figures.saving import PrintableFigure
from volbench.report.figures.style import GRID, INK, short

# In inches. The margins are fixed, since a layout engine would draw everything twice.
_WIDTH, _LEFT, _RIGHT, _BOTTOM, _BETWEEN = 10.0, 0.75, 0.2, 0.44, 0.66
_LETTERS = 136  # As many as fit across a figure.


class Canvas:
    """`height` is that of a panel in inches, and `gap` the room above it for its title and the ticks of the row before.

    Make it and draw on it under `styled`.
    """

    def __init__(
        self, panels: int, columns: int, height: float, legend: Sequence[tuple[str, Artist]] = (), gap: float = 0.62
    ) -> None:
        self._columns = columns = min(columns, panels)
        # An odd number of panels in two columns would leave a hole, so the first takes a whole row.
        self._wide_first = columns == 2 and panels % 2 == 1
        labels, rows = [short(label) for label, _ in legend], math.ceil(panels / columns)
        sizes = [8 + len(label) for label in labels] or [1]
        legend_columns = len(sizes) if sum(sizes) <= _LETTERS else _LETTERS // max(sizes)
        top = gap - 0.28 + (0.12 + 0.2 * math.ceil(len(labels) / legend_columns) if labels else 0)
        total = top + rows * height + (rows - 1) * gap + _BOTTOM
        width = (_WIDTH - _LEFT - _RIGHT - _BETWEEN * (columns - 1)) / columns
        self.figure: Figure = PrintableFigure(figsize=(_WIDTH, total))
        self._grid = self.figure.add_gridspec(
            rows,
            columns,
            left=_LEFT / _WIDTH,
            right=1 - _RIGHT / _WIDTH,
            top=1 - top / total,
            bottom=_BOTTOM / total,
            hspace=gap / height,
            wspace=_BETWEEN / width,
        )
        if labels:
            samples, corner = [sample for _, sample in legend], (0.66 / _WIDTH, 1.0)
            drawn = self.figure.legend(
                samples, ["-"] * len(labels), loc="upper left", bbox_to_anchor=corner, ncols=legend_columns
            )
            # Set afterwards, because matplotlib drops a label that starts with an underscore.
            for text, label in zip(drawn.get_texts(), labels, strict=True):
                text.set_text(label)

    def panel(self, index: int, title: str, **options: Any) -> Axes:
        """Empty axes at the place `index`, counted along the rows. The `options` are those of `Axes`."""
        row, column = divmod(index + self._wide_first, self._columns)
        across = self._panels_across(index)
        axes = self.figure.add_subplot(self._grid[row, :] if across == 1 else self._grid[row, column], **options)
        # With a given y, matplotlib does not measure the ticks to place the title.
        axes.set_title(short(title, _LETTERS // across - 8), loc="left", y=1, pad=5)
        return axes

    def time_panel(self, index: int, title: str, *, counts: bool = False, **options: Any) -> Axes:
        """A panel for series over time. With `counts` the ticks of the values are whole numbers."""
        axes = self.panel(index, title, **options)
        dates = _DateLocator({1: 12, 2: 6}.get(self._panels_across(index), 4))
        axes.xaxis.set_major_locator(dates)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(dates))
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=counts))
        axes.yaxis.set_major_formatter(_NumberFormatter())
        axes.grid(axis="y", color=GRID, linewidth=0.7)
        return axes

    def _panels_across(self, index: int) -> int:
        return 1 if self._wide_first and index == 0 else self._columns


def rule_zero(axes: Axes) -> None:
    axes.axhline(0, color=INK, linewidth=0.5)


def remark(axes: Axes, text: str) -> None:
    """A line of small text in the panel's upper left corner."""
    axes.text(0.015, 0.98, text, transform=axes.transAxes, va="top", color=INK, fontsize=8, zorder=4)


class _DateLocator(AutoDateLocator):
    """At most about `most` ticks. Years are counted directly: matplotlib's steps leave a narrow panel one tick."""

    def __init__(self, most: int) -> None:
        super().__init__(minticks=2, maxticks=most + 1)
        self._most = most

    def __call__(self) -> Any:
        first, last = self.viewlim_to_dt()
        if (last - first).days >= 3 * 365:
            years = range(first.year + 1, last.year + 1)
            step = next(step for step in (1, 2, 5, 10, 20, 50, 100, 500, 5000) if len(years) <= step * self._most)
            return date2num([datetime(year, 1, 1) for year in years if year % step == 0])
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "AutoDateLocator was unable")  # It then takes the nearest step.
            return super().__call__()


class _NumberFormatter(ScalarFormatter):
    """Gives each very large or small tick its own power of ten. A common one would stand where the title does."""

    def format_ticks(self, values: Any) -> list[str]:
        largest = max(map(abs, values), default=0)
        if not largest or 1e-3 <= largest < 1e6:
            self.set_scientific(False)
            return super().format_ticks(values)
        power = math.floor(math.log10(largest))
        power, suffix = {2: (6, "M"), 3: (9, "bn")}.get(power // 3, (power, f"e{power}"))
        scaled = [round(value / 10.0**power, 9) for value in values]
        return [self.fix_minus(f"{value:.6g}{suffix}") if value else "0" for value in scaled]
