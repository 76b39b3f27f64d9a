"""NumPy's linear algebra, written out for arrays of symbols."""

import math
from typing import Any

import numpy as np

from volbench.numerics.tracing.graph import Op, absolute, apply, divide, less, select


def _symmetric(matrix: np.ndarray) -> bool:
    return all(
        a is b or (type(a) is type(b) is float and a == b) for a, b in zip(matrix.flat, matrix.T.flat, strict=True)
    )


def _square(given: Any) -> np.ndarray:
    matrix = np.array(given, dtype=object)
    if matrix.ndim != 2 or len(matrix) != len(matrix.T):
        raise ValueError(f"one square matrix is needed, and this has the shape {matrix.shape}")
    return matrix


def ldl(matrix: Any) -> tuple[np.ndarray, list[Any]]:
    """L and the diagonal of D in LDL', from the lower triangle. All of D is positive if the matrix is definite."""
    rest = _square(matrix)
    lower = np.eye(len(rest)).astype(object)
    for j in range(len(rest)):
        for i in range(j + 1, len(rest)):
            lower[i, j] = divide(rest[i, j], rest[j, j])
            for k in range(j + 1, i + 1):
                rest[i, k] = rest[i, k] - lower[i, j] * rest[k, j]
    return lower, list(rest.diagonal())


def forward(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    """L^-1 right, for L with a unit diagonal and (n, m) `right`."""
    found = right.copy()
    for j in range(len(lower)):
        for i in range(j + 1, len(lower)):
            found[i] = _less_multiple(found[i], found[j], lower[i, j])
    return found


def _eliminated(matrix: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, list[Any], np.ndarray, Any]:
    """U with a unit diagonal, pivots, c and a sign, for which U x = c / pivots and det A = sign * prod(pivots)."""
    if _symmetric(matrix):  # It is taken to be definite, as a covariance is, and so to need no exchange of rows.
        lower, pivots = ldl(matrix)
        return lower.T, pivots, forward(lower, right), 1.0
    rows, sign, n = np.hstack([matrix, right]), 1.0, len(matrix)
    for j in range(n):
        for i in range(j + 1, n):  # The largest entry of the column ends on the diagonal.
            larger = less(absolute(rows[j, j]), absolute(rows[i, j]))
            for k in range(j, rows.shape[1]):
                rows[j, k], rows[i, k] = select(larger, rows[i, k], rows[j, k]), select(larger, rows[j, k], rows[i, k])
            sign = select(larger, -sign, sign)
        for i in range(j + 1, n):
            rows[i, j:] = _less_multiple(rows[i, j:], rows[j, j:], divide(rows[i, j], rows[j, j]))
    pivots = list(rows.diagonal())
    return _over(rows[:, :n], pivots), pivots, rows[:, n:], sign


def _less_multiple(row: np.ndarray, other: np.ndarray, factor: Any) -> list[Any]:
    return [own - factor * entry for own, entry in zip(row, other, strict=True)]


def _over(rows: np.ndarray, pivots: list[Any]) -> np.ndarray:
    return np.array([[divide(x, pivot) for x in row] for row, pivot in zip(rows, pivots, strict=True)], dtype=object)


def solve(matrix: Any, right: Any) -> np.ndarray:
    upper, pivots, found, _ = _eliminated(_square(matrix), np.array(right, dtype=object).reshape(len(right), -1))
    return forward(upper[::-1, ::-1], _over(found, pivots)[::-1])[::-1].reshape(np.shape(right))


def inv(matrix: Any) -> np.ndarray:
    return solve(matrix, np.eye(len(matrix)))


def det(matrix: Any) -> Any:
    _, pivots, _, sign = _eliminated(_square(matrix), np.empty((len(matrix), 0), dtype=object))
    return math.prod(pivots, start=sign)


def slogdet(matrix: Any) -> tuple[Any, Any]:
    _, pivots, _, sign = _eliminated(_square(matrix), np.empty((len(matrix), 0), dtype=object))
    signs = (select(less(pivot, 0.0), -1.0, 1.0) for pivot in pivots)
    return math.prod(signs, start=sign), sum(apply(Op.LOG, absolute(pivot)) for pivot in pivots)


def cholesky(matrix: Any) -> np.ndarray:
    lower, pivots = ldl(matrix)
    return lower * np.array([apply(Op.SQRT, pivot) for pivot in pivots], dtype=object)


def norm(array: Any) -> Any:
    return apply(Op.SQRT, sum(x * x for x in np.array(array, dtype=object).flat))
