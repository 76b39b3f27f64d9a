"""The shock law's part in a joint likelihood: its coordinates, and its loss over a path of matrices."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

import volbench as vb
from volbench import numerics
from volbench_models.shared.likelihood import Losses

#: The laws that a joint fit takes. Each is a law of the standardised shocks alone.
JOINT_LAWS = ("normal", "t", "skew-t", "ged", "mixed-t")
_LOWEST_NU, _HIGHEST_NU = 2.05, 500.0
_STEP = 1e-5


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


@dataclass(frozen=True, eq=False)
class _UnitWindow:
    """A `ShockWindow` of shocks that are standardised already."""

    residuals: np.ndarray

    @property
    def standardized(self) -> np.ndarray:
        return self.residuals

    @cached_property
    def distances(self) -> np.ndarray:
        return np.einsum("ti,ti->t", self.residuals, self.residuals)

    @property
    def log_dets(self) -> np.ndarray:
        return np.zeros(len(self.residuals))

    @property
    def covariances(self) -> np.ndarray:
        days, n = self.residuals.shape
        return np.broadcast_to(np.eye(n), (days, n, n))

    def transmission(self, covariances: np.ndarray) -> np.ndarray:
        return numerics.symmetric_root(covariances)


class ShockLoss:
    """As `EllipticalLoss`, under any law of the shocks R^(-1/2) D^-1 e. The law's own slopes are differences."""

    def __init__(self, law: vb.Shocks, fit: vb.Fit | None) -> None:
        self._law, self._fit = law, fit

    def __call__(
        self, path: np.ndarray, rows: np.ndarray, *, correlation: bool = False, gradient: bool = True
    ) -> Losses:
        days, n = rows.shape
        entries = numerics.Entries.lower(n)
        variances = path[:, entries.diagonal]
        outer = np.sqrt(variances[:, :, None] * variances[:, None, :])
        correlations, deviations = entries.unpack(path) / outer, 1.0 if correlation else np.sqrt(variances)
        values, vectors = np.linalg.eigh(np.nan_to_num(correlations))
        self.slope, self.over_rows = np.zeros(path.shape), np.zeros(rows.shape)
        if not (np.isfinite(correlations).all() and values.min() > 0):
            self.window = _UnitWindow(rows)
            return np.full(days, np.inf), self.slope if gradient else None
        roots, scaled = np.sqrt(values), rows / deviations
        turned = np.einsum("tij,ti->tj", vectors, scaled)
        self.window = _UnitWindow(shocks := np.einsum("tij,tj->ti", vectors, turned / roots))
        if self._fit is None:
            return np.zeros(days), None
        losses = np.log(roots * deviations).sum(axis=1) - self._density(shocks)
        if not gradient:
            return losses, None
        differences = [self._density(shocks - step) - self._density(shocks + step) for step in _STEP * np.eye(n)]
        pulled = np.einsum("tij,it->tj", vectors, differences) / (2 * _STEP)
        over_scaled = np.einsum("tij,tj->ti", vectors, pulled / roots)
        # Daleckii and Krein: in the eigenvectors' basis, the derivative of R^(-1/2) is a divided difference.
        left, right = roots[:, :, None], roots[:, None, :]
        inner = (np.eye(n) / 2 - pulled[:, :, None] * turned[:, None, :] / (left + right)) / (left * right)
        over_correlations = vectors @ (inner + inner.swapaxes(1, 2)) @ vectors.swapaxes(1, 2) / 2
        over_logs = -np.sum(over_correlations * correlations, axis=2)
        over_logs += 0 if correlation else (1 - over_scaled * scaled) / 2
        self.slope, self.over_rows = entries.pack_gradient(over_correlations / outer), over_scaled / deviations
        self.slope[:, entries.diagonal] += over_logs / variances
        return losses, self.slope

    def _density(self, shocks: np.ndarray) -> np.ndarray:
        assert self._fit is not None
        return np.asarray(self._law.log_density(self._fit, _UnitWindow(shocks)))


Loss = EllipticalLoss | ShockLoss


class JointLaw:
    """The normal law, which has no coordinates. `names` are those of the parameters, one for each coordinate."""

    names: tuple[str, ...] = ()
    start = lower = upper = np.zeros(0)

    def loss(self, x: np.ndarray) -> Loss:
        return EllipticalLoss(None)

    def slope(self, x: np.ndarray, loss: Any, n: int) -> np.ndarray:
        """Over its coordinates, once the loss has been called."""
        return np.zeros(0)

    def values(self, x: np.ndarray) -> np.ndarray:
        """The parameters at x. It is its own inverse, since nu enters as 1 / nu."""
        return np.array([1 / own if name == "nu" else own for name, own in zip(self.names, x, strict=True)])

    def state(self, x: np.ndarray) -> dict[str, Any]:
        """What `law_fit` reads."""
        return {}


class StudentLaw(JointLaw):
    names = ("nu",)
    lower, upper = np.array([1 / _HIGHEST_NU]), np.array([1 / _LOWEST_NU])

    def loss(self, x: np.ndarray) -> Loss:
        return EllipticalLoss(1 / x[0])

    def slope(self, x: np.ndarray, loss: Any, n: int) -> np.ndarray:
        return -loss.over_nu(n) / x**2

    def state(self, x: np.ndarray) -> dict[str, Any]:
        return {"nu": float(1 / x[0])}


class PluginLaw(JointLaw):
    """`fit` gives the start, the shapes of the parameters and any state. Those named in `held` stay where they are."""

    def __init__(self, law: vb.Shocks, fit: vb.Fit, held: tuple[str, ...] = ()) -> None:
        self._law, self._fit, self.held = law, fit, held
        places = [(key, i) for key, value in fit.params.items() for i in range(np.size(value))]
        self.names = tuple(f"{key}[{i}]" if np.ndim(fit.params[key]) else key for key, i in places)
        self.start = self.values(np.hstack(list(fit.params.values())))
        ends = [[getattr(law.estimates[key], end) for key, _ in places] for end in ("lower", "upper")]
        bounds = np.sort([self.values(np.array(own)) for own in ends], axis=0)
        self.lower, self.upper = np.where(np.isin(self.names, held), self.start, bounds)

    @classmethod
    def after(cls, law: vb.Shocks, window: vb.ShockWindow) -> "PluginLaw":
        """From the two-step estimate. A bound that binds there may be narrower than the declared one, so it holds."""
        fit = law.fit(window)
        errors = law.standard_errors(fit, window) if fit.status == "boundary" else {}
        return cls(law, fit, tuple(name for name, error in errors.items() if error == "on a boundary"))

    def _at(self, x: np.ndarray) -> vb.Fit:
        params = self._fit.params
        parts = np.split(self.values(x), np.cumsum([np.size(value) for value in params.values()])[:-1])
        moved = {key: own if np.ndim(params[key]) else own.item() for key, own in zip(params, parts, strict=True)}
        return replace(self._fit, params=moved)

    def loss(self, x: np.ndarray) -> Loss:
        return ShockLoss(self._law, self._at(x))

    def slope(self, x: np.ndarray, loss: Any, n: int) -> np.ndarray:
        def total(point: np.ndarray) -> np.ndarray:
            return np.sum(np.asarray(self._law.log_density(self._at(point), loss.window)), keepdims=True)

        return -numerics.jacobian(total, x, _STEP)[0]

    def state(self, x: np.ndarray) -> dict[str, Any]:
        return {"law": {"params": dict(self._at(x).params), "state": dict(self._fit.state), "held": list(self.held)}}


def law_fit(state: Mapping[str, Any]) -> vb.Fit | None:
    """The fit of the shock law in a model's state, if it was estimated with the model."""
    if "law" in state:
        return vb.Fit(state["law"]["params"], state=state["law"]["state"])
    return vb.Fit({"nu": state["nu"]}) if "nu" in state else None
