"""Sphinx's settings for `make site`. The site works from a folder, and asks no other host for anything."""

import sys
import tomllib
from pathlib import Path

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))

project = "volbench"
release = tomllib.loads((HERE.parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]

extensions = ["myst_parser", "mathml", "readme_home"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/**", "experiments/README.md"]
exclude_patterns = [".*", "site"]
nitpicky = True

# Markdown as GitHub reads it. Flags such as --jobs must keep their two hyphens.
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = myst_dmath_allow_labels = False
myst_fence_as_directive = ["math"]
myst_heading_anchors = 6
smartquotes = False

html_theme = "furo"
html_title = f"volbench {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["volbench.css"]
html_copy_source = html_show_copyright = html_use_index = False
