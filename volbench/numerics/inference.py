"""Robust standard errors, of an estimate and of a mean, and p-values by simulation."""

from collections.abc import Callable, Iterable

import numpy as np


def jacobian(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, steps: np.ndarray | float) -> np.ndarray:
    """Central differences of a vector function: entry (i, j) of the (m, k) result is d output[i] / d x[j].

    function: maps a (k,) point to (m,) values.
    x: the (k,) point.
    steps: how far to move each way, in the unit of x: one number, or (k,).

    >>> import numpy as np, volbench as vb
    >>> vb.numerics.jacobian(lambda x: np.array([x[0] * x[1], x[1] ** 2]), np.array([2.0, 3.0]), 1e-5).round(6)
    array([[3., 2.],
           [0., 6.]])
    """
    shifts = np.diag(steps + np.zeros(len(x)))
    return np.column_stack([(function(x + shift) - function(x - shift)) / (2 * shift.sum()) for shift in shifts])


def sandwich(scores: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """The (k, k) robust covariance of a quasi maximum likelihood estimate.

    scores: (days, k), each day's gradient of the log-likelihood at the estimate.
    hessian: (k, k), the Jacobian of their sum.

    >>> import numpy as np, volbench as vb
    >>> x = np.array([1.0, 2.0, 3.0, 6.0])  # The variance of a mean is that of the values over their number.
    >>> vb.numerics.sandwich((x - x.mean())[:, None], np.array([[-4.0]])), float(x.var() / 4)
    (array([[0.875]]), 0.875)
    """
    influence = np.linalg.solve(hessian, scores.T)
    return influence @ influence.T


def simulated_p_value(statistic: float, draws: Iterable[float], enough: int = 20) -> tuple[float, int]:
    """The p-value of a `statistic` that rejects when large, and how many of the `draws` under the null it took.

    It stops reading once `enough` draws have reached the statistic, so a large p-value costs few draws. It holds its
    size exactly if the statistic is exchangeable with them (Besag and Clifford 1991).

    >>> import volbench as vb
    >>> vb.numerics.simulated_p_value(95, range(99))
    (0.05, 99)
    >>> vb.numerics.simulated_p_value(20, range(99))
    (0.5, 40)
    """
    reached = count = 0
    for count, draw in enumerate(draws, 1):
        reached += not draw < statistic * (1 - 1e-9 * np.sign(statistic))  # A tie or a NaN is no evidence.
        if reached == enough:
            return reached / count, count
    return (reached + 1) / (count + 1), count


def mean_error(values: np.ndarray, lags: int | None = None) -> float:
    """Newey and West's (1987) standard error of the mean of (T,) `values`, in their unit.

    lags: how many autocovariances count. By default the cube root of T.

    >>> import numpy as np, volbench as vb
    >>> values = np.array([1.0, 1.0, -1.0, -1.0])
    >>> vb.numerics.mean_error(values, lags=0), round(vb.numerics.mean_error(values, lags=1), 3)
    (0.5, 0.559)
    """
    days = len(values)
    lags = int(np.cbrt(days) + 1e-9) if lags is None else min(lags, days - 1)
    # The squares of moving sums add up to the Bartlett-weighted autocovariances.
    sums = np.convolve(values - np.mean(values), np.ones(lags + 1))
    return float(np.sqrt(sums @ sums / (lags + 1))) / days
