import random
import re
import string

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.typesetting import typeset
from volbench.report.tables.cells import Cell, TextTable
from volbench.report.tables.font_widths import ems, folded
from volbench.report.tables.latex import latex

ALPHABETS = [string.printable + "éÖßøÆ\x1b€", string.ascii_lowercase + "  :,=_", "WM@%", "il.' ", "fo?b-"]


def random_table(rng):
    def text(longest):
        return "".join(rng.choices(rng.choice(ALPHABETS), k=rng.randint(0, longest)))

    def cell(kind):
        if kind > 3:
            return Cell(text(kind))
        return Cell.number(f"{rng.gauss(0, 10 ** rng.choice([0, 0, 3, 40])):.3f}", None, rng.randint(0, kind))

    kinds = [rng.choice([0, 0, 1, 3, 8, 30, 200]) for _ in range(rng.choice([1, 2, 5, 9, 20]))]
    rows = [[cell(kind) for kind in kinds] for _ in range(rng.choice([0, 1, 4, 30]))]
    headers = [text(rng.choice([5, 15, 15, 120])) for _ in kinds]
    notes = [text(rng.choice([80, 80, 5000]))]
    return TextTable(
        text(rng.choice([30, 300])), headers, rows, range(rng.randint(0, min(3, len(kinds)))), notes, range(9)
    )


@pytest.mark.parametrize("options", ["a4paper", "12pt"])
def test_any_table_fits_the_page(options, tmp_path):
    rng = random.Random(options)
    assert typeset(latex(random_table(rng) for _ in range(12)), tmp_path, options).count("Table") >= 12


@given(st.text(), st.floats(1.1, 30), st.booleans())
def test_folding_loses_nothing(text, room, number):
    lines = folded(text, room, number=number)
    assert "".join(lines) == text and all(ems(line.rstrip(), number=number) <= room + 1e-9 for line in lines)


def test_a_heading_over_long_labels_keeps_its_letters(tmp_path):
    table = TextTable("Hedges", ["Long", "llama"], [[Cell("a long name " * 4), Cell("Last " * 9)]], (0, 1))
    assert {"Long", "llama", "Last"} <= set(typeset(latex([table]), tmp_path).split())


def tabulars(table):
    """Each as its lines of cells."""
    found = re.findall(r"\\toprule\n(.*?)\\bottomrule", latex([table]), re.DOTALL)
    return [[line[:-3].split(" & ") for line in text.splitlines() if line != r"\midrule"] for text in found]


def test_each_part_of_a_wide_table_says_which_row_is_which():
    keys = [(model, level) for model in ("dcc", "ewma") for level in ("0.01", "0.05")]
    rows = [
        [Cell("c"), Cell(m), Cell.number(level), *(Cell.number(f"{i}.{j:05}") for j in range(20))]
        for i, (m, level) in enumerate(keys)
    ]
    table, seen = TextTable("", ["campaign", "model", "level", *(f"x{j}" for j in range(20))], rows, (0, 1)), {}
    for head, *lines in (parts := tabulars(table)):
        assert head[:2] == ["model", "level"]
        seen |= {(*line[:2], name): cell for line in lines for name, cell in zip(head[2:], line[2:], strict=True)}
    assert len(parts) > 1 and all(seen[*k, f"x{j}"] == f"{i}.{j:05}" for i, k in enumerate(keys) for j in range(20))
    table.rows = [rows[0]] * 2
    assert all([line[0] for line in part] == ["row", "1", "2"] for part in tabulars(table))


def test_a_long_table_has_one_number_and_keeps_errors_under_their_estimates():
    rows = [row for i in range(101) for row in ([Cell(f"p{i}"), Cell.number("1.0")], [Cell(), Cell.number("(0.1)")])]
    table = TextTable("Estimates", ["", "dcc"], rows)
    parts = tabulars(table)
    assert len(parts) > 3 and all(part[1][0] for part in parts) and latex([table]).count(r"\caption") == 1
    assert [line for part in parts for line in part[1:]] == [list(map(str, row)) for row in rows]
