"""Compiles LaTeX as a user would, and reads the pages back."""

import re
import shutil
import subprocess

import pytest

from experiments.applied_paper import compile_latex


def typeset(text, folder, options="a4paper"):
    """The text on the pages of a plain article. Fails if anything is too wide or too tall for them."""
    if not all(map(shutil.which, ("pdflatex", "pdftotext"))):
        pytest.skip("pdflatex and pdftotext are needed to compile the tables")
    file = folder / "tables.tex"
    preamble = rf"\documentclass[{options}]{{article}}\usepackage{{booktabs}}\pagestyle{{empty}}"
    file.write_text(f"{preamble}\n\\begin{{document}}\n{text}\n\\end{{document}}\n", encoding="utf-8")
    compile_latex(file)
    assert re.findall("Overfull.*|Float too large.*", file.with_suffix(".log").read_text(errors="replace")) == []
    pages = subprocess.run(["pdftotext", "-raw", file.with_suffix(".pdf"), "-"], capture_output=True, check=True)
    return pages.stdout.decode().replace("\N{MINUS SIGN}", "-")
