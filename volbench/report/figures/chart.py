"""What a figure shows, as data. `canvas` turns it into a matplotlib Figure, and `svg` into the page's picture."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

# Okabe and Ito's colours, which most colour-blind readers can tell apart, and one more for their faint yellow.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#333333", "#8C6D31")
GREY, INK, RED, GRID = "#b4bac2", "#3b4450", "#c62828", "#e8ebef"
WIDTH = 10.0
BUCKETS = 500
_LETTERS = 136  # As many as fit across a figure.


class Style(NamedTuple):
    """`dashes` are written as in matplotlib, and `width` is in points. A higher `zorder` lies on top."""

    colour: str
    kind: Literal["line", "steps", "dots", "area"] = "line"
    dashes: str = "-"
    width: float = 0.9
    alpha: float = 1.0
    zorder: float = 2.0


class Series(NamedTuple):
    """NaN breaks a line. An area lies between `base` and `values`."""

    dates: np.ndarray
    values: np.ndarray
    style: Style
    base: np.ndarray | None = None


@dataclass
class Panel:
    """Series over time.

    low, high: the ends of the axis; None leaves `margin` of the data's range free.
    span: dates that the axis covers even if no series does.
    bands: coloured stripes in place of the grid, each from a value to a value.
    heading: stands above the title, for a row of panels. note: stands inside.
    zero: whether to rule a line there. counts: whether the ticks are whole numbers.
    """

    title: str
    series: list[Series] = field(default_factory=list)
    low: float | None = None
    high: float | None = None
    margin: float = 0.05
    span: Sequence[np.datetime64] = ()
    bands: Sequence[tuple[float, float, str]] = ()
    heading: str = ""
    note: str = ""
    zero: bool = False
    counts: bool = False


@dataclass
class Map:
    """A square matrix in colours from blue to red. NaN stays blank."""

    title: str
    matrix: np.ndarray
    names: Sequence[str]

    @property
    def limit(self) -> float:
        return float(np.nanmax(np.abs(self.matrix), initial=0.01))

    @property
    def ticks(self) -> dict[int, str]:
        """The rows that are named."""
        size = len(self.names)
        return {i: f"{short(self.names[i], 10)} {i + 1:>2}" for i in range(0, size, -(-size // 25))}

    @property
    def column_ticks(self) -> list[int]:
        """The columns that are numbered."""
        return list(self.ticks)[:: 1 if len(self.names) <= 16 else 2]


@dataclass
class Chart:
    """Panels in rows under a legend; None leaves a place empty. `height` and `gap` are as in `Layout`."""

    panels: Sequence[Panel | Map | None]
    columns: int
    height: float
    legend: Sequence[tuple[str, Style]] = ()
    gap: float = 0.62


class Layout:
    """Where panels and legend go, in inches. Margins are fixed: a layout engine would draw everything twice."""

    LEFT, RIGHT, BOTTOM, BETWEEN = 0.75, 0.2, 0.36, 0.66

    def __init__(self, panels: int, columns: int, height: float, legend: Sequence[str], gap: float) -> None:
        """`height` is a panel's and `gap` the room above it, for its titles and the ticks before."""
        self.labels, self.height, self.gap = [short(label) for label in legend], height, gap
        self.columns = columns = min(columns, panels)
        # An odd number of panels in two columns would leave a hole, so the first takes a whole row.
        self._wide_first = columns == 2 and panels % 2 == 1
        sizes = [8 + len(label) for label in self.labels] or [1]
        self.legend_columns = len(sizes) if sum(sizes) <= _LETTERS else _LETTERS // max(sizes)
        self.top = gap - 0.28 + (0.12 + 0.2 * -(-len(legend) // self.legend_columns) if legend else 0)
        self.rows = -(-panels // columns)
        self.total = self.top + self.rows * height + (self.rows - 1) * gap + self.BOTTOM
        self.width = (WIDTH - self.LEFT - self.RIGHT - self.BETWEEN * (columns - 1)) / columns

    def place(self, index: int) -> tuple[int, int, int]:
        """A panel's row and column, and how many panels that row has."""
        if self._wide_first and index == 0:
            return 0, 0, 1
        return *divmod(index + self._wide_first, self.columns), self.columns

    def title(self, index: int, title: str) -> str:
        return short(title, _LETTERS // self.place(index)[2] - 8)

    def most_dates(self, index: int) -> int:
        """The ticks that a panel's time axis has room for."""
        return {1: 12, 2: 6}.get(self.place(index)[2], 4)


def line_style(index: int) -> Style:
    """The first lines, those of the better models, lie on top."""
    dashes = ("-", "--", ":", "-.")[index // len(COLOURS) % 4]
    return Style(COLOURS[index % len(COLOURS)], dashes=dashes, zorder=3 - index / 1000)


def line_legend(labels: Sequence[str]) -> list[tuple[str, Style]]:
    return [(label, line_style(i)) for i, label in enumerate(labels)]


def short(label: str, most: int = 56) -> str:
    """A label that fits a panel. The tables hold it whole."""
    label = re.sub("[\x00-\x1f\ufffe\uffff]", " ", label)  # XML cannot carry these.
    return label if len(label) <= most else f"{label[: most // 2]}…{label[-(most // 2 - 1) :]}"


def thinned(dates: np.ndarray, values: np.ndarray, buckets: int = BUCKETS) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest value of each short stretch: the same picture from a bounded number of points."""
    size = -(-len(values) // buckets)
    if size <= 2:
        return dates, values
    stretches = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    gaps, starts = np.isnan(stretches), np.arange(len(stretches)) * size
    lowest, highest = (
        np.where(gaps, np.inf, stretches).argmin(axis=1),
        np.where(gaps, -np.inf, stretches).argmax(axis=1),
    )
    breaks = (starts + gaps.argmax(axis=1))[gaps.any(axis=1)]
    kept = np.concatenate([[0, len(values) - 1], starts + lowest, starts + highest, breaks])
    kept = np.unique(kept.clip(max=len(values) - 1))
    return dates[kept], values[kept]
