"""Orthogonal matrices: Givens angles, the labels of their columns, and the search for the best."""

from collections.abc import Callable, Iterable, Iterator
from itertools import combinations

import numpy as np

from volbench import numerics

# Maps an orthogonal matrix to a value, and to its gradient with respect to the entries.
Criterion = Callable[[np.ndarray], tuple[float, np.ndarray]]


def planes(n: int) -> list[tuple[int, int]]:
    """The plane of each angle, in the order of Hafner, Herwartz and Maxand's equation (6): (1, 2), (0, 2), (0, 1)."""
    return list(combinations(range(n), 2))[::-1]


def from_angles(angles: Iterable[float], n: int) -> np.ndarray:
    """The product of the Givens rotations."""
    rotation = np.eye(n)
    for plane, angle in zip(planes(n), angles, strict=True):
        _turn(rotation, plane, angle)
    return rotation


def to_angles(rotation: np.ndarray) -> np.ndarray:
    """The inverse of `from_angles`. For a determinant of -1, the angles of the matrix with its last column negated."""
    rest, angles = rotation.copy(), []
    rest[:, -1] *= np.sign(np.linalg.det(rest))
    for i, j in planes(len(rotation))[::-1]:
        angles.append(np.arctan2(-rest[i, j], rest[i, i]))
        _turn(rest, (i, j), -angles[-1])
    return np.array(angles[::-1])


def _turn(matrix: np.ndarray, plane: tuple[int, int], angle: float) -> None:
    cos, sin = np.cos(angle), np.sin(angle)
    matrix[:, plane] = matrix[:, plane] @ np.array([[cos, -sin], [sin, cos]])


def align(rotation: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """`rotation` with its columns ordered and signed to lie closest to those of `reference`."""
    from scipy.optimize import linear_sum_assignment

    cosines = reference.T @ rotation
    rows, order = linear_sum_assignment(np.abs(cosines), maximize=True)
    return rotation[:, order] * np.where(cosines[rows, order] < 0, -1, 1)


def scattered(n: int, count: int) -> Iterator[np.ndarray]:
    """Uniformly drawn orthogonal matrices, the same at every call."""
    generator = np.random.default_rng(n)
    for _ in range(count):
        yield np.linalg.qr(generator.standard_normal((n, n)))[0]


def descend(criterion: Criterion, start: np.ndarray) -> tuple[np.ndarray, numerics.Optimum]:
    """The minimum of `criterion` that lies downhill from `start`.

    The coordinates are Cayley's, start (I - K)^-1 (I + K) with K skew-symmetric, because Givens angles lose a
    direction wherever one of them nears a right angle.
    """
    upper = np.triu_indices(len(start), 1)
    identity = np.eye(len(start))

    def chart(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        skew = np.zeros_like(start)
        skew[upper] = x / 2
        inverse = np.linalg.inv(identity - skew + skew.T)
        return start @ (2 * inverse - identity), inverse

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        rotation, inverse = chart(x)
        value, gradient = criterion(rotation)
        by_skew = (start @ inverse).T @ gradient @ inverse.T
        return value, (by_skew - by_skew.T)[upper]

    optimum = numerics.minimize(objective, [np.zeros(len(upper[0]))], max_iterations=500)
    return chart(optimum.x)[0], optimum
