"""Robust standard errors, of an estimate and of a mean, and p-values by simulation."""

from collections.abc import Callable, Iterable

import numpy as np

_BATCHES = 20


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


def identified(hessian: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, dict[int, str]]:
    """Which of the `free` coordinates can have a standard error, and by place why the other free ones cannot.

    hessian: (k, k), of minus a total log-likelihood, over coordinates of order one.
    free: (k,), true for those that are on no boundary.

    >>> import numpy as np, volbench as vb
    >>> vb.numerics.identified(np.diag([40.0, 0.0]), np.array([True, True]))
    (array([ True, False]), {1: 'not identified'})
    """
    curved = free & ~(np.abs(hessian.diagonal()) <= 1e-3)
    reasons = dict.fromkeys(np.flatnonzero(free & ~curved).tolist(), "not identified")
    inner = hessian[np.ix_(curved, curved)]
    scale = np.sqrt(np.abs(inner.diagonal()))
    if np.isfinite(inner).all() and not (curved.any() and np.linalg.eigvalsh(inner / np.outer(scale, scale))[0] < 1e-9):
        return curved, reasons
    flat = dict.fromkeys(np.flatnonzero(curved).tolist(), "the likelihood is flat in some direction")
    return np.zeros_like(free), flat | reasons


def targeted_covariance(
    earlier: np.ndarray, own: np.ndarray, through_targets: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The (p + k, p + k) covariance of two stages' estimates, of which the second take sample moments as given.

    earlier, own: each day's effect on the first stage's p estimates and on the second's k, as (days, p) and (days, k).
    through_targets: maps the places of some days to their (k,) effect on the second's estimates by way of the moments.
        Those average serially dependent terms, so it is asked for long batches of days.

    >>> import numpy as np, volbench as vb
    >>> own = np.tile([[0.1], [-0.1]], (20, 1))
    >>> vb.numerics.targeted_covariance(np.zeros((40, 0)), own, lambda days: np.zeros(1)).round(2)
    array([[0.4]])
    """
    influence = np.hstack([earlier, own])
    batches = np.array_split(np.arange(len(own)), _BATCHES)
    through = np.hstack([np.zeros((_BATCHES, earlier.shape[1])), np.array([through_targets(days) for days in batches])])
    # Split it into a multiple of the estimate's own influence and a remainder, which keeps the result definite.
    sums = np.array([influence[days].sum(axis=0) for days in batches])
    multiple = (sums * through).sum(axis=0) / np.maximum((sums**2).sum(axis=0), 1e-300)
    remainder = through - multiple * sums
    return influence.T @ influence * np.outer(1 + multiple, 1 + multiple) + remainder.T @ remainder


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
