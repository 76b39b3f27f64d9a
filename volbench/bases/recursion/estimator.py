"""What the three kinds of recursion share: from an author's class to its fit, its filter and its standard errors."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from volbench import numerics
from volbench.api.capabilities import can
from volbench.api.errors import InputError, PluginError
from volbench.api.fit import Fit, Uncertainty
from volbench.api.input_options import takes
from volbench.api.parameter import Parameter
from volbench.api.plugin import Plugin, part
from volbench.api.shocks import Shocks
from volbench.api.stepper import Stepper
from volbench.bases.recursion.day_inputs import DayInputs, keywords
from volbench.bases.recursion.declarations import check_declarations
from volbench.bases.recursion.filters import CompiledFilter, Paths, PlainFilter
from volbench.bases.recursion.likelihood import Likelihood
from volbench.bases.recursion.rule import Kind, Parameters, Rule
from volbench.bases.recursion.space import Space, layout_of, number_names, parameter_layout
from volbench.numerics.laws.window import MatrixWindow

MOST_ASSETS, MOST_PARAMETERS = 100, 500
_KEPT_FILTERS = 64
# Tracing takes as long as several refits. Each run empties this, since a step may read a constant that was edited.
_compiled: dict[Any, CompiledFilter] = {}


class Stepped(Plugin):
    """The part of a recursion that its author writes. The base classes say what the matrix is."""

    #: The parameters to estimate, by name.
    estimates: ClassVar[Mapping[str, Parameter]] = {}
    #: The names of parameters whose sum must stay below 1, or those names with the weight of each in the sum.
    sum_below_one: ClassVar[Sequence[str] | Mapping[str, float]] = ()
    _kind: ClassVar[Kind]
    _not_of_rows: ClassVar[tuple[str, ...]] = ("step", "target")

    if TYPE_CHECKING:  # Each kind has the option from elsewhere.
        shocks: str
    estimation: Literal["two-step", "joint"] = Field(
        default="two-step", description="Joint maximises the likelihood of the law in shocks, over its parameters too."
    )
    fixed: dict[str, float] = Field(default={}, description="Parameters to hold at these values, by name.")
    compiled: bool = Field(default=True, description="False runs the step as written, slowly, as for a debugger.")

    @staticmethod
    @abstractmethod
    def step(p: Any, h: Any, e: Any, target: Any) -> Any:
        """Tomorrow's `h` from today's `h` and residuals `e`, under the parameters `p` and the window's `target`.

        If `start` gives further state, that follows as further arguments, and the step returns a tuple likewise.
        A keyword argument that is named as an option of the type `Input` gets today's row of that input.
        """

    @staticmethod
    def start(p: Any, target: Any) -> Any:
        """The first day's `h` under the parameters `p`, or a tuple of it and further state. By default the `target`."""
        return target[0] if isinstance(target, tuple) else target

    @staticmethod
    def target(residuals: np.ndarray) -> Any:
        """What the step takes from the window's `residuals`: an array or a tuple of them. By default the mean e e'."""
        return residuals.T @ residuals / len(residuals)

    @staticmethod
    def constraints(p: Any) -> Any:
        """Further numbers that the search must keep positive, as a function of the parameters `p`."""
        return ()

    @staticmethod
    def project(p: Any, h: Any, e: Any, target: Any) -> dict[str, Any] | None:
        """By option, the inputs of a simulated day. `p`, `h`, `e` and `target` are as for `step`.

        Without it the host projects series, and a step that reads covariances or bars looks only one day ahead.
        """
        return None

    def _projects(self, option: str) -> bool:
        return super()._projects(option) or (self.project is not Stepped.project and takes(self.step, option))

    def _joint_law(self) -> Shocks | None:
        """The shock law whose likelihood is maximised, unless that is the Gaussian one."""
        law = part(self.shocks, Shocks)
        return law if self.estimation == "joint" and can(law, "log_density") else None

    def _nulls(self) -> Iterator[Self]:
        """For each parameter that declares a null value, this plugin with the parameter held there."""
        for name, parameter in self.estimates.items():
            if parameter.null is not None and name not in self.fixed:
                yield self.model_copy(update={"fixed": self.fixed | {name: parameter.null}})

    def _check(self, n_obs: int, n: int) -> None:
        _compiled.clear()
        if n > MOST_ASSETS:
            raise InputError(f"a model written as a step takes up to {MOST_ASSETS} assets, and the data has {n}.")
        check_declarations(self, Stepped, self._weights)
        self._inputs(n)
        law, named = self._joint_law(), part(self.shocks, Shocks)
        if self.estimation == "joint" and not (law or named.name == "normal"):
            raise InputError(
                f'estimation = "joint" needs a shock law with a density, and {named.name} has none. Set shocks = "t", '
                "or leave estimation out."
            )
        if law is None or law.estimates:
            estimates = {**self.estimates, **(law.estimates if law else {})}
            size = len(self._space(estimates, np.ones(n), bounded=False).free)
            if size > min(MOST_PARAMETERS, n_obs * n // 2):
                raise InputError(
                    f"it has {size:,} parameters for {n} assets. The limit is {MOST_PARAMETERS}, and half the window's "
                    f"{n_obs * n:,} returns. Use fewer assets, or a longer window."
                )

    def _estimate(self, rows: np.ndarray, start: Fit | None) -> Fit:
        """`rows` are (T, n), also for a margin."""
        inputs = self._inputs(rows.shape[1])
        law, targets = self._joint_law(), self._targets(inputs.beside(rows), inputs)
        state: dict[str, Any] = {
            "targets": list(map(np.asarray, targets)) if isinstance(targets, tuple) else np.asarray(targets),
            "volatilities": np.sqrt(np.mean(rows**2, axis=0)),
            "law": {} if law is None else start.state["law"] if start else self._law_starts(law, rows),
        }
        likelihood = self._likelihood(state, rows)
        space = likelihood.space
        best = likelihood.maximum(start.state["memory"] if start else None)
        likelihood.verify(best.x)
        params, names = space.params(space.values(best.x)), space.names
        bound = [names[i] for i in space.free if best.x[i] in (space.lower[i], space.upper[i])]
        if best.on_barrier:
            bound.append("a constraint" if self._has_constraints else f"{' + '.join(self._weights)} < 1")
        state |= {key: params.pop(key) for key in state["law"]}
        state |= {
            "x": best.x,
            "memory": best.memory,
            "loss": best.value,
            "on_barrier": best.on_barrier,
            "bounds": bound,
        }
        own = sum(names[i].partition("[")[0] in params for i in space.free)
        return Fit(
            params,
            state=state | {"law_size": len(space.free) - own},
            iterations=best.iterations,
            n_params=own,
            n_moments=self._moments(likelihood),
            **numerics.fit_status([] if best.converged else [self.name], bound),
        )

    def _moments(self, likelihood: Likelihood) -> int:
        """The first target's numbers count if the step reads any target, and not if one only starts the recursion.

        Further targets are mostly derived from the first, as its root is.
        """
        rule, values = likelihood.filter.rule, likelihood.space.values(likelihood.space.start)
        layout, first = rule.first(values, likelihood.target)
        with np.errstate(all="ignore"):
            one, other = (
                layout.flat(
                    rule.next(layout, values, scale * likelihood.target, layout.flat(first), likelihood.rows[0])
                )
                for scale in (1, 1.1)
            )
        if np.array_equal(one, other):
            return 0
        places = rule.target.places[0]
        unit_diagonal = self._kind == "correlation" and places.shape == (rule.n, rule.n)
        return int(np.count_nonzero(likelihood.target[np.unique(places)])) - rule.n * unit_diagonal

    def _matrices(self, fit: Fit, rows: np.ndarray, first: int = 0) -> np.ndarray:
        wide = (inputs := self._inputs(rows.shape[1])).beside(rows)
        own, values, target = self._fitted(fit, wide, inputs)
        return own.matrices(values, target, wide, first)

    def _stepper(self, fit: Fit, rows: np.ndarray) -> Stepper:
        wide = (inputs := self._inputs(rows.shape[1])).beside(rows)
        own, values, target = self._fitted(fit, wide, inputs)
        state = own.last_state(values, target, wide)
        if self.project is Stepped.project:
            return Paths(own, values, target, state, inputs, len(rows))
        projecting = self._fitted(fit, rows, DayInputs(self, inputs.n, ()), self.project)[0]
        projecting.verify(values, target, rows)
        return Paths(projecting, values, target, state, None, len(rows))

    def _inputs(self, n: int) -> DayInputs:
        return DayInputs(self, n, (self.step, self.target))

    def _uncertainty(self, fit: Fit, rows: np.ndarray, first: numerics.FirstStage) -> Uncertainty:
        return self._likelihood(fit.state, rows).uncertainty(fit.state["x"], fit.state["on_barrier"], first)

    def _named(self, fit: Fit) -> dict[str, float]:
        n = len(fit.state["volatilities"])
        layout = parameter_layout(self.estimates, n)
        values = layout.flat([fit.params[key] for key in self.estimates]).tolist()
        return dict(zip(number_names(self.estimates, layout, self._assets_or_places(n)), values, strict=True))

    def _persistence(self, fit: Fit) -> float | None:
        weights = self._weights.items()
        return float(np.max(sum(weight * fit.params[name] for name, weight in weights))) if weights else None

    def _assets_or_places(self, n: int) -> Sequence[str]:
        return getattr(self, "assets", ()) or list(map(str, range(n)))

    @property
    def _weights(self) -> Mapping[str, float]:
        given = self.sum_below_one
        return given if isinstance(given, Mapping) else dict.fromkeys([given] if isinstance(given, str) else given, 1.0)

    @property
    def _has_constraints(self) -> bool:
        return self.constraints is not Stepped.constraints

    def _targets(self, wide: np.ndarray, inputs: DayInputs) -> Any:
        residuals = wide[:, 0] if self._kind == "variance" else wide[:, : inputs.n]
        return self.target(residuals.copy(), **keywords(inputs.places(self.target), wide))

    def _law_starts(self, law: Shocks, rows: np.ndarray) -> dict[str, Any]:
        """What the law declares, or else its own estimates under a constant covariance."""
        if law.estimates:
            return dict.fromkeys(law.estimates)
        constant = np.repeat((rows.T @ rows / len(rows))[None], len(rows), axis=0)
        return dict(law.fit(MatrixWindow(rows, lambda: constant)).params)

    def _estimates(self, state: Mapping[str, Any]) -> dict[str, Parameter]:
        """The author's, and those of a joint fit's law."""
        law = self._joint_law()
        of_law = {} if law is None else law.estimates or {key: Parameter(x) for key, x in state["law"].items()}
        if shared := of_law.keys() & self.estimates.keys():
            raise PluginError(f"{self.name}: its shock law estimates {min(shared)} too. Rename or remove the model's.")
        return {**self.estimates, **of_law}

    def _space(self, estimates: Mapping[str, Parameter], volatilities: np.ndarray, bounded: bool = True) -> Space:
        """Unless `bounded`, a parameter with a unit may be held at any value, since its bounds are not known yet."""
        if not bounded:
            estimates = {k: Parameter(x.start, shape=x.shape) if x.unit else x for k, x in estimates.items()}
        return Space(estimates, self._assets_or_places(len(volatilities)), volatilities, self.fixed)

    def _fitted(
        self, fit: Fit, wide: np.ndarray, inputs: DayInputs, project: Any = None
    ) -> tuple[PlainFilter, np.ndarray, np.ndarray]:
        """The filter reads the fit's parameters and not its coordinates, so that a caller may change them."""
        estimates, known = self._estimates(fit.state), {**fit.state, **fit.params}
        values = parameter_layout(estimates, inputs.n).flat([known[key] for key in estimates])
        own, target = self._filter(estimates, fit.state["targets"], values, wide, inputs, project)
        return own, values, target

    def _filter(
        self,
        estimates: Mapping[str, Parameter],
        stored: Any,
        values: np.ndarray,
        wide: np.ndarray,
        inputs: DayInputs,
        project: Any = None,
    ) -> tuple[PlainFilter, np.ndarray]:
        """With the `stored` target as a vector."""
        import numba

        n, several = inputs.n, isinstance(stored, list)
        targets, parameters = stored if several else [stored], parameter_layout(estimates, n)
        layout = layout_of(tuple((x.shape, "symmetric" if _symmetric(x) else None) for x in targets))
        read = inputs.width, inputs.places(self.step), project
        rule = Rule(
            self.name, self._kind, n, self.start, self.step, list(estimates), parameters, layout, several, *read
        )
        target, cls = layout.flat(targets), type(self)
        if not self.compiled or numba.config.DISABLE_JIT:
            return PlainFilter(rule, values, target), target
        written = cls, cls.step, cls.start, project and cls.project, self.model_dump_json()
        key = *written, tuple(self._assets_or_places(n)), parameters, layout, tuple(inputs.shapes)
        if (found := _compiled.get(key)) is None:
            if len(_compiled) >= _KEPT_FILTERS:
                _compiled.clear()
            found = _compiled[key] = CompiledFilter(rule, values, target, wide)
        return found, target

    def _likelihood(self, state: Mapping[str, Any], rows: np.ndarray) -> Likelihood:
        space = self._space(estimates := self._estimates(state), state["volatilities"])
        wide = (inputs := self._inputs(rows.shape[1])).beside(rows)
        own, target = self._filter(estimates, state["targets"], space.values(space.start), wide, inputs)

        def target_of(some: np.ndarray) -> np.ndarray:
            targets = self._targets(some, inputs)
            return own.rule.target.flat(targets if isinstance(targets, tuple) else [targets])

        return Likelihood(
            own, space, wide, target, target_of, self._room(space), self._joint_law(), tuple(state["law"])
        )

    def _room(self, space: Space) -> Callable[[np.ndarray], np.ndarray] | None:
        """What must stay positive, for each of (m, k) vectors of parameters."""
        weights, own = self._weights, self._has_constraints
        if not (weights or own):
            return None
        places = np.broadcast_arrays(*(space.layout.places[space.keys.index(name)] for name in weights))
        sums = np.zeros((space.layout.size + 1, places[0].size if places else 0))
        for weight, own_places in zip(weights.values(), places, strict=True):
            sums[own_places.ravel(), np.arange(own_places.size)] += weight

        def room(values: np.ndarray) -> np.ndarray:
            if not own:
                return 1 - values @ sums[:-1]
            further = [self.constraints(Parameters(space.keys, space.layout.arrays(vector))) for vector in values]
            if np.asarray(further).dtype.kind not in "fi":
                raise PluginError(f"{self.name}: constraints must return numbers to keep positive: 1 - a for a < 1.")
            return np.hstack([1 - values @ sums[:-1], np.reshape(further, (len(values), -1))])

        return room


def _symmetric(array: np.ndarray) -> bool:
    """Up to rounding, which `numpy.corrcoef` leaves."""
    square = array.ndim == 2 and array.shape[0] == array.shape[1]
    return square and bool(np.abs(array - array.T).max() <= 1e-12 * np.abs(array).max())
