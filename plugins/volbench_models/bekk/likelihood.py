"""BEKK's likelihood, on residuals scaled to unit variance, and where its search begins."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache, partial
from typing import Any, Self

import numpy as np

from volbench import numerics
from volbench_models.shared.column_order import OrderFreeLikelihood, triangular
from volbench_models.shared.likelihood import Memory, Start, Undrifted, points
from volbench_models.shared.shrinkage import Shrinkage
from volbench_models.shared.stationarity import drifts, stationarity_barrier
from volbench_models.shared.structures import Diagonal, Full, Scalar, Structure, carry, lower_factors

STRUCTURES: dict[str, type[Structure]] = {"scalar": Scalar, "diagonal": Diagonal, "full": Full}

# A diagonal entry of C this small, against a unit variance, counts as zero.
_ZERO = 1e-3
_RANDOM_STARTS = 6
# Refits try the cold starts in rotation, so that each is tried once while this share of the window is replaced.
_SWEEPS = {"scalar": 0.02, "diagonal": 0.005, "full": 0.045}


class BekkLikelihood(OrderFreeLikelihood):
    """The coordinates are those of the structure and then, without targeting, the lower triangle of C."""

    def __init__(
        self,
        residuals: np.ndarray,
        scale: np.ndarray,
        weights: np.ndarray | None,
        *,
        form: str,
        targeting: bool,
        asymmetric: bool,
        composite: bool,
        shrinkage: Shrinkage,
    ) -> None:
        super().__init__(residuals / scale, weights, asymmetric=asymmetric, composite=composite, shrinkage=shrinkage)
        self.scale, self.form, self.targeted = scale, form, targeting
        targeted_scalar = form == "scalar" and targeting
        self.use(self.targeted_scalar() if targeted_scalar else STRUCTURES[form](self.entries, self.terms))
        self.split = self.structure.size
        if not targeting:
            free = np.full(len(self.entries), np.inf)
            self.lower, self.upper = np.r_[self.lower, -free], np.r_[self.upper, free]
        if form == "scalar":
            self.reach = 30
        self.sweep = _SWEEPS[form]

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.targeted:
            return super().forward(x)
        factor = self._factor(x)
        return self.entries.pack(factor @ factor.T), self.structure.coefficients(self._values(x))

    def backward(
        self, x: np.ndarray, coefficients: np.ndarray, over_intercept: np.ndarray, over_coefficients: np.ndarray
    ) -> np.ndarray:
        if self.targeted:
            return super().backward(x, coefficients, over_intercept, over_coefficients)
        over_factor = 2 * self.entries.pack(self.entries.unpack_gradient(over_intercept) @ self._factor(x))
        return np.concatenate([self.structure.backward(x[: self.split], over_coefficients), over_factor])

    def barrier(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        if self.targeted:
            return super().barrier(x)
        value, gradient = stationarity_barrier(self._values(x))
        return value, np.concatenate([gradient.ravel(), np.zeros(len(self.entries))])

    def params(self, x: np.ndarray) -> dict[str, Any]:
        values, keys = self._values(x), "AGB" if self.terms == 3 else "AB"
        if self.form == "full":
            values = values * self.scale / self.scale[:, None]
        params = dict(zip(keys.lower() if self.form == "scalar" else keys, values, strict=True))
        return params if self.targeted else params | {"C": self.scale[:, None] * self._factor(x)}

    def targets(self, x: np.ndarray) -> dict[str, Any]:
        targets = super().targets(x)
        targets["moments"] *= numerics.Entries.lower(self.n).outer(self.scale[None])
        return targets

    def canonical(self, x: np.ndarray) -> np.ndarray:
        """Signs are free: make the first entry of each matrix, and the diagonal of C, positive."""
        matrices = x[: self.split].reshape(self.terms, -1)
        dynamics = np.where(matrices[:, :1] < 0, -matrices, matrices).ravel()
        if self.targeted:
            return dynamics * (self.form != "scalar" or dynamics[:-1].any())  # Without news, b does nothing.
        factor = self._factor(x)
        return np.r_[dynamics, self.entries.pack(np.where(factor.diagonal() < 0, -factor, factor))]

    def revive(self, x: np.ndarray) -> np.ndarray:
        x = x.copy()
        roots = x[self._diagonal_of_c]
        x[self._diagonal_of_c] = np.where(roots < 0, -1, 1) * np.maximum(np.abs(roots), 10 * _ZERO)
        return x

    def pinned(self, x: np.ndarray) -> np.ndarray:
        pinned = super().pinned(x)
        pinned[self._diagonal_of_c] = np.abs(x[self._diagonal_of_c]) < _ZERO
        if self.form != "scalar":  # The likelihood is even in each matrix, so a zero matrix is a boundary too.
            small = np.abs(x[: self.split]).reshape(self.terms, -1).max(axis=1) < _ZERO
            pinned[: self.split] = small.repeat(self.split // self.terms)
        return pinned

    def in_basis(self, rows: np.ndarray, basis: np.ndarray) -> Self:
        return self._like(rows)

    def mapped(self, x: np.ndarray, basis: np.ndarray, other: Self) -> np.ndarray:
        dynamics = x[: self.split]
        if self.form != "scalar":
            dynamics = basis.T @ self._values(x) @ basis if self.form == "full" else self._values(x) @ np.abs(basis)
        factor = x[:0] if self.targeted else self.entries.pack(triangular(basis.T @ self._factor(x)))
        return np.r_[dynamics.ravel(), factor]

    def search(self, previous: np.ndarray | None = None, memory: Memory | None = None) -> numerics.Optimum:
        """The best maximum that does not drift, or the targeted or a nested model's if that is higher.

        With little news and B near the identity, H is a trend from its first value. That can fit the window best, and
        then runs on toward a singular or an infinite matrix.
        """
        warm, starts = list(self.warm_starts(previous)), self.starts()
        best = self.descend([*warm, *starts], memory)
        if self.targeted or not self.drifts(best.x):
            return best
        cold, kept = points(starts), best.memory
        warm += [x for x in kept["points"] if not self.drifts(x)] if memory and kept else []
        point, held = self._targeted_maximum()
        found = [self.descend([x]) for x in filter(self._allows, [*warm, *cold])]
        iterations = sum(optimum.iterations for optimum in (best, held, *found))
        for x in filter(self._allows, [point, *cold]):  # The nested models' maxima are among the cold starts.
            found.append(Undrifted(x, self.objective(x)[0], held.converged, 0, on_barrier=True))
        best = min((optimum for optimum in found if not self.drifts(optimum.x)), key=lambda optimum: optimum.value)
        return replace(best, iterations=iterations, memory=kept)

    def _targeted_maximum(self) -> tuple[np.ndarray, numerics.Optimum]:
        """The targeted model's maximum as a point of this one, and the search that found it."""
        targeted = self._like(targeting=True)
        optimum = targeted.maximise()
        x = targeted.canonical(optimum.x)
        variances, axes = np.linalg.eigh(self.entries.unpack(targeted.forward(x)[0]))
        if isinstance(self.structure, Scalar):
            values = targeted._values(x)
            x = self.structure.coordinates(values[0], values[-1], values[1])
        return np.r_[x, self.entries.pack(triangular(axes * np.sqrt(np.maximum(variances, 0))))], optimum

    def _allows(self, x: np.ndarray) -> bool:
        return (not self.constrained or self.barrier(x)[0] < np.inf) and bool(np.isfinite(self.objective(x)[0]))

    def drifts(self, x: np.ndarray) -> bool:
        intercept, coefficients = self.forward(x)
        inflow = intercept + carry(self.entries, coefficients[:-1], self.moments)
        return drifts(inflow, coefficients[-1], self.moments[0], len(self.rows))

    def starts(self) -> list[Start]:
        if isinstance(self.structure, Scalar):
            grid = ((0.04, 0.94), (0.1, 0.7), (0.008, 0.985), (0.1, 0.1))
            return [partial(self._scalar_start, a, b) for a, b in grid]
        nested: list[dict[str, Any]] = [{"form": "scalar" if self.form == "diagonal" else "diagonal"}]
        if self.terms == 3:
            nested.append({"asymmetric": False})
        scattered = range(1 + _RANDOM_STARTS * (self.form == "full" and self.n > 1))
        return [
            *(cache(partial(self._lift, **changes)) for changes in nested),
            *(partial(self._scattered, k) for k in scattered),
        ]

    def _scalar_start(self, a: float, b: float) -> list[np.ndarray]:
        assert isinstance(self.structure, Scalar)
        return [self._with_intercept(self.structure.coordinates(a, b, a / 4))]

    def _scattered(self, k: int) -> Iterable[np.ndarray]:
        """The full likelihood has several maxima, so its search also starts from fixed random points."""
        shape = self._values(self.lower).shape
        unit = np.eye(self.n) if self.form == "full" else np.ones(self.n)
        centre = np.multiply.outer([0.22, 0.12, 0.94] if self.terms == 3 else [0.25, 0.94], unit)
        offset = np.random.default_rng(0).standard_normal((k + 1, *shape))[k]
        return self.inside(self._with_intercept((centre + (k > 0) * 0.17 / np.sqrt(self.n) * offset).ravel()))

    def _like(self, rows: np.ndarray | None = None, **changes: Any) -> Self:
        """This likelihood on other scaled rows, or with other options."""
        options: dict[str, Any] = {"form": self.form, "targeting": self.targeted, "asymmetric": self.terms == 3}
        options |= changes
        rows = self.rows if rows is None else rows
        return type(self)(rows, np.ones(self.n), self.weights, composite=False, shrinkage=self.shrinkage, **options)

    def _lift(self, **changes: Any) -> Iterable[np.ndarray]:
        """The maximum of the nested model with these options, as a start for this one."""
        nested = self._like(**changes)
        x = nested.maximise().x
        values = nested._values(x)
        if nested.form == "scalar":
            values = np.outer(np.sqrt(np.maximum(values, 1e-3)), np.ones(self.n))
        elif nested.form != self.form:
            values = values[:, None] * np.eye(self.n)
        if nested.terms < self.terms:
            values = np.array(
                [values[0], 0.03 * np.eye(self.n) if self.form == "full" else np.full(self.n, 0.03), values[1]]
            )
        return self.inside(self.revive(np.r_[values.ravel(), x[nested.split :]]))

    def _with_intercept(self, dynamics: np.ndarray) -> np.ndarray:
        """Add the C that keeps the variances near their window means."""
        if self.targeted:
            return dynamics
        coefficients = self.structure.coefficients(self.structure.values(dynamics))
        kept = carry(self.entries, coefficients, self._carried)[self.entries.diagonal].mean()
        return np.r_[dynamics, self.entries.pack(np.linalg.cholesky(max(1 - kept, 0.005) * self.full_moments[0]))]

    @property
    def _diagonal_of_c(self) -> np.ndarray:
        return np.arange(0) if self.targeted else self.split + self.entries.diagonal

    def _values(self, x: np.ndarray) -> np.ndarray:
        return self.structure.values(x[: self.split])

    def _factor(self, x: np.ndarray) -> np.ndarray:
        return lower_factors(self.entries, x[self.split :])
