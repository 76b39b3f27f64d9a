"""A law for any window: the one that has given the best VaR, of those that its size allows."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

import volbench as vb
from volbench import numerics
from volbench_shocks.elliptical import Student
from volbench_shocks.evt import EvtLaw

# The record of a portfolio takes all the window's covariances, and evt fits each tail to a tenth of its rows.
_MOST_ASSETS, _FEWEST_ROWS = 100, 250
# A day's leverage is so many coefficients over the rows, with those rows added that their penalties are worth.
_COEFFICIENTS, _PENALTY_ROWS, _LARGEST_SQUARE = 15, 300, 9


class Auto(vb.Shocks):
    """`evt` on shocks that are widened to those of days out of sample, or `t` if the window is short.

    The fit's message says which.
    """

    name = "auto"
    revision = 2

    def fit(self, window: vb.ShockWindow) -> vb.Fit:
        days, n = window.residuals.shape
        if days >= _FEWEST_ROWS:
            fit, chosen = vb.Fit({}), "evt" if n <= _MOST_ASSETS else "evt, on each portfolio's GJR shocks"
        elif n <= _MOST_ASSETS:
            fit, chosen = Student().fit(window), "t"
        else:
            # Fitted to so many assets, nu would say how alike their days are, and not how heavy a portfolio's tails.
            market = window.residuals @ (1 / np.abs(window.residuals).mean(axis=0))
            nu, misfit = numerics.safe_student(_gjr_shocks(market) ** 2, 1)
            fit, chosen = vb.Fit({"market_nu": nu}, message=misfit or ""), "t, fitted to the market"
        return replace(fit, message="; ".join(filter(None, [f"chose the law {chosen}", fit.message])))

    def law(self, fit: vb.Fit, window: vb.ShockWindow) -> vb.ShockLaw:
        return _LearningStudent(window, *fit.params.values()) if fit.params else _OutOfSample(window)

    def log_density(self, fit: vb.Fit, window: vb.ShockWindow) -> np.ndarray | None:
        return Student().log_density(fit, window) if "nu" in fit.params else None

    def standard_errors(self, fit: vb.Fit, window: vb.ShockWindow) -> Mapping[str, float | str]:
        if "nu" in fit.params:
            return Student().standard_errors(fit, window)
        return dict.fromkeys(fit.params, "not estimated with the model")


class _OutOfSample(EvtLaw):
    """A model that was fitted to the window foresaw a little of each of its large days, so their shocks are too small.

    Had a day with the shock z been left out of a regression for the log variance, its own would be lower by about
    h (z^2 - 1), for its leverage h.
    """

    def record(self, weights: np.ndarray) -> np.ndarray:
        days, n = self.window.residuals.shape
        shocks = super().record(weights) if n <= _MOST_ASSETS else _gjr_shocks(self.window.residuals @ weights)
        leverage = _COEFFICIENTS / (days + _PENALTY_ROWS)
        return shocks * np.exp(leverage * (np.minimum(shocks**2, _LARGEST_SQUARE) - 1) / 2)


class _LearningStudent(numerics.StudentShocks):
    """Weights that are derived from the forecasts seek out their errors, the more so with many assets or few rows."""

    def __init__(self, window: vb.ShockWindow, nu: float) -> None:
        super().__init__(nu)
        self._window = window

    def learning_from(self, standardized: np.ndarray) -> vb.ShockLaw:
        return EvtLaw(self._window, standardized)


def _gjr_shocks(returns: np.ndarray) -> np.ndarray:
    """A portfolio's returns over their own GJR volatility, which takes no covariance matrix."""
    fit = numerics.fit_garch(returns, asymmetric=True)
    estimates = np.array([[fit.omega], [fit.alpha], [fit.gamma], [fit.beta]])
    return returns / np.sqrt(numerics.garch_variances(returns[:, None], estimates, np.array([fit.first]))[:-1, 0])
