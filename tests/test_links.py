"""Every link and anchor of the manual, as GitHub reads them. `make site` checks them again as the site has them."""

import re
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md")), ROOT / "experiments" / "README.md"]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), flags=re.MULTILINE)
    slugs = Counter(re.sub(r"[^\w -]", "", re.sub(r"]\(.*?\)", "", t).lower()).replace(" ", "-") for t in titles)
    return {slug + f"-{repeat}" * bool(repeat) for slug, count in slugs.items() for repeat in range(count)}


def links(page):
    text = re.sub(r"`[^`]*`", "", prose(page))
    found = re.findall(r"]\(([^)\s]*)[^)]*\)|^\[[^]]+]: +(\S+)", text, flags=re.MULTILINE)
    return [inline or defined for inline, defined in found if not (inline or defined).startswith("http")]


def broken(page):
    for link in links(page):
        target, _, anchor = link.partition("#")
        linked = page.parent / target if target else page
        if not (link and linked.exists() and (not anchor or anchor in anchors(linked))):
            yield link


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    assert not list(broken(page))


def test_a_missing_page_or_heading_is_found(tmp_path):
    (page := tmp_path / "a.md").write_text(
        "# One `fit`\n# One fit\n```sh\n# comment\n[x](code.md)\n```\n`a[t](x)` [a](#one-fit) [b](a.md#one-fit-1)\n"
        "[c](#comment) ![d](gone.png) [e](a.md#one-fit-2)\n\n[f]: lost.md\n"
    )
    assert list(broken(page)) == ["#comment", "gone.png", "a.md#one-fit-2", "lost.md"]


def test_the_readmes_table_has_every_page():
    """The site's menu is made from it."""
    table = README.read_text(encoding="utf-8").partition("\n## Manual\n")[2]
    assert [page for page in PAGES[1:] if f"]({page.relative_to(ROOT).as_posix()})" not in table] == []
