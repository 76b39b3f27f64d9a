"""Cholesky-BEKK and Cholesky-DCC (Ballestra, De Blasis and Pacelli 2025).

Both move the spherical coordinates of a matrix (see `volbench.numerics.to_spherical`):

    theta[t + 1] = (1 - a - b) kappa + a xi[t] + b theta[t],    theta[0] = kappa

kappa is the coordinates of the window's second moment, and xi[t] those of the last `memory` rows'. Without targeting,
a free constant replaces (1 - a - b) kappa. Any coordinates in range give a positive definite matrix, so b may be
negative and a may pass 1. The limits are -0.95 <= b < 1 and a long-run response a / (1 - b) between 0 and 1.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

import volbench as vb
from volbench import numerics
from volbench_models.cholesky.likelihood import CholeskyLikelihood, coordinate_path, moving_coordinates
from volbench_models.cholesky.stepping import CholeskyStepper
from volbench_models.dcc.ccc import Ccc
from volbench_models.shared.correlation_model import CorrelationModel
from volbench_models.shared.likelihood import estimate
from volbench_models.shared.limits import require_assets, require_rows
from volbench_models.shared.streaming import Streaming
from volbench_models.shared.uncertainty import uncertainty


class _Cholesky(vb.Model):
    structure: Literal["scalar", "full"] = Field(default="scalar", description="One a and b, or one per coordinate.")
    memory: int = Field(default=21, gt=1, description="The days in the forcing matrix; more than there are assets.")
    targeting: bool = Field(default=True, description="Set the long-run coordinates to the window's.")

    @property
    def _correlation(self) -> bool:
        return isinstance(self, CorrelationModel)

    def check(self, n_obs: int) -> None:
        n = len(self.assets)
        if self.memory <= n:
            raise vb.InputError(
                f"memory = {self.memory} is not above the number of assets, so the forcing matrix would be singular. "
                f"Set memory to {n + 1} or more."
            )
        if self.memory > n_obs // 2:
            raise vb.InputError(
                f"memory = {self.memory} is more than half the window of {n_obs}. Shorten it, or lengthen the window."
            )
        if self.structure == "full" or not self.targeting:
            require_assets(
                n, 1 + self._correlation, 10, f"this {self.name}", ", or the scalar structure with targeting"
            )
        require_assets(n, 1 + self._correlation, 100, self.name, "")
        size = len(moving_coordinates(n, self._correlation))
        own = (2 * size if self.structure == "full" else 2) + (0 if self.targeting else size)
        require_rows(n_obs, own + 3 * n * self._correlation, n)

    def _likelihood(self, rows: np.ndarray, weights: np.ndarray | None = None) -> CholeskyLikelihood:
        full = self.structure == "full"
        return CholeskyLikelihood(
            rows, weights, memory=self.memory, correlation=self._correlation, full=full, targeting=self.targeting
        )

    def _matrices(self, fit: vb.Fit, rows: np.ndarray, begin: int = 0) -> np.ndarray:
        path, days = coordinate_path(rows, fit.params, fit.state, self.memory, self._correlation, begin)
        if days:
            vb.note(f"held an angle or a radius inside its range on {days} day{'s' * (days > 1)}")
        return numerics.from_spherical(path)

    def named(self, params: Mapping[str, Any]) -> dict[str, float]:
        named = {key: float(params[key]) for key in "ab" if self.structure == "scalar"}
        for key in ("a", "b", "constant"):
            if np.ndim(params.get(key, 0)):
                n = int(np.sqrt(2 * len(params[key]))) + self._correlation
                entries, assets = numerics.Entries.lower(n), self.assets or range(n)
                for k, value in zip(moving_coordinates(n, self._correlation), params[key], strict=True):
                    i, j = entries.rows[k], entries.columns[k]
                    place = f"angle {assets[i]},{assets[j - 1]}" if j else f"radius {assets[i]}"
                    named[f"{key}[{place}]"] = float(value)
        return named

    def restrictions(self) -> Iterable[vb.Restriction]:
        if self.structure == "full" and len(self.assets) != 1 + self._correlation:
            yield vb.Restriction(type(self)(**self.model_dump(exclude_defaults=True, exclude={"shocks", "structure"})))


class ChBekk(_Cholesky, Streaming):
    """Cholesky-BEKK: the volatilities and angles of the covariance follow those of the last `memory` days."""

    name = "ch-bekk"
    revision = 2
    chain_days = 250

    def fit(self, residuals: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        fit = estimate(self._likelihood(residuals), start, self.named)
        return replace(fit, n_moments=len(fit.state["target"]) * self.targeting)

    def fit_uses_shocks(self) -> bool:
        return False

    def filter_blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        yield self._matrices(fit, residuals)

    def filter_tail(self, fit: vb.Fit, residuals: np.ndarray, first: int) -> np.ndarray:
        return self._matrices(fit, residuals, first)

    def known_loglik(self, fit: vb.Fit, residuals: np.ndarray) -> float | None:
        radii = fit.state["target"][numerics.Entries.lower(residuals.shape[1]).columns == 0]
        return _loglik(fit, residuals, len(residuals) * np.log(radii).sum())

    def stepper(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Stepper:
        return CholeskyStepper(fit, residuals, self.memory, correlation=False)

    def parameters(self, fit: vb.Fit) -> dict[str, float]:
        return self.named(fit.params)

    def persistence(self, fit: vb.Fit) -> Mapping[str, float]:
        return {"covariance": float(np.max(fit.params["a"] + fit.params["b"]))}

    def uncertainty(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Uncertainty:
        return uncertainty(self._likelihood, residuals, fit, self.named)


class ChDcc(_Cholesky, CorrelationModel):
    """Cholesky-DCC: each asset's own volatility, and correlation angles that follow those of the last `memory` days."""

    name = "ch-dcc"
    revision = 2

    def fit_uses_shocks(self) -> bool:
        return False

    def second_stage(self, z: np.ndarray, weights: np.ndarray | None = None) -> CholeskyLikelihood:
        return self._likelihood(z, weights)

    def scaled_correlations(self, fit: vb.Fit, z: np.ndarray, volatilities: np.ndarray) -> Iterator[np.ndarray]:
        yield self._matrices(fit, z) * (volatilities[:, :, None] * volatilities[:, None, :])

    def filter_tail(self, fit: vb.Fit, residuals: np.ndarray, first: int) -> np.ndarray:
        volatilities = self.margin_volatilities(fit, residuals)
        matrices = self._matrices(self.correlation_fit(fit), residuals / volatilities[:-1], first)
        return matrices * (volatilities[first:, :, None] * volatilities[first:, None, :])

    def known_loglik(self, fit: vb.Fit, residuals: np.ndarray) -> float | None:
        known = fit.state.get("margin_log_volatility")
        return None if known is None else _loglik(fit, residuals, known)

    def correlation_stepper(self, fit: vb.Fit, z: np.ndarray) -> vb.Stepper:
        return CholeskyStepper(fit, z, self.memory, correlation=True)

    def correlation_persistence(self, fit: vb.Fit) -> float:
        return float(np.max(fit.params["a"] + fit.params["b"]))

    def restrictions(self) -> Iterable[vb.Restriction]:
        yield from super().restrictions()
        yield vb.Restriction(Ccc(**self.model_dump(exclude_defaults=True, include={"margins"})))


def _loglik(fit: vb.Fit, residuals: np.ndarray, log_scales: float) -> float | None:
    """From the search's loss, which leaves out the constant and the sum of the logs of the scales."""
    if "loss" not in fit.state:
        return None
    return float(-fit.state["loss"] - log_scales - residuals.size * np.log(2 * np.pi) / 2)
