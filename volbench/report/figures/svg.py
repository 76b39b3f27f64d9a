"""Writes a chart as SVG, in points. matplotlib takes a hundred times as long over the same lines and labels."""

import base64
import struct
import unicodedata
import zlib
from collections.abc import Iterator
from html import escape
from typing import NamedTuple

import numpy as np

from volbench.report.figures import ticks
from volbench.report.figures.chart import GREY, GRID, INK, WIDTH, Chart, Layout, Map, Panel, Series, Style, short

_INCH = 72
_FONT = "system-ui, -apple-system, 'Segoe UI', Roboto, 'Helvetica Neue', Arial, sans-serif"
_DASHES = {"--": (3.7, 1.6), ":": (1, 1.65), "-.": (6.4, 1.6, 1, 1.6)}
# Cynthia Brewer's RdBu from blue to red, which matplotlib calls RdBu_r.
_DIVERGING = "053061 2166ac 4393c3 92c5de d1e5f0 f7f7f7 fddbc7 f4a582 d6604d b2182b 67001f"


class _Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float


def to_svg(chart: Chart) -> str:
    layout = Layout(len(chart.panels), chart.columns, chart.height, [label for label, _ in chart.legend], chart.gap)
    width, height = WIDTH * _INCH, round(layout.total * _INCH, 1)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}pt" height="{height}pt" '
        f'viewBox="0 0 {width} {height}" font-family="{_FONT}" font-size="9" stroke-linejoin="round">'
        '<rect width="100%" height="100%" fill="#fff"/>',
        *_legend(chart, layout),
    ]
    for index, panel in enumerate(chart.panels):
        if panel is not None:
            row, column, across = layout.place(index)
            box = _Box(
                _INCH * (layout.LEFT + column * (layout.width + layout.BETWEEN)),
                _INCH * (layout.top + row * (layout.height + layout.gap)),
                _INCH * (layout.width if across > 1 else WIDTH - layout.LEFT - layout.RIGHT),
                _INCH * layout.height,
            )
            if isinstance(panel, Map):
                side = min(box.height, 0.8 * box.width)
                box = _Box(box.left + 0.9 * box.width - side, box.top, side, side)
            parts.append(_text(box.left, box.top - 5, layout.title(index, panel.title), 'font-size="9.5"'))
            parts += _map(panel, box) if isinstance(panel, Map) else _panel(panel, box, layout.most_dates(index))
    return "".join(parts) + "</svg>"


def _text(x: float, y: float, text: str, attributes: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {attributes}>{escape(text, quote=False)}</text>'


def _rule(path: str, colour: str, width: float) -> str:
    return f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width}"/>'


def _text_width(text: str) -> float:
    """In points, and on the generous side: the browser chooses the font."""

    def ems(letter: str) -> float:
        if letter in "mwMW@%…" or unicodedata.east_asian_width(letter) in "WF":
            return 1
        return 0.38 if letter in "fijlrt .,:;-'()[]" else 0.75 if letter.isupper() or letter in "=<>+" else 0.63

    return 9 * sum(map(ems, text))


def _legend(chart: Chart, layout: Layout) -> Iterator[str]:
    left = _INCH * layout.LEFT
    for column in np.array_split(np.arange(len(chart.legend)), layout.legend_columns):
        for row, i in enumerate(column):
            y, style = 12 + 14 * row, chart.legend[i][1]
            if style.kind == "area":
                yield _rule(f"M{left:.1f} {y}h18", style.colour, 6.5)
            else:
                ends = np.array([9.0] if style.kind == "dots" else [0.0, 18.0])
                yield _mark(left + ends, np.full(len(ends), y), style._replace(width=2))
            yield _text(left + 25, y + 3.2, layout.labels[i])
        left += 40 + max((_text_width(layout.labels[i]) for i in column), default=0)


def _limits(panel: Panel) -> tuple[float, float]:
    arrays = [array for series in panel.series for array in (series.values, series.base) if array is not None]
    values = np.concatenate([*arrays, [0.0] * panel.zero])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    if high - low <= 1e-12 * abs(high):
        reach = 0.05 * abs(high) or 0.05
        low, high = low - reach, high + reach
    room = panel.margin * (high - low)
    low, high = low - room if panel.low is None else panel.low, high + room if panel.high is None else panel.high
    return low, high if high > low else low + (abs(low) or 1)


def _panel(panel: Panel, box: _Box, most_dates: int) -> Iterator[str]:
    def microseconds(dates: object) -> np.ndarray:
        return np.asarray(dates, "M8[us]").astype(np.int64)

    def y(values: np.ndarray | float) -> np.ndarray:
        return box.top + box.height * (high - np.asarray(values)) / (high - low)

    def x(dates: object) -> np.ndarray:
        return box.left + box.width * (microseconds(dates) - first) / (last - first)

    (low, high), bottom = _limits(panel), box.top + box.height
    if panel.heading:
        yield _text(box.left, box.top - 19, short(panel.heading, 100), 'font-weight="bold"')
    for start, end, colour in panel.bands:
        yield _rule(f"M{box.left:.1f} {y((start + end) / 2):.2f}h{box.width:.1f}", colour, float(y(start) - y(end)))
    frame = f"M{box.left:.1f} {box.top:.1f}V{bottom:.1f}h{box.width:.1f}"
    if len(times := microseconds(np.concatenate([np.array(panel.span, "M8[us]"), *(s.dates for s in panel.series)]))):
        room = int(0.005 * np.ptp(times)) + 1 if np.ptp(times) else 86_400_000_000
        first, last = int(times.min()) - room, int(times.max()) + room
        values = ticks.number_ticks(low, high, 5 if box.height < 120 else 7, panel.counts)
        if not panel.bands:
            yield _rule("".join(f"M{box.left:.1f} {at:.1f}h{box.width:.1f}" for at in y(values)), GRID, 0.7)
        for at, label in zip(y(values), ticks.number_labels(values.tolist()), strict=True):
            frame += f"M{box.left:.1f} {at:.1f}h-3.5"
            yield _text(box.left - 7, at + 3.2, label, f'text-anchor="end" fill="{INK}"')
        ends = np.array([first, last], "M8[us]").tolist()
        for date, label in ticks.date_ticks(ends[0], ends[1], most_dates).items():
            frame += f"M{x(date):.1f} {bottom:.1f}v3.5"
            yield _text(float(x(date)), bottom + 14, label, f'text-anchor="middle" fill="{INK}"')
    yield _rule(frame, GREY, 0.8)
    for series in sorted(panel.series, key=lambda series: series.style.zorder):
        dates, heights = _outline(series)
        yield _mark(x(dates), y(heights), series.style)
    if panel.zero:
        yield _rule(f"M{box.left:.1f} {y(0):.1f}h{box.width:.1f}", INK, 0.5)
    if panel.note:
        yield _text(box.left + 0.015 * box.width, box.top + 9, panel.note, f'font-size="8" fill="{INK}"')


def _outline(series: Series) -> tuple[np.ndarray, np.ndarray]:
    if series.base is not None:
        return np.r_[series.dates, series.dates[::-1]], np.r_[series.values, series.base[::-1]]
    if series.style.kind == "steps":
        return series.dates.repeat(2)[1:], series.values.repeat(2)[:-1]
    return series.dates, series.values


def _mark(x: np.ndarray, y: np.ndarray, style: Style) -> str:
    """One path, in whole tenths of a point: finer than any screen shows, and short."""
    known = np.flatnonzero(np.isfinite(y))
    points = np.rint(10 * np.column_stack([x, y])[known]).astype(int)
    paint = f'fill="none" stroke="{style.colour}" opacity="{style.alpha:g}"'
    if style.kind == "dots":
        path = "".join(f"M{across} {down}h0" for across, down in points.tolist())
        paint += ' stroke-width="26" stroke-linecap="round"'
    else:
        pieces = np.split(points, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else []
        steps = (np.diff(piece, axis=0, prepend=0).ravel().tolist() for piece in pieces)
        path = "".join("M0 0m" + " ".join(map(str, own)).replace(" -", "-") for own in steps)
        paint += f' stroke-width="{10 * style.width:g}"'
    if style.kind == "area":
        paint = f'fill="{style.colour}"'
    elif dashes := _DASHES.get(style.dashes):
        paint += f' stroke-dasharray="{" ".join(f"{10 * style.width * dash:.0f}" for dash in dashes)}"'
    return f'<path transform="scale(.1)" d="{path}" {paint}/>'


def _map(panel: Map, box: _Box) -> Iterator[str]:
    small, cell, limit = f'font-size="7" fill="{INK}"', box.width / len(panel.names), panel.limit
    yield _image(panel.matrix / limit, box)
    for i, name in panel.ticks.items():
        middle = (i + 0.5) * cell
        yield _text(box.left - 4, box.top + middle + 2.5, name, f'text-anchor="end" {small}')
        if i in panel.column_ticks:
            yield _text(box.left + middle, box.top + box.height + 10, str(i + 1), f'text-anchor="middle" {small}')
    bar = _Box(box.left + box.width + 8, box.top + 0.1 * box.height, 7, 0.8 * box.height)
    yield _image(np.linspace(1, -1, 128)[:, None], bar)
    values = ticks.number_ticks(-limit, limit)
    for value, label in zip(values, ticks.number_labels(values.tolist()), strict=True):
        at = bar.top + bar.height * (1 - value / limit) / 2
        yield _rule(f"M{bar.left + bar.width:.1f} {at:.1f}h3", GREY, 0.8)
        yield _text(bar.left + bar.width + 5, at + 3.2, label, f'fill="{INK}"')


def _image(values: np.ndarray, box: _Box) -> str:
    """Values from -1 to 1 as a PNG with a palette, whose last entry is the white of NaN."""
    anchors = np.frombuffer(bytes.fromhex(_DIVERGING), np.uint8).reshape(-1, 3)
    shades = [np.interp(np.linspace(0, 1, 255), np.linspace(0, 1, len(anchors)), own) for own in anchors.T]
    palette = np.column_stack(shades).round().astype(np.uint8).tobytes() + b"\xff\xff\xff"
    pixels = np.nan_to_num(np.rint(127 * (values + 1)), nan=255).astype(np.uint8)
    chunks = {
        b"IHDR": struct.pack(">2I5B", values.shape[1], values.shape[0], 8, 3, 0, 0, 0),
        b"PLTE": palette,
        b"IDAT": zlib.compress(np.pad(pixels, ((0, 0), (1, 0))).tobytes()),  # Each row starts with its filter, 0.
        b"IEND": b"",
    }
    png = b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        for kind, body in chunks.items()
    )
    return (
        f'<image x="{box.left:.1f}" y="{box.top:.1f}" width="{box.width:.1f}" height="{box.height:.1f}" '
        f'preserveAspectRatio="none" style="image-rendering: pixelated" '
        f'href="data:image/png;base64,{base64.b64encode(png).decode()}"/>'
    )
