"""Robust standard errors for a likelihood that may follow a first stage and may use targets.

Each estimate is, to first order, a sum of daily influences. A stage's influence is its own score plus what the earlier
estimates do to its gradient, times the inverse Hessian (Newey and McFadden 1994, section 6; Engle and Sheppard 2001).
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

import volbench as vb
from volbench import numerics
from volbench_models.shared.likelihood import Likelihood

ON_BOUNDARY = "on a boundary"
ON_STATIONARITY = "on the boundary of stationarity"
UNIDENTIFIED = "not identified"
FLAT = "the likelihood is flat in some direction"
NEVER_ZERO = "not tested, since zero is no value that it could have"
OFF_DIAGONAL = "no p-value: off the diagonal the t-ratio rejects a true zero too often; see the table of tests"
NO_MAXIMUM = "no maximum of this model, as when its variances drift; fit it with targeting=true for errors"
_EITHER_SIDE = "on or near the boundary of stationarity"
_EDGE_NOTES = {
    ON_STATIONARITY: "on the boundary of stationarity; the error is that along it, with the persistence taken as known",
    _EITHER_SIDE: "on the boundary of stationarity; the error allows for a true value on it or inside it",
}


def uncertainty(
    build: Callable[..., Likelihood],
    rows: np.ndarray,
    fit: vb.Fit,
    name: Callable[[Mapping[str, Any]], dict[str, float]],
    first: numerics.FirstStage | None = None,
) -> vb.Uncertainty:
    """The covariance of all named parameters. `build(rows, weights)` makes the likelihood.

    Without a `first` stage the rows are the residuals.
    """
    likelihood, x = build(rows), fit.state["x"]
    names = list(name(likelihood.params(x)))
    first = first or numerics.FirstStage.of_means(rows)
    free, hessian, reasons = _free_coordinates(likelihood, fit, names)
    if not free.any():
        found = vb.Uncertainty(first.names, first.influence.T @ first.influence, first.missing | reasons)
        return found.along_boundary(_EDGE_NOTES)

    scores = likelihood.scores(x) + first.effect(lambda shifted: build(shifted).objective(x)[1])
    report = numerics.jacobian(lambda point: np.array(list(name(likelihood.params(point)).values())), x, 1e-7)
    to_parameters = -np.linalg.solve(hessian[np.ix_(free, free)], report[:, free].T)
    own = scores[:, free] @ to_parameters

    def through_targets(days: np.ndarray) -> np.ndarray:
        if not likelihood.targeted:
            return np.zeros(len(names))
        lift = np.zeros(len(rows))
        lift[days] = 1e-4
        up, down = (build(rows, 1 + sign * lift).objective(x)[1] for sign in (1, -1))
        return (up - down)[free] / 2e-4 @ to_parameters

    covariance = numerics.targeted_covariance(first.influence, own, through_targets)
    return vb.Uncertainty(first.names + names, covariance, first.missing | reasons).along_boundary(_EDGE_NOTES)


def in_quadratic_form(found: vb.Uncertainty, on_diagonal: Mapping[str, float]) -> vb.Uncertainty:
    """Mark the entries of matrices K that act as K'XK. `on_diagonal` is 1 or 0 for each."""
    untested = {name: OFF_DIAGONAL for name, on in on_diagonal.items() if not on} | dict(found.untested)
    return replace(found, untested=untested, squared=[name for name, on in on_diagonal.items() if on])


def _free_coordinates(
    likelihood: Likelihood, fit: vb.Fit, names: list[str]
) -> tuple[np.ndarray, np.ndarray, dict[str, str]]:
    """The coordinates that have a standard error, the Hessian, and why the others have none."""
    x = fit.state["x"]
    none = np.zeros(len(x), dtype=bool)
    pinned = likelihood.pinned(x)
    if not len(x) or not likelihood.has_news(x):
        return none, none, dict.fromkeys(names, UNIDENTIFIED) | {names[i]: ON_BOUNDARY for i in np.flatnonzero(pinned)}
    hessian, usual = likelihood.hessian(x), {}
    # A scalar structure reaches a unit root where a share of what is left of 1 is whole.
    limiting = (x == 1) & likelihood.at_unit_root(x)
    if fit.state["on_barrier"]:
        slope, bend = _pull_of_barrier(likelihood, x, ~pinned)
        along = numerics.identified(hessian + bend, ~pinned)[0]
        # Twice what a Newton step along the boundary would gain in log-likelihood.
        if slope[along] @ np.linalg.solve((hessian + bend)[np.ix_(along, along)], slope[along]) > 0.1:
            return none, none, dict.fromkeys(names, NO_MAXIMUM)
        # The truth may lie inside, and errors that hold the persistence at 1 would then miss it. But a target has
        # no meaning beyond the boundary, and the likelihood may not curve across it.
        if not likelihood.targeted and numerics.identified(hessian, ~pinned | limiting)[0].any():
            pinned, usual = pinned & ~limiting, dict.fromkeys(names, _EITHER_SIDE)
        else:
            hessian, usual = hessian + bend, dict.fromkeys(names, ON_STATIONARITY)
    free, unidentified = numerics.identified(hessian, ~pinned)
    reasons = {names[i]: ON_BOUNDARY for i in np.flatnonzero(pinned & ~limiting)}
    reasons |= {names[i]: why for i, why in unidentified.items()}
    return free, hessian, (usual if free.any() else dict.fromkeys(names, FLAT)) | reasons


def _pull_of_barrier(likelihood: Likelihood, x: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
    """The Lagrangian's gradient, and what the constraint adds to its Hessian.

    The estimate balances the loss's gradient against a multiple of the barrier's. So the barrier's curvature holds it
    to the boundary, and leaves it free along it (Aitchison and Silvey 1958).
    """
    gradient = likelihood.objective(x)[1]
    value, normal = likelihood.barrier(x) if likelihood.constrained else (0.0, 0 * x)
    if not (np.isfinite(value) and normal[free].any()):
        return gradient, 0.0
    weight = max(-(gradient[free] @ normal[free]) / (normal[free] @ normal[free]), 0)

    def smoothed(point: np.ndarray) -> np.ndarray:
        # The barrier is too steep to difference, but exp(-barrier) is about the distance to the boundary.
        there, slope = likelihood.barrier(point)
        return np.exp(value - there) * slope

    bend = numerics.jacobian(smoothed, x, min(0.1 / np.abs(normal).max(), 1e-6))
    return gradient + weight * normal, weight * (np.outer(normal, normal) + (bend + bend.T) / 2)
