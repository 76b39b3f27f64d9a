"""Fills the HTML templates of this folder. They escape all text."""

import re
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape

from volbench import __version__


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["commands"] = _commands
    return environment.get_template(template).render(version=__version__, **values)


def _commands(note: str) -> Markup:
    """A note as HTML, with the commands that it quotes set as code."""
    return Markup(re.sub(r"`(volbench [^`]*)`", r"<code>\1</code>", str(escape(note))))
