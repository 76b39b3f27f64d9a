"""Returns to try a plugin on."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from volbench.api.errors import InputError


def simulate_returns(days: int = 600, assets: Sequence[str] = ("A", "B", "C"), seed: int = 0) -> pd.DataFrame:
    """Percent returns on business days from 2020, with moving volatilities and correlations and fat tails.

    They follow H = 0.03 S + 0.07 e e' + 0.9 H, driven by independent t(7) shocks. S has variances from 1 to 4 and
    correlations of 0.4.

    days: the number of rows.
    assets: the names of the columns.
    seed: of the random draws. The same arguments give the same frame.

    >>> import volbench as vb
    >>> returns = vb.testing.simulate_returns(days=250, assets=["x", "y"], seed=1)
    >>> returns.shape, str(returns.index[0].date())
    ((250, 2), '2020-01-01')
    """
    n = len(assets)
    if days < 1 or n < 1:
        raise InputError(f"cannot simulate {days} days of {n} assets. Ask for at least one of each.")
    deviations = np.linspace(1, 2, n)
    covariance = target = (0.4 + 0.6 * np.eye(n)) * np.outer(deviations, deviations)
    values = np.random.default_rng(seed).standard_t(7, (days, n)) * np.sqrt(5 / 7)
    for row in values:
        row[:] = np.linalg.cholesky(covariance) @ row
        covariance = 0.03 * target + 0.07 * np.outer(row, row) + 0.9 * covariance
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=days, name="date"), list(assets))
