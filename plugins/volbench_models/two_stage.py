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
from volbench_models.streaming import Streaming
from volbench_models.uncertainty import FirstStage, uncertainty

_ORDER = ("omega", "alpha", "gamma", "beta")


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
        second = self.fit_correlations(residuals / _volatilities(residuals, params, first)[:-1], start)

        assets = self.assets or range(n)
        bound = [f"{key}[{asset}]" for asset, margin in zip(assets, margins, strict=True) for key in margin.boundary]
        stuck = [
            f"the margin of {asset}" for asset, margin in zip(assets, margins, strict=True) if not margin.converged
        ]
        own = verdict(stuck, bound)
        return replace(
            second,
            params=params | dict(second.params),
            state={**second.state, "variances": first, "margin_bounds": bound},
            status=max(own["status"], second.status, key=["converged", "boundary", "not-converged"].index),
            message="; ".join(filter(None, [own["message"], second.message])),
            n_params=(second.n_params or 0) + n * len(params),
        )

    def fit_correlations(self, z: np.ndarray, start: vb.Fit | None) -> vb.Fit:
        likelihood = self.second_stage(z)
        fit = estimate(likelihood, start, self.named)
        return replace(fit, n_moments=likelihood.n * (likelihood.n - 1) // 2 * likelihood.targeted)

    def filter_blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        volatilities = _volatilities(residuals, fit.params, fit.state["variances"])
        return self.covariances(fit, residuals / volatilities[:-1], volatilities)

    def parameters(self, fit: vb.Fit) -> dict[str, float]:
        return self._named_margins(fit) | self.named(fit.params)

    def persistence(self, fit: vb.Fit) -> Mapping[str, float]:
        sums = np.array([0, 1, 0.5, 1]) @ _table(fit.params)
        return {f"variance of {asset}": float(total) for asset, total in zip(self._assets_of(fit), sums, strict=True)}

    def uncertainty(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Uncertainty:
        z = residuals / _volatilities(residuals, fit.params, fit.state["variances"])[:-1]
        return uncertainty(self.second_stage, z, fit, self.named, self._first_stage(fit, residuals, z))

    def _first_stage(self, fit: vb.Fit, residuals: np.ndarray, z: np.ndarray) -> FirstStage:
        keys, first, names = self._keys, fit.state["variances"], list(self._named_margins(fit))
        missing = dict.fromkeys(fit.state["margin_bounds"], "on a boundary")

        def standardised(asset: int, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            params = {key: fit.params[key][[asset]] + step for key, step in zip(keys, shift, strict=True)}
            volatility = _volatilities(residuals[:, [asset]], params, first[[asset]])[:-1, 0]
            return residuals[:, asset] / volatility, volatility

        def scores(asset: int, at: np.ndarray, steps: np.ndarray) -> np.ndarray:
            def losses(shift: np.ndarray) -> np.ndarray:
                shocks, volatility = standardised(asset, shift)
                return np.log(volatility) + shocks**2 / 2

            return numerics.jacobian(losses, at, steps)

        def influence(asset: int) -> np.ndarray:
            own = names[asset * len(keys) : (asset + 1) * len(keys)]
            free, zero = np.array([name not in missing for name in own]), np.zeros(len(keys))
            steps = np.array([1e-3 * fit.params[key][asset] if key == "omega" else 1e-5 for key in keys])
            hessian = numerics.jacobian(lambda at: scores(asset, at, steps).sum(axis=0), zero, steps)[free][:, free]
            result = np.zeros((len(z), len(keys)))
            scaled = hessian * np.outer(steps[free], steps[free])
            if np.isfinite(scaled).all() and (np.linalg.eigvalsh(scaled) > 0).all():
                result[:, free] = -np.linalg.solve(hessian, scores(asset, zero, steps)[:, free].T).T
            else:
                missing.update(dict.fromkeys(np.array(own)[free], "the likelihood is flat in some direction"))
            return result

        def shifted_rows(index: int, step: float) -> np.ndarray:
            asset, key = divmod(index, len(keys))
            rows = z.copy()
            rows[:, asset] = standardised(asset, step * np.eye(len(keys))[key])[0]
            return rows

        with np.errstate(invalid="ignore"):
            influences = np.hstack([influence(asset) for asset in range(len(first))])
        return FirstStage(names, influences, missing, shifted_rows)

    @property
    def _keys(self) -> tuple[str, ...]:
        return _ORDER if self.margins == "gjr" else ("omega", "alpha", "beta")

    def _assets_of(self, fit: vb.Fit) -> Any:
        return self.assets or range(len(fit.params["omega"]))

    def _named_margins(self, fit: vb.Fit) -> dict[str, float]:
        columns = {key: fit.params[key].tolist() for key in self._keys}
        return {f"{key}[{asset}]": columns[key][i] for i, asset in enumerate(self._assets_of(fit)) for key in columns}


def _table(params: Mapping[str, Any]) -> np.ndarray:
    return np.array([params[key] if key in params else 0 * params["omega"] for key in _ORDER])


def _volatilities(residuals: np.ndarray, params: Mapping[str, Any], first: np.ndarray) -> np.ndarray:
    return np.sqrt(numerics.garch_variances(residuals, _table(params), first))


def unit_diagonal(matrices: np.ndarray) -> np.ndarray:
    """(..., n, n) matrices scaled to correlations."""
    roots = np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
    return matrices / (roots[..., :, None] * roots[..., None, :])
