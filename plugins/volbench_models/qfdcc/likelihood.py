"""QFDCC's parameter matrices and its second-stage likelihood."""

from collections.abc import Callable, Iterable
from functools import cache, cached_property, partial
from typing import Any, Self

import numpy as np

from volbench import numerics
from volbench_models.dcc.likelihood import DccLikelihood, dcc_guesses
from volbench_models.shared.column_order import OrderFreeLikelihood
from volbench_models.shared.likelihood import Start
from volbench_models.shared.stationarity import stationarity_barrier
from volbench_models.shared.structures import Structure, carry, carry_backward

NESTED = {"diagonal": (), "within": ("diagonal",), "between": ("diagonal",), "block": ("within", "between")}
_EDGE = 1e-3
_SWEEP = 0.012


class Grouped(Structure):
    """Symmetric A, G, B and C that are constant on blocks of assets.

    Its values are (terms + 1, groups + blocks): for each matrix the groups' diagonal values, then those of `blocks`.
    A group's (a, g / sqrt 2, b, c) is a point on the unit sphere, and its coordinates are that point's angles.
    """

    def __init__(self, entries: numerics.Entries, terms: int, form: str, group_of: np.ndarray) -> None:
        super().__init__(entries, terms)
        self.form, self.group_of, sizes = form, group_of, np.bincount(group_of)
        self.groups = len(sizes)
        within = [(g, g) for g in range(self.groups) if sizes[g] > 1] if form in ("within", "block") else []
        between = [(g, h) for g in range(self.groups) for h in range(g)] if form in ("between", "block") else []
        self.blocks = within + between
        self.split = terms * self.groups
        self._stretch = np.array([1, np.sqrt(2), 1, 1] if terms == 3 else [1.0, 1.0, 1.0])[:, None]

    def restricted(self, form: str, asymmetric: bool) -> "Grouped":
        return Grouped(self.entries, 2 + asymmetric, form, self.group_of)

    @property
    def size(self) -> int:
        return self.split + (self.terms + 1) * len(self.blocks)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        # Without a bound, C's other values could dwarf the fixed diagonal and so free the common scale again.
        upper = np.r_[np.full(self.split, np.pi / 2 - _EDGE), np.ones(self.size - self.split)]
        return -upper, upper

    def values(self, x: np.ndarray) -> np.ndarray:
        angles = x[: self.split].reshape(self.terms, self.groups)
        sphere = np.ones((self.terms + 1, self.groups))
        sphere[1:] = np.cos(angles).cumprod(axis=0)
        sphere[:-1] *= np.sin(angles)
        return np.hstack([self._stretch * sphere, x[self.split :].reshape(self.terms + 1, -1)])

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `values`."""
        sphere = values[:, : self.groups] / self._stretch
        rest = np.sqrt((sphere[::-1] ** 2).cumsum(axis=0)[::-1])
        return np.r_[np.arctan2(sphere[:-1], rest[1:]).ravel(), values[:, self.groups :].ravel()]

    def matrices(self, values: np.ndarray) -> np.ndarray:
        """The matrices, or only their diagonals if there is nothing else."""
        return (values @ self._basis).reshape(-1, self.n, self.n) if self.blocks else values[:, self.group_of]

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        return self.matrices(values) if self.blocks else self.entries.outer(self.matrices(values))

    def backward(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        values = self.values(x)
        if self.blocks:
            over_values = gradient.reshape(len(values), -1) @ self._basis.T
        else:
            over_values = self.entries.outer_backward(self.matrices(values), gradient) @ self._members.T
        angles = x[: self.split].reshape(self.terms, self.groups)
        over_own = over_values[:, : self.groups]
        later = (over_own * values[:, : self.groups])[:0:-1].cumsum(axis=0)[::-1]
        over_angles = (over_own * self._stretch)[:-1] * np.cos(angles).cumprod(axis=0) - later * np.tan(angles)
        return np.concatenate([over_angles.ravel(), over_values[:, self.groups :].ravel()])

    @cached_property
    def _members(self) -> np.ndarray:
        return (self.group_of == np.arange(self.groups)[:, None]).astype(float)

    @cached_property
    def _basis(self) -> np.ndarray:
        """The places that each value fills, as flattened matrices of ones and zeros."""
        crossed = [np.outer(self._members[g], self._members[h]) * (1 - np.eye(self.n)) for g, h in self.blocks]
        places = [*map(np.diag, self._members), *(np.maximum(block, block.T) for block in crossed)]
        return np.reshape(places, (len(places), -1))


class QfdccLikelihood(OrderFreeLikelihood):
    """The DCC recursion with the intercept C'SC."""

    correlation = True
    structure: Grouped

    def __init__(self, z: np.ndarray, weights: np.ndarray | None, structure: Grouped) -> None:
        super().__init__(z, weights, asymmetric=structure.terms == 3, composite=False, shrinkage=0.0)
        self.use(structure)
        self.constrained = bool(structure.blocks)  # On the diagonal alone, the sphere keeps it stationary.
        self.reach, self.sweep = (np.inf, 0.0) if structure.blocks else (20, _SWEEP)
        self._solved: dict[tuple[str, bool], np.ndarray] = {}

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        coefficients = self.structure.coefficients(self.structure.values(x))
        return carry(self.entries, coefficients[-1:], self.moments[:1]), coefficients[:-1]

    def backward(
        self, x: np.ndarray, coefficients: np.ndarray, over_intercept: np.ndarray, over_coefficients: np.ndarray
    ) -> np.ndarray:
        last = self.structure.coefficients(self.structure.values(x)[-1:])
        over_last = carry_backward(self.entries, last, self.moments[:1], over_intercept)
        return self.structure.backward(x, np.concatenate([over_coefficients, over_last]))

    def barrier(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = stationarity_barrier(self.structure.matrices(self.structure.values(x)[:-1]))
        return value, self.structure.backward(x, np.concatenate([gradient, 0 * gradient[:1]]))

    def params(self, x: np.ndarray) -> dict[str, Any]:
        return dict(zip("agbc" if self.terms == 3 else "abc", self.structure.values(x), strict=True))

    def canonical(self, x: np.ndarray) -> np.ndarray:
        """The sign of each matrix is free: make its first value positive."""
        signs = np.where(self.structure.values(x)[:, 0] < 0, -1, 1)
        return x * np.r_[signs[:-1].repeat(self.structure.groups), signs.repeat(len(self.structure.blocks))]

    def revive(self, x: np.ndarray) -> np.ndarray:
        news = np.arange(len(x)) < self.structure.split - self.structure.groups
        return np.where(news & (np.abs(x) < 0.01), 0.01, x)

    def pinned(self, x: np.ndarray) -> np.ndarray:
        """The likelihood is even in each matrix, so a zero matrix is a boundary too."""
        zero = np.abs(self.structure.values(x)).max(axis=1) < _EDGE
        return (
            super().pinned(x) | np.r_[zero[:-1].repeat(self.structure.groups), zero.repeat(len(self.structure.blocks))]
        )

    def damped(self, x: np.ndarray, factor: float) -> np.ndarray:
        values = self.structure.values(x)
        values[:-1] *= factor
        own = values[:, : self.structure.groups]
        own[-1] = np.sqrt(np.maximum(1 - factor**2 * (1 - own[-1] ** 2), 0))
        return self.structure.coordinates(values)

    @property
    def sign_free(self) -> bool:
        return False

    def in_basis(self, rows: np.ndarray, basis: np.ndarray) -> Self:
        """The groups are numbered in the order in which their assets come."""
        groups = self.structure.group_of[basis.argmax(axis=0)].tolist()
        group_of = np.array([list(dict.fromkeys(groups)).index(group) for group in groups])
        return type(self)(rows, self.weights, Grouped(self.entries, self.terms, self.structure.form, group_of))

    def mapped(self, x: np.ndarray, basis: np.ndarray, other: Self) -> np.ndarray:
        own, source = self.structure, np.empty(self.structure.groups, dtype=int)
        source[other.structure.group_of] = own.group_of[basis.argmax(axis=0)]
        blocks = [own.blocks.index((max(source[[g, h]]), min(source[[g, h]]))) for g, h in other.structure.blocks]
        angles, rest = x[: own.split].reshape(self.terms, -1), x[own.split :].reshape(self.terms + 1, -1)
        return np.r_[angles[:, source].ravel(), rest[:, blocks].ravel()]

    def starts(self) -> list[Start]:
        """The maxima of the nested models, so that a structure never scores below one that it nests."""
        structure, asymmetric = self.structure, self.terms == 3
        nested = [(form, asymmetric) for form in NESTED[structure.form]]
        if asymmetric:
            nested.append((structure.form, False))
        finders: list[Callable[[], np.ndarray]] = [partial(self._lift, *choice) for choice in nested]
        if structure.form == "diagonal":
            finders = [*finders, cache(lambda: self._from_dcc(*self._dcc_maximum()))]
        guesses = dcc_guesses(self.n) if structure.form == "diagonal" else []
        points: list[Callable[[], np.ndarray]] = [*finders, *(partial(self._from_dcc, a, b) for a, b in guesses)]
        return [
            *(partial(self._start, point, revived=True) for point in points),
            *(partial(self._start, point, revived=False) for point in finders),
        ]

    def _start(self, find: Callable[[], np.ndarray], *, revived: bool) -> Iterable[np.ndarray]:
        """A point moved off its saddle, or the point itself if that differs."""
        x = find()
        if not revived and (self.revive(x) == x).all():
            return []
        x = self.revive(x) if revived else x
        return self.inside(x) if self.constrained else [x]

    def _dcc_maximum(self) -> np.ndarray:
        dcc = DccLikelihood(self.rows)
        return dcc.structure.values(dcc.maximise().x)

    def _from_dcc(self, a: float, b: float) -> np.ndarray:
        roots = np.sqrt([a, a / 5, b * 0.99, 1 - a - b] if self.terms == 3 else [a, b, 1 - a - b])
        return self.structure.coordinates(np.outer(roots, np.ones(self.structure.groups)))

    def _lift(self, form: str, asymmetric: bool) -> np.ndarray:
        structure, nested = self.structure, self.structure.restricted(form, asymmetric)
        if (form, asymmetric) not in self._solved:
            likelihood = QfdccLikelihood(self.rows, None, nested)
            likelihood._solved = self._solved
            self._solved[form, asymmetric] = nested.values(likelihood.search().x)
        values = np.zeros((self.terms + 1, structure.groups + len(structure.blocks)))
        rows = [0, 2, 3] if nested.terms < self.terms else list(range(self.terms + 1))
        columns = [*range(nested.groups), *(nested.groups + structure.blocks.index(block) for block in nested.blocks)]
        values[np.ix_(rows, columns)] = self._solved[form, asymmetric]
        return structure.coordinates(values)
