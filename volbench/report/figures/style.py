"""The colours, lines and labels that all figures share."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

# Okabe and Ito's colours, which most colour-blind readers can tell apart, and one more for their faint yellow.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#333333", "#8C6D31")
GREY, INK, RED, GRID = "#b4bac2", "#3b4450", "#c62828", "#e8ebef"

#: The keywords of `Axes.plot`.
LineStyle = dict[str, Any]
#: Labels, each with a sample of what it stands for.
Legend = list[tuple[str, Artist]]

DOTS: LineStyle = {"linestyle": "", "marker": "o", "markersize": 2.6, "markeredgewidth": 0}
STEPS: LineStyle = {"drawstyle": "steps-post"}

_SETTINGS: Any = {
    "text.parse_math": False,  # A label with dollar signs is no formula.
    "text.usetex": False,
    "timezone": "UTC",  # The dates have no zone, and must not be shifted.
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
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
}


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_SETTINGS):
        yield


def line_style(index: int) -> LineStyle:
    """The first lines, those of the better models, lie on top."""
    dashes = ("-", "--", ":", "-.")[index // len(COLOURS) % 4]
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": dashes, "zorder": 3 - index / 1000}


def line_entry(label: str, style: LineStyle) -> tuple[str, Artist]:
    sample = Line2D([], [], **style)
    sample.set_linewidth(2)
    return label, sample


def area_entry(label: str, colour: str) -> tuple[str, Artist]:
    return label, Patch(color=colour)


def line_legend(labels: Sequence[str]) -> Legend:
    return [line_entry(label, line_style(i)) for i, label in enumerate(labels)]


def short(label: str, most: int = 56) -> str:
    """A label that fits a panel. The tables hold it whole."""
    label = re.sub("[\x00-\x1f\ufffe\uffff]", " ", label)  # XML cannot carry these.
    return label if len(label) <= most else f"{label[: most // 2]}…{label[-(most // 2 - 1) :]}"
