import numpy as np
import pytest

import volbench as vb
from tests.running import job


@pytest.mark.parametrize(
    ("spec", "n", "window", "message"),
    [
        ('qfdcc:groups={x=["A","B"]}', 3, 100, "C is in no group"),
        ('qfdcc:groups={x=["A","B"],y=["B","C"]}', 3, 100, "B is in two groups, x and y"),
        ('qfdcc:groups={x=["A","B","C","Z"]}', 3, 100, "lists Z, which is not in the data"),
        ('qfdcc:groups={x=["A","B","C"],y=[]}', 3, 100, "the group y is empty"),
        ("qfdcc:structure=between", 15, 400, "345 parameters, and the limit is 200"),
        ("ch-bekk:memory=3", 3, 100, "Set memory to 4 or more"),
        ("ch-dcc", 21, 100, "Set memory to 22 or more"),
        ("ch-dcc:memory=80", 3, 100, "more than half the window"),
        ("bekk", 11, 400, "full BEKK takes at most 10 assets, and the data has 11"),
        ("bekk", 6, 60, "too few for 93 parameters"),
        ("dcc", 3, 30, "Fit on 50 or more"),
        ("dcc", 1, 100, "needs at least 2 assets"),
        ("dcc", 151, 400, 'likelihood = "composite"'),
        ("dcc:structure=full,likelihood=composite", 3, 100, "is for the scalar model"),
        ("dcc:shrinkage=2", 3, 100, "shrinkage = 2 is no weight"),
        ("bekk:likelihood=composite", 3, 100, 'Add structure = "scalar"'),
        ("bekk:structure=scalar,likelihood=composite,targeting=false", 3, 100, "Set targeting = true"),
        ("bekk:shrinkage=0.1", 3, 100, "shrinkage acts on the target"),
        ("ewma:decay=0.5", 30, 100, "Raise decay to 0.542"),
        ("ewma:decay=1", 3, 100, "decay = 1: input should be less than 1"),
    ],
)
def test_a_model_that_cannot_work_is_refused_before_any_fit(spec, n, window, message):
    with pytest.raises(vb.InputError, match=message):
        job(np.random.default_rng(0).standard_normal((window + 1, n)), spec, window=window)
