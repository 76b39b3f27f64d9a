"""The co-moment statistic of Hafner, Herwartz and Maxand (2022), equation (10), and its gradient.

    lambda = T g' Sigma^-1 g

g holds the sample means of the shocks' cross-products of order three or four, less their values under independence.
With m_i(k) the k-th moment of shock i, independence gives the products with exponents p and q the covariance
prod m_i(p_i + q_i) - prod m_i(p_i) prod m_i(q_i). That one rule replaces the paper's selection matrices.
"""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np
import scipy

ORDERS = {"both": (3, 4), "third": (3,), "fourth": (4,)}
# Strict, because the search for a rotation has many shocks to choose from and favours those that look least Gaussian.
_GAUSSIAN_ABOVE = 1e-3


class CoMoments:
    """The conditions for `n` shocks. `count` is their number, the paper's q."""

    def __init__(self, n: int, orders: tuple[int, ...]) -> None:
        # Index n stands for the constant 1, so every product of up to four shocks is a product of two pairs.
        products = np.array(
            [
                (*shocks, *[n] * (4 - order))
                for order in orders
                for shocks in combinations_with_replacement(range(n), order)
                if shocks[0] != shocks[-1]
            ]
        )
        self.count = len(products)
        self._pairs = np.triu_indices(n + 1)
        pair_number = np.zeros((n + 1, n + 1), dtype=int)
        pair_number[self._pairs] = np.arange(len(self._pairs[0]))
        self._pair_number = np.maximum(pair_number, pair_number.T)
        self._halves = pair_number[products[:, 0], products[:, 1]], pair_number[products[:, 2], products[:, 3]]

        exponents = (products[:, :, None] == np.arange(n)).sum(axis=1)
        # Shocks have mean 0 and variance 1, so a product with an exponent of 1 has mean 0, and x^2 y^2 has mean 1.
        self._expected = (exponents != 1).all(axis=1).astype(float)
        sums = exponents[:, None] + exponents
        self._entries = np.nonzero((sums != 1).all(axis=2))
        self._factors = (sums[self._entries] * n + np.arange(n)).T.copy()  # Places in the flat (7, n) moments.

    def statistic(self, shocks: np.ndarray) -> tuple[float, np.ndarray]:
        """lambda for (n, T) shocks, and its gradient with respect to them. It is infinite if Sigma is singular."""
        n, days = shocks.shape
        x, deviations = standardized(shocks)  # Without this Sigma can be indefinite and the statistic negative.
        powers = np.ones((7, n, days))
        for k in range(1, 7):
            np.multiply(powers[k - 1], x, out=powers[k])
        padded = np.vstack([x, np.ones(days)])
        pairs = padded[self._pairs[0]] * padded[self._pairs[1]]
        gaps = (pairs @ pairs.T)[self._halves] / days - self._expected

        factors = (powers.sum(axis=2) / days).ravel()[self._factors]
        before, after = np.ones((2, *factors.shape))
        for i in range(1, n):
            before[i], after[-1 - i] = before[i - 1] * factors[i - 1], after[-i] * factors[-i]
        covariance = -np.outer(self._expected, self._expected)
        covariance[self._entries] += before[-1] * factors[-1]
        _, weights, failed = scipy.linalg.lapack.dposv(covariance, gaps)
        if failed:
            return np.inf, np.zeros_like(shocks)

        # d lambda = T (2 v'dg - v' dSigma v), with v = Sigma^-1 g.
        by_halves = np.zeros((len(pairs), len(pairs)))
        by_halves[self._halves] = 2 * weights
        by_pairs = (by_halves + by_halves.T) @ pairs
        gradient = np.einsum("ijt,jt->it", by_pairs[self._pair_number[:n]], padded)
        gradient += by_pairs[self._pair_number.diagonal()[:n]] * x
        by_factors = before * after * (weights[self._entries[0]] * weights[self._entries[1]])
        by_moments = np.bincount(self._factors.ravel(), by_factors.ravel(), 7 * n).reshape(7, n)
        gradient -= np.einsum("ki,kit->it", np.arange(3, 7)[:, None] * by_moments[3:], powers[2:6])
        gradient -= gradient.mean(axis=1, keepdims=True) + x * (gradient * x).mean(axis=1, keepdims=True)
        return float(days * gaps @ weights), gradient / deviations


@cache
def conditions(n: int, moments: str) -> CoMoments:
    return CoMoments(n, ORDERS[moments])


def standardized(shocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (n, T) shocks with mean 0 and variance 1, and the deviations that they were divided by."""
    centred = shocks - shocks.mean(axis=1, keepdims=True)
    deviations = np.sqrt(np.square(centred).mean(axis=1, keepdims=True))
    return centred / deviations, deviations


def looks_gaussian(shocks: np.ndarray, moments: str) -> np.ndarray:
    """For each of the (n, T) shocks, whether Jarque and Bera's test on these orders accepts the normal law."""
    x, days = standardized(shocks)[0], shocks.shape[1]
    # Heavy tails make the sample skewness of a symmetric shock vary more than the normal law's 6 / T.
    spread = np.mean(np.square(x**3 - 3 * x), axis=1) if moments == "third" else 6
    terms = {3: np.mean(x**3, axis=1) ** 2 / spread, 4: (np.mean(x**4, axis=1) - 3) ** 2 / 24}
    statistic = days * sum(terms[order] for order in ORDERS[moments])
    return scipy.special.chdtrc(len(ORDERS[moments]), statistic) > _GAUSSIAN_ABOVE
