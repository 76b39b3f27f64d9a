"""A fault of the machine is never a result, a hang or a success."""

import errno
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

import volbench as vb
from tests.campaign.helpers import TOYS, assert_same, backtest, campaign_file, cli, contents, returns
from volbench.campaign.executors import cluster
from volbench.host import Registry
from volbench.store.care.verify import verify

Toy, Judge = type(Registry([TOYS]).build(vb.Model, "toy")), type(Registry([TOYS]).build(vb.Evaluator, "judge"))

STUCK = """
import os, re
import numpy as np
import volbench as vb

class Stuck(vb.Model):
    name = "stuck"

    def fit(self, residuals, start=None):
        if start:
            with open(os.environ["TOY_LOG"] + ".stuck", "w") as file:
                file.write(str(os.getpid()))
            re.fullmatch("(a+)+", 100 * "a" + "b")  # No other thread of the process runs meanwhile.
        return vb.Fit(params={"cov": np.cov(residuals.T)})

    def filter(self, fit, residuals):
        return np.repeat(fit.params["cov"][None], len(residuals) + 1, axis=0)

@vb.hookimpl
def volbench_models():
    return [Stuck]
"""


def strike(monkeypatch, owner, method, fault, call):
    original, calls = getattr(owner, method), []

    def struck(*arguments):
        calls.append(1)
        return fault() if len(calls) == call else original(*arguments)

    monkeypatch.setattr(owner, method, struck)


def raising(error, cause=None):
    def fault():
        raise error from cause

    return fault


@pytest.fixture(scope="module")
def undisturbed():
    return backtest(returns(100), standard_errors=True)


@pytest.mark.parametrize(
    ("owner", "method", "fault"),
    [
        (Toy, "fit", raising(MemoryError())),
        (Toy, "fit", raising(RuntimeError("solver"), MemoryError())),
        (Toy, "fit", raising(OSError(errno.ENOSPC, "No space"))),
        (Toy, "filter", raising(MemoryError())),
        (Toy, "uncertainty", raising(MemoryError())),
        (Judge, "evaluate", raising(MemoryError())),
    ],
)
def test_it_fails_the_run_and_is_tried_again(owner, method, fault, undisturbed, monkeypatch):
    store = backtest(returns(70), standard_errors=True).store
    with monkeypatch.context() as patch, pytest.raises(vb.VolbenchError, match="fault of the machine"):
        strike(patch, owner, method, fault, 2)
        backtest(returns(100), standard_errors=True, store=store)
    assert_same(backtest(returns(100), standard_errors=True, store=store), undisturbed)


def test_os_exit_in_a_plugin_fails_its_run(tmp_path):
    file = campaign_file(tmp_path, rows=80, models='[[models]]\nname = "toy"\n[[models]]\nname = "ewma"')
    toys = tmp_path / "toys.py"
    toys.write_text("from os import _exit\n" + toys.read_text().replace("time.sleep(", "start and _exit(0); ("))
    command = [sys.executable, "-m", "volbench", "run", file, "-j", "1", "--format", "csv"]
    done = subprocess.run([*command, "--store", tmp_path / "s.duckdb"], capture_output=True, text=True)
    assert done.returncode == 1 and "toy on returns failed: in a plugin, os._exit(0)" in done.stderr
    assert ",ewma," in done.stdout


def test_os_exit_is_itself_again_afterwards(undisturbed):
    assert os._exit.__module__ in ("posix", "nt")


def test_memory_that_runs_out_as_a_plugin_loads_is_no_mistake_in_the_input(tmp_path):
    file = campaign_file(tmp_path)
    (tmp_path / "toys.py").write_text("raise MemoryError")
    result = cli("run", file, "--store", tmp_path / "s.duckdb")
    assert result.exit_code == 1 and "memory ran out" in result.stderr


@pytest.fixture
def stuck(tmp_path, fitted):
    (tmp_path / "stuck.py").write_text(STUCK)
    yield tmp_path / "stuck.py", tmp_path / "fits.log.stuck"
    with suppress(OSError, ValueError, psutil.Error):
        worker = psutil.Process(int((tmp_path / "fits.log.stuck").read_text()))
        if "volbench.campaign.executors.worker" in " ".join(worker.cmdline()):
            worker.kill()


def test_a_fit_past_its_time_limit_fails_only_its_own_run(stuck, tmp_path, store):
    file = campaign_file(tmp_path, rows=90, models='[[models]]\nname = "stuck"\n[[models]]\nname = "toy"')
    result = cli("run", file, "--plugin", stuck[0], "--fit-timeout", 3, "-j", 1, "--store", store)
    assert result.exit_code == 1 and "the fit to 2020-04-07 was stopped after 3 s" in result.stderr
    saved = vb.Store(store)
    assert saved.rows("SELECT status FROM campaign_runs ORDER BY position") == [("failed",), ("complete",)]
    assert not psutil.pid_exists(int(stuck[1].read_text())) and verify(saved) == []
    # The limit is no part of a run's identity.
    assert vb.run(campaign_file(tmp_path, rows=90), store=store, jobs=1)._summary.fitted == 0


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_stuck_worker_ends_with_a_campaign_that_is_killed(stuck, tmp_path, store):
    file = campaign_file(tmp_path, models='[[models]]\nname = "stuck"')
    command = [sys.executable, "-m", "volbench", "run", file, "--plugin", stuck[0], "--store", store]
    with subprocess.Popen(command) as campaign:
        try:
            wait_until(lambda: stuck[1].exists() and stuck[1].read_text())
            worker = psutil.Process(int(stuck[1].read_text()))
        finally:
            campaign.kill()
    with suppress(psutil.NoSuchProcess):
        wait_until(lambda: worker.status() == psutil.STATUS_ZOMBIE)


@pytest.fixture
def dask_address():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as local:
        yield local.scheduler_address


def test_the_time_limit_holds_on_dask(stuck, dask_address):
    with pytest.raises(vb.VolbenchError, match="was stopped after 2 s"):
        backtest(models=["stuck"], plugins=[stuck[0], TOYS], fit_timeout=2, jobs=None, scheduler=dask_address)


def test_a_dask_worker_on_another_python_is_named(dask_address, monkeypatch):
    import distributed

    versions = distributed.Client.get_versions

    def older(client, **options):
        found = versions(client, **options)
        for worker in found["workers"].values():
            worker["host"]["python"] = "3.9.1.final.0"
        return found

    monkeypatch.setattr(distributed.Client, "get_versions", older)
    with pytest.raises(vb.VolbenchError, match=r"worker tcp://127\S+ runs Python 3.9, and this is Python 3.1"):
        backtest(returns(70), jobs=None, scheduler=dask_address)
    with pytest.raises(vb.VolbenchError, match=r"has volbench \S+ on Python 3.1\d, not \S+ on Python 3.9"):
        cluster.volbench_task(f"{vb.__version__} on Python 3.9", b"", b"")


def test_earlier_results_stand_until_a_rerun_has_finished(store, monkeypatch):
    views = ("campaigns", "campaign_runs", "risk", "losses", "scores", "leaderboard")
    backtest(returns(100), store=store)
    yesterday = contents(store, views)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        strike(patch, Judge, "evaluate", lambda: signal.raise_signal(signal.SIGINT), 1)
        backtest(returns(120), store=store)
    assert contents(store, views) == yesterday and verify(vb.Store(store)) == []
    assert "6 of 6 fits are done. Its earlier results stand" in cli("list", "--store", store).stderr
    assert set(backtest(returns(120), store=store).leaderboard.days) == {60}
    assert vb.Store(store).rows("SELECT count(*) FROM _executions") == [(2,)]
    assert cli("list", "--store", store).stderr == ""
