"""Orthogonal matrices: Givens angles, the labels of their columns, and the search for the best."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from volbench import numerics

# Maps an orthogonal matrix to a value, and to its gradient with respect to the entries.
Criterion = Callable[[np.ndarray], tuple[float, np.ndarray]]

# Refits try the cold starts in rotation, so that each is tried once while this share of the window is replaced.
_SWEEP = 0.1
# Cayley's coordinates grow without bound toward a half turn. A minimum that has wandered this far is found afresh.
_FURTHEST = 4.0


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


def turned_far(rotation: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Which columns have turned by more than 45 degrees, and so may lie as close to another label as to their own."""
    return (rotation * reference).sum(axis=0) < np.sqrt(0.5)


def scattered(n: int, count: int) -> Iterator[np.ndarray]:
    """Uniformly drawn orthogonal matrices, the same at every call."""
    generator = np.random.default_rng(n)
    for _ in range(count):
        yield np.linalg.qr(generator.standard_normal((n, n)))[0]


def descend(criterion: Criterion, start: np.ndarray) -> tuple[np.ndarray, numerics.Optimum]:
    """The minimum of `criterion` that lies downhill from `start`."""
    chart = CayleyChart(start)
    optimum = numerics.minimize(
        partial(chart.objective, criterion), [np.zeros(len(chart.upper[0]))], max_iterations=500
    )
    return chart.rotation(optimum.x), optimum


def search(
    criterion: Criterion, rows: np.ndarray, previous: np.ndarray | None, memory: Mapping[str, Any] | None
) -> tuple[np.ndarray, numerics.Optimum]:
    """The lowest minimum of a criterion that ignores the order and the signs of the columns.

    `rows` is the (T, n) window. `previous` and `memory` are the rotation and `Optimum.memory` of an earlier one.
    """
    n = rows.shape[1]
    chart = CayleyChart(np.eye(n))
    if memory and (memory["points"].shape[1] != len(chart.upper[0]) or np.abs(memory["points"]).max() > _FURTHEST):
        memory = None

    def start(k: int) -> list[np.ndarray]:
        origin = [np.eye(n), *scattered(n, 2 * n), previous][k]
        assert origin is not None
        return [chart.coordinates(descend(criterion, origin)[0])]

    starts = [partial(start, k) for k in range(1 + 2 * n + (previous is not None and not memory))]
    objective = partial(chart.objective, criterion)
    optimum = numerics.minimize(objective, starts, max_iterations=500, rows=rows, memory=memory, sweep=_SWEEP)
    return chart.rotation(optimum.x), optimum


class CayleyChart:
    """Cayley's coordinates, centre (I - K)^-1 (I + K) with K skew-symmetric.

    Givens angles would lose a direction wherever one of them nears a right angle.
    """

    def __init__(self, centre: np.ndarray) -> None:
        self.centre = centre
        self.upper, self.identity = np.triu_indices(len(centre), 1), np.eye(len(centre))

    def rotation(self, x: np.ndarray) -> np.ndarray:
        return self.centre @ (2 * self._inverse(x) - self.identity)

    def coordinates(self, rotation: np.ndarray) -> np.ndarray:
        """Those of the rotation with its columns ordered and signed to lie near the centre."""
        turn = self.centre.T @ align(rotation, self.centre)
        turn[:, turn.diagonal().argmin()] *= np.sign(np.linalg.det(turn))
        return 2 * np.linalg.solve(turn + self.identity, turn - self.identity)[self.upper]

    def objective(self, criterion: Criterion, x: np.ndarray) -> tuple[float, np.ndarray]:
        inverse = self._inverse(x)
        value, gradient = criterion(self.centre @ (2 * inverse - self.identity))
        by_skew = (self.centre @ inverse).T @ gradient @ inverse.T
        return value, (by_skew - by_skew.T)[self.upper]

    def _inverse(self, x: np.ndarray) -> np.ndarray:
        skew = np.zeros_like(self.centre)
        skew[self.upper] = x / 2
        return np.linalg.inv(self.identity - skew + skew.T)
