"""The page's pictures, read back through their own axes."""

from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest

from volbench.report.figures.canvas import Canvas
from volbench.report.figures.saving import to_svg
from volbench.report.figures.style import line_legend, styled

SVG = "{http://www.w3.org/2000/svg}"


def drawn(values):
    """The picture, and the points of each unbroken piece of its line."""
    dates = np.datetime64("2001-01-01", "us") + np.arange(len(values)) * np.timedelta64(30, "D")
    with styled():
        canvas = Canvas(1, 1, 2.0)
        canvas.time_panel(0, "").plot(dates, values, gid="line")
    root = ElementTree.fromstring(to_svg(canvas.figure))
    pieces = root.find(f".//{SVG}g[@id='line']/{SVG}path").get("d").split("M")[1:]
    return root, [np.array(piece.split(), float).reshape(-1, 2) for piece in pieces]


def ticks(root, axis):
    """The place of each tick of the axis "x" or "y", by its label."""
    groups = [group for group in root.iter(f"{SVG}g") if group.get("id", "").startswith(f"{axis}tick")]
    return {group.findtext(f".//{SVG}text"): float(group.find(f".//{SVG}use").get(axis)) for group in groups}


def number(label):
    return float(label.replace("\N{MINUS SIGN}", "-").replace("bn", "e9").replace("M", "e6"))


@pytest.mark.parametrize("offset", [0, 3, -50])
@pytest.mark.parametrize("power", range(-8, 11))
def test_each_point_lies_at_its_value_on_the_labelled_axis(power, offset):
    values = (offset + np.random.default_rng(power + 8).standard_normal(40)) * 10.0**power
    root, (points,) = drawn(values)
    places = ticks(root, "y")
    scale = np.polyfit(list(places.values()), list(map(number, places)), 1)
    assert np.polyval(scale, points[:, 1]) == pytest.approx(values, abs=0.005 * np.ptp(values))


def test_a_year_stands_where_it_begins():
    root, (points,) = drawn(np.arange(74.0))
    assert ticks(root, "x")["2004"] == pytest.approx(np.interp(3 * 365 / 30, np.arange(74), points[:, 0]), abs=0.2)


def test_a_missing_value_breaks_the_line():
    assert [len(piece) for piece in drawn(np.array([1, 2, np.nan, 3, 3, 3]))[1]] == [2, 3]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["$x^$", "_hidden", '<path d="1.2345"/>', "日経 & Co"])
def test_a_name_stays_text(name):
    with styled():
        canvas = Canvas(1, 1, 2.0, line_legend([name]))
        canvas.panel(0, name)
    assert list(ElementTree.fromstring(to_svg(canvas.figure)).itertext()).count(name) == 2


def test_a_picture_is_whole_and_the_same_whatever_the_users_settings(tmp_path, monkeypatch):
    def picture():
        with styled():
            canvas = Canvas(2, 2, 2.0)
            canvas.time_panel(0, "hours").plot(np.arange("2020-01-01T09", "2020-01-01T17", dtype="M8[h]"), range(8))
            canvas.panel(1, "map").imshow(np.eye(2))
        return to_svg(canvas.figure)

    monkeypatch.chdir(tmp_path)
    plain = picture()
    own = {"svg.image_inline": False, "savefig.bbox": "tight", "figure.autolayout": True, "timezone": "Asia/Tokyo"}
    with mpl.rc_context(own):
        assert picture() == plain
    assert "data:image/png" in plain and not any(tmp_path.iterdir())
