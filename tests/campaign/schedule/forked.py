"""Runs `volbench run` many times for the price of one start-up: python forked.py MODE STORE CAMPAIGN...

Commits come at every chance, so that a kill or a rival often meets one.
"""

import os
import random
import resource
import signal
import sys
import time
from pathlib import Path

import numpy as np

from volbench import numerics
from volbench.campaign.executors import tasks
from volbench.campaign.schedule import runner, writer  # noqa: F401
from volbench.cli import compare_command, main
from volbench.host import Registry
from volbench.store.file import migrate  # noqa: F401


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
    rng, log = random.Random(1), Path(os.environ["TOY_LOG"])
    for attempt in range(20):
        size, pid = log.stat().st_size, start(store, campaign)
        # The first kills meet the creation of the store. The others wait for fitting, however slow the machine.
        while attempt > 3 and log.stat().st_size == size:
            time.sleep(0.005)
        time.sleep(rng.uniform(0, 0.5))
        os.kill(pid, signal.SIGKILL)
        assert status(pid) == -signal.SIGKILL, "the campaign is too short"


def together(store, *campaigns):
    tasks.SLICE_SECONDS = 0.3
    print(*map(status, [start(store, campaign) for campaign in campaigns]))


def full_disk(store, campaign):
    writer._PAUSE_SECONDS = (0.2, 0.2)
    print(status(start(store, campaign, largest_file=int(os.environ["LARGEST_FILE"]))))


if __name__ == "__main__":
    writer._PAUSE_SECONDS, tasks.SLICE_SECONDS = (0, 0), 0.05
    compare_command.show_leaderboard = lambda *_: None
    Registry()
    numerics.gaussian_terms(np.eye(3)[None], np.ones((1, 3)))
    globals()[sys.argv[1]](*sys.argv[2:])
