"""Run the benchmarks: `python -m experiments.benchmarks [NAME ...] [--data FOLDER]`, on an idle machine."""

import argparse
import os
import subprocess
import sys

NAMES = (
    "peers",
    "margins",
    "gradients",
    "optimum",
    "refits",
    "robustness",
    "startup",
    "commands",
    "convolution",
    "laws",
    "horizons",
    "recursions",
    "reading",
    "intraday",
    "campaigns",
    "field",
    "universe",
    "wide",
    "scaling",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; by default all")
    parser.add_argument("--data", help="the folder of data files; without it, simulated returns stand in")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}; choose from {', '.join(NAMES)}")
    one_core = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
    environment = os.environ | one_core | ({"VOLBENCH_DATA": arguments.data} if arguments.data else {})
    for name in arguments.names or NAMES:
        print(f"\n## {name}\n", flush=True)
        subprocess.run([sys.executable, "-m", f"experiments.benchmarks.{name}"], env=environment, check=True)


if __name__ == "__main__":
    main()
