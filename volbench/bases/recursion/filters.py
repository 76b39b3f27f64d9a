"""A rule run over many days or many paths: as the author wrote it, or compiled. Neither shows a step any later row."""

import inspect
import math
import traceback
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from volbench.api.errors import PluginError
from volbench.api.stepper import Stepper
from volbench.bases.recursion.day_inputs import DayInputs
from volbench.bases.recursion.rule import Rule
from volbench.numerics import gaussian_terms
from volbench.numerics.kernels.simd import WIDTH
from volbench.numerics.tracing import linalg
from volbench.numerics.tracing.arrays import Symbols, symbolic
from volbench.numerics.tracing.graph import Graph, Op, Untraceable, apply, divide
from volbench.numerics.tracing.program import Carried, Program
from volbench.numerics.tracing.recording import along_branches

# The product of this many volatilities cannot leave the range of a double.
_FACTORS = 16
_TRIAL_DAYS = 4
# The comparison with the plain step takes so many days of the window, and so many days on which a crash is made up.
_COMPARED_DAYS, _CRASHES, _CRASH_SIZE = 1000, 32, 8.0
_ROUNDING = 1e-7


class PlainFilter:
    """Calls the author's functions day by day, so that a debugger can stop in them.

    `values` are the parameters as a vector, and `target` is one too. `rows` are (days, width), as the rule has them.
    """

    def __init__(self, rule: Rule, values: np.ndarray, target: np.ndarray) -> None:
        self.rule, self.state = rule, rule.first(values, target)[0]
        self._matrix = self.state.places[0]

    def matrices(self, values: np.ndarray, target: np.ndarray, rows: np.ndarray, first: int = 0) -> np.ndarray:
        """The forecasts for the rows from `first` on, and tomorrow's."""
        with np.errstate(all="ignore"):
            return np.array(
                [self.rule.shown(state[self._matrix]) for state in self._states(values, target, rows)[first:]]
            )

    def terms(self, values: np.ndarray, target: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each day's log det H and e'H^-1 e for each of (m, k) `values`, as (m, days). NaN if H is not definite."""
        found = np.array(
            [gaussian_terms(self.matrices(own, target, rows[:-1]), rows[:, : self.rule.n]) for own in values]
        )
        return found[:, 0], found[:, 1]

    def advance(
        self, values: np.ndarray, target: np.ndarray, states: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The next (size, paths) states after (width, paths) rows, and their (n, n, paths) forecasts."""
        pairs = zip(np.broadcast_to(states, (len(states), rows.shape[1])).T, rows.T, strict=True)
        after = np.column_stack([self._next(values, target, state, row) for state, row in pairs])
        return after, np.stack([self.rule.shown(state[self._matrix]) for state in after.T], axis=2)

    def verify(self, values: np.ndarray, target: np.ndarray, rows: np.ndarray) -> None:
        """Refuse a step that this filter would not run as it is written. A plain one checks each day as it goes."""

    def last_state(self, values: np.ndarray, target: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self._states(values, target, rows)[-1]

    def _states(self, values: np.ndarray, target: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
        states = [self._vector("start", self.rule.first(values, target)[1])]
        for row in rows:
            states.append(self._next(values, target, states[-1], row))
        return states

    def _next(self, values: np.ndarray, target: np.ndarray, state: np.ndarray, row: np.ndarray) -> np.ndarray:
        try:
            return self._vector("step", self.rule.next(self.state, values, target, state, row))
        except np.linalg.LinAlgError:
            terms = gaussian_terms(state[self._matrix][None], row[None, : self.rule.n])
            if np.isfinite(state).all() and np.isfinite(terms[0]).all():
                raise
            return np.full_like(state, np.nan)  # The matrix was no covariance, which is reported with its day.

    def _vector(self, method: str, arrays: Sequence[Any]) -> np.ndarray:
        matrix = np.asarray(arrays[0], dtype=float)
        if (np.abs(matrix - matrix.T) > _ROUNDING * np.abs(matrix).max()).any():
            raise PluginError(
                f"{self.rule.name}: {method} returned a matrix that is not symmetric. Check its transposes."
            )
        return self.state.flat(arrays)

    def __deepcopy__(self, _memo: Any) -> "PlainFilter":
        return self


class CompiledFilter(PlainFilter):
    """Traces the author's functions once. The trace holds one triangle of the matrix, and nothing outside the step."""

    def __init__(self, rule: Rule, values: np.ndarray, target: np.ndarray, rows: np.ndarray) -> None:
        super().__init__(rule, values, target)
        # An ordinary mistake is best told by the ordinary exception, so a plain run comes first.
        super().matrices(values, target, rows[:_TRIAL_DAYS])
        try:
            self._trace(rule.for_symbols())
        except Exception as error:
            raise PluginError(_not_compiled(rule, error)) from error
        self._verified = False

    def verify(self, values: np.ndarray, target: np.ndarray, rows: np.ndarray) -> None:
        """Each day starts from the plain step's state, so that rounding cannot build up."""
        if self._verified:
            return
        rows, random = rows[:_COMPARED_DAYS], np.random.default_rng(0)
        signs = np.vstack([np.ones(self.rule.n), random.choice([-1, 1], (_CRASHES // 2 - 1, self.rule.n))])
        crashes = _CRASH_SIZE * random.uniform(0.5, 1, (_CRASHES, 1)) * np.vstack([signs, -signs])
        inputs = rows[random.integers(len(rows), size=_CRASHES), self.rule.n :]
        crashes = np.hstack([crashes * rows[:, : self.rule.n].std(axis=0), inputs])
        with np.errstate(all="ignore"):
            states = np.column_stack(self._states(values, target, rows))
            after_crashes = super().advance(values, target, states[:, :1], crashes.T)[0]
            before = np.hstack([states[:, :-1], states[:, :1].repeat(_CRASHES, axis=1)])
            found = self.advance(values, target, before, np.vstack([rows, crashes]).T)[0]
            found = np.column_stack([self.last_state(values, target, rows[:0]), found])
            expected = np.hstack([states, after_crashes])
            differs = np.abs(found - expected) > _ROUNDING * np.abs(expected).max(axis=0)
        if differs.any():
            raise PluginError(
                f"{self.rule.name}: its step gave other matrices when compiled. Draw nothing at random, keep no state "
                "outside the arguments, and join comparisons with | and &, since NumPy's + of two is not their sum. "
                "With compiled=false it runs as written."
            )
        self._verified = True

    def _trace(self, rule: Rule) -> None:
        graph = self._graph = Graph(Symbols)
        sizes = rule.parameters.size, rule.target.size, self.state.size, rule.width
        values, target, state, row = (np.array(graph.inputs(size), dtype=object) for size in sizes)
        self._fixed, self._before, self._row = graph.places([*values, *target]), graph.places(state), graph.places(row)

        def vector(arrays: Callable[[], list[Any]]) -> list[Any]:
            with np.errstate(all="ignore"):
                return along_branches(graph, lambda: list(self.state.flat(arrays(), object)))

        # What reads today's matrix comes first in the graph, so that tomorrow's can take its registers.
        today = symbolic(state[self._matrix])
        self._today = graph.places(self._triangle(today))
        self._terms = graph.places(_terms(today, row[: rule.n], correlation=rule.kind == "correlation"))
        first = vector(lambda: rule.first(values, target)[1])
        after = vector(lambda: rule.next(self.state, values, target, state, row))
        self._carried = list(map(Carried, self._before, graph.places(first), graph.places(after)))
        self._tomorrow = graph.places(self._triangle(symbolic(np.array(after, dtype=object)[self._matrix])))

    def _triangle(self, matrix: np.ndarray) -> np.ndarray:
        return self.rule.shown(matrix)[np.tril_indices(self.rule.n)]

    @cached_property
    def _over_days(self) -> Program:
        return Program(self._graph, self._fixed, self._row, self._carried, self._today, Op.READ_SHARED, Op.WRITE_FIRST)

    @cached_property
    def _over_values(self) -> Program:
        return Program(self._graph, self._fixed, self._row, self._carried, self._terms, Op.READ_SHARED, Op.WRITE_LANES)

    @cached_property
    def _over_paths(self) -> Program:
        outputs = [state.after for state in self._carried]
        if self.rule.kind == "correlation":
            outputs += self._tomorrow
        return Program(
            self._graph, self._fixed, [*self._before, *self._row], (), outputs, Op.READ_LANES, Op.WRITE_LANES
        )

    def matrices(self, values: np.ndarray, target: np.ndarray, rows: np.ndarray, first: int = 0) -> np.ndarray:
        padded = np.vstack([rows, np.zeros(self.rule.width)])
        return self._over_days.run(np.r_[values, target][:, None], padded, len(padded))[0][first:].take(self._matrix, 1)

    def terms(self, values: np.ndarray, target: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fixed = np.zeros((len(self._fixed), WIDTH))
        fixed[values.shape[1] :] = target[:, None]
        log_dets, distances = np.empty((2, len(values), len(rows)))
        for at in range(0, len(values), WIDTH):
            some = slice(at, at + WIDTH)
            lanes = len(values[some])
            fixed[: values.shape[1]] = values[at, :, None]
            fixed[: values.shape[1], :lanes] = values[some].T
            found = self._over_values.run(fixed, rows, len(rows))[0][:, :, :lanes].transpose(0, 2, 1)
            distances[some], log_dets[some] = found[0], 2 * np.log(found[1:].copy()).sum(axis=0)
        return log_dets, distances

    def last_state(self, values: np.ndarray, target: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self._over_days.run(np.r_[values, target][:, None], rows, len(rows))[1]

    def advance(
        self, values: np.ndarray, target: np.ndarray, states: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        paths, size = rows.shape[1], self.state.size
        blocks = -(-paths // WIDTH)
        source = np.empty((size + len(rows), blocks * WIDTH))
        source[:size, :paths], source[size:, :paths] = states, rows
        source[:, paths:] = source[:, :1]
        found = self._over_paths.run(np.r_[values, target][:, None], source, blocks)[0].reshape(-1, blocks * WIDTH)
        shown = found[size:] if self.rule.kind == "correlation" else found
        return found[:size, :paths], shown[self._matrix, :paths]


class Paths(Stepper):
    """From the `state` before the day `day`. Without `inputs` the filter's rule needs none."""

    def __init__(
        self,
        own: PlainFilter,
        values: np.ndarray,
        target: np.ndarray,
        state: np.ndarray,
        inputs: DayInputs | None,
        day: int,
    ) -> None:
        self._filter, self._values, self._target, self._states = own, values, target, state[:, None]
        self._inputs, self._day = inputs, day

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        rows = np.reshape(residuals, (len(residuals), -1))
        rows = (self._inputs.on_paths(rows, self._day) if self._inputs else rows).T
        self._day += 1
        self._states, matrices = self._filter.advance(self._values, self._target, self._states, rows)
        return matrices[0, 0] if self._filter.rule.kind == "variance" else matrices.transpose(2, 0, 1)


def _terms(matrix: np.ndarray, row: np.ndarray, *, correlation: bool) -> list[Any]:
    """e'H^-1 e, and numbers whose product is the root of det H. For correlations, H is the matrix scaled to them."""
    lower, pivots = linalg.ldl(matrix)
    scales = [apply(Op.SQRT, entry) if correlation else 1.0 for entry in matrix.diagonal()]
    solved = linalg.forward(lower, (row * np.array(scales, dtype=object))[:, None])[:, 0]
    distance = sum(x * divide(x, pivot) for x, pivot in zip(solved, pivots, strict=True))
    roots = [apply(Op.SQRT, pivot) for pivot in pivots]
    groups = [slice(at, at + _FACTORS) for at in range(0, len(roots), _FACTORS)]
    return [distance, *(divide(math.prod(roots[group]), math.prod(scales[group])) for group in groups)]


def _not_compiled(rule: Rule, error: BaseException) -> str:
    file = getattr(inspect.unwrap(rule.step), "__code__", None)
    frames = [
        frame for frame in traceback.extract_tb(error.__traceback__) if file and frame.filename == file.co_filename
    ]
    place = f" at line {frames[-1].lineno} of {Path(frames[-1].filename).name}" if frames else ""
    if frames and frames[-1].line:
        place += f", `{frames[-1].line}`"
    cause = next(
        (e for e in (error, error.__cause__) if isinstance(e, Untraceable)), f"{type(error).__name__}: {error}"
    )
    return (
        f"{rule.name} cannot be compiled{place}: {str(cause).rstrip('.')}. Write that line another way, or give the "
        "model the option compiled=false, which runs it as written and far more slowly."
    )
