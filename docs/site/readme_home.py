"""Makes the README the home page, and its table of pages the site's menu, so that there is one list to keep."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx


def add_menu(app: Sphinx, page: str, source: list[str]) -> None:
    """A row of the table in bold heads a part of the menu, and the links of the rows below it are its pages."""
    if page == app.config.root_doc:
        _, *parts = re.split(r"^\| \*\*(.+?)\*\* \|", source[0].partition("\n## Manual\n")[2], flags=re.MULTILINE)
        for caption, rows in zip(parts[::2], parts[1::2], strict=True):
            entries = [f"{title} <{path}>" for title, path in re.findall(r"\[([^]]+)]\(([^)#]+\.md)\)", rows)]
            source[0] += "\n".join(["\n\n```{toctree}", ":hidden:", f":caption: {caption}", *entries, "```\n"])


def name_folders(app: Sphinx, tree: nodes.document) -> None:
    """A link to a folder of the repository has no page to lead to, so the site gives its path."""
    for link in list(tree.findall(pending_xref)):
        folder = (Path(tree["source"]).parent / link["reftarget"]).resolve()
        if link["reftarget"] and folder.is_dir():
            path, text = folder.relative_to(app.srcdir).as_posix(), link.astext()
            link.replace_self([nodes.Text(f"{text}, in ")] * (text != path) + [nodes.literal(path, path)])


def copy_home(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", add_menu)
    app.connect("doctree-read", name_folders)
    app.connect("build-finished", copy_home)
    return {"parallel_read_safe": True}
