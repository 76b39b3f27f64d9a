"""A bootstrap's draws in several processes."""

import threading

import pytest

import volbench as vb
from tests.inference.test_likelihood_ratio import Separate
from tests.inference.test_restrictions import NOISE, PLUGIN
from volbench.campaign.executors.processes import Processes

OWN_TEST = """
class Drawn(vb.Score):
    separate_draws = True

    def null_draws(self, random):
        yield random.chisquare(2)


class Tested(Levels):
    name = "tested"

    def tests(self, fit, residuals, uncertainty):
        yield Drawn("own", 2.0, df=2)


@vb.hookimpl
def volbench_models():
    return [Tested]
"""


def test_the_jobs_change_no_p_value(tmp_path, monkeypatch):
    pools = []

    def at_once(jobs):
        pools.append(Processes(jobs))
        return pools[-1]

    monkeypatch.setattr("volbench.inference.hypotheses.draws.Growing", at_once)
    (path := tmp_path / "tested.py").write_text(PLUGIN + OWN_TEST)
    one, two = (vb.fit(NOISE, "tested", kind="returns", plugins=[path], jobs=jobs) for jobs in (1, 2))
    assert one.tests.equals(two.tests) and "bootstrap samples" in one.tests.at["own", "note"]
    assert one.likelihood_ratio({"v[WTI]": 1.1}) == two.likelihood_ratio({"v[WTI]": 1.1})
    assert len(pools) == 2 and not any(pool._processes for pool in pools)


def test_bad_jobs_and_a_model_that_cannot_travel_are_refused():
    lock = threading.Lock()

    class Locked(Separate):
        def fit(self, residuals, start=None):
            with lock:
                return super().fit(residuals)

    with pytest.raises(vb.InputError, match="number of processes"):
        vb.fit(NOISE, Separate, kind="returns", jobs=0)
    with pytest.raises(vb.InputError, match="cannot be sent to a worker"):
        _ = vb.fit(NOISE, Locked, kind="returns", jobs=2).tests
