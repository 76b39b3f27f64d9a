"""ARMA(1,1) by conditional least squares (Box and Jenkins 1970)."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import scipy
from pydantic import Field

import volbench as vb
from volbench_means.regression import least_squares

# Nearer to -1, the moving average would add up the window's returns, and fit their return to the window's own mean.
_MOST = 0.98
# Returns are near white noise, where ar and ma cancel and the sum of squares has several shallow minima.
_GRID = _MOST * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 17))


class Arma(vb.Mean):
    """ARMA(1,1) for each asset, written arma(1,1): r[t] = constant + ar r[t - 1] + ma e[t - 1] + e[t].

    The recursion starts from the window's mean, and is fitted by least squares with ar and ma between -0.98 and 0.98.
    """

    name = "arma"
    revision = 1
    orders = ("p", "q")
    linear = True
    # Where they cancel they are not identified, and the t-ratios of white noise are far too large.
    untested = ("ar", "ma")
    p: Literal[1] = Field(default=1, description="The lags of the return.")
    q: Literal[1] = Field(default=1, description="The lags of the residual.")

    def presample(self) -> int:
        return 1

    def fewest_rows(self) -> int:
        return super().fewest_rows() + 2

    def fit(self, returns: np.ndarray) -> vb.Fit:
        level = returns.mean(axis=0)
        shift, ar, ma = np.array([_fit_series(series) for series in (returns - level).T]).T
        bound = [asset for asset, *own in zip(self.assets, ar, ma, strict=True) if max(np.abs(own)) >= _MOST]
        return vb.Fit(
            {"constant": (1 - ar) * level + (1 + ma) * shift, "ar": ar, "ma": ma},
            state={"level": level},
            status="boundary" if bound else "converged",
            message=f"the ARMA mean is on a boundary for {', '.join(bound)}" if bound else "",
        )

    def filter(self, fit: vb.Fit, returns: np.ndarray) -> np.ndarray:
        constant, ar, ma, level = *(fit.params[key] for key in ("constant", "ar", "ma")), fit.state["level"]
        centred = np.vstack([np.zeros_like(level), returns - level])
        moving = [
            _undone(weight, (weight + own) * series) for own, weight, series in zip(ar, ma, centred.T, strict=True)
        ]
        return level + (constant - (1 - ar) * level) / (1 + ma) + np.transpose(moving)

    def stepper(self, fit: vb.Fit, returns: np.ndarray) -> vb.Stepper:
        return _ArmaStepper(fit, self.filter(fit, returns)[-1])


class _ArmaStepper(vb.Stepper):
    def __init__(self, fit: vb.Fit, tomorrow: np.ndarray) -> None:
        self._params, self._means = fit.params, tomorrow

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        p, returns = self._params, residuals
        self._means = p["constant"] + p["ar"] * returns + p["ma"] * (returns - self._means)
        return self._means


def _undone(ma: float, values: np.ndarray) -> np.ndarray:
    """The u with u[t] + ma u[t - 1] = values[t], from zero."""
    return scipy.signal.lfilter([1.0], [1.0, ma], values, axis=0)


def _fit_series(series: np.ndarray) -> tuple[float, float, float]:
    """The shift of the mean, ar and ma of a centred series. Given ma, the rest is a linear regression."""
    columns = np.column_stack([series, np.r_[0, series[:-1]]])

    def regression(ma: float) -> tuple[float, float, float]:
        undone = _undone(ma, columns)[1:]
        values, lagged = (undone - (centre := undone.mean(axis=0))).T
        ar = float(np.clip(least_squares(lagged[:, None], values[:, None])[0, 0], -_MOST, _MOST))
        return float(np.sum((values - ar * lagged) ** 2)), centre[0] - ar * centre[1], ar

    ma = _lowest(lambda ma: regression(ma)[0])
    return *regression(ma)[1:], ma


def _lowest(loss: Callable[[float], float]) -> float:
    """The lowest of the minima that the grid brackets, which may be at one of its ends."""
    values = np.array([np.inf, *map(loss, _GRID), np.inf])
    found: list[tuple[float, float]] = []
    for at in np.flatnonzero((values[1:-1] <= values[:-2]) & (values[1:-1] < values[2:])).tolist():
        bounds = _GRID[max(at - 1, 0)], _GRID[min(at + 1, len(_GRID) - 1)]
        best = scipy.optimize.minimize_scalar(loss, bounds=bounds, method="bounded")
        found += [(values[at + 1], _GRID[at]), (best.fun, best.x)]
    return float(min(found)[1])
