"""The page's pictures, read back through their own axes."""

from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from volbench.report.figures.chart import Chart, Panel, Series, Style
from volbench.report.figures.svg import to_svg

SVG = "{http://www.w3.org/2000/svg}"


def drawn(values):
    dates = np.datetime64("2001-01-01", "us") + np.arange(len(values)) * np.timedelta64(30, "D")
    root = ElementTree.fromstring(to_svg(Chart([Panel("", [Series(dates, values, Style("#123456"))])], 1, 2.0)))
    (path,) = (path.get("d") for path in root.iter(f"{SVG}path") if path.get("stroke") == "#123456")
    pieces = [np.array(piece.replace("-", " -").split(), float) for piece in path.split("M0 0m")[1:]]
    return root, [piece.reshape(-1, 2).cumsum(axis=0) / 10 for piece in pieces]


def number(label):
    return float(label.replace("\N{MINUS SIGN}", "-").replace("bn", "e9").replace("M", "e6"))


@given(st.integers(0, 99), st.integers(-8, 10), st.sampled_from([0, 3, -50]))
def test_each_point_lies_at_its_value_on_the_labelled_axis(seed, power, offset):
    values = (offset + np.random.default_rng(seed).standard_normal(40)) * 10.0**power
    root, (points,) = drawn(values)
    labels = [text for text in root.iter(f"{SVG}text") if text.get("text-anchor") == "end"]
    scale = np.polyfit([float(text.get("y")) - 3.2 for text in labels], [number(text.text) for text in labels], 1)
    assert np.polyval(scale, points[:, 1]) == pytest.approx(values, abs=0.005 * np.ptp(values))


def test_a_year_stands_where_it_begins():
    root, (points,) = drawn(np.arange(74.0))
    (label,) = (text for text in root.iter(f"{SVG}text") if text.text == "2004")
    assert float(label.get("x")) == pytest.approx(np.interp(3 * 365 / 30, np.arange(74), points[:, 0]), abs=0.2)


def test_a_missing_value_breaks_the_line():
    assert [len(piece) for piece in drawn(np.array([1, 2, np.nan, 3, 3, 3]))[1]] == [2, 3]
