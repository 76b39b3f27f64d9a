"""The program: `volbench`, or `python -m volbench`."""

import gc

#: Allocations between searches for cycles. At Python's 700 the libraries are searched many times over as they load.
_COLLECT_AFTER = 5000


def run() -> None:
    gc.set_threshold(_COLLECT_AFTER)
    from volbench.cli import main

    try:
        main(prog_name="volbench")
    finally:
        gc.freeze()  # The process ends, so the last search of every object would free nothing of use.


if __name__ == "__main__":
    run()
