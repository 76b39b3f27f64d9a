"""Whatever the form, the returns are the right ones or there are none. Whatever the damage, nothing crashes."""

import gzip
import io
import zipfile
from collections import Counter

import numpy as np
import pytest

from tests.data.forms import LAYOUTS, random_form
from tests.data.samples import LONG, PRICES, WIDE, old_workbook, read, rows_of, same, stata, workbook, zipped
from volbench import InputError


def outcome(folder, seed):
    form = random_form(seed)
    try:
        found = read(folder, form.content, "AAA.csv", **form.options).returns
    except InputError:
        return form.layout, "refused"
    # A lone column keeps a heading that may be its name.
    same(found.set_axis(["AAA"], axis=1) if found.shape[1] == 1 else found, form.returns)
    return form.layout, "read"


def test_random_forms_give_their_returns_or_a_refusal(tmp_path):
    outcomes = Counter(outcome(tmp_path, seed) for seed in range(80))
    assert all(outcomes[layout, "read"] >= 3 for layout in LAYOUTS)
    assert sum(outcomes[layout, "read"] for layout in LAYOUTS) >= 65


JUNK = [b'"', b",", b";", b"\n", b"\r", b"\t", b" ", b"-", b".", b"0", b"9" * 25, b"e999", b":", b"\xff", b"\x00", b"<"]


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 2, 8])):
        # Headers and directories lie at the ends.
        at = int(rng.beta(0.5, 0.7) * len(content))
        span, junk = int(rng.choice([1, 4, 40])), JUNK[rng.integers(len(JUNK))]
        choices = [(1, rng.bytes(1)), (span, rng.bytes(span)), (0, junk), (len(junk), junk), (span, b"")]
        choices += [(0, content[at : at + span]), (len(content), b"")]
        gone, new = choices[rng.choice(7, p=[0.2, 0.1, 0.2, 0.25, 0.15, 0.07, 0.03])]
        content[at : at + gone] = new
    return bytes(content)


def damaged_inside(content, rng):
    """An archive whose checksums hold, as when a faulty program wrote it."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    name = rng.choice([name for name in members if name.startswith("xl/") and "theme" not in name])
    return zipped(members | {name: damaged(members[name], rng)})


SAMPLES = {
    "forms": (lambda seed: random_form(seed % 12).content, damaged, 36),
    "wide": (lambda _: WIDE.encode(), damaged, 40),
    "long": (lambda _: LONG.to_csv(index=False).encode(), damaged, 40),
    "gzip": (lambda _: gzip.compress(WIDE.encode(), mtime=0), damaged, 20),
    "zip": (lambda _: zipped({"a.csv": WIDE}), damaged, 40),
    "parquet": (lambda _: PRICES.to_parquet(), damaged, 60),
    "stata": (lambda _: stata(PRICES), damaged, 60),
    "xlsx": (lambda _: workbook(Data=rows_of(PRICES)), damaged, 30),
    "inside xlsx": (lambda _: workbook(Data=rows_of(PRICES)), damaged_inside, 40),
    "xls": (lambda _: old_workbook(Data=rows_of(PRICES)), damaged, 6),
}


def survive(folder, kind, seed):
    sample, damage, _ = SAMPLES[kind]
    try:
        returns = read(folder, damage(sample(seed), np.random.default_rng(seed))).returns
    except InputError as error:
        assert "prices.csv" in str(error)
    else:
        assert np.isfinite(returns).all(axis=None) and returns.index.is_monotonic_increasing and returns.index.is_unique


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", SAMPLES)
def test_damage_gives_a_result_or_a_refusal(tmp_path, kind):
    for seed in range(SAMPLES[kind][2]):
        survive(tmp_path, kind, seed)
