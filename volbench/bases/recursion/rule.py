"""An author's `start` and `step` as functions of vectors, which take numbers and symbols alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from volbench.api.errors import PluginError, unknown
from volbench.bases.recursion.day_inputs import Places, keywords
from volbench.bases.recursion.space import Layout, layout_of
from volbench.numerics.tracing.arrays import symbolic
from volbench.numerics.tracing.recording import for_symbols

#: What the recursion's matrix is. A variance is a number to the author, and a 1 by 1 matrix here.
Kind = Literal["covariance", "correlation", "variance"]


class Parameters:
    """The `p` of a step."""

    def __init__(self, keys: Sequence[str], arrays: Sequence[Any]) -> None:
        vars(self).update(zip(keys, arrays, strict=True))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise AttributeError(
            f"{unknown('parameter', name, vars(self))} Add it to estimates. For one of the shock law's, give this "
            'plugin itself estimation = "joint", and shocks that have it'
        )


@dataclass(frozen=True, eq=False)
class Rule:
    """The state is a vector: the lower triangle of the matrix, and then the entries of any further arrays.

    keys, parameters: the names and layout of the parameters. target: the layout of the target, or of several.
    width, inputs: of a day's row, which has the n residuals first, and the places of what the step reads of the rest.
    project: on simulated days, gives the step its inputs, so that a row is the residuals alone.
    """

    name: str
    kind: Kind
    n: int
    start: Callable[..., Any]
    step: Callable[..., Any]
    keys: Sequence[str]
    parameters: Layout
    target: Layout
    several_targets: bool
    width: int
    inputs: Places
    project: Callable[..., Any] | None = None

    def for_symbols(self) -> "Rule":
        return replace(
            self, start=for_symbols(self.start), step=for_symbols(self.step), project=for_symbols(self.project)
        )

    def first(self, values: np.ndarray, target: np.ndarray) -> tuple[Layout, list[Any]]:
        """The layout of the state, and its first arrays."""
        matrix, *further = _several(self.start(*self._given(values, target)))
        layout = layout_of((((self.n, self.n), "symmetric"), *((np.shape(array), None) for array in further)))
        return layout, self._checked("start", layout, [matrix, *further])

    def next(
        self, layout: Layout, values: np.ndarray, target: np.ndarray, state: np.ndarray, row: np.ndarray
    ) -> list[Any]:
        """The arrays of the state after a day with this row."""
        (p, given_target), (matrix, *further) = self._given(values, target), map(symbolic, layout.arrays(state))
        row = symbolic(row.copy())
        today = (matrix[0, 0], row[0]) if self.kind == "variance" else (matrix, row[: self.n])
        given = p, *today, given_target, *further
        inputs = self.project(*given) if self.project else keywords(self.inputs, row)
        if not isinstance(inputs, dict):
            raise PluginError(f"{self.name}: project must return a dict, with a day's row for each option of step.")
        return self._checked("step", layout, _several(self.step(*given, **inputs)))

    def shown(self, matrix: np.ndarray) -> np.ndarray:
        """The forecast that the state's matrix stands for."""
        if self.kind != "correlation":
            return matrix
        scales = 1 / np.sqrt(np.diagonal(matrix))
        return np.where(np.eye(self.n, dtype=bool), 1.0, matrix * np.outer(scales, scales))

    def _given(self, values: np.ndarray, target: np.ndarray) -> tuple[Parameters, Any]:
        targets = tuple(map(symbolic, self.target.arrays(target)))
        p = Parameters(self.keys, list(map(symbolic, self.parameters.arrays(values))))
        return p, targets if self.several_targets else targets[0]

    def _checked(self, method: str, layout: Layout, arrays: list[Any]) -> list[Any]:
        wanted = [() if self.kind == "variance" else (self.n, self.n), *(places.shape for places in layout.places[1:])]
        if (found := [None if array is None else np.shape(array) for array in arrays]) != wanted:
            what = "a number" if self.kind == "variance" else f"a matrix of the shape {wanted[0]}"
            further = f", and then further state of the shapes {wanted[1:]}, as start does" if wanted[1:] else ""
            got = (
                "nothing" if found == [None] else f"the shape {found[0]}" if len(found) == 1 else f"the shapes {found}"
            )
            method = "start, which by default gives the target," if method == "start" else method
            raise PluginError(f"{self.name}: {method} returned {got}. Return {what}{further}.")
        return arrays


def _several(returned: Any) -> list[Any]:
    return list(returned) if isinstance(returned, tuple) else [returned]
