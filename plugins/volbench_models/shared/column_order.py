"""A search that does not depend on the order of the columns.

A likelihood with several maxima may be the same in every order, but a search of it is not: Cholesky factors and
scattered starts single out a first column, and even a rounding error can send a long descent to another maximum. So the
search runs in an order that the data set, on numbers without their last digits, and its result is mapped back.
"""

from abc import abstractmethod
from dataclasses import replace
from typing import Self

import numpy as np

from volbench import numerics
from volbench_models.shared.likelihood import Memory
from volbench_models.shared.recursion import RecursionLikelihood
from volbench_models.shared.structures import Scalar


class OrderFreeLikelihood(RecursionLikelihood):
    """The rows must be of order one. A basis is a signed permutation matrix that acts as `rows @ basis`."""

    @abstractmethod
    def in_basis(self, rows: np.ndarray, basis: np.ndarray) -> Self:
        """The same likelihood for `rows`, which are this one's in `basis`."""

    @abstractmethod
    def mapped(self, x: np.ndarray, basis: np.ndarray, other: Self) -> np.ndarray:
        """The point x in the coordinates of `other`, which is this likelihood in `basis`."""

    @property
    def sign_free(self) -> bool:
        """Whether the model is also the same for a series turned upside down, such as an inverted exchange rate."""
        return self.terms == 2

    def search(self, previous: np.ndarray | None = None, memory: Memory | None = None) -> numerics.Optimum:
        """`maximise`, with the columns as they are."""
        return super().maximise(previous, memory)

    def maximise(self, previous: np.ndarray | None = None, memory: Memory | None = None) -> numerics.Optimum:
        if self.targeted and isinstance(self.structure, Scalar):  # A short search, in which all columns are alike.
            return self.search(previous, memory)
        basis = standard_basis(self.rows, self.sign_free)
        standard, start = self.in_basis(rounded(self.rows @ basis, 28), basis), None
        if previous is not None and previous.shape == self.lower.shape:
            start = rounded(self.mapped(previous, basis, standard), 20)
        best = standard.search(start, memory and self._recalled(memory, basis, standard))
        kept = best.memory and best.memory | {"basis": basis.astype(np.int8)}
        return replace(best, x=standard.mapped(best.x, basis.T, self), curvature=None, memory=kept)

    def _recalled(self, memory: Memory, basis: np.ndarray, standard: Self) -> Memory | None:
        """A memory stays in the basis of its search. In a new basis, its curvature has to be measured again."""
        old = memory.get("basis")
        if old is None or old.shape != basis.shape:
            return None
        if (old == basis).all():
            return memory
        old = old.astype(float)
        earlier = self.in_basis(self.rows @ old, old)
        moved = np.array([earlier.mapped(x, old.T @ basis, standard) for x in memory["points"]])
        return {key: value for key, value in memory.items() if key != "factors"} | {"points": moved}


def triangular(factors: np.ndarray) -> np.ndarray:
    """Lower triangular L with L L' = F F' and no negative diagonal, for (..., n, n) F that may be singular."""
    lower = np.linalg.qr(factors.swapaxes(-1, -2))[1].swapaxes(-1, -2)
    return np.where(np.diagonal(lower, axis1=-2, axis2=-1)[..., None, :] < 0, -lower, lower)


def standard_basis(rows: np.ndarray, sign_free: bool) -> np.ndarray:
    """The columns in the order of their kurtosis and, if signs are free, all skewed to the left."""
    squares = rows * rows
    order = np.argsort((squares * squares).sum(axis=0) / squares.sum(axis=0) ** 2)
    return np.diag(np.where(sign_free & ((squares * rows).sum(axis=0) > 0), -1.0, 1.0))[:, order]


def rounded(values: np.ndarray, bits: int) -> np.ndarray:
    """To so many binary places, which leaves no trace of the order in which sums were taken."""
    return np.rint(values * 2.0**bits) / 2.0**bits
