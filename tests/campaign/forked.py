"""Runs `volbench run` many times for the price of one start-up: python forked.py MODE STORE CAMPAIGN...

Commits come at every chance, so that a kill or a rival often meets one.
"""

import os
import random
import resource
import signal
import sys
import time

import numpy as np

from volbench import numerics
from volbench.campaign import ledger, runner, tasks  # noqa: F401
from volbench.cli import compare_command, main
from volbench.host import Registry
from volbench.store import migrate  # noqa: F401


def start(store, campaign, largest_file=None):
    if pid := os.fork():
        return pid
    if largest_file:
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
    try:
        main(["run", campaign, "--store", store, "--jobs", "1"])
    except SystemExit as stop:
        os._exit(stop.code)


def status(pid):
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def kills(store, campaign):
    rng, landed = random.Random(1), 0
    while landed < 20:
        pid = start(store, campaign)
        time.sleep(rng.uniform(0.05, 0.9))
        os.kill(pid, signal.SIGKILL)
        assert status(pid) == -signal.SIGKILL, "the campaign is too short"
        landed += 1
    os.environ["TOY_SLEEP"] = "0"
    ledger._PAUSE_SECONDS, tasks.SLICE_SECONDS = (5, 5), 1
    print(status(start(store, campaign)))


def together(store, *campaigns):
    print(*map(status, [start(store, campaign) for campaign in campaigns]))


def full_disk(store, campaign):
    ledger._PAUSE_SECONDS = (0.2, 0.2)
    print(status(start(store, campaign, largest_file=int(os.environ["LARGEST_FILE"]))))


if __name__ == "__main__":
    ledger._PAUSE_SECONDS, tasks.SLICE_SECONDS = (0, 0), 0.05
    compare_command.show_leaderboard = lambda *_: None
    Registry()
    numerics.gaussian_terms(np.eye(3)[None], np.ones((1, 3)))
    globals()[sys.argv[1]](*sys.argv[2:])
