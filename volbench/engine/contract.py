"""Calls into a model, with the checks that its answers must pass."""

import math
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from volbench.api.errors import PluginError
from volbench.api.fit import Fit, Status
from volbench.api.model import Model, supersedes
from volbench.api.notes import collect_notes
from volbench.api.wording import day
from volbench.engine.records import Run
from volbench.numerics.first_stage import margin_variances
from volbench.numerics.outside import digests
from volbench.numerics.two_stage import TwoStage

PROBE_ROWS = 8
LOOKS_AHEAD = (
    "looks ahead: its forecasts after {} changed when only the rows they are for, or later ones, were altered. Entry t "
    "of filter may use the rows before t alone, and no random draws; keep targets and start-up values in the Fit."
)
# In units of the two volatilities: room for sums taken in another order.
_SAME_COVARIANCE = 1e-8
_SCALARS = (int, float, str, type(None))
_EXACT, _SEQUENCES = frozenset((*_SCALARS, bool)), (list, tuple)
_STATUSES = get_args(Status)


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


def plain_fit(fit: object, label: str) -> Fit:
    """A copy of `fit` in the form that the store gives back, so that a resumed run sees what a fresh one does."""
    if not isinstance(fit, Fit) or not isinstance(fit.params, Mapping):
        raise PluginError(f"{label}: fit returned {type(fit).__name__}. Return volbench.Fit(params={{name: value}}).")
    if fit.status not in _STATUSES:
        raise PluginError(f"{label}: fit gave the status {fit.status!r}. Use one of {', '.join(_STATUSES)}.")
    params = plain(fit.params, f"{label}: Fit.params")
    for key, value in params.items():
        if type(value) is float and math.isfinite(value):
            continue
        if isinstance(value, list):
            value = params[key] = np.asarray(value)
        if np.asarray(value).dtype.kind not in "biuf":
            raise PluginError(f"{label}: Fit.params[{key!r}] is no number or array of numbers. Put it in Fit.state.")
        if not np.isfinite(value).all():
            raise FloatingPointError(f"the estimate of {key} is not finite")
    return replace(fit, params=params, state=plain(fit.state, f"{label}: Fit.state"))


def plain(value: Any, where: str = "") -> Any:
    """A deep copy made of what the store can keep."""
    try:
        return _plain(value)
    except _NotPlain as error:
        found, *keys = error.args
        raise PluginError(
            f"{where}{''.join(f'[{key!r}]' for key in reversed(keys))} is a {type(found).__name__}, which the store "
            "cannot keep. Use numbers, text, NumPy arrays of numbers, lists, and dicts with text keys."
        ) from None


class _NotPlain(Exception):
    """Holds the value, and then the keys that lead to it, from the innermost on."""


def _plain(value: Any) -> Any:
    """Every fit passes through here twice, so the commonest types come first, and a scalar costs no call."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return np.array(value, order="C")
    if isinstance(value, _SEQUENCES):
        return [item if type(item) in _EXACT else _plain(item) for item in value]
    if type(value) is dict or isinstance(value, Mapping):
        copy = dict(value)
        for key, item in copy.items():
            if not isinstance(key, str):
                raise _NotPlain(value)
            if type(item) not in _EXACT:
                try:
                    copy[key] = _plain(item)
                except _NotPlain as error:
                    raise _NotPlain(*error.args, key) from None
        return copy
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, _SCALARS):
        return value
    raise _NotPlain(value)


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


def check_look_ahead(run: Run, fit: Fit, residuals: np.ndarray, last_row: int) -> None:
    """Refuse a model whose forecasts move when the rows they are for, or later ones, change or are withheld.

    A model with `filter_tail` is probed through that, and one pass of its `filter` must give the same.
    """
    model, rows = run.model, len(residuals)
    # Forecasts made elsewhere end with the data.
    probed = min(len(run.sample.dates) - last_row - 2, PROBE_ROWS) if digests(model) else PROBE_ROWS
    if not looks_ahead(lambda values: covariances_from(run, fit, values, rows), residuals, probed):
        check_tail(run, fit, np.vstack([residuals, residuals[::-1][:probed]]), rows)
        return
    culprit = run.label
    if isinstance(model, TwoStage):
        first = model.margin_fits(fit)[0]
        if looks_ahead(lambda values: margin_variances(model.margin, first, values[:, 0].copy())[rows:], residuals):
            culprit = f"{run.label}: the margin {model.margin.name}"
    raise PluginError(f"{culprit} {LOOKS_AHEAD.format(day(run.sample.dates[last_row]))}")


def looks_ahead(forecasts: Callable[[np.ndarray], np.ndarray], residuals: np.ndarray, rows: int = PROBE_ROWS) -> bool:
    """`forecasts` gives, for the residuals with further rows, the forecasts for those rows and for the next.

    The further rows are made from the window's own, so the check is the same whatever data follows it.
    """
    later = residuals[::-1][:rows]
    with collect_notes():
        expected = forecasts(np.vstack([residuals, later]))
        for cut in (0, len(later) // 2):
            altered = 3 * later[cut:][::-1] * (-1) ** np.arange(later.shape[1]) - residuals.std(axis=0)
            for tail in (altered, altered[:0]):
                got = forecasts(np.vstack([residuals, later[:cut], tail]))[: cut + 1]
                if not np.allclose(got, expected[: cut + 1], rtol=1e-9, atol=1e-9 * np.abs(expected[0]).min()):
                    return True
    return False


def uses_later_days(answer: Callable[[np.ndarray], np.ndarray], covariances: np.ndarray) -> bool:
    """Whether the daily answers for some forecasts move when later forecasts change or are withheld.

    A later forecast tells of the day's return. An answer that draws on what earlier calls left behind moves too.
    """
    shown = covariances[:PROBE_ROWS]
    if not (cut := len(shown) // 2):
        return False
    scales = np.linspace(2, 5, shown.shape[1])
    altered = np.concatenate([shown[:cut], shown[cut:] * np.outer(scales, scales)])
    expected, *others = (np.asarray(answer(days))[:cut] for days in (shown, altered, shown[:cut]))
    return not all(np.allclose(got, expected, rtol=1e-9, atol=1e-9 * np.abs(expected).max()) for got in others)
