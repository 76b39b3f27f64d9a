"""The two linear recursions that the models share, each with its backward pass.

Both map k forcing series to a path X with X[0] = `first` and

    X[t + 1] = intercept + K_1(forcing_1[t]) + ... + K_k(forcing_k[t]) + K_last(X[t]).

`backward` takes the gradient of a loss over X[:-1] and returns its gradients over the intercept and the coefficients
K, at a cost that does not grow with the number of parameters. It leaves the gradient over X, by every route, in place
of the one given.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from volbench.numerics.kernels.jit import doubles, kernel
from volbench.numerics.kernels.packing import Entries

# Up to here, one product with the matrix of X -> B'XB beats two small matrix products.
_OPERATOR_UP_TO = 10


class Elementwise:
    """The recursion X[t + 1] = intercept + K_1 forcing_1[t] + ... + K_k forcing_k[t] + K_last X[t], entry by entry.

    forcing: k arrays (days, entries), such as `Entries.outer` of the residuals. The path has their unit.

    A GARCH variance, and the gradient of the sum of its first three days:

    >>> recursion, coefficients = Elementwise([np.array([[4.0], [0.0], [1.0]])]), np.array([[0.25], [0.5]])
    >>> path = recursion.forward(np.array([0.5]), coefficients, np.array([1.0]))
    >>> path.ravel().tolist()
    [1.0, 2.0, 1.5, 1.5]
    >>> over_intercept, over_coefficients = recursion.backward(coefficients, path, np.ones((3, 1)))
    >>> over_intercept.tolist(), over_coefficients.tolist()
    ([2.5], [[6.0], [3.5]])
    """

    def __init__(self, forcing: Sequence[np.ndarray]) -> None:
        self._forcing = np.ascontiguousarray(forcing[0][None] if len(forcing) == 1 else forcing, dtype=float)

    def forward(self, intercept: np.ndarray, coefficients: np.ndarray, first: np.ndarray) -> np.ndarray:
        """The (days + 1, entries) path, whose last row is tomorrow's.

        intercept: (entries,).
        coefficients: K_1 to K_last, as (k + 1, entries).
        first: X[0], as (entries,).
        """
        terms, days, entries = self._forcing.shape
        intercept = doubles(intercept, (entries,), "the intercept")
        coefficients = doubles(coefficients, (terms + 1, entries), "the array of coefficients")
        path = np.empty((days + 1, entries))
        path[0] = first
        _forward(self._forcing, intercept, coefficients, path)
        return path

    def backward(self, coefficients: np.ndarray, path: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A loss's gradients over the intercept, (entries,), and over the coefficients, (k + 1, entries).

        coefficients, path: what `forward` was given, and what it returned.
        slope: the (days, entries) gradient of the loss over path[:-1]. It becomes the gradient by every route.
        """
        terms, days, entries = self._forcing.shape
        coefficients = doubles(coefficients, (terms + 1, entries), "the array of coefficients")
        path = _checked_path(path, slope, days, entries)
        sums = np.zeros((terms + 2, entries))
        _backward(self._forcing, coefficients[-1], path, slope, sums)
        return sums[0], sums[1:]


class Quadratic:
    """The recursion X[t + 1] = intercept + K_1'v_1 v_1'K_1 + ... + K_k'v_k v_k'K_k + K_last'X[t]K_last, v = v[t].

    vectors: k arrays (days, n), such as the residuals. The path has the square of their unit.

    The intercept and the path hold the entries `Entries.lower(n)`. BEKK, and the gradient of the second day's X[0, 0]:

    >>> recursion = Quadratic([np.array([[2.0, 0.0], [0.0, 0.0]])])
    >>> coefficients = np.array([[[0.5, 0.5], [0.0, 0.5]], 0.5 * np.eye(2)])
    >>> path = recursion.forward(np.array([1.0, 0.0, 1.0]), coefficients, np.array([4.0, 0.0, 4.0]))
    >>> path[1].tolist()
    [3.0, 1.0, 3.0]
    >>> over_intercept, over_coefficients = recursion.backward(coefficients, path, np.array([[0.0, 0, 0], [1, 0, 0]]))
    >>> over_intercept.tolist(), over_coefficients[:, 0, 0].tolist()
    ([1.0, 0.0, 0.0], [4.0, 4.0])
    """

    def __init__(self, vectors: Sequence[np.ndarray]) -> None:
        self._vectors = vectors
        self._entries = Entries.lower(vectors[0].shape[1])

    def forward(self, intercept: np.ndarray, coefficients: np.ndarray, first: np.ndarray) -> np.ndarray:
        """The (days + 1, entries) path, whose last row is tomorrow's.

        intercept: (entries,).
        coefficients: K_1 to K_last, as (k + 1, n, n).
        first: X[0], as (entries,).
        """
        coefficients = self._checked(coefficients)
        path = np.empty((len(self._vectors[0]) + 1, len(self._entries)))
        path[0], path[1:] = first, intercept
        for vectors, matrix in zip(self._vectors, coefficients[:-1], strict=True):
            path[1:] += self._entries.outer(vectors @ matrix)
        self._propagate(coefficients[-1], path, backward=False)
        return path

    def backward(self, coefficients: np.ndarray, path: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A loss's gradients over the intercept, (entries,), and over the coefficients, (k + 1, n, n).

        coefficients, path: what `forward` was given, and what it returned.
        slope: the (days, entries) gradient of the loss over path[:-1]. It becomes the gradient by every route.
        """
        entries, n = self._entries, self._entries.n
        coefficients, path = (
            self._checked(coefficients),
            _checked_path(path, slope, len(self._vectors[0]), len(entries)),
        )
        self._propagate(coefficients[-1], slope, backward=True)
        later = slope[1:]
        gradient = np.empty_like(coefficients)
        for k, vectors in enumerate(self._vectors):
            gradient[k] = vectors[:-1].T @ entries.outer_backward(vectors[:-1] @ coefficients[k], later)
        # 2 sum_t X_t B G_{t+1}, with the sum over days done by one matrix product.
        place, share = _places(n)
        sums = (path[:-2].T @ later * share)[place][:, place].reshape(n, n, n, n)
        gradient[-1] = 2 * np.einsum("ijkl,jk->il", sums, coefficients[-1])
        return np.ones(len(later)) @ later, gradient

    def _checked(self, coefficients: np.ndarray) -> np.ndarray:
        n = self._entries.n
        return doubles(coefficients, (len(self._vectors) + 1, n, n), "the array of coefficients")

    def _propagate(self, matrix: np.ndarray, path: np.ndarray, backward: bool) -> None:
        n = self._entries.n
        if n <= _OPERATOR_UP_TO:
            operator = quadratic_operator(matrix)
            _propagate_operator(np.ascontiguousarray(operator.T) if backward else operator, path, backward)
        else:
            share = _places(n)[1] if backward else np.ones(path.shape[1])
            right = np.ascontiguousarray(matrix.T if backward else matrix)
            _propagate_matrix(right.T.copy(), right, share, np.empty((3, n, n)), path, backward)


def quadratic_operator(matrix: np.ndarray) -> np.ndarray:
    """The matrix of X -> K'XK on the entries `Entries.lower(n)`. Its spectral radius is that of K (x) K.

    matrix: K, as (n, n). The result is square, with n(n + 1)/2 rows.

    >>> matrix = np.array([[1.0, 2.0], [0.0, 3.0]])
    >>> (quadratic_operator(matrix) @ Entries.lower(2).pack(np.eye(2))).tolist()
    [1.0, 2.0, 13.0]
    >>> (matrix.T @ matrix).tolist()
    [[1.0, 2.0], [2.0, 13.0]]
    """
    size = len(Entries.lower(len(matrix)))
    operator = np.empty((size, size))
    _operator(doubles(matrix, (len(matrix), len(matrix)), "the matrix"), operator)
    return operator


def _checked_path(path: np.ndarray, slope: np.ndarray, days: int, entries: int) -> np.ndarray:
    if doubles(slope, (days, entries), "the gradient over path[:-1]") is not slope:
        raise ValueError("the gradient is changed in place, so it must be a writable, contiguous array of floats")
    return doubles(path, (days + 1, entries), "the path")


@lru_cache(maxsize=16)
def _places(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The entry behind each place of the matrix, and each entry's share of its gradient."""
    entries = Entries.lower(n)
    place = entries.unpack(np.arange(len(entries))).astype(int).ravel()
    return place, np.where(entries.rows == entries.columns, 1.0, 0.5)


@kernel
def _forward(forcing: np.ndarray, intercept: np.ndarray, coefficients: np.ndarray, path: np.ndarray) -> None:
    terms, days, entries = forcing.shape
    for t in range(days):
        for k in range(entries):
            path[t + 1, k] = intercept[k] + coefficients[0, k] * forcing[0, t, k] + coefficients[terms, k] * path[t, k]
        for term in range(1, terms):
            for k in range(entries):
                path[t + 1, k] += coefficients[term, k] * forcing[term, t, k]


@kernel
def _backward(forcing: np.ndarray, decay: np.ndarray, path: np.ndarray, slope: np.ndarray, sums: np.ndarray) -> None:
    """The loops are apart so that each vectorises."""
    terms, days, entries = forcing.shape
    for step in range(1, days):
        later = np.uint64(days - step)
        for k in range(entries):
            slope[later - np.uint64(1), k] += decay[k] * slope[later, k]
    for term in range(terms):
        for t in range(days - 1):
            for k in range(entries):
                sums[term + 1, k] += slope[t + 1, k] * forcing[term, t, k]
    for t in range(days - 1):
        for k in range(entries):
            sums[0, k] += slope[t + 1, k]
        for k in range(entries):
            sums[terms + 1, k] += slope[t + 1, k] * path[t, k]


@kernel
def _operator(matrix: np.ndarray, operator: np.ndarray) -> None:
    row = 0
    for i in range(len(matrix)):
        for j in range(i + 1):
            column = 0
            for k in range(len(matrix)):
                for h in range(k + 1):
                    mirrored = matrix[h, i] * matrix[k, j] if h < k else 0.0
                    operator[row, column] = matrix[k, i] * matrix[h, j] + mirrored
                    column += 1
            row += 1


@kernel
def _propagate_operator(operator: np.ndarray, path: np.ndarray, backward: bool) -> None:
    days, entries = path.shape
    for step in range(1, days):
        t = np.uint64(days - 1 - step if backward else step)
        source = np.uint64(days - step if backward else step - 1)
        for i in range(entries):
            total = path[t, i]
            for j in range(entries):
                total += operator[i, j] * path[source, j]
            path[t, i] = total


@kernel
def _propagate_matrix(
    left: np.ndarray, right: np.ndarray, share: np.ndarray, work: np.ndarray, path: np.ndarray, backward: bool
) -> None:
    days, n = len(path), len(left)
    matrix, half, result = work[0], work[1], work[2]
    for step in range(1, days):
        source = path[days - step if backward else step - 1]
        target = path[days - 1 - step if backward else step]
        k = 0
        for i in range(n):
            for j in range(i + 1):
                matrix[i, j] = matrix[j, i] = source[k] * share[k]
                k += 1
        np.dot(matrix, right, half)
        np.dot(left, half, result)
        k = 0
        for i in range(n):
            for j in range(i + 1):
                target[k] += result[i, j] / share[k]
                k += 1
