"""The standard error of the mean of a series whose days are correlated."""

import numpy as np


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
