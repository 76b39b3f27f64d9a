"""The figures of one fit. They are drawn narrower than the report's, for the page of a paper."""

import textwrap
from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from volbench.report.figures.canvas import Canvas
from volbench.report.figures.style import COLOURS, GREY, short, styled

_PAGE_WIDTH = 8.0
_LETTERS_PER_INCH = 13  # Of a title.


def over_time(paths: Mapping[str, pd.Series]) -> Figure:
    """A panel for each dated series, under its title."""
    with styled():
        canvas = Canvas(len(paths), 1 if len(paths) <= 3 else 2, 1.3)
        for index, (title, path) in enumerate(paths.items()):
            axes = canvas.time_panel(index, title)
            axes.plot(path.index.to_numpy(), path.to_numpy(), color=COLOURS[0], linewidth=0.7)
            if path.min() < 0 < path.max():
                axes.axhline(0, color=GREY, linewidth=0.7, zorder=1)
        return _narrowed(canvas)


def responses(table: pd.DataFrame, period: str, most_assets: int) -> Figure:
    """A panel for each variance and covariance of the first assets, with its band."""
    drawn = table.index.unique("asset_j")[:most_assets]
    entries = [(pair, part) for pair, part in table.groupby(level=[0, 1], sort=False) if set(pair) <= set(drawn)]
    entries.sort(key=lambda entry: entry[0][0] != entry[0][1])
    with styled():
        canvas = Canvas(len(entries), 3 if len(entries) % 3 == 0 else 2, 1.5, gap=0.8)
        for index, ((a, b), part) in enumerate(entries):
            axes = canvas.panel(index, "")
            title = f"Variance of {a}" if a == b else f"Covariance of {a}, {b}"
            room = int(axes.get_position().width * _PAGE_WIDTH * _LETTERS_PER_INCH)
            axes.set_title(textwrap.fill(short(title, 2 * room - 8), room), loc="left", y=1, pad=5)
            steps = part.index.get_level_values("step")
            axes.fill_between(steps, part["lower"], part["upper"], color=COLOURS[0], alpha=0.2, linewidth=0)
            axes.plot(steps, part["response"], color=COLOURS[0], linewidth=1.2, marker="o" if len(steps) == 1 else "")
            axes.axhline(0, color=GREY, linewidth=0.7, zorder=1)
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
            axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            axes.set_xlabel(f"{period}s after the shock", labelpad=0, fontsize=8)
        return _narrowed(canvas)


def _narrowed(canvas: Canvas) -> Figure:
    figure = canvas.figure
    figure.set_figwidth(_PAGE_WIDTH)
    return figure
