"""Generalised orthogonal GARCH (van der Weide 2002)."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np

import volbench as vb
from volbench import numerics
from volbench_models.go_garch.search import Factors, climb, factor_variances, factors_at, highest
from volbench_models.go_garch.uncertainty import KEYS, factor_uncertainty, whitening
from volbench_models.shared.column_order import rounded, standard_basis
from volbench_models.shared.limits import require_assets, require_rows
from volbench_models.shared.rotations import align, turned_far
from volbench_models.shared.streaming import Streaming, block_days

# The rotation has n (n - 1) / 2 angles, and its likelihood ever more maxima.
_MOST_ASSETS = 30
# A refit follows the last maximum. Every start is tried again when about this share of the window is new.
_SWEEP = 0.5


class GoGarch(Streaming):
    """GO-GARCH: the assets are fixed combinations of independent GARCH factors.

        e[t] = A f[t],    h[t + 1] = omega + alpha f[t]^2 + beta h[t],    H[t] = A diag(h[t]) A'

    A = D R^(1/2) U, where D R D is the window's mean of e e', so that each factor has a mean square of 1. The rotation
    U and the factors' parameters maximise the Gaussian likelihood together. Each factor is named after an asset: in
    the first fit the one that it lies closest to, and from then on as in the fit before.
    """

    name = "go-garch"
    revision = 1
    known_as: ClassVar[Mapping[str, str]] = {"gogarch": ""}
    chain_length = None  # Each refit takes the labels of its factors from the one before.

    def check(self, n_obs: int) -> None:
        n = len(self.assets)
        require_assets(n, 1, _MOST_ASSETS, "GO-GARCH", ", or the model dcc")
        require_rows(n_obs, n * (n + 3), n)

    def fit_uses_shocks(self) -> bool:
        return False

    def fit(self, residuals: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        n, root = residuals.shape[1], whitening(residuals.T @ residuals / len(residuals))
        # The search sees the same numbers, whatever the order, the signs and the units of the columns.
        basis = standard_basis(residuals, sign_free=True)
        white = rounded(np.linalg.solve(root, residuals.T).T @ basis, 28)
        order = np.abs(basis).argmax(axis=0)
        if start is None:
            labels, found, unseen = np.eye(n), highest(white), 0.0
        else:
            labels, fits = start.state["rotation"], _factor_fits(start)
            begun = factors_at(white, basis.T @ labels @ basis, [fits[i] for i in order])
            found = climb(white, begun)
            # An ordinary new row lets the likelihood rise by about the number of angles over the number of rows.
            unseen = start.state["unseen"] + (found.loglik - begun.loglik) / max(n * (n - 1) / 2, 1)
            if unseen >= _SWEEP:
                found, unseen = highest(white, found), 0.0
        rotation = align(basis @ found.rotation, labels)
        if start and (turned := turned_far(rotation, labels)).any():
            names = ", ".join(np.array(self._names(n))[turned])
            vb.note(f"the labels {names} are uncertain: their factors turned by over 45 degrees")
        places = np.abs(rotation.T @ basis @ found.rotation).argmax(axis=1)
        return self._described(found._replace(rotation=rotation, fits=[found.fits[k] for k in places]), root, unseen)

    def filter_blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        variances, size = _variances(fit, residuals), block_days(residuals.shape[1])
        for begin in range(0, len(variances), size):
            yield _mixed(fit.params["A"], variances[begin : begin + size])

    def filter_tail(self, fit: vb.Fit, residuals: np.ndarray, first: int) -> np.ndarray:
        return _mixed(fit.params["A"], _variances(fit, residuals)[first:])

    def known_loglik(self, fit: vb.Fit, residuals: np.ndarray) -> float:
        factors, variances = _factors(fit, residuals), _variances(fit, residuals)[:-1]
        log_dets = np.log(variances).sum(axis=1) + 2 * np.linalg.slogdet(fit.params["A"])[1]
        return float(numerics.log_density(log_dets, (factors**2 / variances).sum(axis=1), factors.shape[1]).sum())

    def stepper(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Stepper:
        return _FactorStepper(fit, _variances(fit, residuals)[-1])

    def transmission(self, fit: vb.Fit, covariances: np.ndarray) -> np.ndarray:
        return fit.params["A"] * np.sqrt(_unmixed(fit.params["A"], covariances))[:, None]

    def impulse_response(self, fit: vb.Fit, covariance: np.ndarray, residual: np.ndarray, steps: int) -> np.ndarray:
        _, alpha, beta = _dynamics(fit)
        news = alpha * _unmixed(fit.params["A"], np.outer(residual, residual) - covariance)
        return _mixed(fit.params["A"], news * (alpha + beta) ** np.arange(steps)[:, None])

    def persistence(self, fit: vb.Fit) -> Mapping[str, float]:
        totals = fit.params["alpha"] + fit.params["beta"]
        named = zip(self._names(len(totals)), totals.tolist(), strict=True)
        return {f"variance of the factor {name}": total for name, total in named}

    def uncertainty(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Uncertainty:
        return factor_uncertainty(fit, residuals, list(self.parameters(fit)))

    def _names(self, n: int) -> list[str]:
        return list(self.assets or map(str, range(n)))

    def _described(self, found: Factors, root: np.ndarray, unseen: float) -> vb.Fit:
        n, fits = len(root), found.fits
        named = list(zip(self._names(n), fits, strict=True))
        stuck = ["the rotation"] * (not found.converged) + [f"the factor {k}" for k, fit in named if not fit.converged]
        state = {"rotation": found.rotation, "unseen": unseen, "slack": [fit.slack for fit in fits]}
        return vb.Fit(
            {"A": root @ found.rotation} | dict(zip(KEYS, found.dynamics, strict=True)),
            state=state | {"bounds": [list(fit.boundary) for fit in fits]},
            iterations=found.steps,
            n_params=n * (n - 1) // 2 + 3 * n,
            n_moments=n * (n + 1) // 2,
            **numerics.fit_status(stuck, [f"{bound}[{k}]" for k, fit in named for bound in fit.boundary]),
        )


class _FactorStepper(vb.Stepper):
    def __init__(self, fit: vb.Fit, tomorrow: np.ndarray) -> None:
        self._loadings, self._dynamics, self._variances = fit.params["A"], _dynamics(fit), tomorrow
        self._inverse = np.linalg.inv(self._loadings)

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        omega, alpha, beta = self._dynamics
        self._variances = omega + alpha * (residuals @ self._inverse.T) ** 2 + beta * self._variances
        return _mixed(self._loadings, self._variances)

    def expected(self, days: int) -> np.ndarray:
        omega, alpha, beta = self._dynamics
        powers = (alpha + beta) ** np.arange(days)[:, None]
        return _mixed(self._loadings, powers * self._variances + omega * (powers.cumsum(axis=0) - powers))


def _dynamics(fit: vb.Fit) -> np.ndarray:
    return np.array([fit.params[key] for key in KEYS], dtype=float)


def _factor_fits(fit: vb.Fit) -> list[numerics.GarchFit]:
    """As starts of a refit."""
    return [
        numerics.GarchFit(omega, alpha, 0.0, beta, 1.0, np.nan, True, 0, (), slack)
        for (omega, alpha, beta), slack in zip(_dynamics(fit).T.tolist(), fit.state["slack"], strict=True)
    ]


def _factors(fit: vb.Fit, residuals: np.ndarray) -> np.ndarray:
    return np.einsum("ti,ki->tk", residuals, np.linalg.inv(fit.params["A"]))


def _variances(fit: vb.Fit, residuals: np.ndarray) -> np.ndarray:
    return factor_variances(_factors(fit, residuals), _dynamics(fit))


def _mixed(loadings: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """A diag(h) A' for each of the (days, n) `variances`."""
    return (loadings * variances[:, None]) @ loadings.T


def _unmixed(loadings: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """The inverse of `_mixed`."""
    inverse = np.linalg.inv(loadings)
    return (inverse @ covariances * inverse).sum(axis=-1)
