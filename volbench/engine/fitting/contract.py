"""Calls into a model, with the checks that its answers must pass."""

from collections.abc import Iterator

import numpy as np

from volbench.api.capabilities import can
from volbench.api.errors import PluginError, named_values
from volbench.api.fit import Fit
from volbench.api.notes import collect_notes
from volbench.engine.plugin_calls import plugin_call
from volbench.engine.run import Run
from volbench.numerics.kernels.repeats import repeated, unrepeated

# In units of the two volatilities: room for sums taken in another order.
_SAME_COVARIANCE = 1e-8


def covariance_blocks(run: Run, fit: Fit, residuals: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the model's covariances as (first entry, block), refusing a wrong shape."""
    rows, n = residuals.shape
    done = 0
    with plugin_call(f"{run.label}: filter"):
        model, given = run.model, residuals.copy()
        for answer in model.filter_blocks(fit, given) if can(model, "filter_blocks") else [model.filter(fit, given)]:
            block = np.ascontiguousarray(answer, dtype=float)
            if block.shape[1:] != (n, n) or done + len(block) > rows + 1:
                shape = (done + len(block), *block.shape[1:]) if np.ndim(answer) else ()
                break
            yield done, block
            done += len(block)
        else:
            shape = (done, n, n)
    if shape != (rows + 1, n, n):
        raise PluginError(
            f"{run.label}: filter returned the shape {shape} for {rows} rows of {n} assets. "
            f"Return {(rows + 1, n, n)}: one covariance for each row, and tomorrow's."
        )


def covariances_from(run: Run, fit: Fit, residuals: np.ndarray, first: int = 0) -> np.ndarray:
    """The model's covariances from entry `first` on, tomorrow's included."""
    tail = covariance_tail(run, fit, residuals, first)
    return _through_blocks(run, fit, residuals, first) if tail is None else tail


def covariance_tail(run: Run, fit: Fit, residuals: np.ndarray, first: int) -> np.ndarray | None:
    """Those covariances by the model's shortcut, if it has one and there are earlier ones to skip."""
    if not first or not can(run.model, "filter_tail"):
        return None
    rows, n = residuals.shape
    with plugin_call(f"{run.label}: filter_tail"):
        if (answer := run.model.filter_tail(fit, residuals.copy(), first)) is None:
            return None
        tail = np.asarray(answer, dtype=float)
    if tail.shape != (rows + 1 - first, n, n):
        raise PluginError(
            f"{run.label}: filter_tail returned the shape {tail.shape} from entry {first} of {rows} rows. "
            f"Return {(rows + 1 - first, n, n)}: the entries of filter from that one on, tomorrow's included."
        )
    return repeated(np.ascontiguousarray(unrepeated(tail)), len(tail))


def _through_blocks(run: Run, fit: Fit, residuals: np.ndarray, first: int) -> np.ndarray:
    blocks = covariance_blocks(run, fit, residuals)
    return np.concatenate([block[max(first - at, 0) :].copy() for at, block in blocks])


def check_tail(run: Run, fit: Fit, residuals: np.ndarray, first: int) -> None:
    """Refuse a model whose `filter_tail` is not the end of its `filter`."""
    with collect_notes():
        if (tail := covariance_tail(run, fit, residuals, first)) is None:
            return
        expected = _through_blocks(run, fit, residuals, first)
    for entry, (got, wanted) in enumerate(zip(tail, expected, strict=True), first):
        deviations = np.sqrt(np.abs(wanted.diagonal()))
        if not (np.abs(got - wanted) <= _SAME_COVARIANCE * np.outer(deviations, deviations)).all():
            raise PluginError(
                f"{run.label}: filter_tail and filter disagree on entry {entry} of {len(residuals)} rows. "
                "Make filter_tail return filter(fit, residuals)[first:], or remove it."
            )


def known_loglik(run: Run, fit: Fit, residuals: np.ndarray) -> float | None:
    """The Gaussian log-likelihood of the rows that gave `fit`, by the model's shortcut. NaN if too costly."""
    if not can(run.model, "known_loglik"):
        return None
    with collect_notes(), plugin_call(f"{run.label}: known_loglik"):
        known = run.model.known_loglik(fit, residuals.copy())
        return None if known is None else float(known)


def refuse_covariance(run: Run, fit: Fit, matrix: np.ndarray, row: int) -> PluginError:
    """The error for a matrix that is no covariance, which the model gave for that row of the history."""
    if not np.isfinite(matrix).all():
        fault = "not finite"
    else:
        fault = "not positive definite" if np.allclose(matrix, matrix.T, rtol=1e-8, atol=0) else "not symmetric"
    with plugin_call(f"{run.label}: parameters"):
        values = run.model.parameters(fit)
    # The margins of a two-stage model come first, and are seldom the cause.
    at = f" at {named_values(dict(sorted(values.items(), key=lambda item: '[' in item[0])))}" if values else ""
    return PluginError(
        f"{run.label}: the covariance for {run.history.day(row)} is {fault}{at}. Check the model's filter and "
        "its estimates, and the data for a series that is stale or pegged to another."
    )
