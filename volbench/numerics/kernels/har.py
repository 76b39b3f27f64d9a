"""The regressors of Corsi's (2009) heterogeneous autoregression, and what they imply for later days."""

from functools import cached_property

import numpy as np

from volbench.numerics.kernels.jit import kernel

_WEEK, _MONTH = 5, 22


class Har:
    """y[t] = daily A_1[t] + weekly A_5[t] + monthly A_22[t], where A_m[t] is the mean of y over the m rows before t.

    slopes: the three coefficients, as (3,), or (3, k) if each of k series has its own.

    y is taken less its mean, so that it is zero before the first row.

    >>> import numpy as np, volbench as vb
    >>> har = vb.numerics.Har(np.array([0.5, 0.25, 0.0]))
    >>> har.path(np.array([[4.0], [2.0]])).ravel().round(2).tolist()
    [0.0, 2.2, 1.3]
    >>> har.ahead(np.array([[1.0]]), 2).ravel().round(4).tolist()
    [0.55, 0.3525]
    """

    #: The rows in a month.
    LAGS = _MONTH

    def __init__(self, slopes: np.ndarray) -> None:
        self.slopes = np.asarray(slopes, dtype=float)

    @cached_property
    def weights(self) -> np.ndarray:
        """The coefficient of each of the last 22 rows, oldest first. This and `ahead` are for shared slopes."""
        return self.path(np.eye(_MONTH))[-1]

    @staticmethod
    def averages(values: np.ndarray) -> np.ndarray:
        """The (3, rows + 1, k) regressors of (rows, k) `values`. The last row is tomorrow's."""
        return np.array([Har(slopes).path(values) for slopes in np.eye(3)])

    @staticmethod
    def moments(values: np.ndarray) -> np.ndarray:
        """For least squares: the (k, 5, 5) sums of products of 1, the regressors and the (rows, k) `values`.

        They leave out the first month's rows.
        """
        sums = np.empty((values.shape[1], 5, 5))
        _moments(np.ascontiguousarray(values, dtype=float), sums)
        return sums

    def path(self, values: np.ndarray) -> np.ndarray:
        """The (rows + 1, k) forecasts of (rows, k) `values`, each from the rows before it."""
        path, weights = np.empty((len(values) + 1, values.shape[1])), np.empty((3, values.shape[1]))
        weights[:] = self.slopes.reshape(3, -1) / [[1], [_WEEK], [_MONTH]]
        _path(np.ascontiguousarray(values, dtype=float), weights, path)
        return path

    def ahead(self, values: np.ndarray, days: int, constant: float = 0.0) -> np.ndarray:
        """The (days, k) forecasts of the `days` after (rows, k) `values`. Each adds `constant`, and feeds the next."""
        path, last = np.zeros((self.LAGS + days, values.shape[1])), values[-self.LAGS :]
        path[self.LAGS - len(last) : self.LAGS] = last
        for t in range(days):
            path[self.LAGS + t] = constant + self.weights @ path[t : self.LAGS + t]
        return path[self.LAGS :]


@kernel
def _path(values: np.ndarray, weights: np.ndarray, path: np.ndarray) -> None:
    """From one row to the next, each average takes in a value and drops one."""
    daily, weekly, monthly = weights[0], weights[1], weights[2]
    path[0], nothing = 0.0, np.zeros(values.shape[1])
    for t in range(len(values)):
        new, day = values[t], values[t - 1] if t >= 1 else nothing
        week = values[t - _WEEK] if t >= _WEEK else nothing
        month = values[t - _MONTH] if t >= _MONTH else nothing
        for i in range(len(new)):
            change = daily[i] * (new[i] - day[i]) + weekly[i] * (new[i] - week[i]) + monthly[i] * (new[i] - month[i])
            path[t + 1, i] = path[t, i] + change


@kernel
def _moments(values: np.ndarray, sums: np.ndarray) -> None:
    rows, k = values.shape
    terms = np.ones((5, max(rows - _MONTH, 0)))
    for i in range(k):
        week = month = 0.0
        for t in range(rows):
            if t >= _MONTH:
                at = t - _MONTH
                terms[1, at], terms[2, at] = values[t - 1, i], week * (1 / _WEEK)
                terms[3, at], terms[4, at] = month * (1 / _MONTH), values[t, i]
            week += values[t, i] - (values[t - _WEEK, i] if t >= _WEEK else 0.0)
            month += values[t, i] - (values[t - _MONTH, i] if t >= _MONTH else 0.0)
        for a in range(5):
            for b in range(a + 1):
                total = 0.0
                for t in range(terms.shape[1]):
                    total += terms[a, t] * terms[b, t]
                sums[i, a, b] = sums[i, b, a] = total
