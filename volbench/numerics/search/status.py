"""The status and message of a fit."""

from collections.abc import Sequence
from typing import Any

from volbench.api.wording import listing


def fit_status(unconverged: Sequence[str], bound: Sequence[str]) -> dict[str, Any]:
    """`status` and `message` for a `Fit`, to pass on as keywords.

    unconverged: the names of the parts whose search did not converge.
    bound: the names of the parameters or constraints on a boundary.

    >>> import volbench as vb
    >>> vb.numerics.fit_status([], ["alpha[WTI]"])
    {'status': 'boundary', 'message': 'on a boundary: alpha[WTI]'}
    """
    remarks = []
    if unconverged:
        remarks.append(f"not converged: {listing(unconverged, 8)}")
    if bound:
        remarks.append(f"on a boundary: {listing(bound, 8)}")
    status = "not-converged" if unconverged else "boundary" if bound else "converged"
    return {"status": status, "message": "; ".join(remarks)}
