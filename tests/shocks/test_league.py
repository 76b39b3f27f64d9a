"""A small version of experiments/shock_laws.py."""

import numpy as np

from experiments import shock_laws
from tests.running import frame, run
from tests.shocks import simulate


def test_the_law_that_made_the_returns_has_the_best_log_score():
    finished = run(
        frame(simulate.mixed(np.random.default_rng(0), 1500, 8, 4, 0.4)), "sample", window=500, refit_every=500
    )
    scores = {
        law: shock_laws.figures(shock_laws.under(finished, law))["log score"] for law in ("normal", "t", "mixed-t")
    }
    assert scores["mixed-t"] + 0.05 < scores["t"] < scores["normal"] - 0.3


def test_laws_with_a_skew_pass_on_both_sides_where_t_fails():
    shocks = simulate.skewed(
        np.random.default_rng(0), 6000, 8, np.array([0.6, 1]), np.array([[1, 1], [1, -1]]) / 2**0.5
    )
    finished = run(frame(shocks @ [[2, 1], [1, 2]]), "sample", window=2000, refit_every=1000)
    found = {law: shock_laws.figures(shock_laws.under(finished, law)) for law in ("t", "skew-t", "evt")}
    assert {"K1", "ES1"} <= set(found["t"]["long"]) and "K1" in found["t"]["short"] and found["t"]["pit"] < 0.001
    for law in ("skew-t", "evt"):
        assert len(found[law]["long"] + found[law]["short"]) <= 2 and found[law]["pit"] > 0.01
