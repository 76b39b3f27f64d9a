"""Joint estimation: one likelihood, normal or Student's, over all of a model's parameters and nu."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import scipy

import volbench as vb
from volbench import numerics
from volbench_models.shared.likelihood import Likelihood, Losses, Memory, estimate
from volbench_models.shared.uncertainty import uncertainty

Estimation = Literal["two-step", "joint"]
ESTIMATION = "Joint maximises one likelihood under the law in shocks, from the two-step estimate."
Namer = Callable[[Mapping[str, Any]], dict[str, float]]
_LOWEST_NU, _HIGHEST_NU = 2.05, 500.0
# Among the model's parameters the law's has a key of its own, since a margin may have a nu too.
_LAW_NU = "nu of the law"


def check_joint(shocks: str, likelihood: str = "full") -> None:
    """Refuse the options that leave a joint fit without a likelihood."""
    if shocks not in ("normal", "t"):
        raise ValueError(
            f'estimation = "joint" maximises a normal or a Student likelihood, and shocks is "{shocks}". '
            'Set shocks to "normal" or "t", or leave estimation out.'
        )
    if likelihood != "full":
        raise ValueError('estimation = "joint" needs the full likelihood. Leave out likelihood or estimation.')


def student_fit(fit: vb.Fit) -> vb.Fit | None:
    """The fit of the shock law, if nu was estimated with the model."""
    return vb.Fit({"nu": fit.state["nu"]}) if "nu" in fit.state else None


class EllipticalLoss:
    """`numerics.elliptical_loss` in the place of `numerics.gaussian_loss`. It keeps what a joint gradient needs."""

    def __init__(self, nu: float | None) -> None:
        self.nu = nu

    def __call__(
        self, path: np.ndarray, rows: np.ndarray, *, correlation: bool = False, gradient: bool = True
    ) -> Losses:
        losses, self.distances, self.slope, self.over_rows = numerics.elliptical_loss(
            path, rows, self.nu, correlation=correlation, gradient=gradient
        )
        return losses, self.slope if gradient else None

    def over_nu(self, n: int) -> float:
        assert self.nu is not None
        nu, ratios = self.nu, self.distances / (self.nu - 2)
        constant = scipy.special.digamma((nu + n) / 2) - scipy.special.digamma(nu / 2) - n / (nu - 2)
        return float(np.sum(np.log1p(ratios) - (nu + n) / (nu - 2) * ratios / (1 + ratios) - constant)) / 2


class JointLikelihood(Likelihood):
    """The coordinates are the model's and then, for Student's law, 1 / nu. The search begins at `start`."""

    def __init__(
        self, rows: np.ndarray, start: np.ndarray, lower: np.ndarray, upper: np.ndarray, *, student: bool
    ) -> None:
        super().__init__(rows)
        self.start, self.size, self.student = start, len(start), student
        self.lower, self.upper = np.array(lower, dtype=float), np.array(upper, dtype=float)
        if student:
            self.lower, self.upper = np.r_[lower, 1 / _HIGHEST_NU], np.r_[upper, 1 / _LOWEST_NU]
        self.remarks: list[str] = []
        self.misfit = False

    @abstractmethod
    def model_losses(self, x: np.ndarray, loss: EllipticalLoss, gradient: bool) -> Losses:
        """Each day's loss at the model's coordinates, and the gradient of their sum."""

    @abstractmethod
    def model_params(self, x: np.ndarray) -> dict[str, Any]:
        """The model's parameters at its coordinates."""

    @abstractmethod
    def unsafe(self, x: np.ndarray) -> np.ndarray:
        """Which of the model's coordinates must stay at their start, since x is unsafe to forecast with."""

    def losses(self, x: np.ndarray, gradient: bool = True) -> Losses:
        loss = EllipticalLoss(1 / x[-1] if self.student else None)
        losses, slope = self.model_losses(x[: self.size], loss, gradient)
        if slope is None or not gradient:
            return losses, None
        return losses, np.r_[slope, -loss.over_nu(self.n) / x[-1] ** 2] if self.student else slope

    def params(self, x: np.ndarray) -> dict[str, Any]:
        return self.model_params(x[: self.size]) | ({_LAW_NU: float(1 / x[-1])} if self.student else {})

    def hessian(self, x: np.ndarray) -> np.ndarray:
        # Wider steps than elsewhere, since the margins' gradients are differences themselves.
        with np.errstate(all="ignore"):
            hessian = numerics.jacobian(lambda point: self.objective(point)[1], x, 3e-6)
        return (hessian + hessian.T) / 2

    def starts(self) -> Iterable[np.ndarray]:
        return [np.r_[self.start, 1 / self._safe_nu(self.start)[0]] if self.student else self.start]

    def maximise(self, previous: np.ndarray | None = None, memory: Memory | None = None) -> numerics.Optimum:
        """Search from the two-step estimate, and again with unsafe coordinates fixed. The result is never worse."""
        (start,) = self.starts()
        while True:
            best = self.descend([np.clip(self.revive(start), self.lower, self.upper)])
            free = self.lower < self.upper
            if len(held := np.flatnonzero(self.unsafe(best.x[: self.size]) & free[: self.size])):
                self.lower[held] = self.upper[held] = start[held]
                continue
            nu, misfit = self._safe_nu(best.x[: self.size]) if self.student else (0.0, None)
            if not misfit or self.misfit:
                break
            self.upper[-1], self.misfit = max(1 / nu, start[-1]), True
            self.remarks.append(misfit)
        # The barrier lowers the likelihood a little, so a start that is already the maximum would come out worse.
        value = self.objective(start)[0]
        return best if best.value <= value else replace(best, x=start, value=value)

    def _safe_nu(self, x: np.ndarray) -> tuple[float, str | None]:
        self.model_losses(x, loss := EllipticalLoss(None), False)
        return numerics.safe_student(loss.distances, self.n)


def joint_estimate(likelihood: JointLikelihood, name: Namer) -> vb.Fit:
    """The model's fit. nu is the shock law's parameter, so it goes to the state and is not counted here."""
    fit = estimate(likelihood, None, _with_nu(name))
    params, pinned = dict(fit.params), likelihood.pinned(fit.state["x"])
    return replace(
        fit,
        params=params,
        state={
            **fit.state,
            "pinned": np.flatnonzero(pinned).tolist(),
            **({"nu": params.pop(_LAW_NU)} if likelihood.student else {}),
        },
        n_params=likelihood.size,
        status="not-converged" if likelihood.misfit else fit.status,
        message="; ".join(filter(None, [fit.message, *dict.fromkeys(likelihood.remarks)])),
    )


def joint_uncertainty(
    build: Callable[..., JointLikelihood], residuals: np.ndarray, fit: vb.Fit, name: Namer
) -> vb.Uncertainty:
    """The sandwich over all parameters and nu. `build(rows, weights)` makes the likelihood."""

    def held(rows: np.ndarray, weights: np.ndarray | None = None) -> Likelihood:
        likelihood, pinned = build(rows, weights), fit.state["pinned"]
        likelihood.lower[pinned] = fit.state["x"][pinned]
        return likelihood

    return uncertainty(held, residuals, fit, _with_nu(name))


def _with_nu(name: Namer) -> Namer:
    return lambda params: name(params) | ({"nu": params[_LAW_NU]} if _LAW_NU in params else {})
