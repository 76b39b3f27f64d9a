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
        return vb.Uncertainty(first.names, first.influence.T @ first.influence, first.missing | reasons)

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
    return vb.Uncertainty(first.names + names, covariance, first.missing | reasons)


def in_quadratic_form(found: vb.Uncertainty, on_diagonal: Mapping[str, float]) -> vb.Uncertainty:
    """Mark the entries of matrices K that act as K'XK. `on_diagonal` is 1 or 0 for each."""
    untested = {name: OFF_DIAGONAL for name, on in on_diagonal.items() if not on}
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
    if fit.state["on_barrier"]:
        return none, none, dict.fromkeys(names, ON_STATIONARITY)
    hessian = likelihood.hessian(x)
    free, unidentified = numerics.identified(hessian, ~pinned)
    reasons = {names[i]: ON_BOUNDARY for i in np.flatnonzero(pinned)} | {
        names[i]: why for i, why in unidentified.items()
    }
    return free, hessian, (reasons if free.any() else dict.fromkeys(names, FLAT) | reasons)
