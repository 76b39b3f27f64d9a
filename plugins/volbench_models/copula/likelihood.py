"""The copula's likelihood, given the normal scores of the margins' probabilities."""

from abc import abstractmethod
from collections.abc import Iterable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from volbench import numerics
from volbench_models.copula.curves import copula_margin, from_normal
from volbench_models.dcc.likelihood import dcc_guesses
from volbench_models.dcc.scalar import ScalarDccLikelihood
from volbench_models.shared.correlation_model import unit_diagonal
from volbench_models.shared.likelihood import Likelihood, Losses, Start
from volbench_models.shared.structures import Scalar

NU = "copula_nu"
_NU_ESTIMATE = numerics.SkewStudent.estimates["nu"]
_STEP = 2e-6


class CopulaLikelihood(Likelihood):
    """The coordinates are those of the correlations and then, for Student's copula, 1 / nu."""

    sweep = 0.1

    def __init__(self, rows: np.ndarray, weights: np.ndarray | None, student: bool, bounds: np.ndarray) -> None:
        super().__init__(rows, weights)
        self.student, self.size = student, bounds.shape[1]
        of_nu = np.array([[1 / _NU_ESTIMATE.upper], [1 / _NU_ESTIMATE.lower]])
        self.lower, self.upper = np.hstack([bounds, of_nu]) if student else bounds
        self.variables = lru_cache(maxsize=4)(self._variables)

    @abstractmethod
    def joint_losses(self, x: np.ndarray, nu: float | None, gradient: bool) -> Losses:
        """Minus each day's log density of the copula's variables, and the gradient over the correlations' x."""

    def losses(self, x: np.ndarray, gradient: bool = True) -> Losses:
        nu = self.nu(x)
        losses, slope = self.joint_losses(x[: self.size], nu, gradient)
        losses = losses + self.variables(nu)[1]
        if slope is None or not self.student:
            return losses, slope
        # nu moves the variables, their target and their density, and a difference costs no more than its adjoint.
        further = self.losses(np.r_[x[:-1], x[-1] + _STEP], gradient=False)[0]
        return losses, np.r_[slope, (further - losses).sum() / _STEP]

    def hessian(self, x: np.ndarray) -> np.ndarray:
        hessian = numerics.jacobian(lambda point: self.objective(point)[1], x, 1e-5)
        return (hessian + hessian.T) / 2

    def nu(self, x: np.ndarray) -> float | None:
        return float(1 / x[-1]) if self.student else None

    def params(self, x: np.ndarray) -> dict[str, Any]:
        return {NU: self.nu(x)} if self.student else {}

    def with_nu(self, x: np.ndarray) -> np.ndarray:
        """A start for the correlations, completed."""
        return np.r_[x, 1 / _NU_ESTIMATE.start] if self.student else x

    def _variables(self, nu: float | None) -> tuple[np.ndarray, np.ndarray]:
        """The copula's (days, n) variables, and each day's log density were they independent."""
        variables = self.rows if nu is None else np.ascontiguousarray(from_normal([copula_margin(nu)])(self.rows))
        return variables, numerics.log_density(np.zeros(1), variables**2, 1, nu) @ np.ones(self.n)


class DynamicLikelihood(CopulaLikelihood):
    """Engle's DCC for the copula's variables, with their mean cross product as its target."""

    reach = 20

    def __init__(self, rows: np.ndarray, weights: np.ndarray | None = None, *, student: bool) -> None:
        self.structure = Scalar(numerics.Entries.lower(rows.shape[1]), 2)
        super().__init__(rows, weights, student, np.array(self.structure.bounds()))
        self.stage = lru_cache(maxsize=2)(self._stage)

    def joint_losses(self, x: np.ndarray, nu: float | None, gradient: bool) -> Losses:
        return self.stage(nu).losses(x, gradient)

    def params(self, x: np.ndarray) -> dict[str, Any]:
        return dict(zip("ab", self.structure.values(x[:2]), strict=True)) | super().params(x)

    def targets(self, x: np.ndarray) -> dict[str, Any]:
        return {"target": self.structure.entries.pack(self.moment(self.variables(self.nu(x))[0]))}

    def starts(self) -> Iterable[Start]:
        return [self.with_nu(self.structure.coordinates(a, b)) for a, b in dcc_guesses(self.n)]

    def canonical(self, x: np.ndarray) -> np.ndarray:
        return np.r_[x[:2] * (x[0] > 0), x[2:]]  # Without news, b does nothing.

    def _stage(self, nu: float | None) -> ScalarDccLikelihood:
        stage = ScalarDccLikelihood(self.variables(nu)[0], self.weights)
        stage.loss = partial(_loss, nu)
        return stage


def _loss(nu: float | None, path: np.ndarray, rows: np.ndarray, *, correlation: bool, gradient: bool = True) -> Losses:
    losses, _, slope, _ = numerics.elliptical_loss(path, rows, nu, correlation=correlation, gradient=gradient)
    return losses, slope if gradient else None


class ConstantLikelihood(CopulaLikelihood):
    """Each correlation is a coordinate."""

    targeted = False

    def __init__(self, rows: np.ndarray, weights: np.ndarray | None = None, *, student: bool) -> None:
        self.pairs = np.tril_indices(rows.shape[1], -1)
        super().__init__(rows, weights, student, np.outer([-1.0, 1.0], np.ones(len(self.pairs[0]))))

    def joint_losses(self, x: np.ndarray, nu: float | None, gradient: bool) -> Losses:
        variables, n = self.variables(nu)[0], self.n
        try:
            factor = np.linalg.cholesky(self._matrix(x))
        except np.linalg.LinAlgError:
            return np.full(len(variables), np.inf), 0 * x
        inverse = np.linalg.inv(factor)
        inverse = inverse.T @ inverse
        solved = variables @ inverse
        distances = np.einsum("ti,ti->t", solved, variables)
        losses = -numerics.log_density(2 * np.log(factor.diagonal()).sum(), distances, n, nu)
        if not gradient:
            return losses, None
        weights = 1.0 if nu is None else (nu + n) / (nu - 2 + distances)
        return losses, (len(variables) * inverse - (solved.T * weights) @ solved)[self.pairs]

    def params(self, x: np.ndarray) -> dict[str, Any]:
        return {"R": self._matrix(x[: self.size])} | super().params(x)

    def targets(self, x: np.ndarray) -> dict[str, Any]:
        return {}

    def starts(self) -> Iterable[Start]:
        return [self.with_nu(unit_diagonal(self.moment(self.rows))[self.pairs])]

    def _matrix(self, x: np.ndarray) -> np.ndarray:
        matrix = np.eye(self.n)
        matrix[self.pairs] = matrix.T[self.pairs] = x
        return matrix
