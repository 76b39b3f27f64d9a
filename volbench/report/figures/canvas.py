"""The look that all figures share, and their way into a page or a file. pyplot is never loaded."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, ScalarFormatter

# Okabe and Ito's colours, which most colour-blind readers can tell apart, and one more for their faint yellow.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#333333", "#8C6D31")
GREY, INK, RED = "#b4bac2", "#3b4450", "#c62828"
WIDTH = 10.0
BUCKETS = 500
_LETTERS = 136  # As many as fit across a figure.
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


def line_style(index: int) -> dict[str, Any]:
    """The first lines, those of the better models, lie on top."""
    dashes = ("-", "--", ":", "-.")[index // len(COLOURS) % 4]
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": dashes, "zorder": 3 - index / 1000}


def short(label: str, most: int = 56) -> str:
    """A label that fits a panel. The tables hold it whole."""
    label = re.sub("[\x00-\x1f\ufffe\uffff]", " ", label)  # XML cannot carry these.
    return label if len(label) <= most else f"{label[: most // 2]}…{label[-(most // 2 - 1) :]}"


class _Dates(AutoDateLocator):
    """At most about `most` ticks. Years are counted directly: matplotlib's steps leave a narrow panel one tick."""

    def __init__(self, most: int) -> None:
        super().__init__(minticks=2, maxticks=most + 1)
        self._most = most

    def __call__(self) -> Any:
        first, last = self.viewlim_to_dt()
        if (last - first).days < 3 * 365:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "AutoDateLocator was unable")  # It then takes the nearest step.
                return super().__call__()
        step = next(step for step in (1, 2, 5, 10, 20, 50, 100, 5000) if last.year - first.year <= step * self._most)
        return date2num([datetime(year, 1, 1) for year in range(first.year + 1, last.year + 1) if year % step == 0])


class _Numbers(ScalarFormatter):
    """Each tick carries its own power of ten, since a common one would stand where the title does."""

    def format_ticks(self, values: Any) -> list[str]:
        self.set_scientific(False)
        largest = float(np.abs(values).max(initial=0))
        if not largest or 1e-3 <= largest < 1e6:
            return super().format_ticks(values)
        power = int(np.floor(np.log10(largest)))
        power, suffix = {2: (6, "M"), 3: (9, "bn")}.get(power // 3, (power, f"e{power}"))
        shown = np.round(np.asarray(values) / 10.0**power, 9)
        return [self.fix_minus(f"{value:.6g}{suffix}") if value else "0" for value in shown]


class Sheet:
    """A figure with a grid of panels under a legend. Margins are fixed: a layout engine would draw everything twice."""

    def __init__(self, panels: int, columns: int, height: float, legend: Sequence[str] = (), gap: float = 0.62) -> None:
        """`height` is a panel's and `gap` the room above it, for its titles and the ticks before, in inches."""
        self._labels = [short(label) for label in legend]
        self._columns = columns = min(columns, panels)
        # An odd number of panels in two columns would leave a hole, so the first takes a whole row.
        self._wide_first = columns == 2 and panels % 2 == 1
        sizes = [8 + len(label) for label in self._labels] or [1]
        self._legend_columns = len(sizes) if sum(sizes) <= _LETTERS else _LETTERS // max(sizes)
        top = gap - 0.28 + (0.12 + 0.2 * -(-len(legend) // self._legend_columns) if legend else 0)
        rows = -(-panels // columns)
        total = top + rows * height + (rows - 1) * gap + 0.36
        width = (WIDTH - 0.95 - 0.66 * (columns - 1)) / columns
        self.figure = Figure(figsize=(WIDTH, total))
        self._grid = self.figure.add_gridspec(
            rows,
            columns,
            left=0.75 / WIDTH,
            right=1 - 0.2 / WIDTH,
            top=1 - top / total,
            bottom=0.36 / total,
            hspace=gap / height,
            wspace=0.66 / width,
        )

    def panel(self, index: int, title: str, dated: bool = True, **options: Any) -> Axes:
        wide = self._wide_first and index == 0
        place = self._grid[0, :] if wide else self._grid[divmod(index + self._wide_first, self._columns)]
        axes, across = self.figure.add_subplot(place, **options), 1 if wide else self._columns
        axes.set_title(short(title, _LETTERS // across - 8), loc="left", y=1, pad=5)
        if dated:
            locator = _Dates(12 if across == 1 else 6 if across == 2 else 4)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
            axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            axes.yaxis.set_major_formatter(_Numbers())
            axes.grid(axis="y", color="#e8ebef", linewidth=0.7)
        return axes

    def finish(self, handles: Sequence[Any] = ()) -> Figure:
        if self._labels:
            corner = (0.66 / WIDTH, 1.0)
            legend = self.figure.legend(
                handles, ["-"] * len(handles), loc="upper left", bbox_to_anchor=corner, ncols=self._legend_columns
            )
            # Set afterwards, because matplotlib drops a label that starts with an underscore.
            for text, label in zip(legend.get_texts(), self._labels, strict=True):
                text.set_text(label)
            for line in legend.get_lines():
                line.set_linewidth(2)
        return self.figure


def thinned(dates: np.ndarray, values: np.ndarray, buckets: int = BUCKETS) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest value of each short stretch: the same picture from a bounded number of points."""
    size = -(-len(values) // buckets)
    if size <= 2:
        return dates, values
    stretches = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    starts = np.arange(len(stretches)) * size
    kept = np.concatenate([[0, len(values) - 1], starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)])
    kept = np.unique(kept.clip(max=len(values) - 1))
    return dates[kept], values[kept]


def to_svg(figure: Figure) -> str:
    buffer = io.StringIO()
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format="svg", dpi=200, metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    # A tenth of a point is finer than any screen shows, and halves the size.
    return re.sub(r' d="M[^"<>]*"', lambda path: re.sub(r"(\.\d)\d+", r"\1", path[0]), buffer.getvalue())


def save(figure: Figure, path: Path) -> bool:
    """Returns False if the font lacks a character of some label."""
    with styled(), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing from")
        figure.savefig(path, dpi=200)
    return path.suffix == ".svg" or not any("Glyph" in str(warning.message) for warning in caught)
