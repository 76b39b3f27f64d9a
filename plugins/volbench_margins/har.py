"""The heterogeneous autoregression of log realised variances (Corsi 2009)."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

import volbench as vb
from volbench import numerics
from volbench_margins.har_stepper import HarStepper, response_to_shocks

_KEYS = ("intercept", "daily", "weekly", "monthly", "scale")
_LAGS = numerics.Har.LAGS
# A variance below this share of the window's mean is that of a day without trading, and measures nothing.
_FLOOR = 1e-4
# Far below the sums of squares of any input that moves. It gives slopes of zero for one that does not.
_RIDGE = 1e-10 * np.eye(4)


class Har(vb.Margin):
    """HAR: the variance follows a regression of log realised variances, or of log ranges, on their own past.

        h[t] = scale exp(intercept + daily A_1[t] + weekly A_5[t] + monthly A_22[t])

    A_m[t] is the mean of y = log v over the m rows before t. The first four are least squares, and scale makes the
    mean of e^2 / h one. From daily bars v is the squared overnight move plus Garman and Klass's (1980) estimate.
    """

    name = "har"
    revision = 1
    never_zero = ("scale",)
    realized: vb.Input = Field(
        default=vb.Input("rc"), description="Realised covariances or variances, intraday prices, or daily bars."
    )

    def options_for(self, inputs: Mapping[str, vb.Input]) -> Mapping[str, Any]:
        suited = [name for kind in ("covariance", "ohlc") for name in inputs if inputs[name].kind == kind]
        return {"realized": suited[0]} if suited and self.realized not in inputs else {}

    def check(self, n_obs: int) -> None:
        given = self.realized
        if given.kind == "series" and (given.known == "ahead" or not (given.per_asset or len(given.series) == 1)):
            raise vb.InputError(
                f"har needs each asset's realised variance, known at the close, and the input {given} is other series. "
                "Give it a column for each asset, or give covariances, intraday prices or daily bars."
            )
        if n_obs < 50:
            raise vb.InputError(f"{n_obs} residuals are too few for har. Fit on 50 or more, with a longer window.")

    def fit(self, series: np.ndarray, start: vb.Fit | None = None, *, realized: np.ndarray) -> vb.Fit:  # type: ignore[override]
        return self._fits(series[:, None], _of_one(realized))[0]

    def filter(self, fit: vb.Fit, series: np.ndarray, *, realized: np.ndarray) -> np.ndarray:  # type: ignore[override]
        return _Regressions.of([fit]).variances(_of_one(realized))[:, 0]

    def fit_each(self, residuals: np.ndarray, starts: Sequence[vb.Fit | None], *, realized: np.ndarray) -> list[vb.Fit]:  # type: ignore[override]
        return self._fits(residuals, _of_each(realized, residuals))

    def filter_each(self, fits: Sequence[vb.Fit], residuals: np.ndarray, *, realized: np.ndarray) -> np.ndarray:  # type: ignore[override]
        return _Regressions.of(fits).variances(_of_each(realized, residuals))

    def stepper(self, fit: vb.Fit, series: np.ndarray, *, realized: np.ndarray) -> vb.Stepper:  # type: ignore[override]
        own = _Regressions.of([fit])
        logs = _logs(_of_one(realized), own.floor) - own.mean
        fitted, level = own.fitted(logs)[_LAGS:-1, 0], (own.scale * np.exp(own.mean)).item()
        errors, z = logs[_LAGS:, 0] - fitted, series[_LAGS:] / np.sqrt(level * np.exp(fitted))
        har, response = numerics.Har(own.slopes[:, 0]), response_to_shocks(errors, z)
        return HarStepper(har, own.constant.item(), logs, level, errors - errors.mean(), response)

    def persistence(self, fit: vb.Fit) -> float:
        return float(sum(fit.params[key] for key in _KEYS[1:4]))

    def influence(self, fit: vb.Fit, series: np.ndarray, *, realized: np.ndarray) -> np.ndarray:  # type: ignore[override]
        every = _logs(_of_one(realized), fit.state["floor"])
        logs, averages = every[_LAGS:, 0], numerics.Har.averages(every)[:, _LAGS:-1, 0]
        regressors = np.column_stack([np.ones(len(logs)), *averages])
        fitted = regressors @ [fit.params[key] for key in _KEYS[:4]]
        squares = series[_LAGS:] ** 2 / np.exp(fitted)
        of_coefficients = np.linalg.pinv(regressors).T * (logs - fitted)[:, None]
        of_scale = (squares - fit.params["scale"] - of_coefficients @ (squares @ regressors)) / len(logs)
        return np.pad(np.column_stack([of_coefficients, of_scale]), [(_LAGS, 0), (0, 0)])

    def _fits(self, residuals: np.ndarray, realized: np.ndarray) -> list[vb.Fit]:
        floor = _FLOOR * realized.mean(axis=0)
        if realized.min() < 0 or not floor.all():
            raise vb.InputError(f"har needs variances, and the input {self.realized} is negative, or zero throughout.")
        logs = _logs(realized, floor)
        logs -= (mean := logs.mean(axis=0))
        moments = numerics.Har.moments(logs)
        constant, *slopes = np.linalg.solve(moments[:, :4, :4] + _RIDGE, moments[:, :4, 4:])[:, :, 0].T
        fitted = mean + constant + numerics.Har(np.array(slopes)).path(logs)[_LAGS:-1]
        scale = np.mean(residuals[_LAGS:] ** 2 * np.exp(-fitted), axis=0)
        rows = np.column_stack([constant + (1 - sum(slopes)) * mean, *slopes, scale, floor, mean]).tolist()
        # The intercept and the scale move the variance as one, and count as one.
        return [
            vb.Fit(dict(zip(_KEYS, params, strict=True)), state={"floor": lowest, "mean": usual}, n_params=4)
            for *params, lowest, usual in rows
        ]


class _Regressions(NamedTuple):
    """Of y less its `mean`, for n assets. The slopes are (3, n), and the other fields (n,)."""

    constant: np.ndarray
    slopes: np.ndarray
    scale: np.ndarray
    floor: np.ndarray
    mean: np.ndarray

    @classmethod
    def of(cls, fits: Sequence[vb.Fit]) -> "_Regressions":
        constant, *slopes, scale = np.array([[fit.params[key] for fit in fits] for key in _KEYS])
        floor, mean = np.array([[fit.state[key] for fit in fits] for key in ("floor", "mean")])
        return cls(constant - (1 - sum(slopes)) * mean, np.array(slopes), scale, floor, mean)

    def fitted(self, logs: np.ndarray) -> np.ndarray:
        return self.constant + numerics.Har(self.slopes).path(logs)

    def variances(self, realized: np.ndarray) -> np.ndarray:
        return self.scale * np.exp(self.mean + self.fitted(_logs(realized, self.floor) - self.mean))


def _of_each(realized: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """The (rows, n) realised variances. A single series serves all assets."""
    return _of_bars(realized) if realized.ndim == 3 else np.broadcast_to(realized, residuals.shape)


def _of_one(realized: np.ndarray) -> np.ndarray:
    """One asset's (rows, 1) realised variances."""
    return (_of_bars(realized) if realized.shape[1:] == (4,) else realized).reshape(-1, 1)


def _of_bars(bars: np.ndarray) -> np.ndarray:
    opening, high, low, close = np.moveaxis(bars, -1, 0)
    return opening**2 + (high - low) ** 2 / 2 - (2 * np.log(2) - 1) * (close - opening) ** 2


def _logs(realized: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """A day without trading has the value of the day before. If it begins the window, it has the mean."""
    if (traded := realized > floor).all():
        return np.log(realized)
    latest = np.maximum.accumulate(np.where(traded, np.arange(len(realized))[:, None], 0))
    return np.log(np.take_along_axis(np.where(traded, realized, floor / _FLOOR), latest, axis=0))
