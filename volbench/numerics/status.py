"""The status and message of a fit."""

from collections.abc import Sequence
from typing import Any


def fit_status(unconverged: Sequence[str], bound: Sequence[str]) -> dict[str, Any]:
    """`status` and `message` for a `Fit`, from the names of what did not converge and of what lies on a boundary."""

    def listed(names: Sequence[str]) -> str:
        return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")

    remarks = [f"not converged: {listed(unconverged)}"] * bool(unconverged)
    remarks += [f"on a boundary: {listed(bound)}"] * bool(bound)
    status = "not-converged" if unconverged else "boundary" if bound else "converged"
    return {"status": status, "message": "; ".join(remarks)}
