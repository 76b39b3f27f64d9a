"""Constant conditional correlation (Bollerslev 1990)."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

import volbench as vb
from volbench import numerics
from volbench_models.dcc.constant_correlation import engle_sheppard_tests
from volbench_models.dcc.joint import JointCorrelationModel
from volbench_models.shared.correlation_model import unit_diagonal
from volbench_models.shared.joint import ESTIMATION, Estimation, check_joint
from volbench_models.shared.joint_laws import Loss
from volbench_models.shared.likelihood import Likelihood, Losses
from volbench_models.shared.limits import require_assets, require_target_rows
from volbench_models.shared.moments import constant_loglik
from volbench_models.shared.stepping import ConstantStepper
from volbench_models.shared.streaming import block_days

# Beyond this the correlations are not listed as parameters. The forecasts still show them.
_LISTED_UP_TO = 50


class Ccc(JointCorrelationModel):
    """Each asset's own volatility under one constant correlation matrix.

    H[t] = D[t] R D[t], where R is the window's mean of z z' scaled to a unit diagonal, or in a joint fit
    a parameter. On one series it is the margin alone.
    """

    name = "ccc"
    revision = 1
    known_as: ClassVar[Mapping[str, str]] = {
        "garch": "",
        "ccc-garch": "",
        "gjr-garch": "margins=gjr",
        **{margin: f"margins={margin}" for margin in ("gjr", "egarch", "aparch", "component")},
    }
    estimation: Estimation = Field(default="two-step", description=ESTIMATION)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.joint:
            check_joint(self.shocks)
        return self

    def check(self, n_obs: int) -> None:
        n = len(self.assets)
        self.check_joint_margins()
        require_assets(n, 1, 1000, "CCC", "")
        require_target_rows(n_obs, n)

    def second_stage(self, z: np.ndarray, weights: np.ndarray | None = None) -> "_Moments":
        return _Moments(z, weights)

    def joint_stage(self, z: np.ndarray, weights: np.ndarray | None, loss: Loss) -> "_Constant":
        return _Constant(z, loss)

    def fit_uses_shocks(self) -> bool:
        return self.joint

    def fit_correlations(self, z: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        moments, n = _Moments(z), z.shape[1]
        state = {"x": moments.estimate, "on_barrier": False}
        return vb.Fit({"R": moments.matrix}, state=state, n_params=0, n_moments=n * (n - 1) // 2)

    def scaled_correlations(self, fit: vb.Fit, z: np.ndarray, volatilities: np.ndarray) -> Iterator[np.ndarray]:
        packed, size = numerics.Entries.lower(z.shape[1]).pack(fit.params["R"]), block_days(z.shape[1])
        for begin in range(0, len(volatilities), size):
            part = volatilities[begin : begin + size]
            yield numerics.covariance_path(np.tile(packed, (len(part), 1)), part)

    def filter_tail(self, fit: vb.Fit, residuals: np.ndarray, first: int) -> np.ndarray:
        volatilities = self.margin_volatilities(fit, residuals)[first:]
        return np.concatenate(list(self.scaled_correlations(fit, residuals[first:], volatilities)))

    def known_loglik(self, fit: vb.Fit, residuals: np.ndarray) -> float | None:
        volatilities = self.margin_volatilities(fit, residuals)[:-1]
        of_z = constant_loglik(fit.params["R"], residuals / volatilities)
        return None if of_z is None else of_z - float(np.log(volatilities).sum())

    def correlation_stepper(self, fit: vb.Fit, z: np.ndarray) -> vb.Stepper:
        return ConstantStepper(fit.params["R"])

    def tests(self, fit: vb.Fit, residuals: np.ndarray, uncertainty: vb.Uncertainty | None) -> Iterable[vb.Score]:
        return engle_sheppard_tests(residuals / self.margin_volatilities(fit, residuals)[:-1])

    def named(self, params: Mapping[str, Any]) -> dict[str, float]:
        matrix = params["R"]
        assets = self.assets or range(len(matrix))
        return {
            f"rho[{assets[i]},{assets[j]}]": float(matrix[i, j]) for i, j in zip(*_listed(len(matrix)), strict=True)
        }


def _listed(n: int) -> tuple[np.ndarray, ...]:
    return np.tril_indices(n if n <= _LISTED_UP_TO else 0, -1)


class _Moments(Likelihood):
    """The sample correlations as a least-squares problem, which gives them standard errors like any second stage."""

    targeted = False

    def __init__(self, z: np.ndarray, weights: np.ndarray | None = None) -> None:
        super().__init__(z, weights)
        self.places = _listed(self.n)
        self.matrix = unit_diagonal(self.moment(z))
        self.estimate = self.matrix[self.places]
        self.upper = np.ones(len(self.estimate))
        self.lower = -self.upper

    def scores(self, x: np.ndarray) -> np.ndarray:
        unit = self.rows / np.sqrt(np.mean(self.rows**2, axis=0))
        left, right = (unit[:, place] for place in self.places)
        return x * (left**2 + right**2) / 2 - left * right

    def losses(self, x: np.ndarray, gradient: bool = True) -> Losses:
        gap = x - self.estimate
        return np.full(len(self.rows), gap @ gap / 2), len(self.rows) * gap

    def hessian(self, x: np.ndarray) -> np.ndarray:
        return len(self.rows) * np.eye(len(x))

    def params(self, x: np.ndarray) -> dict[str, Any]:
        matrix = self.matrix.copy()
        matrix[self.places] = matrix.T[self.places] = x
        return {"R": matrix}

    def targets(self, x: np.ndarray) -> dict[str, Any]:
        return {}

    def starts(self) -> Iterable[np.ndarray]:
        return [self.estimate]


class _Constant(_Moments):
    """The correlations as parameters of a likelihood."""

    def __init__(self, z: np.ndarray, loss: Loss) -> None:
        super().__init__(z)
        self.loss = loss

    def losses(self, x: np.ndarray, gradient: bool = True) -> Losses:
        entries = numerics.Entries.lower(self.n)
        path = np.tile(entries.pack(self.params(x)["R"]), (len(self.rows), 1))
        losses, slope = self.loss(path, self.rows, gradient=gradient)
        return losses, None if slope is None else entries.unpack(slope.sum(axis=0))[self.places]
