"""The second-stage likelihoods of DCC."""

from collections.abc import Iterable
from functools import partial
from typing import Any, Self

import numpy as np

from volbench import numerics
from volbench_models.dcc.profile import Profile
from volbench_models.shared.column_order import OrderFreeLikelihood, triangular
from volbench_models.shared.correlation_model import unit_diagonal
from volbench_models.shared.likelihood import Losses, Start, points
from volbench_models.shared.shrinkage import CorrelationShrinkage
from volbench_models.shared.structures import Scalar, Semidefinite, lower_factors

# (a, b) near each kind of maximum: slow, moderate and short-lived changes in correlation.
_STARTS = ((0.015, 0.97), (0.03, 0.8), (0.04, 0.3), (0.003, 0.993))
_SWEEP = 0.01


def dcc_guesses(n: int) -> list[tuple[float, float]]:
    """(a, b) for n assets. With many, a is small, and a start with too large an a looks far worse than its basin is."""
    return [(min(1.0, 5 / n) * a, b) for a, b in _STARTS]


class DccLikelihood(OrderFreeLikelihood):
    """Engle's and the asymmetric variant."""

    correlation = True

    def __init__(
        self,
        z: np.ndarray,
        weights: np.ndarray | None = None,
        *,
        full: bool = False,
        asymmetric: bool = False,
        composite: bool = False,
        shrinkage: CorrelationShrinkage = 0.0,
    ) -> None:
        super().__init__(z, weights, asymmetric=asymmetric, composite=composite, shrinkage=shrinkage)
        self.use(Semidefinite(self.entries, self.terms) if full else self.targeted_scalar())
        self.reach, self.sweep = (np.inf, 0.0) if full else (20, _SWEEP)
        self._guesses = dcc_guesses(2 if composite else self.n)

    def params(self, x: np.ndarray) -> dict[str, Any]:
        return dict(zip("agb" if self.terms == 3 else "ab", self.structure.values(x), strict=True))

    def in_basis(self, rows: np.ndarray, basis: np.ndarray) -> Self:
        return type(self)(rows, self.weights, full=True, asymmetric=self.terms == 3, shrinkage=self.shrinkage)

    def mapped(self, x: np.ndarray, basis: np.ndarray, other: Self) -> np.ndarray:
        factors = lower_factors(self.entries, x.reshape(self.terms, -1))
        return self.entries.pack(triangular(np.abs(basis.T) @ factors)).ravel()

    def starts(self) -> Iterable[Start]:
        if isinstance(self.structure, Scalar):
            return [partial(self._guess, a, b) for a, b in self._guesses]
        scalar = type(self)(self.rows, asymmetric=self.terms == 3, shrinkage=self.shrinkage)
        best = scalar.structure.values(scalar.maximise().x)
        others = [scalar.structure.values(x) for x in points(scalar.starts())[:2]]
        # A scalar model is a rank-one point, where the other columns of the factors have no gradient.
        offset = min(1e-4, 1e-3 * np.linalg.eigvalsh(self.full_moments[0])[0])  # Small enough to keep W definite.
        shape = np.linalg.cholesky(1 + offset * (np.eye(self.n) - 1))
        lifted = [np.outer(np.sqrt(np.maximum(values, 1e-4)), self.entries.pack(shape)) for values in (best, *others)]
        return [x for factors in lifted for x in self.inside(factors.ravel())]

    def probes(self, known: np.ndarray) -> Iterable[Start] | None:
        if self.terms == 3 or not isinstance(self.structure, Scalar):
            return None
        profile = Profile(self, self.structure, [self.structure.values(x) for x in known])
        return [partial(profile.starts, a, b) for a, b in self._guesses]

    def _guess(self, a: float, b: float) -> list[np.ndarray]:
        assert isinstance(self.structure, Scalar)
        return [self.structure.coordinates(a, b, a / 5)]

    def canonical(self, x: np.ndarray) -> np.ndarray:
        return x * x[:-1].any() if isinstance(self.structure, Scalar) else x  # Without news, b does nothing.

    def pinned(self, x: np.ndarray) -> np.ndarray:
        if not isinstance(self.structure, Semidefinite):
            return super().pinned(x)
        # A zero on a factor's diagonal makes the matrix singular, which is the edge of the semidefinite cone.
        zero = np.abs(x.reshape(self.terms, -1)[:, self.entries.diagonal]) < 1e-3
        return zero[:, self.entries.columns].ravel()

    def revive(self, x: np.ndarray) -> np.ndarray:
        return x if isinstance(self.structure, Scalar) else np.where(self.pinned(x), 2e-3, x)


class CorrectedLikelihood(DccLikelihood):
    """Aielli's variant, whose forcing and target both depend on the parameters."""

    def losses(self, x: np.ndarray, gradient: bool = True) -> Losses:
        entries = self.entries
        coefficients, scales, vectors, forcing, mean, target = self._corrected(x)
        recursion = numerics.Elementwise([forcing])
        kept = 1 - coefficients.sum(axis=0)
        path = recursion.forward(kept * target, coefficients, target)
        losses, slope = self.loss(path[:-1], self.rows, correlation=True, gradient=gradient)
        if slope is None:
            return losses, None
        over_intercept, over_coefficients = recursion.backward(coefficients, path, slope)
        over_coefficients -= over_intercept * target
        over_forcing = np.outer(self._shares, self._target_backward(mean, target, over_intercept * kept + slope[0]))
        over_forcing[:-1] += slope[1:] * coefficients[0]
        self._add_scales_gradient(
            coefficients, scales, entries.outer_backward(vectors, over_forcing), over_coefficients
        )
        return losses, self.structure.backward(x, over_coefficients)

    def barrier(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """-log|W| as in the other variants, through the target as well."""
        entries = self.entries
        with np.errstate(invalid="ignore"):
            coefficients, scales, vectors, _, mean, target = self._corrected(x)
        kept = 1 - coefficients.sum(axis=0)
        intercept = entries.unpack(kept * target)
        if not np.isfinite(intercept).all() or np.linalg.eigvalsh(intercept)[0] <= 0:
            return np.inf, x
        over_intercept = -entries.pack_gradient(np.linalg.inv(intercept))
        over_coefficients = -np.tile(over_intercept * target, (2, 1))
        over_mean = entries.unpack_gradient(self._target_backward(mean, target, over_intercept * kept))
        self._add_scales_gradient(
            coefficients, scales, 2 * self._shares[:, None] * vectors @ over_mean, over_coefficients
        )
        return -np.linalg.slogdet(intercept)[1], self.structure.backward(x, over_coefficients)

    def targets(self, x: np.ndarray) -> dict[str, Any]:
        _, scales, vectors, *_ = self._corrected(x)
        moments = numerics.Entries.lower(self.n).pack(self.shrunk(unit_diagonal(self.moment(vectors)))[None])
        return super().targets(x) | {"moments": moments, "ceiling": 2 * scales.max(axis=0)}

    @property
    def _shares(self) -> np.ndarray:
        return (
            np.full(len(self.rows), 1 / len(self.rows)) if self.weights is None else self.weights / self.weights.sum()
        )

    def _corrected(self, x: np.ndarray) -> tuple[np.ndarray, ...]:
        entries = self.entries
        coefficients = self.structure.coefficients(self.structure.values(x))
        scales = corrected_scales(self.rows, coefficients[:, entries.diagonal])
        vectors = self.rows * np.sqrt(scales)
        forcing = entries.outer(vectors)
        mean = self._shares @ forcing
        target = (1 - self.shrinkage) * mean / entries.outer(np.sqrt(mean[None, entries.diagonal]))[0]
        target[entries.diagonal] = 1
        return coefficients, scales, vectors, forcing, mean, target

    def _target_backward(self, mean: np.ndarray, target: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The gradient over the mean of the forcing, given that over the target made from it."""
        entries, variances = self.entries, mean[self.entries.diagonal]
        gradient = np.where(entries.rows == entries.columns, 0, gradient)
        result = (1 - self.shrinkage) * gradient / entries.outer(np.sqrt(variances[None]))[0]
        result[entries.diagonal] = (
            -entries.outer_backward(np.ones((1, self.n)), (gradient * target)[None])[0] / variances / 2
        )
        return result

    def _add_scales_gradient(
        self, coefficients: np.ndarray, scales: np.ndarray, over_vectors: np.ndarray, over_coefficients: np.ndarray
    ) -> None:
        diagonal = self.entries.diagonal
        own, result = np.ascontiguousarray(coefficients[:, diagonal]), np.zeros((3, self.n))
        _scales_backward(self.rows**2, own, scales, over_vectors * self.rows / np.sqrt(scales) / 2, result)
        over_coefficients[:, diagonal] += result[:2]


def corrected_scales(z: np.ndarray, coefficients: np.ndarray, ceiling: np.ndarray | float = np.inf) -> np.ndarray:
    """The diagonal of Aielli's Q for each row of z: q[t + 1] = 1 - a - b + (a z[t]^2 + b) q[t], from q[0] = 1.

    A run of large z compounds, until Q is the last day's z z' and singular. So q is held at `ceiling`.
    """
    scales = np.ones(z.shape)
    _scales(np.ascontiguousarray(z**2), np.ascontiguousarray(coefficients), ceiling + np.zeros(z.shape[1]), scales)
    return scales


@numerics.kernel
def _scales(squares: np.ndarray, coefficients: np.ndarray, ceiling: np.ndarray, scales: np.ndarray) -> None:
    for t in range(len(squares) - 1):
        for i in range(squares.shape[1]):
            a, b = coefficients[0, i], coefficients[1, i]
            scales[t + 1, i] = min(1 - a - b + (a * squares[t, i] + b) * scales[t, i], ceiling[i])


@numerics.kernel
def _scales_backward(
    squares: np.ndarray, coefficients: np.ndarray, scales: np.ndarray, slope: np.ndarray, result: np.ndarray
) -> None:
    """Rows 0 and 1 of `result` get the gradients over a and b; row 2 carries that over q."""
    for t in range(len(squares) - 2, -1, -1):
        for i in range(squares.shape[1]):
            later = result[2, i] + slope[t + 1, i]
            result[0, i] += later * (squares[t, i] * scales[t, i] - 1)
            result[1, i] += later * (scales[t, i] - 1)
            result[2, i] = later * (coefficients[0, i] * squares[t, i] + coefficients[1, i])
