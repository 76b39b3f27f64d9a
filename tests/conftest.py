import json
import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

# The tests run in parallel, and BLAS threads would fight them for the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# A shell starts a background job with Ctrl-C ignored, and some tests press it.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("quick", deadline=None, derandomize=True, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def reference_dir():
    folder = os.environ.get("VOLBENCH_REFERENCE")
    if not folder:
        pytest.skip("set VOLBENCH_REFERENCE to the folder with reference.json and data/")
    return Path(folder)


@pytest.fixture(scope="session")
def reference(reference_dir):
    return json.loads((reference_dir / "reference.json").read_text())
