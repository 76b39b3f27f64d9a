"""Figures as files, and as SVG for the page."""

import io
import logging
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.patheffects import Normal
from matplotlib.text import Text

from volbench.report.figures.style import styled

_TRUETYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}
_FOR_THE_PAGE: Any = {
    "svg.image_inline": True,
    "savefig.bbox": "standard",
    "font.sans-serif": ["DejaVu Sans", "Arial"],  # Every label repeats this list, so it is short.
}


class PrintableFigure(Figure):
    """A figure that embeds no Type 3 font, which is matplotlib's default and which publishers refuse."""

    def savefig(self, fname: Any, **options: Any) -> None:
        # A PdfPages embeds its fonts only when it is closed, under the settings that hold then.
        with mpl.rc_context({} if hasattr(fname, "get_pagecount") else _TRUETYPE):
            super().savefig(fname, **options)

    def draw(self, renderer: RendererBase) -> None:
        """Where Type 3 fonts are in force after all, the text is drawn as outlines."""
        setting: Any = f"{self.canvas.get_default_filetype()}.fonttype"
        type_3 = mpl.rcParams.get(setting) == 3
        plain = [text for text in self.findobj(Text) if not text.get_path_effects()] if type_3 else []
        for text in plain:
            text.set_path_effects([Normal()])
        try:
            super().draw(renderer)
        finally:
            for text in plain:
                text.set_path_effects([])


def to_svg(figure: Figure) -> str:
    """One document that refers to no other file, and is the same whenever it is written."""
    text = io.StringIO()
    for axes in figure.axes:
        for axis in axes.xaxis, axes.yaxis:
            if not axis.get_label_text():
                axis.set_label_coords(0, 0)  # Or matplotlib would measure every tick to place the empty label.
    with styled(), mpl.rc_context(_FOR_THE_PAGE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # The browser has fonts of its own.
        figure.savefig(text, format="svg", dpi=100, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return re.sub('<path d="[^"]*"', _shorter_path, text.getvalue())


def _shorter_path(path: re.Match[str]) -> str:
    """matplotlib writes millionths of a point. Tenths are finer than a screen shows, and halve the page."""
    return re.sub(r"(?<=\.\d)\d+", "", path[0]).replace(" \nL ", " ")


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
