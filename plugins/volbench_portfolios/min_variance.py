"""The global minimum-variance portfolio (Markowitz 1952)."""

import math

import numpy as np
from pydantic import Field

import volbench as vb


class MinVariance(vb.PortfolioRule):
    """The weights that sum to one with the least forecast variance w'Hw. Without limits they are H^-1 1 / 1'H^-1 1.

    long_only: True allows no negative weight.
    cap: the largest absolute weight, as a share of wealth. It must be at least 1 over the number of assets.

    >>> covariance = np.array([[1.0, 1.5], [1.5, 4.0]])
    >>> MinVariance().weights(covariance, None), MinVariance(long_only=True, cap=0.75).weights(covariance, None)
    (array([ 1.25, -0.25]), array([0.75, 0.25]))
    """

    name = "min-variance"
    revision = 1
    long_only: bool = Field(default=False, description="Sell nothing short.")
    cap: float | None = Field(default=None, gt=0, description="The largest absolute weight: 0.05 is 5% of wealth.")

    def check(self) -> None:
        """Raise `InputError` if the cap leaves no weights that sum to one."""
        self._require_room(len(self.assets))

    def weights(self, covariance: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        """The (n,) weights for an (n, n) `covariance` in any unit. `previous` is not used."""
        return self.daily_weights(covariance[None])[0]

    def daily_weights(self, covariances: np.ndarray) -> np.ndarray:
        """The (days, n) weights for (days, n, n) `covariances`."""
        if not self.long_only and self.cap is None:
            raw = np.linalg.solve(covariances, np.ones((*covariances.shape[:2], 1)))[:, :, 0]
            return raw / raw.sum(axis=1, keepdims=True)
        # Numba loads on use, so listing plugins stays quick.
        from volbench_portfolios.active_set import bounded_weights

        self._require_room(covariances.shape[1])
        cap = self.cap or math.inf
        return bounded_weights(covariances, 0.0 if self.long_only else -cap, cap)

    def _require_room(self, assets: int) -> None:
        if self.cap is not None and self.cap * assets < 1 - 1e-12:
            raise vb.InputError(
                f"with cap = {self.cap:g} the weights of {assets} asset{'' if assets == 1 else 's'} add up to at most "
                f"{self.cap * assets:.12g}, and they must add up to 1. Raise cap to {math.ceil(1e6 / assets) / 1e6:g} "
                "or more, or supply more assets."
            )
