"""The likelihood of X[t + 1] = W + A(v v') + G(u u') + B(X[t]) with u = min(v, 0) and X[0] the window's mean of v v'.

In BEKK, v is the residual and X its covariance. In DCC and QFDCC, v is the standardised residual and X, scaled to a
unit diagonal, its correlation. With targeting, W = S - A(S) - G(N) - B(S), with S and N the means of v v' and u u'.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from volbench import numerics
from volbench_models.shared.likelihood import Likelihood, Losses
from volbench_models.shared.shrinkage import CorrelationShrinkage, nonlinear, shrinkage_intensity, toward_diagonal
from volbench_models.shared.structures import Scalar, Structure, carry, carry_backward


def news(rows: np.ndarray, asymmetric: bool) -> list[np.ndarray]:
    """The vectors whose cross products drive the recursion."""
    return [rows, np.minimum(rows, 0)] if asymmetric else [rows]


def targeted_intercept(entries: numerics.Entries, coefficients: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """W, from the (terms - 1, entries) means of the news' cross products."""
    return moments[0] - carry(entries, coefficients, np.vstack([moments, moments[:1]]))


def stacked(params: Mapping[str, Any], keys: str) -> np.ndarray:
    """The parameters named by the letters of `keys`, such as "AGB", as far as the model has them."""
    return np.array([params[key] for key in keys if key in params], dtype=float)


class RecursionLikelihood(Likelihood):
    """The targeted form. Subclasses choose `structure`, and may set the intercept in another way."""

    structure: Structure
    correlation = False

    def __init__(
        self,
        rows: np.ndarray,
        weights: np.ndarray | None,
        *,
        asymmetric: bool,
        composite: bool,
        shrinkage: CorrelationShrinkage,
    ) -> None:
        super().__init__(rows, weights)
        self.entries = numerics.Entries.pairs(self.n) if composite else numerics.Entries.lower(self.n)
        self.loss = numerics.pairwise_loss if composite else numerics.gaussian_loss
        self.news = news(rows, asymmetric)
        self.terms = len(self.news) + 1
        self.shrinkage: Any = shrinkage_intensity(rows) if shrinkage == "auto" else shrinkage
        self.full_moments = np.array([self.shrunk(self.moment(vectors)) for vectors in self.news])
        if shrinkage == "nonlinear":  # Engle, Ledoit and Wolf (2019): the target is a correlation.
            roots = np.sqrt(self.full_moments[0].diagonal())
            self.full_moments[0] /= np.outer(roots, roots)
        self.moments = self.entries.pack(self.full_moments)
        self._carried = np.vstack([self.moments, self.moments[:1]])

    def use(self, structure: Structure) -> None:
        self.structure = structure
        self.lower, self.upper = structure.bounds()
        self.constrained = not isinstance(structure, Scalar)

    def shrunk(self, matrix: np.ndarray) -> np.ndarray:
        """`matrix` drawn toward its diagonal, or with its eigenvalues drawn together."""
        if self.shrinkage == "nonlinear":
            return nonlinear(matrix, len(self.rows))
        return toward_diagonal(matrix, self.shrinkage)

    def targeted_scalar(self) -> Scalar:
        """The scalar structure whose bounds keep W positive definite (Cappiello, Engle and Sheppard 2006)."""
        if self.terms == 2:
            return Scalar(self.entries, 2)
        whiten = np.linalg.inv(np.linalg.cholesky(self.full_moments[0]))
        return Scalar(self.entries, 3, max(np.linalg.eigvalsh(whiten @ self.full_moments[1] @ whiten.T)[-1], 1e-3))

    @cached_property
    def elementwise(self) -> numerics.Elementwise:
        return numerics.Elementwise([self.entries.outer(vectors) for vectors in self.news])

    @cached_property
    def quadratic(self) -> numerics.Quadratic:
        return numerics.Quadratic(self.news)

    def losses(self, x: np.ndarray, gradient: bool = True) -> Losses:
        intercept, coefficients = self.forward(x)
        recursion = self.elementwise if coefficients.ndim == 2 else self.quadratic
        path = recursion.forward(intercept, coefficients, self.moments[0])
        losses, slope = self.loss(path[:-1], self.rows, correlation=self.correlation, gradient=gradient)
        if slope is None:
            return losses, None
        return losses, self.backward(x, coefficients, *recursion.backward(coefficients, path, slope))

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The intercept and the coefficients."""
        coefficients = self.structure.coefficients(self.structure.values(x))
        return self.moments[0] - carry(self.entries, coefficients, self._carried), coefficients

    def backward(
        self, x: np.ndarray, coefficients: np.ndarray, over_intercept: np.ndarray, over_coefficients: np.ndarray
    ) -> np.ndarray:
        """The gradient over x, given those over the results of `forward`."""
        through_intercept = carry_backward(self.entries, coefficients, self._carried, over_intercept)
        return self.structure.backward(x, over_coefficients - through_intercept)

    def barrier(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """-log|W|. A positive definite W also makes the recursion stationary."""
        intercept, coefficients = self.forward(x)
        matrix = self.entries.unpack(intercept)
        try:
            log_det = 2 * np.log(np.linalg.cholesky(matrix).diagonal()).sum()
        except np.linalg.LinAlgError:
            return np.inf, x
        over_intercept = -self.entries.pack_gradient(np.linalg.inv(matrix))
        return -log_det, self.backward(x, coefficients, over_intercept, 0 * coefficients)

    def has_news(self, x: np.ndarray) -> bool:
        values = self.structure.values(x[: self.structure.size])[: self.terms - 1]
        return bool(np.abs(values).max() > (0 if isinstance(self.structure, Scalar) else 1e-3))

    def at_unit_root(self, x: np.ndarray) -> bool:
        return isinstance(self.structure, Scalar) and bool(x[: self.terms].max() >= 1)

    def warm_starts(self, previous: np.ndarray | None) -> Iterator[np.ndarray]:
        for x in super().warm_starts(previous):
            yield from self.inside(x) if self.constrained else [x]

    def restart(self, x: np.ndarray) -> np.ndarray:
        x = self.revive(x)
        # Only a target moves the constraints from one window to the next.
        outside = self.constrained and self.targeted and self.barrier(x)[0] == np.inf
        return next(iter(self.inside(x)), x) if outside else x

    def inside(self, x: np.ndarray) -> Iterable[np.ndarray]:
        """x with its dynamics damped until it is well within the constraints, if that can be done."""
        for damping in (0, 1e-4, 1e-3, 1e-2, 0.03, 0.1):
            if self.barrier(self.damped(x, 1 + 1e-4 - damping))[0] < np.inf:
                return [self.damped(x, 1 - damping)]
        return []

    def damped(self, x: np.ndarray, factor: float) -> np.ndarray:
        return np.r_[x[: self.structure.size] * factor, x[self.structure.size :]]

    def targets(self, x: np.ndarray) -> dict[str, Any]:
        return {"moments": numerics.Entries.lower(self.n).pack(self.full_moments), "shrinkage": self.shrinkage}
