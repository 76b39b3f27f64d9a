"""An evaluator that never returns fails, and everything else is saved."""

import re
import signal
import time
from contextlib import suppress

import pytest

import volbench as vb
from tests.campaign.executors.test_machine_faults import dask_address  # noqa: F401
from tests.campaign.helpers import TOYS, backtest, cli, returns
from volbench.campaign.executors.supervised import Supervised
from volbench.campaign.schedule import runner
from volbench.campaign.schedule.plan import Plan
from volbench.campaign.spec.campaign import build
from volbench.engine.scoring import clock
from volbench.engine.scoring.clock import Clock
from volbench.store.care.verify import verify

ENDLESS = """
import collections, itertools
import volbench as vb

class Endless(vb.Evaluator):
    name = "endless"
    deaf: bool = False

    def evaluate(self, case):
        if self.deaf:
            collections.deque(itertools.count(), maxlen=0)  # No signal is heard in here.
        while True:
            yield from ()

    def evaluate_covariance(self, case):
        yield vb.Score("fine", 1.0)

@vb.hookimpl
def volbench_evaluators():
    return [Endless]
"""


class Sleepy(vb.Evaluator):
    name = "sleepy"

    def compare(self, comparison):
        with suppress(BaseException):
            time.sleep(1e4)
        time.sleep(1e4)
        yield from ()


@pytest.fixture
def endless(tmp_path):
    (tmp_path / "endless.py").write_text(ENDLESS)
    return tmp_path / "endless.py"


@pytest.fixture
def short_default(monkeypatch):
    monkeypatch.setattr(clock, "_SECONDS", 0.3)
    monkeypatch.setattr(clock, "_DAY_SECONDS", 0)
    monkeypatch.setattr(clock, "_PAIR_SECONDS", 0)


def race(evaluator, **options):
    with pytest.warns(RuntimeWarning, match="was stopped after"):
        evaluators = [evaluator, "tick", "diebold-mariano"]
        return backtest(returns(90), ["toy", "ewma"], evaluators=evaluators, levels=[0.05], **options)


def scores(result, evaluator, view="scores"):
    return result.store.rows(f"SELECT metric, note FROM {view} WHERE evaluator LIKE '{evaluator}%' ORDER BY ALL")


def test_a_worker_is_ended_and_only_that_call_is_lost(endless, caplog):
    result = race("endless:deaf=true", plugins=[TOYS, endless], fit_timeout=3, horizons=[5], paths=100)
    note = scores(result, "endless")[0][1]
    assert re.match("evaluator endless:deaf=true was stopped after 3 s in evaluate, .* fit_timeout", note)
    assert scores(result, "endless") == [("error", note)] * 2 + [("fine", None)] * 2
    assert len(scores(result, "tick")) == len(scores(result, "tick", "horizon_scores")) == 2
    assert len(scores(result, "diebold")) == 2 and verify(result.store) == []
    assert caplog.text.count("passed its time limit") == 1


def test_the_limit_holds_on_dask(endless, dask_address):  # noqa: F811
    result = race("endless", plugins=[TOYS, endless], fit_timeout=3, jobs=None, scheduler=dask_address)
    assert [metric for metric, _ in scores(result, "endless")] == ["error"] * 2 + ["fine"] * 2


@pytest.mark.usefixtures("short_default")
def test_the_default_limit_holds_in_the_campaigns_own_process():
    handler = signal.getsignal(signal.SIGALRM)
    result = race(Sleepy)
    assert [note[:56] for _, note in scores(result, "sleepy")] == [
        "evaluator sleepy was stopped after 0.3 s in compare, and"
    ] * 4
    assert len(scores(result, "tick")) == len(scores(result, "diebold")) == 2
    assert signal.getsignal(signal.SIGALRM) is handler


@pytest.mark.usefixtures("short_default")
def test_a_command_without_a_campaign_has_the_limit_too(endless, tmp_path):
    returns(100)["A"].to_frame("return").assign(var=-2.0).to_csv(tmp_path / "var.csv")
    done = cli("evaluate", tmp_path / "var.csv", "--level", 0.05, "--plugin", endless, "-e", "endless")
    assert done.exit_code == 1 and "evaluator endless was stopped after 0.3 s" in done.stderr


@pytest.mark.parametrize(("evaluators", "timed"), [(["tick", Sleepy], ["sleepy"]), (["tick", "mcs"], None)])
def test_by_default_a_strangers_evaluator_runs_where_it_can_be_ended(evaluators, timed, tmp_path):
    returns(90).to_csv(tmp_path / "r.csv")
    table = {"data": {"path": "r.csv", "kind": "returns"}, "models": ["ewma"], "backtest": {"window": 60}}
    executor = runner.make_executor(
        Plan(build(table | {"evaluation": {"evaluators": evaluators}}, base=tmp_path)), None, None
    )
    assert isinstance(executor, Supervised) == bool(timed)
    assert not timed or (executor._clock.timed == timed and isinstance(executor._executor, runner.Processes))


def test_the_default_limit_grows_with_the_work():
    limits = [Clock().limit(4000, width) for width in (0, 100, 500)]
    assert limits == pytest.approx([640, 4640, 100_640]) and Clock().limit(10**6, 1000) == 10**6
