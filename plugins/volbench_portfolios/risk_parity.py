"""Equal risk contributions (Maillard, Roncalli and Teiletche 2010)."""

import numpy as np

import volbench as vb
from volbench_portfolios.limited import Limited, among
from volbench_portfolios.limits import Limits

_MOST_STEPS = 200
# Newton's method doubles the digits, so the error after a relative step this small is its square.
_LAST_STEP = 1e-6


class RiskParity(Limited):
    """The positive weights that sum to one and give every asset the same share w_i (Hw)_i of the forecast variance.

    They are in proportion to the minimum of x'Hx / 2 - sum(log x), which damped Newton steps find (Spinu 2013).

    >>> RiskParity().weights(np.array([[1.0, 0.6], [0.6, 9.0]]), None)
    array([0.75, 0.25])
    """

    name = "risk-parity"
    revision = 2

    def _within(
        self, limits: Limits, covariance: np.ndarray, places: np.ndarray, context: vb.TradeContext
    ) -> np.ndarray:
        covariance = among(covariance, places)
        return limits.nearest(covariance, _equal_shares(covariance[None])[0])

    def daily_weights(self, covariances: np.ndarray) -> np.ndarray | None:
        """The (days, n) weights for (days, n, n) `covariances`, if nothing limits them."""
        return _equal_shares(covariances) if self._bounds_only and self.cap is None else None


def _equal_shares(covariances: np.ndarray) -> np.ndarray:
    days, n, _ = covariances.shape
    with np.errstate(all="ignore"):
        x = np.einsum("tii->ti", covariances) ** -0.5
        x *= np.sqrt(n / np.einsum("ti,ti->t", x, np.einsum("tij,tj->ti", covariances, x)))[:, None]
    unsettled = np.arange(days)
    for _ in range(_MOST_STEPS if np.isfinite(x).all() else 0):
        now = x[unsettled]
        scaled = covariances[unsettled] * now[:, :, None] * now[:, None, :]
        try:
            step = np.linalg.solve(scaled + np.eye(n), 1 - scaled.sum(axis=2, keepdims=True))[:, :, 0]
        except np.linalg.LinAlgError:
            break
        largest = np.abs(step).max(axis=1, keepdims=True)
        x[unsettled] = now * (1 + step / (1 + largest))
        unsettled = unsettled[~(largest[:, 0] < _LAST_STEP)]
        if not len(unsettled):
            return x / x.sum(axis=1, keepdims=True)
    raise vb.InputError(
        "no weights give equal shares of risk, since the forecast gives some long portfolio no variance. Leave out "
        "an asset that is constant or mirrors another, or use a model with shrinkage."
    )
