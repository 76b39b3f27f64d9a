"""Models of the form H = D R D: GARCH or GJR volatilities D first, then correlations R of z = e / D (Engle 2002)."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

import volbench as vb
from volbench import numerics
from volbench_models.likelihood import Likelihood, estimate, verdict
from volbench_models.margins import KEYS, margin_table, margin_uncertainty, margin_volatilities
from volbench_models.streaming import Streaming
from volbench_models.uncertainty import uncertainty


class TwoStage(Streaming):
    """A subclass gives the second stage: its likelihood, its filter and the names of its parameters."""

    margins: Literal["garch", "gjr"] = Field(default="garch", description="Each asset's variance model.")

    @abstractmethod
    def second_stage(self, z: np.ndarray, weights: np.ndarray | None = None) -> Likelihood:
        """The likelihood of the correlations."""

    @abstractmethod
    def covariances(self, fit: vb.Fit, z: np.ndarray, volatilities: np.ndarray) -> Iterator[np.ndarray]:
        """The blocks of `filter`, from (rows, n) standardised residuals and (rows + 1, n) volatilities."""

    @abstractmethod
    def named(self, params: Mapping[str, Any]) -> dict[str, float]:
        """The second stage's parameters by name."""

    def fit(self, residuals: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        n = residuals.shape[1]
        margins = [numerics.fit_garch(series, asymmetric=self.margins == "gjr") for series in residuals.T]
        params = {key: np.array([getattr(margin, key) for margin in margins]) for key in self._keys}
        first = np.array([margin.first for margin in margins])
        second = self.fit_correlations(residuals / margin_volatilities(residuals, params, first)[:-1], start)

        assets = self.assets or range(n)
        bound = [f"{key}[{asset}]" for asset, margin in zip(assets, margins, strict=True) for key in margin.boundary]
        stuck = [
            f"the margin of {asset}" for asset, margin in zip(assets, margins, strict=True) if not margin.converged
        ]
        own = verdict(stuck, bound)
        return replace(
            second,
            params=params | dict(second.params),
            state={**second.state, "variances": first, "margin_bounds": [list(margin.boundary) for margin in margins]},
            status=max(own["status"], second.status, key=["converged", "boundary", "not-converged"].index),
            message="; ".join(filter(None, [own["message"], second.message])),
            n_params=(second.n_params or 0) + n * len(params),
        )

    def fit_correlations(self, z: np.ndarray, start: vb.Fit | None) -> vb.Fit:
        likelihood = self.second_stage(z)
        fit = estimate(likelihood, start, self.named)
        return replace(fit, n_moments=likelihood.n * (likelihood.n - 1) // 2 * likelihood.targeted)

    def filter_blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        volatilities = margin_volatilities(residuals, fit.params, fit.state["variances"])
        return self.covariances(fit, residuals / volatilities[:-1], volatilities)

    def parameters(self, fit: vb.Fit) -> dict[str, float]:
        return self._named_margins(fit) | self.named(fit.params)

    def persistence(self, fit: vb.Fit) -> Mapping[str, float]:
        sums = np.array([0, 1, 0.5, 1]) @ margin_table(fit.params)
        return {f"variance of {asset}": float(total) for asset, total in zip(self._assets_of(fit), sums, strict=True)}

    def uncertainty(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Uncertainty:
        z = residuals / margin_volatilities(residuals, fit.params, fit.state["variances"])[:-1]
        first = margin_uncertainty(fit, residuals, z, self._keys, list(self._named_margins(fit)))
        return uncertainty(self.second_stage, z, fit, self.named, first)

    @property
    def _keys(self) -> tuple[str, ...]:
        return KEYS if self.margins == "gjr" else ("omega", "alpha", "beta")

    def _assets_of(self, fit: vb.Fit) -> Any:
        return self.assets or range(len(fit.params["omega"]))

    def _named_margins(self, fit: vb.Fit) -> dict[str, float]:
        columns = {key: fit.params[key].tolist() for key in self._keys}
        return {f"{key}[{asset}]": columns[key][i] for i, asset in enumerate(self._assets_of(fit)) for key in columns}


def unit_diagonal(matrices: np.ndarray) -> np.ndarray:
    """(..., n, n) matrices scaled to correlations."""
    roots = np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
    return matrices / (roots[..., :, None] * roots[..., None, :])
