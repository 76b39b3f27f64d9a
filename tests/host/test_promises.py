"""A built-in plugin's numbers do not change unless its revision does. Otherwise stores would serve the old ones."""

import json

import pytest

from tests import promises
from volbench_models.baselines.ewma import Ewma

RECORDED, ENTRIES = json.loads(promises.FILE.read_text()), promises.entries()


@pytest.mark.parametrize("key", ENTRIES)
def test_the_numbers_are_those_of_the_revision(key):
    now = promises.record(key, ENTRIES[key])
    assert RECORDED.get(key, {}).get("version") == now["version"], "run python -m tests.promises"
    assert not promises.broken(RECORDED[key], now), "raise the revision, then run python -m tests.promises"


def test_a_change_without_a_new_revision_is_caught(monkeypatch):
    blocks, tail = Ewma.filter_blocks, Ewma.filter_tail
    monkeypatch.setattr(Ewma, "filter_tail", lambda *arguments: 1.005 * tail(*arguments))
    monkeypatch.setattr(Ewma, "filter_blocks", lambda *arguments: (1.005 * block for block in blocks(*arguments)))
    assert promises.broken(RECORDED["Model ewma"], promises.record("Model ewma", ENTRIES["Model ewma"]))
