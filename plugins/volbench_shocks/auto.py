"""A law for any window: the one that has given the best VaR, of those that its size allows."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

import volbench as vb
from volbench import numerics
from volbench_shocks.elliptical import Student
from volbench_shocks.evt import EvtLaw

# evt holds all the window's covariances, and fits each tail to a tenth of its rows.
_MOST_ASSETS, _FEWEST_ROWS = 100, 250


class Auto(vb.Shocks):
    """`evt`, or `t` if the window is short. With many assets it is `t` with the market's degrees of freedom.

    The fit's message says which.
    """

    name = "auto"
    revision = 1

    def fit(self, window: vb.ShockWindow) -> vb.Fit:
        days, n = window.residuals.shape
        if n > _MOST_ASSETS:
            # Fitted to so many assets, nu would say how alike their days are, and not how heavy a portfolio's tails.
            nu, misfit = numerics.safe_student(_market_shocks(window.residuals) ** 2, 1)
            fit, chosen = vb.Fit({"market_nu": nu}, message=misfit or ""), "t, fitted to the market"
        elif days < _FEWEST_ROWS:
            fit, chosen = Student().fit(window), "t"
        else:
            fit, chosen = vb.Fit({}), "evt"
        return replace(fit, message="; ".join(filter(None, [f"chose the law {chosen}", fit.message])))

    def law(self, fit: vb.Fit, window: vb.ShockWindow) -> vb.ShockLaw:
        return _LearningStudent(window, *fit.params.values()) if fit.params else EvtLaw(window)

    def log_density(self, fit: vb.Fit, window: vb.ShockWindow) -> np.ndarray | None:
        return Student().log_density(fit, window) if "nu" in fit.params else None

    def standard_errors(self, fit: vb.Fit, window: vb.ShockWindow) -> Mapping[str, float | str]:
        if "nu" in fit.params:
            return Student().standard_errors(fit, window)
        return dict.fromkeys(fit.params, "not estimated with the model")


class _LearningStudent(numerics.StudentShocks):
    """Weights that are derived from the forecasts seek out their errors, the more so with many assets or few rows."""

    def __init__(self, window: vb.ShockWindow, nu: float) -> None:
        super().__init__(nu)
        self._window = window

    def learning_from(self, standardized: np.ndarray) -> vb.ShockLaw:
        return EvtLaw(self._window, standardized)


def _market_shocks(residuals: np.ndarray) -> np.ndarray:
    """The returns of inverse-volatility weights, over their own GJR volatility. That takes no covariance matrix."""
    market = residuals @ (1 / np.abs(residuals).mean(axis=0))
    fit = numerics.fit_garch(market, asymmetric=True)
    estimates = np.array([[fit.omega], [fit.alpha], [fit.gamma], [fit.beta]])
    return market / np.sqrt(numerics.garch_variances(market[:, None], estimates, np.array([fit.first]))[:-1, 0])
