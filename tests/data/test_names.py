"""Odd names, from the file through a run to SQL, the report and its figures."""

import html
import json
from xml.etree import ElementTree

import numpy as np
from click.testing import CliRunner

from volbench import Store
from volbench.cli import main
from volbench.data import demo_prices

NAMES = ['S&P "500", l\'indice', "$x^$ [bold]Zürich[/]", "_<script>a</script>; --"]
FILE = "prix d'été $a_$ [red]"


def invoke(*arguments):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_odd_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("VOLBENCH_STORE", raising=False)
    prices = demo_prices()[:300]
    prices.set_axis(NAMES, axis=1).to_csv(f"{FILE}.csv")
    prices.to_csv("plain.csv")
    for file in ("plain", FILE):
        invoke("run", f"{file}.csv", "-m", "ewma", "-m", "ccc", "--window", "250", "--refit-every", "50", "--jobs", "1")

    query = "SELECT sigma FROM risk WHERE dataset = ? AND level = 0.01 ORDER BY model, date"
    odd, plain = (Store("volbench.duckdb").sql(query, [name])["sigma"] for name in (FILE, "plain"))
    assert len(odd) == 2 * 49
    np.testing.assert_allclose(odd, plain)
    rows = json.loads(invoke("sql", "SELECT DISTINCT asset_i FROM forecasts", "--format", "json"))
    assert {row["asset_i"] for row in rows} == {*NAMES, *prices}
    assert FILE in invoke("list")
    fitted = invoke("fit", f"{FILE}.csv", "-m", "ccc")
    assert all(name in fitted for name in NAMES)

    invoke("report", "-o", "page.html", "--figures", "figures", "--figure-format", "svg")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<script>a" not in page
    assert all(name in html.unescape(page) for name in [FILE, *NAMES])
    builder = ElementTree.TreeBuilder
    # matplotlib writes each label into an SVG as text, or as a comment beside its outline.
    parsers = {path: ElementTree.XMLParser(target=builder(insert_comments=True)) for path in tmp_path.glob("figures/*")}
    labels = [node.text or "" for path, parser in parsers.items() for node in ElementTree.parse(path, parser).iter()]
    assert NAMES[1] in html.unescape("\n".join(labels))
