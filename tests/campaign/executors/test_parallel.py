"""Workers, local and on Dask, give the numbers of one process, and may die."""

import os
import subprocess
import sys
import threading
import time

import pytest

import volbench as vb
from tests.campaign.helpers import assert_same, backtest, returns
from tests.campaign.schedule.test_failures import ends
from volbench.campaign.executors import processes
from volbench.store.care.verify import verify

MODELS = ["toy", "structural:shocks=t", {"name": "toy", "raise_at": ends(4, 8), "label": "carried"}, "dcc"]
OPTIONS = {"mean": "zero", "models": MODELS}


@pytest.fixture(scope="module")
def serial():
    return backtest(**OPTIONS)


def kill_one_midway(log):
    """Kill the worker that logs the tenth fit. Only workers that the test started write to the log."""
    killed = []

    def watch():
        deadline = time.monotonic() + 120
        while len(pids := log.read_text().split()) < 10 and time.monotonic() < deadline:
            time.sleep(0.01)
        if int(pids[-1]) != os.getpid():
            killed.append(int(pids[-1]))
            os.kill(killed[0], 9)

    threading.Thread(target=watch, daemon=True).start()
    return killed


def test_two_jobs_with_one_killed_give_the_same_numbers(serial, fitted, tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("TOY_SLEEP", "0.05")
    killed = kill_one_midway(tmp_path / "fits.log")
    result = backtest(jobs=2, **OPTIONS)
    pids = set(fitted())
    assert killed and len(pids) > 1 and os.getpid() not in pids
    assert "A worker died with SIGKILL" in caplog.text
    assert_same(result, serial)
    assert verify(result.store) == []


def test_a_plugin_that_kills_its_worker_fails_only_its_own_run():
    models = [{"name": "structural", "die_at": ends(0), "label": "killer"}, "structural"]
    with pytest.warns(RuntimeWarning, match="killer on data failed: every worker died .* exit status 3"):
        result = backtest(models=models, mean="zero", jobs=None)
    assert list(result.runs.status) == ["failed", "complete"]


SCRIPT = """
import os, sys, time
import numpy as np, pandas as pd
import volbench as vb
from volbench.campaign.executors import processes
from volbench.campaign.schedule import runner

print("script began")
processes._WORTH_WORKERS_SECONDS = 0
runner.available_cores = lambda: 2
HOME = os.getpid()

class Slow(vb.Model):
    name = "slow"
    chain_length = 1

    def fit(self, residuals, start=None):
        print("noise from the plugin", file=sys.stdout if os.getpid() != HOME else sys.stderr)
        time.sleep(0.3 * (os.getpid() == HOME))
        return vb.Fit(params={"cov": np.cov(residuals.T)}, iterations=os.getpid())

    def filter(self, fit, residuals):
        return np.repeat(fit.params["cov"][None], len(residuals) + 1, axis=0)

frame = pd.read_csv("returns.csv", index_col=0, parse_dates=True)
fits = vb.backtest(frame, [Slow], window=50, refit_every=1, evaluators=[], kind="returns").fits
print(len(fits), fits.iterations.iloc[0] == HOME, fits.iterations.iloc[-1] == HOME)
"""


def test_a_script_without_a_main_guard_moves_its_own_class_to_workers(tmp_path):
    returns(250).to_csv(tmp_path / "returns.csv")
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert done.stdout == "script began\n200 True False\n", done.stderr


def test_a_small_campaign_starts_no_worker(monkeypatch):
    monkeypatch.setattr(processes.Processes, "_launch", lambda _: pytest.fail("a worker was started"))
    started = []
    monkeypatch.setattr(processes.Processes, "start", lambda _, workers: started.append(workers))
    result = backtest(returns(80), ["ewma"], evaluators=["coverage"], plugins=[], jobs=None)
    assert len(result.fits) == 2 and not started


def test_a_class_that_cannot_travel_is_refused_or_stays_here(caplog):
    lock = threading.Lock()

    class Tied(vb.Evaluator):
        name = "tied"

        def evaluate(self, case):
            with lock:
                yield vb.Score("one", 1)

    with pytest.raises(vb.InputError, match="tied cannot be sent to a worker"):
        backtest(evaluators=[Tied], jobs=2)
    assert list(backtest(evaluators=[Tied], jobs=None).scores.value) == [1, 1]
    assert "Running on one core" in caplog.text


def test_two_dask_workers_with_one_killed_give_the_same_numbers(serial, fitted, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setenv("TOY_SLEEP", "0.05")
    (elsewhere := tmp_path / "elsewhere").mkdir()
    card, started = tmp_path / "scheduler.json", []

    def dask(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--scheduler-file", card]
        quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        started.append(subprocess.Popen([*command, *quiet], cwd=elsewhere, stderr=subprocess.DEVNULL))

    try:
        dask("scheduler", "--port", "0")
        for _ in range(2):
            dask("worker", "--nthreads", "1", "--no-nanny", "--local-directory", elsewhere)
        import distributed

        with distributed.Client(scheduler_file=card, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address
        killed = kill_one_midway(tmp_path / "fits.log")
        result = backtest(jobs=None, scheduler=address, **OPTIONS)
    finally:
        for process in started:
            process.kill()
            process.wait()
    assert killed and set(fitted()) <= {process.pid for process in started[1:]}
    assert_same(result, serial)
