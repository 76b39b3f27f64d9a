"""HAR-DRD (Oh and Patton 2016)."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
import scipy
from pydantic import Field

import volbench as vb
from volbench import numerics
from volbench_models.realized.rotation import rotated, rotated_together, rotation
from volbench_models.shared.limits import require_assets
from volbench_models.shared.realized_inputs import MOST_ASSETS, USUAL, first_of_kind, require_covariances
from volbench_models.shared.streaming import block_days
from volbench_models.shared.uncertainty import ON_BOUNDARY, ON_STATIONARITY

_SLOPES = ("p_daily", "p_weekly", "p_monthly")
_LAGS = numerics.Har.LAGS
_MOST_PERSISTENT = 0.999


class HarDrd(vb.TwoStage):
    """HAR margins, under correlations that follow a HAR of the realised correlations L.

        P[t] = M + p_daily A_1[t] + p_weekly A_5[t] + p_monthly A_22[t]

    M is the window's mean of L, and A_m[t] the mean of L - M over the m rows before t. The slopes are non-negative
    least squares over all pairs. The correlation is K P K' scaled to a unit diagonal, where K takes the window's mean
    of P to that of z z'. That makes up for the night, and for prices that are not simultaneous.
    """

    name = "har-drd"
    revision = 1
    realized: vb.Input = Field(default=USUAL, description="Realised covariances, or intraday prices.")
    margins: Annotated[str, vb.PartOf(vb.Margin)] = Field(
        default="har", validate_default=True, description="Each asset's variance model."
    )

    def options_for(self, inputs: Mapping[str, vb.Input]) -> Mapping[str, Any]:
        kept = "realized" in self.model_fields_set or self.realized in inputs
        name = self.realized if kept else first_of_kind(inputs, "covariance") or first_of_kind(inputs, "ohlc")
        return {} if name in (None, USUAL) else {"realized": name, "margins": {"name": "har", "realized": name}}

    def check(self, n_obs: int) -> None:
        require_covariances(self.realized, self.name)
        require_assets(len(self.assets), 1, MOST_ASSETS, "HAR-DRD", "")
        if n_obs < (needed := _LAGS + max(50, 2 * len(self.assets))):
            raise vb.InputError(
                f"{n_obs} residuals are too few for har-drd. Fit on {needed} or more, with a longer window."
            )

    def fit_uses_shocks(self) -> bool:
        return False

    def maximises_likelihood(self) -> bool:
        return False

    def fit_correlations(self, z: np.ndarray, start: vb.Fit | None = None, *, realized: np.ndarray) -> vb.Fit:  # type: ignore[override]
        n, deviations = z.shape[1], _correlations(realized)
        deviations -= (mean := deviations.mean(axis=0))
        moments = numerics.Har.moments(deviations).sum(axis=0)
        slopes = _non_negative(moments[1:4, 1:4], moments[4, 1:4])
        bound = [key for key, slope in zip(_SLOPES, slopes, strict=True) if not slope and n > 1]
        if slopes.sum() > _MOST_PERSISTENT:
            slopes, bound = slopes * _MOST_PERSISTENT / slopes.sum(), [*bound, "stationarity"]
        path, later = numerics.Har(slopes).path(deviations)[:-1], z[_LAGS:]
        fitted = numerics.Entries.lower(n).unpack(mean + path[_LAGS:].mean(axis=0))
        state = {"mean": mean, "rotation": rotation(fitted, later.T @ later / len(later), self.realized)}
        path += mean
        correlations = rotated_together(path, state["rotation"])
        loss = numerics.gaussian_loss(correlations, z, correlation=True, gradient=False)[0].sum()
        return vb.Fit(
            dict(zip(_SLOPES, slopes.tolist(), strict=True)),
            state=state | {"loss": float(loss)},
            n_params=3 * (n > 1),
            n_moments=n * (n - 1) // 2,
            **numerics.fit_status([], bound),
        )

    def known_loglik(self, fit: vb.Fit, residuals: np.ndarray) -> float:
        return -fit.state["loss"] - fit.state["margin_log_volatility"] - residuals.size * np.log(2 * np.pi) / 2

    def correlations(self, fit: vb.Fit, z: np.ndarray, *, realized: np.ndarray) -> np.ndarray:  # type: ignore[override]
        return np.concatenate(list(_blocks(fit, realized, np.ones((len(z) + 1, z.shape[1])))))

    def scaled_correlations(  # type: ignore[override]
        self, fit: vb.Fit, z: np.ndarray, volatilities: np.ndarray, *, realized: np.ndarray
    ) -> Iterator[np.ndarray]:
        return _blocks(fit, realized, volatilities)

    def filter_tail(self, fit: vb.Fit, residuals: np.ndarray, first: int, *, realized: np.ndarray) -> np.ndarray:  # type: ignore[override]
        return np.concatenate(list(_blocks(fit, realized, self.margin_volatilities(fit, residuals), first)))

    def correlation_stepper(self, fit: vb.Fit, z: np.ndarray, *, realized: np.ndarray) -> vb.Stepper:  # type: ignore[override]
        return _Projection(fit, _correlations(realized[-_LAGS:]) - fit.state["mean"])

    def correlation_persistence(self, fit: vb.Fit) -> float:
        return float(_har(fit).slopes.sum())

    def correlation_uncertainty(  # type: ignore[override]
        self, fit: vb.Fit, z: np.ndarray, first: numerics.FirstStage, *, realized: np.ndarray
    ) -> vb.Uncertainty:
        """The slopes do not depend on the margins. Their errors allow for any link between the pairs of one day."""
        slopes, influence = _har(fit).slopes, np.zeros((len(z), 3))
        free = (slopes > 0) & (slopes.sum() < _MOST_PERSISTENT - 1e-9)
        deviations = _correlations(realized) - fit.state["mean"]
        errors = deviations[_LAGS:] - _har(fit).path(deviations)[_LAGS:-1]
        regressors = numerics.Har.averages(deviations)[free, _LAGS:-1]
        moments = np.einsum("atk,btk->ab", regressors, regressors)
        influence[_LAGS:, free] = np.linalg.solve(moments, np.einsum("atk,tk->at", regressors, errors)).T
        missing = {_SLOPES[at]: ON_STATIONARITY if slopes[at] else ON_BOUNDARY for at in np.flatnonzero(~free)}
        influence = np.hstack([first.influence, influence])
        return vb.Uncertainty([*first.names, *_SLOPES], influence.T @ influence, first.missing | missing)


class _Projection(vb.Stepper):
    """Each later day's realised correlations are replaced by their forecast, whatever the path."""

    def __init__(self, fit: vb.Fit, deviations: np.ndarray) -> None:
        self._fit, self._deviations, self._day = fit, deviations, 0
        self._path = self.expected(1)

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        self._day += 1
        if self._day >= len(self._path):
            self._path = self.expected(4 * self._day)
        return np.broadcast_to(self._path[self._day], (len(residuals), *self._path.shape[1:]))

    def expected(self, days: int) -> np.ndarray:
        path = _rotated(self._fit.state, _har(self._fit).ahead(self._deviations, days))
        return numerics.covariance_path(path, np.ones((days, len(self._fit.state["rotation"]))))


def _har(fit: vb.Fit) -> numerics.Har:
    return numerics.Har(np.array([fit.params[key] for key in _SLOPES]))


def _correlations(realized: np.ndarray) -> np.ndarray:
    """The (rows, entries) lower triangles. An asset that did not move has no correlation with the others."""
    entries = numerics.Entries.lower(realized.shape[1])
    roots = np.sqrt(np.einsum("tii->ti", realized))
    inverse = np.divide(1, roots, out=np.zeros(roots.shape), where=roots > 0)
    correlations = entries.pack(realized)
    correlations *= entries.outer(inverse)
    correlations[:, entries.diagonal] = 1
    return correlations


def _non_negative(moments: np.ndarray, products: np.ndarray) -> np.ndarray:
    """Non-negative least squares, from X'X and X'y."""
    values, vectors = np.linalg.eigh(moments)
    if not (kept := values > 1e-12 * max(values[-1], 1)).any():
        return np.zeros(len(values))
    root = vectors[:, kept] * np.sqrt(values[kept])
    return scipy.optimize.nnls(root.T, products @ root / values[kept])[0]


def _blocks(fit: vb.Fit, realized: np.ndarray, volatilities: np.ndarray, first: int = 0) -> Iterator[np.ndarray]:
    """The covariances from the row `first` on. Each block needs only the month before it."""
    har, size = _har(fit), max(block_days(realized.shape[1]), 2 * _LAGS)
    for begin in range(first, len(volatilities), size):
        since = max(begin - _LAGS, 0)
        path = har.path(_correlations(realized[since : begin + size - 1]) - fit.state["mean"])
        yield numerics.covariance_path(_rotated(fit.state, path[begin - since :]), volatilities[begin : begin + size])


def _rotated(state: Mapping[str, Any], deviations: np.ndarray) -> np.ndarray:
    """The (days, entries) values of K P K', given those of P - M."""
    return rotated(state["mean"] + deviations, state["rotation"])
