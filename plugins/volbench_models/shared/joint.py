"""Joint estimation: one likelihood over all of a model's parameters and those of its shock law."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

import volbench as vb
from volbench import numerics
from volbench_models.shared.joint_laws import (
    JOINT_LAWS,
    EllipticalLoss,
    JointLaw,
    Loss,
    PluginLaw,
    ShockLoss,
    StudentLaw,
    law_fit,
)
from volbench_models.shared.likelihood import Likelihood, Losses, Memory, estimate
from volbench_models.shared.uncertainty import uncertainty

Estimation = Literal["two-step", "joint"]
ESTIMATION = "Joint maximises one likelihood under the law in shocks, from the two-step estimate."
Namer = Callable[[Mapping[str, Any]], dict[str, float]]
# Among the model's parameters the law's have a key of their own, since a margin may have a nu too.
_LAW = "of the law"


def check_joint(shocks: str, likelihood: str = "full") -> None:
    """Refuse the options that leave a joint fit without a likelihood."""
    if shocks.partition(":")[0] not in JOINT_LAWS:
        raise ValueError(
            f'estimation = "joint" takes only a built-in law with a density, and shocks is "{shocks}". '
            f"Set shocks to one of {', '.join(JOINT_LAWS)}, or leave estimation out."
        )
    if likelihood != "full":
        raise ValueError('estimation = "joint" needs the full likelihood. Leave out likelihood or estimation.')


class JointLikelihood(Likelihood):
    """The coordinates are the model's and then the law's. The search begins at `start`.

    state: that of an earlier joint fit to these rows, whose law is taken up again.
    """

    def __init__(
        self,
        rows: np.ndarray,
        start: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        shocks: str,
        state: Mapping[str, Any],
    ) -> None:
        super().__init__(rows)
        self.start, self.size = start, len(start)
        self.law = self._law(vb.part(shocks, vb.Shocks), state)
        self.lower, self.upper = np.r_[lower, self.law.lower], np.r_[upper, self.law.upper]
        self.remarks: list[str] = []
        self.misfit = False

    @abstractmethod
    def model_losses(self, x: np.ndarray, loss: Loss, gradient: bool) -> Losses:
        """Each day's loss at the model's coordinates, and the gradient of their sum."""

    @abstractmethod
    def model_params(self, x: np.ndarray) -> dict[str, Any]:
        """The model's parameters at its coordinates."""

    @abstractmethod
    def unsafe(self, x: np.ndarray) -> np.ndarray:
        """Which of the model's coordinates must stay at their start, since x is unsafe to forecast with."""

    def _law(self, plugin: vb.Shocks, state: Mapping[str, Any]) -> JointLaw:
        if plugin.name in ("normal", "t"):
            return StudentLaw() if plugin.name == "t" else JointLaw()
        if earlier := law_fit(state):
            return PluginLaw(plugin, earlier, tuple(state["law"]["held"]))
        self.model_losses(self.start, loss := ShockLoss(plugin, None), False)
        return PluginLaw.after(plugin, loss.window)

    def losses(self, x: np.ndarray, gradient: bool = True) -> Losses:
        loss = self.law.loss(x[self.size :])
        losses, slope = self.model_losses(x[: self.size], loss, gradient)
        if slope is None or not gradient:
            return losses, None
        return losses, np.r_[slope, self.law.slope(x[self.size :], loss, self.n)]

    def params(self, x: np.ndarray) -> dict[str, Any]:
        of_law = dict(zip(self.law.names, self.law.values(x[self.size :]).tolist(), strict=True))
        return self.model_params(x[: self.size]) | {_LAW: of_law}

    def hessian(self, x: np.ndarray) -> np.ndarray:
        # Wider steps than elsewhere, since the margins' gradients are differences themselves.
        with np.errstate(all="ignore"):
            hessian = numerics.jacobian(lambda point: self.objective(point)[1], x, 3e-6)
        return (hessian + hessian.T) / 2

    def starts(self) -> Iterable[np.ndarray]:
        if isinstance(self.law, StudentLaw):
            return [np.r_[self.start, 1 / self._safe_nu(self.start)[0]]]
        return [np.r_[self.start, self.law.start]]

    def maximise(self, previous: np.ndarray | None = None, memory: Memory | None = None) -> numerics.Optimum:
        """Search from the two-step estimate, and again with unsafe coordinates fixed. The result is never worse."""
        (start,) = self.starts()
        while True:
            best = self.descend([np.clip(self.revive(start), self.lower, self.upper)])
            free = self.lower < self.upper
            if len(held := np.flatnonzero(self.unsafe(best.x[: self.size]) & free[: self.size])):
                self.lower[held] = self.upper[held] = start[held]
                continue
            nu, misfit = self._safe_nu(best.x[: self.size]) if isinstance(self.law, StudentLaw) else (0.0, None)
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
    """The model's fit. The shock law's parameters go to the state, and are not counted here."""
    fit = estimate(likelihood, None, _with_law(name))
    params, pinned = {key: fit.params[key] for key in fit.params if key != _LAW}, likelihood.pinned(fit.state["x"])
    return replace(
        fit,
        params=params,
        state={
            **fit.state,
            "pinned": np.flatnonzero(pinned).tolist(),
            **likelihood.law.state(fit.state["x"][likelihood.size :]),
        },
        n_params=likelihood.size,
        status="not-converged" if likelihood.misfit else fit.status,
        message="; ".join(filter(None, [fit.message, *dict.fromkeys(likelihood.remarks)])),
    )


def joint_uncertainty(
    build: Callable[..., JointLikelihood], residuals: np.ndarray, fit: vb.Fit, name: Namer
) -> vb.Uncertainty:
    """The sandwich over all parameters, the law's too. `build(rows, weights)` makes the likelihood."""

    def held(rows: np.ndarray, weights: np.ndarray | None = None) -> Likelihood:
        likelihood, pinned = build(rows, weights), fit.state["pinned"]
        likelihood.lower[pinned] = fit.state["x"][pinned]
        return likelihood

    return uncertainty(held, residuals, fit, _with_law(name))


def _with_law(name: Namer) -> Namer:
    return lambda params: name(params) | params[_LAW]
