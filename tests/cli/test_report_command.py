import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from tests.report.stores import FORMULA, SCRIPT, invoke, store_fixture  # noqa: F401
from volbench import report


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.ids, self.texts = set(), [], set(), []
        self.feed(path.read_text(encoding="utf-8"))
        images = [link.split(",")[1] for link in self.links if link.startswith("data:image")]
        self.figures = [ElementTree.fromstring(base64.b64decode(image)) for image in images]

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        self.ids |= {value for name, value in attributes if name == "id"}

    def handle_data(self, data):
        self.texts.append(data)


def write(store, tmp_path, *arguments):
    result = invoke("report", *arguments, "--store", store, "-o", tmp_path / "r.html")
    assert result.exit_code == 0, result.output
    return Page(tmp_path / "r.html")


def test_the_page_holds_the_verdict_and_every_part_and_needs_no_network(store, tmp_path):
    page = write(store, tmp_path, "main", "--figures", tmp_path / "figures", "--figure-format", "pdf")
    assert all(line in "".join(page.texts) for line in report.verdict(store, "main").splitlines())
    parts = ["Leaderboard", "Losses over time", "Value at risk", "Parameters", "Fit health", "Settings and versions"]
    assert {*parts, "Hits across levels, portfolio equal", "Correlations of the hits, equal at 5%"} < set(page.texts)
    assert all(link.startswith("data:") or link.removeprefix("#") in page.ids for link in page.links)
    names = ["correlations", "loss-differences", "parameters", "var-equal", "var-minvar", "volatilities"]
    names += ["zones-equal", "zones-minvar", "net-returns", "weights-minvar", "pit-equal", "pit-minvar"]
    files = sorted((tmp_path / "figures").iterdir())
    assert [file.stem for file in files] == sorted(names) and len(page.figures) == 12
    assert all(file.read_bytes().startswith(b"%PDF") for file in files)


def test_a_command_in_a_note_is_set_as_code(store, tmp_path):
    page = write(store, tmp_path, "alone")
    assert "volbench forecast" in page.texts and not any("`" in text for text in page.texts)


def test_labels_stay_text_in_the_page_and_its_figures(store, tmp_path):
    page = write(store, tmp_path, "<i>odd's</i>")
    assert not page.tags & {"script", "i"} and {SCRIPT, FORMULA, "<i>odd's</i>"} < set(page.texts)
    assert any(text.startswith("broken failed and is left out") for text in page.texts)
    drawn = {text for figure in page.figures for text in figure.itertext()}
    assert {SCRIPT, "_[bold]$x^$ it's  [31m", "Volatility of <b>B</b>"} < drawn


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["ragged"], "In sample: these forecasts have seen"),
        (["alone"], "passing one says little"),
        (["bare", "--dataset", "late"], "not ranked, as no loss was scored"),
    ],
)
def test_odd_campaigns_say_what_is_odd(store, tmp_path, arguments, phrase):
    assert any(phrase in text for text in write(store, tmp_path, *arguments).texts)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "r.pdf"], "must end in .html"),
        (["-o", "no/r.html"], "there is no folder"),
        (["--figure-format", "pdf"], "Add --figures"),
        (["nothing"], "unknown campaign"),
    ],
)
def test_mistakes_exit_2_and_write_nothing(store, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    result = invoke("report", *arguments, "--store", store)
    assert result.exit_code == 2 and message in result.stderr and not list(tmp_path.iterdir())
