"""Whole commands, each in a process of its own: start-up, the demo, and a fit of 500 assets."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

from experiments.benchmarks.common import header, row

_BYTE_CODE = {"PYTHONDONTWRITEBYTECODE": ""}  # An installed package has it.
LARGE = """
import resource, time
import volbench as vb
from experiments.benchmarks.common import simulated
frame = simulated(3400, 500)
began = time.perf_counter()
fit = vb.fit(frame, "{spec}", mean="zero", kind="returns", standard_errors=False, tests=False)
fitted, _ = time.perf_counter() - began, fit.loglik
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
print(f"{{fitted:.1f}} s, {{time.perf_counter() - began:.1f}} s with the full log-likelihood, {{peak:.2f}} GB")
"""


def seconds(*arguments: str, **environment: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        command = [sys.executable, *arguments]
        subprocess.run(command, cwd=folder, env=os.environ | environment | _BYTE_CODE, check=True, capture_output=True)
        return time.perf_counter() - began


def main() -> None:
    header("Command", "Wall clock")
    bare, usage = np.median([(seconds("-c", ""), seconds("-m", "volbench", "--help")) for _ in range(11)], axis=0)
    row("`volbench --help`, beyond a bare Python start", f"{usage - bare:.3f} s")
    with tempfile.TemporaryDirectory() as cache:
        first, *later = (seconds("-m", "volbench", "demo", NUMBA_CACHE_DIR=cache) for _ in range(4))
    row("`volbench demo`, first run, compiling", f"{first:.1f} s")
    row("`volbench demo`, compiled", f"{np.median(later):.1f} s")
    for spec in (
        "dcc:likelihood=composite,shrinkage=auto",
        "bekk:structure=scalar,likelihood=composite,shrinkage=auto",
    ):
        output = subprocess.run([sys.executable, "-c", LARGE.format(spec=spec)], check=True, stdout=subprocess.PIPE)
        row(f"`{spec}`, 500 assets, 3,400 days", output.stdout.decode().strip())


if __name__ == "__main__":
    main()
