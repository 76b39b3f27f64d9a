"""The most that one campaign takes on. Each is checked before the work that it bounds."""

from typing import Any

import numpy as np

from volbench.api.errors import InputError

FILE_BYTES = 10_000_000

# What is counted: its limit, and the way out.
_LIMITS = {
    "runs": (50_000, "Sweep fewer values, or divide the models or the data among several campaigns."),
    "fits": (50_000_000, "Raise refit_every, or divide the runs among several campaigns."),
    "evaluators": (1_000, "Name or sweep fewer."),
    "levels": (1_000, "Give fewer."),
    "horizons": (20, "Give fewer."),
    "days in a horizon": (250, "Shorten it, or use weekly or monthly data."),
    "paths": (1_000_000, "Give fewer."),
    "portfolios": (10_000, "Divide them among several campaigns, which share their fits."),
    "risk forecasts in a run": (50_000_000, "There is one for each portfolio, level and day: give fewer of those."),
    "inputs": (1_000, "Join their series in fewer files."),
    "plugin files": (1_000, "Gather them in a package."),
    "jobs": (1_024, "Give no more than the machine has cores, or use a Dask cluster."),
}


def check(what: str, count: int) -> None:
    limit, way_out = _LIMITS[what]
    if count > limit:
        found = f"{count:,}" if count < 10**18 else "countless"
        raise InputError(f"the campaign has {found} {what}, and the limit is {limit:,}. {way_out}")


def length(value: Any) -> int:
    """The items in a list, or 1 for a single item."""
    if isinstance(value, range):  # It may be too long for `len`.
        return max(-((value.start - value.stop) // value.step), 0)
    return len(value) if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim) else 1
