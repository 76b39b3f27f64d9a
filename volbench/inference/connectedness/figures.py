"""The figures of connectedness: the network, and the rolling measures."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from volbench.inference.figures import over_time
from volbench.inference.paths import DRAWN
from volbench.report.figures.canvas import Canvas
from volbench.report.figures.style import COLOURS, INK, area_entry, short, styled

_GIVES, _RECEIVES = COLOURS[5], COLOURS[4]
_ARROWS_PER_SERIES, _MOST_NUMBERED = 3, 10


def network(pairwise: pd.DataFrame) -> Figure:
    """An arrow runs from each column to each row with a positive entry. A node's area shows the column's sum."""
    n, flows = len(pairwise), pairwise.to_numpy()
    angles, net = np.pi / 2 - 2 * np.pi * np.arange(n) / n + (n == 2) * np.pi / 2, flows.sum(axis=0)
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    diameters = min(36, 500 / n) * np.sqrt(0.15 + 0.85 * np.abs(net) / max(np.abs(net).max(), 1e-12))  # In points.
    arrows = sorted(map(tuple, np.argwhere(flows > 0)), key=lambda at: flows[at])[-_ARROWS_PER_SERIES * n :]
    legend = [area_entry("Gives more than it receives", _GIVES), area_entry("Receives more", _RECEIVES)]
    with styled():
        canvas = Canvas(1, 1, 4.6, legend)
        which = f": the largest {len(arrows)}" if len(arrows) < np.count_nonzero(flows > 0) else ""
        axes = canvas.panel(0, f"Net pairwise connectedness{which}", aspect="equal")
        for target, source in arrows:
            strength = flows[target, source] / flows.max()
            axes.add_patch(
                FancyArrowPatch(
                    places[source],
                    places[target],
                    arrowstyle="-|>",
                    mutation_scale=9 + 12 * strength,
                    linewidth=0.5 + 3 * strength,
                    color=INK,
                    alpha=0.3 + 0.6 * strength,
                    shrinkA=diameters[source] / 2 + 2,
                    shrinkB=diameters[target] / 2 + 2,
                )
            )
            if len(arrows) <= _MOST_NUMBERED:  # Away from the middle, where arrows cross.
                x, y = 0.64 * places[source] + 0.36 * places[target]
                box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
                axes.text(x, y, f"{flows[target, source]:.2f}", ha="center", va="center", fontsize=8, bbox=box)
        colours = [_GIVES if value > 0 else _RECEIVES for value in net]
        axes.scatter(places[:, 0], places[:, 1], s=diameters**2, c=colours, linewidths=0, zorder=3)
        for name, value, place, diameter in zip(pairwise.columns, net, places, diameters, strict=True):
            side = "center" if abs(place[0]) < 0.05 else "left" if place[0] > 0 else "right"
            axes.annotate(
                f"{short(name, 16)} ({value:+z.1f})".replace("(-", "(\N{MINUS SIGN}"),
                tuple(place),
                tuple(place * (diameter / 2 + 8)),
                textcoords="offset points",
                ha=side,
                va="center",
                fontsize=min(9, 300 / n),
            )
        axes.set(xlim=(-1.8, 1.8), ylim=(-1.25, 1.25))
        axes.set_axis_off()
        canvas.figure.set_figwidth(7.5)
        return canvas.figure


def over_windows(rolling: pd.DataFrame, assets: pd.Index) -> Figure:
    """The total, with its band if it has one, and the net figures of the first assets."""
    paths = {"Total connectedness": rolling["total"]}
    figure = over_time(paths | {f"Net connectedness of {asset}": rolling["net", asset] for asset in assets[:DRAWN]})
    if "lower" in rolling:
        dates, band = rolling.index.to_numpy(), (rolling["lower"], rolling["upper"])
        figure.axes[0].fill_between(dates, *band, color=COLOURS[0], alpha=0.2, linewidth=0)
    return figure
