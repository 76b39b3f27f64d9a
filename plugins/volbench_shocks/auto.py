"""A law for any window and any number of assets. docs/league.md says on which data it was tuned."""

from functools import lru_cache

import numpy as np
import scipy

import volbench as vb
from volbench import numerics
from volbench_shocks.evt import EvtLaw

# A portfolio's shocks under the model take all the window's covariances.
_MOST_ASSETS = 100
# A day's leverage is so many coefficients over the rows, with those rows added that their penalties are worth.
_COEFFICIENTS, _PENALTY_ROWS, _LARGEST_SQUARE = 15, 300, 9
# Student's law with these degrees of freedom counts as so many rows. Its scale is that of the shocks, clipped.
_NU, _PRIOR_ROWS, _LARGEST_SHOCK = 5, 250, 5
# Each tail is fitted to a tenth of the quantiles.
_FEWEST_QUANTILES = 500


class Auto(vb.Shocks):
    """`evt` on shocks that are widened to those of days out of sample, and shrunk toward `t` as the window is short.

    The fit's message says how far.
    """

    name = "auto"
    revision = 2

    def fit(self, window: vb.ShockWindow) -> vb.Fit:
        days, n = window.residuals.shape
        shocks = ", on each portfolio's GJR shocks" if n > _MOST_ASSETS else ""
        return vb.Fit({}, message=f"chose the law evt, shrunk by {_prior_share(days):.0%} toward t{shocks}")

    def law(self, fit: vb.Fit, window: vb.ShockWindow) -> vb.ShockLaw:
        return _ShrunkEvt(window)


class _ShrunkEvt(EvtLaw):
    endless = True

    def record(self, weights: np.ndarray) -> np.ndarray:
        residuals = self.window.residuals
        shocks = super().record(weights) if len(weights) <= _MOST_ASSETS else _gjr_shocks(residuals @ weights)
        return _shrunk(_left_out(shocks))

    def learning_from(self, standardized: np.ndarray) -> EvtLaw:
        return super().learning_from(_shrunk(standardized))


def _gjr_shocks(returns: np.ndarray) -> np.ndarray:
    """A portfolio's returns over their own GJR volatility, which takes no covariance matrix."""
    fit = numerics.fit_garch(returns, asymmetric=True)
    estimates = np.array([[fit.omega], [fit.alpha], [fit.gamma], [fit.beta]])
    return returns / np.sqrt(numerics.garch_variances(returns[:, None], estimates, np.array([fit.first]))[:-1, 0])


def _left_out(shocks: np.ndarray) -> np.ndarray:
    """A model that was fitted to the window foresaw a little of each of its large days, so their shocks are too small.

    Had a day with the shock z been left out of a regression for the log variance, its own would be lower by about
    h (z^2 - 1), for its leverage h.
    """
    leverage = _COEFFICIENTS / (len(shocks) + _PENALTY_ROWS)
    return shocks * np.exp(leverage * (np.minimum(shocks**2, _LARGEST_SQUARE) - 1) / 2)


def _prior_share(rows: int) -> float:
    return _PRIOR_ROWS / (rows + _PRIOR_ROWS)


def _shrunk(shocks: np.ndarray) -> np.ndarray:
    """A weighted mean of their quantiles and Student's, at even steps of probability."""
    rows, share = len(shocks), _prior_share(len(shocks))
    # The second factor allows for the error of the first.
    scale = np.sqrt(np.mean(np.minimum(shocks**2, _LARGEST_SHOCK**2)) * (1 + 10 / (rows + 100)))
    count = max(rows, _FEWEST_QUANTILES)
    own = np.interp(_steps(count), _steps(rows), np.sort(shocks))
    return (1 - share) * own + share * scale * _student_quantiles(count)


def _steps(count: int) -> np.ndarray:
    return np.arange(1, count + 1) / (count + 1)


@lru_cache(maxsize=4)
def _student_quantiles(count: int) -> np.ndarray:
    return scipy.special.stdtrit(_NU, _steps(count)) * np.sqrt(1 - 2 / _NU)
