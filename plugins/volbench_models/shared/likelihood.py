"""What the estimated models share: a likelihood over a vector of coordinates, and its maximisation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import volbench as vb
from volbench import numerics

Losses = tuple[np.ndarray, np.ndarray | None]
#: A point, or a function that returns points that are costly to find.
Start = np.ndarray | Callable[[], Iterable[np.ndarray]]
Memory = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Undrifted(numerics.Optimum):
    """A restricted model's maximum, used since the full model's variances drift. It has no standard errors."""


class Likelihood(ABC):
    """A negative log-likelihood of `rows`, without its constant, over coordinates x of order one.

    Coordinate i stands for the i-th of the model's named parameters; any derived ones come after them.
    `weights` are the rows' weights in the targets. They differ from one only to measure what the targets add to the
    standard errors.
    """

    lower: np.ndarray
    upper: np.ndarray
    #: A start this far below the best maximum so far, in log-likelihood, is skipped.
    reach = np.inf
    #: Whether there are constraints beside the bounds, and so a `barrier`.
    constrained = False
    #: Whether sample moments stand in for parameters.
    targeted = True
    #: Refits try the cold starts in rotation, so that each is tried once while this share of the window is replaced.
    #: With 0 each refit tries them all.
    sweep = 0.0
    #: The lowest value that `objective` has given.
    lowest = np.inf

    def __init__(self, rows: np.ndarray, weights: np.ndarray | None = None) -> None:
        self.rows, self.weights, self.n = rows, weights, rows.shape[1]

    @abstractmethod
    def losses(self, x: np.ndarray, gradient: bool = True) -> Losses:
        """Each day's loss, and the gradient of their sum."""

    @abstractmethod
    def params(self, x: np.ndarray) -> dict[str, Any]:
        """The model's parameters at x, as `Fit.params` holds them."""

    @abstractmethod
    def targets(self, x: np.ndarray) -> dict[str, Any]:
        """What the filter needs beside the parameters, as `Fit.state` holds it."""

    @abstractmethod
    def starts(self) -> Iterable[Start]:
        """Where a cold search begins."""

    def barrier(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """A function that is infinite outside the constraints, and its gradient."""
        return 0.0, 0 * x

    def canonical(self, x: np.ndarray) -> np.ndarray:
        """The point that is reported, among those that give the same covariances."""
        return x

    def revive(self, x: np.ndarray) -> np.ndarray:
        """An earlier estimate as a start: moved off any point where symmetry makes the gradient vanish."""
        return x

    def pinned(self, x: np.ndarray) -> np.ndarray:
        """Which coordinates lie on a boundary."""
        return (x <= self.lower) | (x >= self.upper)

    def has_news(self, x: np.ndarray) -> bool:
        """False if no shock moves the matrix, which leaves its memory without meaning."""
        return True

    def at_unit_root(self, x: np.ndarray) -> bool:
        """True if a bound of the box holds the persistence at its limit."""
        return False

    def objective(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        losses, gradient = self.losses(x)
        assert gradient is not None
        self.lowest = min(self.lowest, loss := float(losses.sum()))
        return loss, gradient

    def scores(self, x: np.ndarray) -> np.ndarray:
        """Each day's gradient, (days, k)."""
        return numerics.jacobian(lambda point: self.losses(point, gradient=False)[0], x, 1e-7)

    def hessian(self, x: np.ndarray) -> np.ndarray:
        hessian = numerics.jacobian(lambda point: self.objective(point)[1], x, 1e-7)
        return (hessian + hessian.T) / 2

    def moment(self, vectors: np.ndarray) -> np.ndarray:
        """The mean of v v' over the window."""
        if self.weights is None:
            return vectors.T @ vectors / len(vectors)
        return (vectors.T * self.weights) @ vectors / self.weights.sum()

    def descend(self, starts: Iterable[Start], memory: Memory | None = None) -> numerics.Optimum:
        return numerics.minimize(
            self.objective,
            starts,
            self.lower,
            self.upper,
            barrier=self.barrier if self.constrained else None,
            reach=self.reach,
            rows=self.rows if self.sweep else None,
            memory=memory,
            sweep=self.sweep,
            probes=self.probes(memory["points"]) if memory else None,
            revive=self.restart,
        )

    def maximise(self, previous: np.ndarray | None = None, memory: Memory | None = None) -> numerics.Optimum:
        """The best maximum from the cold starts and, first, from an earlier estimate or the memory of its search."""
        return self.descend([*self.warm_starts(previous), *self.starts()], memory)

    def resume(self, state: Mapping[str, Any]) -> numerics.Optimum:
        """`maximise`, given the state of an earlier fit."""
        memory = state.get("memory")
        if self.sweep and memory and memory["points"].shape[1:] == self.lower.shape:
            return self.maximise(memory=memory)
        return self.maximise(state.get("x"))

    def probes(self, known: np.ndarray) -> Iterable[Start] | None:
        """Cheaper starts to replace the cold ones in a refit, which starts from the `known` maxima anyway."""
        return None

    def restart(self, x: np.ndarray) -> np.ndarray:
        """An earlier maximum as a start: `revive`, and moved inside this window's constraints."""
        return self.revive(x)

    def warm_starts(self, previous: np.ndarray | None) -> Iterator[np.ndarray]:
        if previous is not None and previous.shape == self.lower.shape:
            yield self.revive(previous)


def estimate(
    likelihood: Likelihood, start: vb.Fit | None, name: Callable[[Mapping[str, Any]], Iterable[str]]
) -> vb.Fit:
    """Maximise, and describe the result. `name` gives the names of the parameters in `params`."""
    optimum = likelihood.resume(start.state) if start else likelihood.maximise()
    x = likelihood.canonical(optimum.x)
    params = likelihood.params(x)
    names, on_barrier = list(name(params)), optimum.on_barrier or likelihood.at_unit_root(x)
    if len(names) < len(x):
        raise vb.PluginError("the names of the assets or groups give two parameters one name. Rename one of them.")
    bound = [names[i] for i in np.flatnonzero(likelihood.pinned(x))]
    if on_barrier:
        bound.append("drift" if isinstance(optimum, Undrifted) else "stationarity")
    return vb.Fit(
        params,
        state={"x": x, "on_barrier": on_barrier, "loss": optimum.value, "memory": optimum.memory}
        | likelihood.targets(x),
        iterations=optimum.iterations,
        n_params=len(x),
        **numerics.fit_status([] if optimum.converged else ["the dynamics"], bound),
    )


def points(starts: Iterable[Start]) -> list[np.ndarray]:
    """All the starts, the costly ones included."""
    return [x for start in starts for x in (start() if callable(start) else [start])]
