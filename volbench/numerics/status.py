"""The status and message of a fit."""

from collections.abc import Sequence
from typing import Any


def fit_status(unconverged: Sequence[str], bound: Sequence[str]) -> dict[str, Any]:
    """`status` and `message` for a `Fit`, to pass on as keywords.

    unconverged: the names of the parts whose search did not converge.
    bound: the names of the parameters or constraints on a boundary.

    >>> import volbench as vb
    >>> vb.numerics.fit_status([], ["alpha[WTI]"])
    {'status': 'boundary', 'message': 'on a boundary: alpha[WTI]'}
    """

    def listed(names: Sequence[str]) -> str:
        return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")

    remarks = [f"not converged: {listed(unconverged)}"] * bool(unconverged)
    remarks += [f"on a boundary: {listed(bound)}"] * bool(bound)
    status = "not-converged" if unconverged else "boundary" if bound else "converged"
    return {"status": status, "message": "; ".join(remarks)}
