"""The manual's `Damped` runs as printed through every command: from a file, from a notebook, and on a Dask cluster."""

from pathlib import Path

import pandas as pd
import pytest

import volbench as vb
from experiments.step_coverage import DESIGNS, coverage
from tests.test_docs import DOCS, blocks, volbench
from volbench import testing

SOURCE = next(block.code for block in blocks(DOCS / "recursions.md") if block.file == "damped.py")
DATA = testing.simulate_returns(340, seed=1)
BACKTEST = {"window": 300, "evaluators": ["tick"], "horizons": [10], "paths": 200, "levels": [0.05], "kind": "returns"}
STUDY = {"samples": 2, "days": 200, "tests": False, "kind": "returns"}


@pytest.fixture(scope="module")
def from_a_cell():
    """A class with no file and no source, as a notebook has it."""
    names = {"__name__": "__main__"}
    exec(compile(SOURCE, "<cell>", "exec"), names)
    return names["Damped"]


def test_from_a_file(from_a_cell, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("damped.py").write_text(SOURCE)
    DATA.to_csv("r.csv")
    model, own = ["r.csv", "--plugin", "damped.py", "-m", "damped"], ["--store", "s.duckdb", "-j", "1"]
    assert "failed" not in volbench("plugins", "check", "damped.py")
    assert f"{vb.fit(DATA, from_a_cell, kind='returns').loglik:.2f}" in volbench("fit", *model, "--no-tests")
    volbench("run", *model, "--window", "300", "--evaluator", "tick", *own)
    volbench("forecast", "--plugin", "damped.py", "--horizon", "10", *own)
    volbench("study", *model, "--samples", "2", "--days", "200", "--no-tests", *own)
    store = vb.Store("s.duckdb")
    ((one, ten),) = store.rows("SELECT min(sigma), max(sigma) FROM outlook")
    assert 2.5 < ten / one < 4 and store.rows("SELECT count(*) FROM study_estimates") == [(6,)]


def test_from_a_notebook_and_on_a_cluster(from_a_cell):
    distributed = pytest.importorskip("distributed")
    testing.check_model(from_a_cell)
    with distributed.LocalCluster(n_workers=1, processes=True, dashboard_address=None, host="127.0.0.1") as cluster:
        places = [{"jobs": 1}, {"scheduler": cluster.scheduler_address}]
        here, there = (vb.backtest(DATA, [from_a_cell], **BACKTEST, **place) for place in places)
        studies = [vb.study(DATA, from_a_cell, **STUDY, **place).estimates for place in places]
    pd.testing.assert_frame_equal(there.horizon_risk, here.horizon_risk)
    pd.testing.assert_frame_equal(*studies)
    assert list(vb.forecast(here, jobs=1).outlook["horizon"]) == [1, 10]


def test_its_intervals_cover_in_a_small_study():
    assert coverage(*DESIGNS[0], samples=20, jobs=1)["coverage"].min() >= 0.75
