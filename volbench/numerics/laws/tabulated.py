"""The law of a portfolio's return that is given by a table of its distribution function."""

import numpy as np

from volbench.api.law import PortfolioLaw
from volbench.numerics.kernels.jit import doubles, kernel
from volbench.numerics.laws.arguments import checked


class TabulatedLaw(PortfolioLaw):
    """A law whose density is flat between given edges. All but `sigma` describe z, the return over its volatility.

    edges: (tables, J) values of z, which never fall along a row.
    cumulative: (tables, J), the probabilities up to them, from 0 to 1.
    sigma: (days,) volatilities.
    kurtosis: (tables,), infinite where it does not exist.
    tables: (days,), the table of each day. By default each day has its own, or all share the only one.
    mean_surprise: (tables,), the mean of (z^2 - 1)^2, where tails beyond the edges add to it. By default the table's.

    >>> import numpy as np, volbench as vb
    >>> edges, cumulative = np.sqrt(3) * np.array([[-1.0, 1.0]]), np.array([[0.0, 1.0]])
    >>> uniform = vb.numerics.TabulatedLaw(edges, cumulative, np.array([1.0, 2.0]), np.array([1.8]))
    >>> uniform.quantile(np.array([0.25])).round(3).tolist()
    [[-0.866], [-1.732]]
    """

    def __init__(
        self,
        edges: np.ndarray,
        cumulative: np.ndarray,
        sigma: np.ndarray,
        kurtosis: np.ndarray,
        *,
        tables: np.ndarray | None = None,
        mean_surprise: np.ndarray | None = None,
    ) -> None:
        count, size = np.shape(edges)
        self._table = doubles(edges, (count, size), "edges"), doubles(cumulative, (count, size), "cumulative")
        self._sigma, self._kurtosis = sigma, doubles(kurtosis, (count,), "kurtosis")
        self._tables = np.broadcast_to(np.arange(count), len(sigma)) if tables is None else tables
        self._tables = np.arange(count)[self._tables]  # The kernels check no index.
        given = np.full(count, np.nan) if mean_surprise is None else mean_surprise
        self._mean_surprise = doubles(given, (count,), "mean_surprise")

    def quantile(self, probabilities: np.ndarray) -> np.ndarray:
        return self._sigma[:, None] * _lower_tail(*self._table, checked(probabilities), False)[self._tables]

    def shortfall(self, probabilities: np.ndarray) -> np.ndarray:
        return self._sigma[:, None] * _lower_tail(*self._table, checked(probabilities), True)[self._tables]

    def cdf(self, values: np.ndarray) -> np.ndarray:
        edges, cumulative = self._table
        days = zip(values / self._sigma, self._tables, strict=True)
        return np.array([np.interp(z, edges[table], cumulative[table]) for z, table in days])

    def kurtosis(self) -> np.ndarray:
        return self._kurtosis[self._tables]

    def surprise_quantile(self, probabilities: np.ndarray) -> np.ndarray:
        return _surprise_tail(*self._table, self._mean_surprise, checked(probabilities), False)[self._tables]

    def surprise_shortfall(self, probabilities: np.ndarray) -> np.ndarray:
        found = _surprise_tail(*self._table, self._mean_surprise, checked(probabilities), True)
        return np.where(np.isinf(self._kurtosis)[:, None], np.inf, found)[self._tables]


@kernel
def _locate(rising: np.ndarray, value: float) -> tuple[int, float]:
    """The cell of the entries that holds the value, and the share of it that lies below."""
    cell, high = 0, len(rising) - 1
    while high - cell > 1:
        middle = (cell + high) // 2
        cell, high = (middle, high) if rising[middle] < value else (cell, middle)
    width = rising[high] - rising[cell]
    return cell, min(max((value - rising[cell]) / width, 0.0), 1.0) if width > 0 else 1.0 * (value > rising[cell])


@kernel
def _cdf(edges: np.ndarray, f: np.ndarray, z: float) -> float:
    cell, part = _locate(edges, z)
    return f[cell] + part * (f[cell + 1] - f[cell])


@kernel
def _lower_tail(edges: np.ndarray, cumulative: np.ndarray, p: np.ndarray, mean: bool) -> np.ndarray:
    """The quantiles, or the means below them."""
    found = np.empty((len(edges), len(p)))
    for table in range(len(edges)):
        z, f = edges[table], cumulative[table]
        for k in range(len(p)):
            cell, part = _locate(f, p[k])
            found[table, k] = z[cell] + part * (z[cell + 1] - z[cell])
            if mean:
                total = (p[k] - f[cell]) * (z[cell] + found[table, k])
                for i in range(cell):
                    total += (f[i + 1] - f[i]) * (z[i] + z[i + 1])
                found[table, k] = total / (2 * p[k])
    return found


@kernel
def _capped_surprise(z: np.ndarray, f: np.ndarray, cap: float) -> float:
    """The mean of the lesser of (z^2 - 1)^2 and the cap, by Simpson's rule in each cell."""
    total = 0.0
    for i in range(len(z) - 1):
        low, middle, high = z[i] ** 2 - 1, (z[i] + z[i + 1]) ** 2 / 4 - 1, z[i + 1] ** 2 - 1
        total += (f[i + 1] - f[i]) * (min(low**2, cap) + 4 * min(middle**2, cap) + min(high**2, cap))
    return total / 6


@kernel
def _surprise_tail(
    edges: np.ndarray, cumulative: np.ndarray, means: np.ndarray, p: np.ndarray, mean: bool
) -> np.ndarray:
    """The quantiles of (z^2 - 1)^2, or the means above them. Where `means` are NaN the tables are the whole laws."""
    found = np.empty((len(edges), len(p)))
    for table in range(len(edges)):
        z, f = edges[table], cumulative[table]
        whole = _capped_surprise(z, f, np.inf) if mean and np.isnan(means[table]) else means[table]
        for k in range(len(p)):
            low, high = 1.0, max(-z[0], z[-1], 2.0)
            for _ in range(36):  # Bisect, in logs, on the |z| above 1 that has this surprise.
                outer = np.sqrt(low * high)
                within = _cdf(z, f, outer) - _cdf(z, f, -outer)
                if outer * outer < 2:
                    inner = np.sqrt(2 - outer * outer)
                    within -= _cdf(z, f, inner) - _cdf(z, f, -inner)
                low, high = (outer, high) if within < p[k] else (low, outer)
            found[table, k] = (high * high - 1) ** 2
            if mean:
                found[table, k] += max(whole - _capped_surprise(z, f, found[table, k]), 0.0) / (1 - p[k])
    return found
