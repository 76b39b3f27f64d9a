"""HAR variances on later days, for which the realised variances have to be forecast too.

An error of the regression raises the log variance j days later by its own size times an impulse response. The expected
variance averages the exponential of that over the past errors (Duan 1983). On a simulated path, the error is the part
that the day's shock explains, and the variance is scaled so that its mean over the paths is still the expected one.
"""

import numpy as np

import volbench as vb
from volbench import numerics

# Shocks count up to this size. A log variance that is quadratic in a fat-tailed shock would have no finite mean.
_LARGEST = 4.0
_NORMAL = np.linspace(-5, 5, 101)
_DENSITY = np.exp(-(_NORMAL**2) / 2) / np.exp(-(_NORMAL**2) / 2).sum()


def _news(z: np.ndarray) -> np.ndarray:
    held = z.clip(-_LARGEST, _LARGEST)
    return np.array([held, held**2 - 1])


def response_to_shocks(errors: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The slopes of the regression's `errors` on the same day's standardised residual and on its square."""
    return np.linalg.lstsq(np.column_stack([*_news(z), np.ones(len(z))]), errors)[0][:2]


class HarStepper(vb.Stepper):
    """The variance is `level` times the exponential of the forecast of the (rows, 1) `logs`."""

    def __init__(
        self, har: numerics.Har, constant: float, logs: np.ndarray, level: float, errors: np.ndarray, slopes: np.ndarray
    ) -> None:
        self._har, self._constant, self._logs, self._level = har, constant, logs[-har.LAGS :], level
        self._errors, self._slopes = errors, slopes
        self._day, self._calm = 0, self._calm_path(har.LAGS)
        self._variances = self._calm[:1]
        # What each path's shocks have added to the logs of the last month. Day t is in row t modulo its length.
        self._added, self._forecast = np.zeros((har.LAGS, 1)), np.zeros(1)

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        lags = self._har.LAGS
        if not self._day:
            self._added = np.zeros((lags, len(residuals)))
        self._added[self._day % lags] = self._forecast + self._slopes @ _news(residuals / np.sqrt(self._variances))
        self._day += 1
        if self._day >= len(self._calm):
            self._calm = self._calm_path(2 * self._day)
        self._forecast = np.roll(self._har.weights, self._day) @ self._added
        self._variances = self._calm[self._day] * np.exp(self._forecast)
        return self._variances

    def expected(self, days: int) -> np.ndarray:
        medians = self._level * np.exp(self._har.ahead(self._logs, days, self._constant)[:, 0])
        return medians * self._growth(days, self._errors, np.full(len(self._errors), 1 / len(self._errors)))

    def _calm_path(self, days: int) -> np.ndarray:
        """The variances of a path whose shocks add nothing."""
        return self.expected(days) / self._growth(days, self._slopes @ _news(_NORMAL), _DENSITY)

    def _growth(self, days: int, errors: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """By what factor errors with this distribution raise the mean of each day's variance."""
        responses = self._har.ahead(np.ones((1, 1)), days - 1)
        return np.cumprod(np.r_[1.0, np.exp(responses * errors) @ shares])
