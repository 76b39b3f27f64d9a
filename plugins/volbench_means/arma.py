"""ARMA(1,1) by conditional least squares (Box and Jenkins 1970)."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import scipy
from pydantic import Field, field_validator

import volbench as vb
from volbench_means.regression import RegressorsOption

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
    regressors: RegressorsOption = ()

    @field_validator("p", "q", mode="before")
    @classmethod
    def _first_order(cls, order: Any) -> Any:
        if order != 1:
            raise ValueError("its orders can only be (1,1). For more lags, use ar(p).")
        return order

    def presample(self) -> int:
        return 1

    def fewest_rows(self) -> int:
        (regressors := vb.Regressors(self.regressors)).check()
        return super().fewest_rows() + 2 + len(regressors.names)

    def fit(self, returns: np.ndarray) -> vb.Fit:
        regressors, level = vb.Regressors(self.regressors), returns.mean(axis=0)
        inputs = regressors.rows(1, len(returns)) + np.zeros((len(level), 1))
        usual = inputs.mean(axis=0)
        moves = (inputs - usual) * (np.ptp(inputs, axis=0) > 0)
        found = np.array([_fit_series(series, moves[:, i]) for i, series in enumerate((returns - level).T)])
        (shift, ma, ar), deltas = found[:, :3].T, found[:, 3:]
        constant = (1 - ar) * level + (1 + ma) * shift - (deltas * usual).sum(axis=1)
        bound = [asset for asset, *own in zip(self.assets, ar, ma, strict=True) if max(np.abs(own)) >= _MOST]
        return vb.Fit(
            {"constant": constant, "ar": ar, "ma": ma, **dict(zip(regressors.names, deltas.T, strict=True))},
            state={"level": level, "usual": usual},
            status="boundary" if bound else "converged",
            message=f"the ARMA mean is on a boundary for {', '.join(bound)}" if bound else "",
        )

    def filter(self, fit: vb.Fit, returns: np.ndarray) -> np.ndarray:
        constant, ar, ma, level = *(fit.params[key] for key in ("constant", "ar", "ma")), fit.state["level"]
        usual = _effect(fit, fit.state["usual"][None])[0]
        news = (ar + ma) * (returns - level) + self.effect(fit, 1, len(returns) + 1) - usual
        moving = [_undone(weight, np.r_[0, series]) for weight, series in zip(ma, news.T, strict=True)]
        return level + (constant + usual - (1 - ar) * level) / (1 + ma) + np.transpose(moving)

    def effect(self, fit: vb.Fit, begin: int, end: int) -> np.ndarray:
        """What the regressors add to the entries `begin` to `end` - 1."""
        return _effect(fit, vb.Regressors(self.regressors).rows(begin, end))

    def stepper(self, fit: vb.Fit, returns: np.ndarray) -> vb.Stepper:
        return _ArmaStepper(self, fit, returns)


class _ArmaStepper(vb.Stepper):
    def __init__(self, mean: Arma, fit: vb.Fit, returns: np.ndarray) -> None:
        self._mean, self._fit, self._entry, self._means = mean, fit, len(returns), mean.filter(fit, returns)[-1]

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        p, returns, self._entry = self._fit.params, residuals, self._entry + 1
        intercept = p["constant"] + self._mean.effect(self._fit, self._entry, self._entry + 1)
        self._means = intercept + p["ar"] * returns + p["ma"] * (returns - self._means)
        return self._means


def _effect(fit: vb.Fit, inputs: np.ndarray) -> np.ndarray:
    """The (days, n) sums of the regressors' `inputs` times their coefficients, which follow constant, ar and ma."""
    return (inputs * np.column_stack(list(fit.params.values()))[:, 3:]).sum(axis=2)


def _undone(ma: float, values: np.ndarray) -> np.ndarray:
    """The u with u[t] + ma u[t - 1] = values[t], from zero, along the last axis."""
    return scipy.signal.lfilter([1.0], [1.0, ma], values)


def _fit_series(series: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """The shift of a centred series' mean, ma, ar and the deltas of centred `inputs`. Given ma, the rest are linear."""
    columns = np.vstack([series, np.r_[0, series[:-1]], np.pad(inputs.T, [(0, 0), (1, 0)])])
    # In units of their own size, so that none is taken for rounding error. The series and its lag share theirs.
    sizes = np.linalg.norm(columns[np.r_[0, 0, 2 : len(columns)]], axis=1)
    sizes[sizes == 0] = 1
    columns /= sizes[:, None]

    def regression(ma: float) -> tuple[float, float, np.ndarray]:
        undone = _undone(ma, columns)[:, 1:]
        centre = undone.sum(axis=1) / undone.shape[1]
        moments = undone @ undone.T / undone.shape[1] - centre[:, None] * centre
        slopes = np.linalg.lstsq(moments[1:, 1:], moments[1:, 0])[0]
        if abs(slopes[0]) > _MOST:
            slopes[0] = np.sign(slopes[0]) * _MOST
            slopes[1:] = np.linalg.lstsq(moments[2:, 2:], moments[2:, 0] - slopes[0] * moments[2:, 1])[0]
        weights = np.concatenate([[1], -slopes])
        return weights @ moments @ weights, centre @ weights, slopes

    _, shift, slopes = regression(ma := _lowest(lambda ma: regression(ma)[0]))
    return np.r_[shift * sizes[0], ma, slopes * (sizes[0] / sizes[1:])]


def _lowest(loss: Callable[[float], float]) -> float:
    """The lowest of the minima that the grid brackets, which may be at one of its ends."""
    values = np.array([np.inf, *map(loss, _GRID), np.inf])
    found: list[tuple[float, float]] = []
    for at in np.flatnonzero((values[1:-1] <= values[:-2]) & (values[1:-1] < values[2:])).tolist():
        bounds = _GRID[max(at - 1, 0)], _GRID[min(at + 1, len(_GRID) - 1)]
        best = scipy.optimize.minimize_scalar(loss, bounds=bounds, method="bounded")
        found += [(values[at + 1], _GRID[at]), (best.fun, best.x)]
    return float(min(found)[1])
