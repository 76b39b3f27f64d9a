import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
def test_a_short_soak_finds_no_wrong_result_or_exit_status():
    command = [sys.executable, "-m", "experiments.soak", "--faults", "12"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0 and " 0 wrong endings" in done.stdout, done.stdout + done.stderr
