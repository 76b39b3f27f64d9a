"""Bands of impulse responses, from draws of the parameters (Krinsky and Robb 1986).

A response is about a power of the persistence, so its error is skewed, and the delta method's bands miss it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import approx_fprime

from volbench.api.errors import PluginError
from volbench.api.fit import Fit, with_numbers
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.plugin_calls import plugin_call
from volbench.inference.names import trace_names

# Robust standard errors are too small in samples of the usual size, by about this factor in simulations.
_WIDENING = 1.1
_PROJECTIONS = 3


class Bands(NamedTuple):
    """Each is NaN if there is a `reason` for having none."""

    std_error: np.ndarray | float = np.nan
    lower: np.ndarray | float = np.nan
    upper: np.ndarray | float = np.nan
    reason: str | None = None


def drawn_bands(
    estimate: Estimate, response: Callable[[Fit], np.ndarray], values: np.ndarray, confidence: float, draws: int
) -> Bands:
    """The bands of `values`, which are the `response` of the estimate's own fit, or a more precise one."""
    fit, found = estimate.fit, estimate.uncertainty
    if found is None:
        return Bands(reason="standard errors are off")
    if not fit.params:
        return Bands(reason="the model has no estimates")
    # `Uncertainty` goes by the parameters' names, so each name is traced to the number in `params` that it shows.
    numbers, places, _ = trace_names(estimate.run, fit)
    spreads = np.sqrt(np.diag(found.covariance))
    kept = [k for k, name in enumerate(found.names) if name in places and name not in found.missing and spreads[k] > 0]
    if not kept:
        why = next(iter(found.missing.values()), "none is given")
        return Bands(reason=f"the estimates have no standard errors ({why})")
    # The root of the correlations, and not of the covariance, so that the draws do not depend on the returns' unit.
    roots, axes = np.linalg.eigh(found.covariance[np.ix_(kept, kept)] / np.outer(spreads[kept], spreads[kept]))
    moves = (axes * np.sqrt(roots * (roots > 1e-9))) @ axes.T * spreads[kept]
    moves = moves @ np.eye(len(numbers))[[places[found.names[k]] for k in kept]]

    def at(z: np.ndarray) -> Fit:
        return replace(fit, params=with_numbers(fit.params, numbers + z @ moves))

    def persistences(z: np.ndarray) -> np.ndarray:
        with plugin_call(f"{estimate.run.label}: persistence"):
            return np.array([0, *estimate.run.model.persistence(at(z)).values()])

    normal = _WIDENING * np.random.default_rng(0).standard_normal((draws // 2, len(kept)))
    limits, centre, changes = np.maximum(persistences(np.zeros(len(kept))), 1), response(fit), []
    for z in (*normal, *-normal):
        try:
            with np.errstate(all="ignore"):
                change = response(at(_stationary(z, persistences, limits))) - centre
        except PluginError:  # These parameters give no covariance.
            continue
        changes += [change] if np.isfinite(change).all() else []
    if 4 * len(changes) < draws:
        return Bands(reason="the estimates are so uncertain that most draws of them give no covariance")
    lower, upper = np.quantile(changes, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0, method="weibull")
    return Bands(np.std(changes, axis=0), values + np.minimum(lower, 0), values + np.maximum(upper, 0))


def _stationary(z: np.ndarray, persistences: Callable[[np.ndarray], np.ndarray], limits: np.ndarray) -> np.ndarray:
    """The nearest point at which no persistence is beyond its limit, as the estimator would have found it.

    To drop such draws instead would lower the bands of every persistent model.
    """
    for _ in range(_PROJECTIONS):
        excess = persistences(z) - limits
        if not excess[part := excess.argmax()] > 1e-4:
            break
        slope = approx_fprime(z, persistences, 1e-4)[part]
        z = z - slope * excess[part] / (slope @ slope)
    return z
