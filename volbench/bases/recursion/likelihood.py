"""The likelihood of a recursion on one window: its maximum, and the uncertainty of that."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from volbench import numerics
from volbench.api.errors import NoCovariance
from volbench.api.fit import Fit, Uncertainty
from volbench.api.shocks import Shocks
from volbench.bases.recursion.filters import PlainFilter
from volbench.bases.recursion.space import Space
from volbench.numerics.laws.window import MatrixWindow

# In coordinates. The first is for gradients, and the second for their differences.
_STEP, _WIDE_STEP = 1e-5, 1e-4
# Of so many scattered points the best are starts too, unless they lie this far below the best maximum.
_SCATTERED, _FURTHER_STARTS, _REACH = 31, 2, 30.0
# Every start has its turn while this share of the window is replaced.
_SWEEP = 0.05
ON_BOUNDARY, HELD = "on a boundary", "held fixed"


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Minus the log-likelihood of the (T, width) `rows`, over the coordinates of `space`.

    Its gradient is by central differences, since a compiled filter takes sixteen points in the time of one.

    target_of: gives the target for some rows, as a vector. room: maps (m, k) numbers to what must stay positive.
    law, law_keys: the shock law of a joint fit, and those of the parameters that are its own.
    """

    filter: PlainFilter
    space: Space
    rows: np.ndarray
    target: np.ndarray
    target_of: Callable[[np.ndarray], np.ndarray]
    room: Callable[[np.ndarray], np.ndarray] | None
    law: Shocks | None = None
    law_keys: tuple[str, ...] = ()

    def losses(self, points: np.ndarray) -> np.ndarray:
        """(m, T): each day's loss at each of the (m, k) points. It is not finite where a matrix is no covariance."""
        values = self.space.values(points)
        with np.errstate(all="ignore"):
            log_dets, distances = self.filter.terms(values, self.target, self.rows)
            if self.law is None:
                return -numerics.log_density(log_dets, distances, self.filter.rule.n)
            return np.array([self._law_losses(*own) for own in zip(values, log_dets, distances, strict=True)])

    def _law_losses(self, values: np.ndarray, log_dets: np.ndarray, distances: np.ndarray) -> np.ndarray:
        if self.law is None or not np.isfinite(log_dets.sum()):
            return np.full(len(self.rows), np.nan)
        window = MatrixWindow(
            self.rows[:, : self.filter.rule.n],
            lambda: self.filter.matrices(values, self.target, self.rows[:-1]),
            (log_dets, distances),
        )
        params = self.space.params(values)
        return -np.asarray(self.law.log_density(Fit({key: params[key] for key in self.law_keys}), window), dtype=float)

    def _neighbours(self, x: np.ndarray) -> np.ndarray:
        """x, then x with each free coordinate a step higher, then with each a step lower, all within the bounds."""
        steps = _STEP * np.eye(len(x))[self.space.free]
        return np.vstack([x, np.minimum(x + steps, self.space.upper), np.maximum(x - steps, self.space.lower)])

    def _slopes(self, points: np.ndarray, found: np.ndarray) -> np.ndarray:
        """(k, ...) from what was `found` at the neighbours. One at which that is not finite gives way to x itself."""
        free, usable = self.space.free, np.isfinite(found.sum(axis=1))
        if not usable.all():
            points, found = np.where(usable[:, None], points, points[0]), np.where(usable[:, None], found, found[0])
        high, low = slice(1, len(free) + 1), slice(len(free) + 1, None)
        widths = (points[high] - points[low]).sum(axis=1, keepdims=True)
        slopes = np.zeros((points.shape[1], found.shape[1]))
        slopes[free] = (found[high] - found[low]) / np.maximum(widths, 1e-300)
        return slopes

    def scores(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The loss, and each day's (k, T) gradient."""
        losses = self.losses(points := self._neighbours(x))
        return float(losses[0].sum()), self._slopes(points, losses)

    def objective(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        loss, scores = self.scores(x)
        return loss, scores.sum(axis=1)

    def barrier(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        assert self.room is not None
        room = self.room(self.space.values(points := self._neighbours(x)))
        if not (room[0] > 0).all():
            return np.inf, x
        return float(-np.log(room[0]).sum()), -(self._slopes(points, room) / room[0]).sum(axis=1)

    def inside(self, points: np.ndarray) -> np.ndarray:
        """Whether each of the (m, k) points meets the constraints."""
        if self.room is None:
            return np.ones(len(points), dtype=bool)
        return np.asarray((self.room(self.space.values(points)) > 0).all(axis=1))

    @cached_property
    def _scattered(self) -> list[np.ndarray]:
        """The author's start, and the best of some points between it and the bounds."""
        space, random = self.space, np.random.default_rng(0)
        ends = np.clip(
            space.start + random.choice([-2.0, 2.0], (8 * _SCATTERED, len(space.start))), space.lower, space.upper
        )
        points = space.start + random.uniform(size=ends.shape) ** 2 * (ends - space.start)
        points = np.vstack([space.start, points])
        points = points[self.inside(points)][: _SCATTERED + 1]
        losses = np.nan_to_num(self.losses(points).sum(axis=1), nan=np.inf)
        return [points[place] for place in np.argsort(losses)[: _FURTHER_STARTS + 1] if np.isfinite(losses[place])]

    def verify(self, x: np.ndarray) -> None:
        """Check the filter near x. At x itself, zeros or equal entries could hide a term, or a lack of symmetry."""
        space = self.space
        steps = 1e-3 * np.random.default_rng(0).uniform(0.2, 1, len(x))
        near = np.clip(x + np.where(x + steps < space.upper, steps, -steps), space.lower, space.upper)
        self.filter.verify(space.values(near), self.target, self.rows)

    def maximum(self, memory: Mapping[str, Any] | None) -> numerics.Optimum:
        """From several starts, or from the `memory` of an earlier window's search."""
        space = self.space

        def start(place: int) -> Callable[[], Iterator[np.ndarray]]:
            return lambda: iter(self._scattered[place : place + 1])

        if memory is None and not self._scattered:
            raise self._no_start()
        if not len(space.free):
            return numerics.Optimum(space.start, self.objective(space.start)[0], converged=True, iterations=0)
        try:
            return numerics.minimize(
                self.objective,
                [start(place) for place in range(_FURTHER_STARTS + 1)],
                space.lower,
                space.upper,
                barrier=self.barrier if self.room else None,
                reach=_REACH,
                rows=self.rows,
                memory=memory,
                sweep=_SWEEP,
            )
        except FloatingPointError:
            raise self._no_start() from None

    def _no_start(self) -> Exception:
        start, rule = self.space.start, self.filter.rule
        values = dict(zip(self.space.names, self.space.values(start).tolist(), strict=True))
        if not self.inside(start[None])[0]:
            return FloatingPointError(f"{rule.name} breaks its constraints at its start, and at every point tried")
        with np.errstate(all="ignore"):
            log_dets, _ = self.filter.terms(self.space.values(start)[None], self.target, self.rows)
        if np.isfinite(log_dets).all():
            return FloatingPointError(f"the shock law gives {rule.name} no finite log density at its start")
        return NoCovariance(int(np.isfinite(log_dets[0]).argmin()), values)

    def uncertainty(self, x: np.ndarray, on_barrier: bool, first: numerics.FirstStage) -> Uncertainty:
        """The sandwich, which allows for the `first` stage and for the target. Its names follow that stage's."""
        names, space = self.space.names, self.space
        free = (space.lower < x) & (x < space.upper)
        reasons = {names[i]: ON_BOUNDARY if i in space.free else HELD for i in np.flatnonzero(~free)}
        if on_barrier:
            free[:], reasons = False, dict.fromkeys(names, "on the boundary of a constraint") | reasons
        hessian = self._hessian(x, free)
        free, unidentified = numerics.identified(hessian, free)
        reasons = {names[i]: why for i, why in unidentified.items()} | reasons
        to_values = np.zeros((len(x), len(x)))
        to_values[np.ix_(free, free)] = -np.linalg.inv(hessian[np.ix_(free, free)]) * space.slopes(x)[free]

        def gradient(rows: np.ndarray, target: np.ndarray) -> np.ndarray:
            return replace(self, rows=rows, target=target).objective(x)[1] @ to_values

        def through_target(days: np.ndarray) -> np.ndarray:
            # To leave days out moves a mean the other way from giving them more weight, and T / (T - days) as far.
            lift = 1e-3 * (self.target - self.target_of(np.delete(self.rows, days, axis=0)))
            change = gradient(self.rows, self.target + lift) - gradient(self.rows, self.target - lift)
            return change / 2e-3 * (1 - len(days) / len(self.rows))

        def through_residuals(residuals: np.ndarray) -> np.ndarray:
            rows = np.hstack([residuals, self.rows[:, self.filter.rule.n :]])
            return gradient(rows, self.target_of(rows))

        own = self.scores(x)[1].T @ to_values + first.effect(through_residuals)
        covariance = numerics.targeted_covariance(first.influence, own, through_target)
        return Uncertainty([*first.names, *names], covariance, first.missing | reasons)

    def _hessian(self, x: np.ndarray, free: np.ndarray) -> np.ndarray:
        hessian = np.zeros((len(x), len(x)))
        for i in np.flatnonzero(free):
            step = _WIDE_STEP * np.eye(len(x))[i]
            high, low = np.minimum(x + step, self.space.upper), np.maximum(x - step, self.space.lower)
            hessian[i] = (self.objective(high)[1] - self.objective(low)[1]) / (high - low)[i]
        return (hessian + hessian.T) / 2
