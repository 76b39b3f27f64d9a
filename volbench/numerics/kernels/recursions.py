"""The two linear recursions that the models share, each with its backward pass.

Both map k forcing series to a path X with X[0] = `first` and

    X[t + 1] = intercept + K_1(forcing_1[t]) + ... + K_k(forcing_k[t]) + K_last(X[t]).

`backward` takes the gradient of a loss over X[:-1] and returns its gradients over the intercept and the coefficients
K, at a cost that does not grow with the number of parameters. It leaves the gradient over X, by every route, in place
of the one given.
"""

from collections.abc import Sequence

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
        self._vectors = doubles(vectors, (len(vectors), *vectors[0].shape), "the array of vectors")
        self._terms, self._days, self._n = self._vectors.shape
        self._entries = self._n * (self._n + 1) // 2

    def forward(self, intercept: np.ndarray, coefficients: np.ndarray, first: np.ndarray) -> np.ndarray:
        """The (days + 1, entries) path, whose last row is tomorrow's.

        intercept: (entries,).
        coefficients: K_1 to K_last, as (k + 1, n, n).
        first: X[0], as (entries,).
        """
        coefficients = self._checked(coefficients)
        path = np.empty((self._days + 1, self._entries))
        path[0] = first
        _push(self._vectors @ coefficients[:-1], doubles(intercept, (self._entries,), "the intercept"), path)
        self._propagate(coefficients[-1], path, backward=False)
        return path

    def backward(self, coefficients: np.ndarray, path: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A loss's gradients over the intercept, (entries,), and over the coefficients, (k + 1, n, n).

        coefficients, path: what `forward` was given, and what it returned.
        slope: the (days, entries) gradient of the loss over path[:-1]. It becomes the gradient by every route.
        """
        coefficients, path = self._checked(coefficients), _checked_path(path, slope, self._days, self._entries)
        self._propagate(coefficients[-1], slope, backward=True)
        vectors, later = self._vectors[:, :-1], slope[1:]
        over_pushes, over_intercept = np.zeros(vectors.shape), np.zeros(self._entries)
        _push_backward(vectors @ coefficients[:-1], later, over_pushes, over_intercept)
        gradient = np.zeros(coefficients.shape)
        np.matmul(vectors.swapaxes(1, 2), over_pushes, out=gradient[:-1])
        _operator_backward(coefficients[-1], later.T @ path[:-2], gradient[-1])
        return over_intercept, gradient

    def _checked(self, coefficients: np.ndarray) -> np.ndarray:
        return doubles(coefficients, (self._terms + 1, self._n, self._n), "the array of coefficients")

    def _propagate(self, matrix: np.ndarray, path: np.ndarray, backward: bool) -> None:
        n = self._n
        if n <= _OPERATOR_UP_TO:
            operator = quadratic_operator(matrix)
            _propagate_operator(np.ascontiguousarray(operator.T) if backward else operator, path, backward)
        else:
            lower = Entries.lower(n)
            share = np.where(backward & (lower.rows != lower.columns), 0.5, 1.0)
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
    size = len(matrix) * (len(matrix) + 1) // 2
    operator = np.empty((size, size))
    _operator(doubles(matrix, (len(matrix), len(matrix)), "the matrix"), operator)
    return operator


def _checked_path(path: np.ndarray, slope: np.ndarray, days: int, entries: int) -> np.ndarray:
    if doubles(slope, (days, entries), "the gradient over path[:-1]") is not slope:
        raise ValueError("the gradient is changed in place, so it must be a writable, contiguous array of floats")
    return doubles(path, (days + 1, entries), "the path")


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
def _push(pushes: np.ndarray, intercept: np.ndarray, path: np.ndarray) -> None:
    """Set each later day to the intercept plus u u', for each of the (terms, days, n) `pushes` u."""
    terms, days, n = pushes.shape
    k = 0
    for i in range(n):
        for j in range(i + 1):
            for t in range(days):
                path[t + 1, k] = intercept[k] + pushes[0, t, i] * pushes[0, t, j]
            for term in range(1, terms):
                for t in range(days):
                    path[t + 1, k] += pushes[term, t, i] * pushes[term, t, j]
            k += 1


@kernel
def _push_backward(pushes: np.ndarray, slope: np.ndarray, over_pushes: np.ndarray, over_intercept: np.ndarray) -> None:
    terms, days, n = pushes.shape
    k = 0
    for i in range(n):
        for j in range(i + 1):
            total = 0.0
            for t in range(days):
                total += slope[t, k]
            over_intercept[k] = total
            for term in range(terms):
                for t in range(days):
                    over_pushes[term, t, i] += slope[t, k] * pushes[term, t, j]
                    over_pushes[term, t, j] += slope[t, k] * pushes[term, t, i]
            k += 1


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
def _operator_backward(matrix: np.ndarray, over_operator: np.ndarray, gradient: np.ndarray) -> None:
    """Add the gradient over `matrix`, given that over its operator."""
    row = 0
    for i in range(len(matrix)):
        for j in range(i + 1):
            for k in range(len(matrix)):
                for h in range(len(matrix)):
                    slope = over_operator[row, max(k, h) * (max(k, h) + 1) // 2 + min(k, h)]
                    gradient[k, i] += slope * matrix[h, j]
                    gradient[h, j] += slope * matrix[k, i]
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
