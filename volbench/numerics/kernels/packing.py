"""Symmetric matrices as vectors of their entries.

A path of matrices is a (days, entries) array. A gradient with respect to an entry off the diagonal counts both of
its places in the matrix.
"""

import math
from functools import lru_cache

import numpy as np

from volbench.numerics.kernels.jit import doubles, kernel


class Entries:
    """The entries of a symmetric n by n matrix that a recursion follows: entry k is at (`rows[k]`, `columns[k]`).

    `Entries.lower(n)` is the lower triangle, row by row. `Entries.pairs(n)` is the diagonal followed by the entries
    just below it, which is all that a composite likelihood of neighbouring pairs needs. Make one in no other way.

    >>> Entries.lower(2).pack(np.array([[4.0, 1.0], [1.0, 9.0]])).tolist()
    [4.0, 1.0, 9.0]
    >>> Entries.pairs(3).outer(np.array([[1.0, 2.0, 3.0]])).tolist()
    [[1.0, 4.0, 9.0, 2.0, 6.0]]
    """

    def __init__(self, n: int, rows: np.ndarray, columns: np.ndarray) -> None:
        self.n, self.rows, self.columns = n, rows.astype(np.int64), columns.astype(np.int64)
        if rows.shape != columns.shape or not np.all((columns >= 0) & (columns <= rows) & (rows < n)):
            raise ValueError(f"the entries must lie in the lower triangle of a {n} by {n} matrix")
        self.diagonal = np.flatnonzero(rows == columns)
        self._flat = self.rows * n + self.columns
        self._places = np.where(rows == columns, 1.0, 2.0)

    @staticmethod
    @lru_cache(maxsize=4)  # Those of 500 assets take 4 MB, and ragged data has a new size at most refits.
    def lower(n: int) -> "Entries":
        """The n(n + 1)/2 entries of the lower triangle of an `n` by `n` matrix, row by row."""
        return Entries(n, *np.tril_indices(n))

    @staticmethod
    @lru_cache(maxsize=16)
    def pairs(n: int) -> "Entries":
        """The diagonal of an `n` by `n` matrix, and then the n - 1 entries just below it."""
        assets = np.arange(n)
        return Entries(n, np.r_[assets, assets[1:]], np.r_[assets, assets[:-1]])

    def __len__(self) -> int:
        return len(self.rows)

    def pack(self, matrices: np.ndarray) -> np.ndarray:
        """The (..., entries) values of (..., n, n) `matrices`."""
        if matrices.shape[-2:] != (self.n, self.n):
            raise ValueError(f"the matrices have the shape {matrices.shape}, where (..., {self.n}, {self.n}) is needed")
        return matrices.reshape(*matrices.shape[:-2], self.n * self.n).take(self._flat, axis=-1)

    def unpack(self, values: np.ndarray) -> np.ndarray:
        """The symmetric (..., n, n) matrices of (..., entries) `values`, zero where there is no entry."""
        matrices = np.zeros((*values.shape[:-1], self.n, self.n))
        matrices[..., self.rows, self.columns] = matrices[..., self.columns, self.rows] = values
        return matrices

    def unpack_gradient(self, gradient: np.ndarray) -> np.ndarray:
        """The symmetric matrix G with which a `gradient` over the entries reads trace(G dX)."""
        return self.unpack(gradient / self._places)

    def pack_gradient(self, gradient: np.ndarray) -> np.ndarray:
        """The inverse of `unpack_gradient`: a symmetric (..., n, n) `gradient` as (..., entries)."""
        return self.pack(gradient) * self._places

    def outer(self, vectors: np.ndarray) -> np.ndarray:
        """The (days, entries) values of v v' for each row v of the (days, n) `vectors`."""
        products = np.empty((len(vectors), len(self)))
        _outer(
            doubles(vectors, (len(vectors), self.n), "vectors"),
            self.rows.view(np.uint64),
            self.columns.view(np.uint64),
            products,
        )
        return products

    def outer_backward(self, vectors: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The (days, n) gradient over `vectors`, given the (days, entries) `gradient` over `outer(vectors)`."""
        result = np.zeros(vectors.shape)
        rows, columns = self.rows.view(np.uint64), self.columns.view(np.uint64)
        vectors = doubles(vectors, (len(vectors), self.n), "vectors")
        _outer_backward(vectors, rows, columns, doubles(gradient, (len(vectors), len(self)), "gradient"), result)
        return result


def covariance_path(path: np.ndarray, volatilities: np.ndarray | None = None) -> np.ndarray:
    """The (days, n, n) matrices of a `path`, which is (days, entries) in the order of `Entries.lower(n)`.

    volatilities: (days, n). If given, each matrix is scaled to have their squares on its diagonal.

    >>> covariance_path(np.array([[4.0, 1.0, 1.0]])).tolist()
    [[[4.0, 1.0], [1.0, 1.0]]]
    >>> covariance_path(np.array([[4.0, 1.0, 1.0]]), np.ones((1, 2))).tolist()
    [[[1.0, 0.5], [0.5, 1.0]]]
    """
    n = math.isqrt(2 * path.shape[1])
    path = doubles(path, (len(path), n * (n + 1) // 2), "a path of lower triangles")
    scales, matrices = np.ones((len(path), n)), np.empty((len(path), n, n))
    if volatilities is not None:
        scales[:] = volatilities
        _over_roots(path, scales)
    _expand(path, scales, matrices)
    return matrices


# Unsigned indices spare numba the test for a negative one.
@kernel
def _outer(vectors: np.ndarray, rows: np.ndarray, columns: np.ndarray, products: np.ndarray) -> None:
    for t in range(len(vectors)):
        for k in range(len(rows)):
            products[t, k] = vectors[t, rows[k]] * vectors[t, columns[k]]


@kernel
def _outer_backward(
    vectors: np.ndarray, rows: np.ndarray, columns: np.ndarray, gradient: np.ndarray, result: np.ndarray
) -> None:
    for t in range(len(vectors)):
        for k in range(len(rows)):
            result[t, rows[k]] += gradient[t, k] * vectors[t, columns[k]]
            result[t, columns[k]] += gradient[t, k] * vectors[t, rows[k]]


@kernel
def _over_roots(path: np.ndarray, scales: np.ndarray) -> None:
    for t in range(len(path)):
        for i in range(scales.shape[1]):
            scales[t, i] /= np.sqrt(path[t, i * (i + 3) // 2])


@kernel
def _expand(path: np.ndarray, scales: np.ndarray, matrices: np.ndarray) -> None:
    for t in range(len(path)):
        k = np.uint64(0)
        for i in range(scales.shape[1]):
            for j in range(i + 1):
                matrices[t, i, j] = matrices[t, j, i] = path[t, k] * (scales[t, i] * scales[t, j])
                k += np.uint64(1)
