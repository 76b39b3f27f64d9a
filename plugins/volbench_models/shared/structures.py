"""How a few coordinates set the coefficients of X[t + 1] = W + A(v v') + G(u u') + B(X[t]).

A structure maps coordinates to its natural values, in the order A, G (if asymmetric), B, and those to coefficients:
(terms, entries) that act entry by entry, or (terms, n, n) that act as K'XK.
"""

from abc import ABC, abstractmethod

import numpy as np

from volbench.numerics import Entries

MAX_PERSISTENCE = 1 - 1e-6


class Structure(ABC):
    """`terms` counts A, G and B."""

    def __init__(self, entries: Entries, terms: int) -> None:
        self.entries, self.terms, self.n = entries, terms, entries.n

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of coordinates."""

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return np.full(self.size, -np.inf), np.full(self.size, np.inf)

    @abstractmethod
    def values(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def coefficients(self, values: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def backward(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The gradient over x, given that over the coefficients."""


class Scalar(Structure):
    """Numbers a, g, b >= 0 with a + asymmetry g + b < 1. Each coordinate is the share taken of what is left of 1."""

    def __init__(self, entries: Entries, terms: int, asymmetry: float = 0.5) -> None:
        super().__init__(entries, terms)
        self.cost = np.array([1, asymmetry, 1] if terms == 3 else [1.0, 1.0])

    @property
    def size(self) -> int:
        return self.terms

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(self.terms), np.ones(self.terms)

    def values(self, x: np.ndarray) -> np.ndarray:
        return x * self._left(x) / self.cost

    def coordinates(self, a: float, b: float, g: float = 0.0) -> np.ndarray:
        """The inverse of `values`."""
        taken = np.array([a, g, b] if self.terms == 3 else [a, b]) * self.cost
        return np.minimum(taken / (MAX_PERSISTENCE - np.cumsum(taken) + taken), 1)

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        return values.repeat(len(self.entries)).reshape(self.terms, -1)

    def backward(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        over_taken, result, over_left = gradient.sum(axis=1) / self.cost, self._left(x), 0.0
        for i in reversed(range(self.terms)):
            result[i] *= over_taken[i] - over_left
            over_left += x[i] * (over_taken[i] - over_left)
        return result

    def _left(self, x: np.ndarray) -> np.ndarray:
        left = [MAX_PERSISTENCE]
        for share in x[:-1].tolist():
            left.append(left[-1] * (1 - share))
        return np.array(left)


class Diagonal(Structure):
    """Diagonal matrices in K'XK, which is k k' entry by entry."""

    @property
    def size(self) -> int:
        return self.terms * self.n

    def values(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(self.terms, self.n)

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        return self.entries.outer(values)

    def backward(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return self.entries.outer_backward(self.values(x), gradient).ravel()


class Full(Structure):
    """Any matrices in K'XK."""

    @property
    def size(self) -> int:
        return self.terms * self.n**2

    def values(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(self.terms, self.n, self.n)

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        return values

    def backward(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return gradient.ravel()


class Semidefinite(Structure):
    """Positive semidefinite matrices that act entry by entry. The coordinates are their Cholesky factors."""

    @property
    def size(self) -> int:
        return self.terms * len(self.entries)

    def factors(self, x: np.ndarray) -> np.ndarray:
        return lower_factors(self.entries, x.reshape(self.terms, -1))

    def values(self, x: np.ndarray) -> np.ndarray:
        factors = self.factors(x)
        return factors @ factors.swapaxes(1, 2)

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        return self.entries.pack(values)

    def backward(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return 2 * self.entries.pack(self.entries.unpack_gradient(gradient) @ self.factors(x)).ravel()


def lower_factors(entries: Entries, values: np.ndarray) -> np.ndarray:
    """Lower triangular (..., n, n) matrices with these entries."""
    factors = np.zeros((*values.shape[:-1], entries.n, entries.n))
    factors[..., entries.rows, entries.columns] = values
    return factors


def carry(entries: Entries, coefficients: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """The sum of K_i(X_i), for coefficients of either kind and (terms, entries) matrices."""
    if coefficients.ndim == 2:
        return (coefficients * matrices).sum(axis=0)
    return entries.pack((coefficients.swapaxes(1, 2) @ entries.unpack(matrices) @ coefficients).sum(axis=0))


def carry_backward(
    entries: Entries, coefficients: np.ndarray, matrices: np.ndarray, gradient: np.ndarray
) -> np.ndarray:
    """The gradient over the coefficients, given that over `carry`."""
    if coefficients.ndim == 2:
        return matrices * gradient
    return 2 * entries.unpack(matrices) @ coefficients @ entries.unpack_gradient(gradient)
