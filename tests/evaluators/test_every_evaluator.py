import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import volbench as vb
from tests.evaluators.cases import make_case
from volbench_evaluators import volbench_evaluators

ONE_HIT = [[day == hit for day in range(300)] for hit in (0, 150, 299)]


@settings(max_examples=150)
@given(st.lists(st.booleans(), min_size=1, max_size=40), st.sampled_from([0.001, 0.05, 0.49]))
@example([False] * 300, 0.01)
@example([True] * 300, 0.01)
@example([True] * 299 + [False], 0.01)
@example(ONE_HIT[0], 0.01)
@example(ONE_HIT[1], 0.01)
@example(ONE_HIT[2], 0.01)
@example([True] * 5 + [False] * 100_000, 0.01)
def test_any_hits_give_a_number_or_a_null_with_a_note(hits, level):
    realized = np.where(hits, -3 - np.arange(len(hits)) % 2, 0.5)
    tails = {"es": -3, "mean": 0, "sigma": 1, "tail_q1": -3.5, "tail_q3": -2.5, "kar": 9, "kar_q1": 20, "kar_q3": 90}
    case = make_case(realized, -2, level, pit=np.where(hits, 0, 0.7), **tails)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        items = [item for cls in volbench_evaluators() for item in cls().evaluate(case)]
    assert len(items) == 30
    for item in items:
        if isinstance(item, vb.Loss):
            assert np.isfinite(item.values).all()
        elif item.value is None:
            assert item.note and item.p_value is None
        else:
            assert np.isfinite(item.value) and (item.p_value is None or 0 <= item.p_value <= 1)


@pytest.mark.parametrize("module", ["volbench_evaluators", "volbench.report"])
def test_importing_loads_nothing_slow(module):
    code = f"import sys, {module}; print(*{{'scipy', 'arch', 'numba', 'pandas', 'matplotlib'}} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
