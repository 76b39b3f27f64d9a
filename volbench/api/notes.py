"""Remarks that a model makes while it fits or filters."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_notes: ContextVar[list[str] | None] = ContextVar("volbench_notes", default=None)


def note(text: str) -> None:
    """Add `text` to the message of the refit in progress. Outside the host it becomes a warning.

    >>> import numpy as np, volbench as vb
    >>> class Constant(vb.Model):
    ...     name = "constant"
    ...
    ...     def fit(self, residuals, start=None):
    ...         vb.note(f"fitted to {len(residuals)} days")
    ...         return vb.Fit({"cov": np.cov(residuals.T)})
    ...
    ...     def filter(self, fit, residuals):
    ...         return np.tile(fit.params["cov"], (len(residuals) + 1, 1, 1))
    >>> vb.fit(vb.testing.simulate_returns(days=200), Constant, kind="returns").message
    'fitted to 200 days'
    """
    notes = _notes.get()
    if notes is None:
        warnings.warn(text, stacklevel=2)
    elif text not in notes:
        notes.append(text)


@contextmanager
def collect_notes() -> Iterator[list[str]]:
    """Gather the notes made inside the block."""
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)
