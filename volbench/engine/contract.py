"""Calls into a model, with the checks that its answers must pass."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from volbench.api.errors import PluginError
from volbench.api.fit import Fit
from volbench.api.model import Model, supersedes
from volbench.api.notes import collect_notes
from volbench.api.wording import day
from volbench.engine.records import Run

# In units of the two volatilities: room for sums taken in another order.
_SAME_COVARIANCE = 1e-8


@contextmanager
def plugin_call(where: str, let_through: type[Exception] = PluginError) -> Iterator[None]:
    """Turn an exception in a plugin into a `PluginError` that says where it came from."""
    try:
        yield
    except (PluginError, let_through):
        raise
    except (Exception, SystemExit) as error:
        if isinstance(error, MemoryError):
            raise
        raise PluginError(f"{where} raised {describe(error)}") from error


def describe(error: BaseException) -> str:
    """The exception in one line, with the last place outside the libraries that it passed."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if not {"numpy", "scipy", "pandas", "numba"} & set(Path(f.filename).parts)]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"


def covariance_blocks(run: Run, fit: Fit, residuals: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the model's covariances as (first entry, block), refusing a wrong shape."""
    rows, n = residuals.shape
    done = 0
    with plugin_call(f"{run.label}: filter"):
        # A subclass with a filter of its own must not get the blocks of its base.
        model, whole = run.model, supersedes(type(run.model), "filter", "filter_blocks")
        for answer in [model.filter(fit, residuals.copy())] if whole else model.filter_blocks(fit, residuals.copy()):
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
    if not first or type(run.model).filter_tail is Model.filter_tail:
        return None
    rows, n = residuals.shape
    with plugin_call(f"{run.label}: filter_tail"):
        if (answer := run.model.filter_tail(fit, residuals.copy(), first)) is None:
            return None
        tail = np.ascontiguousarray(answer, dtype=float)
    if tail.shape != (rows + 1 - first, n, n):
        raise PluginError(
            f"{run.label}: filter_tail returned the shape {tail.shape} from entry {first} of {rows} rows. "
            f"Return {(rows + 1 - first, n, n)}: the entries of filter from that one on, tomorrow's included."
        )
    return tail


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
    with collect_notes(), plugin_call(f"{run.label}: known_loglik"):
        known = run.model.known_loglik(fit, residuals.copy())
        return None if known is None else float(known)


def refuse_covariance(run: Run, matrix: np.ndarray, row: int) -> PluginError:
    """The error for a matrix that is no covariance, which the model gave for that row of the sample."""
    dates = run.sample.dates
    when = day(dates[row]) if row < len(dates) else f"the day after {day(dates[-1])}"
    if not np.isfinite(matrix).all():
        fault = "not finite"
    else:
        fault = "not positive definite" if np.allclose(matrix, matrix.T, rtol=1e-8, atol=0) else "not symmetric"
    return PluginError(
        f"{run.label}: the covariance for {when} is {fault}. Check the model's filter and its estimates, "
        "and the data for a series that is stale or pegged to another."
    )
