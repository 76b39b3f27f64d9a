"""A quasi-Newton minimiser for likelihoods.

SciPy's bounded methods will not do: they stop at an infinite loss, and cannot start from the last fit's curvature.

This one is BFGS inside a box, begun and checked with a Hessian from differences of the exact gradient. Other
constraints enter through a logarithmic barrier.
Tolerances are in the units of the objective, so it should be a total log-likelihood, and the coordinates of order one.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from volbench.numerics.search.descent import Objective
from volbench.numerics.search.memory import SearchMemory
from volbench.numerics.search.minima import Search, Start


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a search by `minimize` ended.

    x: the (k,) coordinates of the lowest minimum.
    value: the objective there, without the barrier.
    converged: whether the decrease still predicted is below the tolerance.
    iterations: the steps of all the descents together.
    on_barrier: whether the barrier's constraint binds.
    curvature: the last (k, k) estimate of the Hessian. It can start another search, but gives no standard errors.
    memory: if the search was given `rows`, plain data for `Fit.state` and for the next window's search. Its entry
        "points" holds the (minima, k) coordinates of the known minima, lowest first, and "factors" their curvature.
        If the coordinates change their meaning, map the first and delete the second. The rest is private.

    >>> best = minimize(lambda x: (float((x - 3) @ (x - 3)), 2 * (x - 3)), [np.zeros(1)], upper=2.0)
    >>> best.x.tolist(), best.value, best.converged
    ([2.0], 1.0, True)
    """

    x: np.ndarray
    value: float
    converged: bool
    iterations: int
    on_barrier: bool = False
    curvature: np.ndarray | None = None
    memory: dict[str, Any] | None = field(default=None, kw_only=True)


def minimize(
    objective: Objective,
    starts: Iterable[Start],
    lower: np.ndarray | float = -np.inf,
    upper: np.ndarray | float = np.inf,
    *,
    barrier: Objective | None = None,
    reach: float = np.inf,
    curvature: np.ndarray | None = None,
    tolerance: float = 1e-7,
    max_iterations: int = 2000,
    confirm: bool = True,
    rows: np.ndarray | None = None,
    memory: Mapping[str, Any] | None = None,
    sweep: float = 0.01,
    probes: Iterable[Start] | None = None,
    revive: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Optimum:
    """Descend from each start in turn and return the lowest minimum.

    objective: maps (k,) coordinates to a value and its (k,) gradient. The value may be infinite or NaN where the
        coordinates are not allowed. If it is so at every start, `FloatingPointError` is raised.
    starts: (k,) points. In place of points that are costly to find, give a function that returns them.
    lower, upper: the bounds, as numbers or (k,) arrays.
    barrier: like `objective`, and growing without bound toward the edge of any further constraints.
    reach: a start whose value is this far above the best minimum so far is passed over.
    curvature: a (k, k) estimate of the Hessian at the first start, which saves measuring it.
    tolerance: the predicted decrease below which a descent has converged.
    max_iterations: the most steps of one descent.
    confirm: whether a measured Hessian confirms the minimum, for k more gradients. A sound `curvature` can do without.

    With the other arguments, a refit costs in proportion to its new data. It follows the last window's lowest minimum
    with its curvature, to a tolerance of 1e-4, and each rival once that may have caught up. The starts take turns.

    rows: the (T, n) window behind the objective, from which the search tells how much is new.
    memory: `Optimum.memory` of an earlier window. If a fifth of the rows are new, the search is a full one.
    sweep: every start has its turn while this share of the window is replaced; 0 takes all of them each time.
        A shock counts for more rows, the further it moves the minimum.
    probes: cheaper starts that take the turns in place of `starts`.
    revive: maps an earlier minimum to a point inside the constraints, and off any saddle on which symmetry holds it.

    >>> returns = np.random.default_rng(0).standard_normal((1001, 1))
    >>> def fit(window, memory=None):  # The log of the variance.
    ...     def loss(x):
    ...         distance = np.sum(window**2) * np.exp(-x)
    ...         return float(len(window) * x[0] + distance[0]) / 2, (len(window) - distance) / 2
    ...
    ...     return minimize(loss, [np.array([-2.0]), np.array([2.0])], rows=window, memory=memory)
    >>> first = fit(returns[:-1])
    >>> second = fit(returns[1:], first.memory)
    >>> round(float(np.exp(second.x[0])), 2), round(float(np.mean(returns[1:] ** 2)), 2)
    (0.96, 0.96)
    >>> first.iterations > 10 and second.iterations <= 1
    True
    """
    if memory is not None and rows is None:
        raise ValueError("a memory is of use only with the window that the objective is for. Give rows as well.")
    if memory is not None and (size := max(np.size(lower), np.size(upper))) not in (1, len(memory["points"][0])):
        raise ValueError(
            f"the memory's minima have {len(memory['points'][0])} coordinates, and the bounds have {size}. "
            "Give the memory of the same model, or none."
        )
    if not sweep >= 0:
        raise ValueError(f"sweep is a share of the window, and {sweep} is none. Give 0 or more.")
    search = Search(objective, lower, upper, barrier, reach, tolerance, max_iterations, revive)
    with np.errstate(all="ignore"):
        known = None if rows is None else SearchMemory(rows, memory)
        if known and known.minima:
            search.resume(known, starts, probes, sweep)
        else:
            search.explore(starts, curvature)
        best = search.finish(confirm=confirm)
        return Optimum(
            best.x,
            best.bare,
            best.converged,
            sum(descent.iterations for descent in search.descents),
            best.on_barrier(),
            best.hessian,
            memory=known.stored(search.minima(best)) if known else None,
        )
