"""Figures of the estimates across refits."""

import math
import re
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from volbench.report.figures.canvas import Canvas
from volbench.report.figures.style import (
    COLOURS,
    INK,
    line_legend,
    line_style,
    short,
    styled,
)
from volbench.report.figures.subject import Subject, on_days
from volbench.store.file.connection import literal

_FAMILIES, _LINES = 4, 40
#: By parameter, the last days of the windows and the estimates. A family is a name less its assets and indices.
Family = dict[str, list[np.ndarray]]


def paths(subject: Subject) -> dict[str, dict[str, Family]]:
    """By model, then by family."""
    runs = [subject.group.runs[model] for model in subject.models]
    own = " OR ".join(f"(run_id = {literal(run.run_id)} AND fit_no < {run.n_fits})" for run in runs)
    found = subject.read(
        "run_id, name",
        ["value"],
        f"""parameters JOIN (SELECT run_id, fit_no, train_end FROM fits) USING (run_id, fit_no)
        WHERE {subject.of_runs(date="train_end")} AND ({own}) AND value IS NOT NULL""",
        "train_end",
    )
    assets = "|".join(map(re.escape, sorted(subject.group.assets, key=len, reverse=True)))
    index, by_model = re.compile(rf"\[.*\]$|^(?:{assets})[.:](?=.)", re.DOTALL), {}
    for run in runs:
        families: dict[str, Family] = {}
        for name in sorted(name for run_id, name in found if run_id == run.run_id):
            families.setdefault(index.sub("", name), {})[name] = found[run.run_id, name]
        if families:
            # Papers give single letters to the parameters of the recursion. Then come those that no asset repeats.
            order = sorted(families, key=lambda name: (len(name) > 1, len(families[name]), name == "omega", name))
            by_model[run.model] = {name: families[name] for name in order}
    return by_model


def moving(found: dict[str, dict[str, Family]]) -> dict[str, dict[str, Family]]:
    """Without the families whose estimates never change."""
    return {
        model: kept
        for model, families in found.items()
        if (kept := {name: own for name, own in families.items() if any(np.ptp(x) > 0 for _, x in own.values())})
    }


@styled()
def parameters(subject: Subject, found: dict[str, dict[str, Family]], whole: bool = False) -> Figure:
    """A row for each model with its first families, or with `whole` as many rows as all of them take."""
    shown = {model: list(families.items())[: None if whole else _FAMILIES] for model, families in found.items()}
    columns, assets = min(_FAMILIES, max(map(len, shown.values()))), subject.group.assets
    heights = [math.ceil(len(families) / columns) for families in shown.values()]
    by_asset = any(_owners(assets, list(family)) for families in shown.values() for _, family in families)
    canvas = Canvas(sum(heights) * columns, columns, 1.0, line_legend(assets if by_asset else []), gap=0.8)
    for (model, families), row in zip(shown.items(), accumulate(heights, initial=0), strict=False):
        first, *_ = [_panel(canvas, row * columns + k, subject, *family) for k, family in enumerate(families)]
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        first.annotate(short(model, 100), (0, 1), (0, 19), fontweight="bold", **place)
    return canvas.figure


def _panel(canvas: Canvas, index: int, subject: Subject, name: str, family: Family) -> Axes:
    names, width = list(family), len(family)
    owners, days = _owners(subject.group.assets, names), np.unique(np.concatenate([own[0] for own in family.values()]))
    title = names[0] if width == 1 else name if owners else f"{name}: {width:,} entries"
    if width > _LINES:
        names, title = (
            [names[i] for i in np.linspace(0, width - 1, _LINES, dtype=int)],
            f"{name}: {_LINES} of {width:,}",
        )
    axes = canvas.time_panel(index, title)
    for k, own in enumerate(names):
        style = line_style(owners[k]) if owners else {"color": INK, "alpha": 1 if width == 1 else 0.55}
        style["linewidth"] = 1.1 if width <= 8 else 0.6
        subject.plot(axes, days, on_days(days, family[own], np.nan), style, 125 if width <= 8 else 25)
    return axes


def _owners(assets: Sequence[str], names: Sequence[str]) -> list[int]:
    """The asset of each parameter, if there is one parameter for each of a few assets."""
    if not 1 < len(names) == len(assets) <= len(COLOURS):
        return []
    owners = [
        i
        for name in names
        for i, asset in enumerate(assets)
        if name.endswith((f"[{asset}]", f"[{asset},{asset}]", f"[{asset}->{asset}]"))
        or name.startswith((f"{asset}.", f"{asset}:"))
    ]
    return owners if sorted(owners) == list(range(len(assets))) else []
