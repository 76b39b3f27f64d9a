"""Any margin together with a law of its shocks, both fitted by that law's likelihood."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

import volbench as vb
from volbench import numerics
from volbench_models.copula.curves import Univariate

_STEP, _SHAPE_STEP = 1e-6, 1e-5
# A refit follows the last maximum, and starts from the Gaussian estimate again once this share of the window is new.
_SWEEP = 0.25
# As its weight grows, the maximum of a sum with the Gaussian likelihood becomes the estimate in two steps.
_FIRST_STEP_WEIGHT = 1e3


class Family(NamedTuple):
    """A law from its parameters, which come in the order of `estimates`."""

    law: Callable[..., Univariate]
    estimates: Mapping[str, vb.Parameter]


#: By the name of the shock law.
FAMILIES = {
    "normal": Family(lambda: numerics.Ged(2), {}),
    "t": Family(numerics.SkewStudent, {"nu": numerics.SkewStudent.estimates["nu"]}),
    "skew-t": Family(numerics.SkewStudent, numerics.SkewStudent.estimates),
    "ged": Family(numerics.Ged, numerics.Ged.estimates),
}


class MarginWithLaw(vb.Margin):
    """The parameters are those of `variance`, and then those of the law `shocks`.

    The variance's own fit stands if it has no `coordinates`, or if the law's likelihood leads to an unsafe one.
    """

    variance: Any
    shocks: str

    @property
    def name(self) -> str:  # type: ignore[override]
        return str(self.variance.name)

    @property
    def never_zero(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*self.variance.never_zero, *(f"{s}{key}" for key in self._family.estimates for s in ("", "shocks_")))

    def fit(self, series: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        first = self.variance.fit(series.copy(), start and vb.Fit(**start.state["first"]))
        if not isinstance(first, vb.Fit):
            return first  # TwoStage refuses it by name.
        free = bool(self._family.estimates) and self.variance.supports("coordinates") and self.variance.supports("at")
        memory = start.state["memory"] if start and start.state["joint"] == free else None
        search = _Search(self.variance, self._family, first, series, joint=free).run(memory)
        if free and not search.is_safe():
            search = _Search(self.variance, self._family, first, series, joint=False).run(None)
        own = search.margin
        shapes = {f"shocks_{key}" if key in own.params else key: value for key, value in search.shapes.items()}
        bound = [key for key, on in zip(shapes, search.on_bound, strict=True) if on]
        stuck = not search.converged or own.status == "not-converged"
        state = {
            "own": {"state": own.state, "status": own.status},
            "first": {"params": first.params, "state": first.state, "status": first.status},
            "joint": search.joint,
            "memory": search.memory,
            "bounds": [*own.state.get("bounds", ()), *bound],
        }
        return replace(
            own,
            params={**own.params, **shapes},
            state=state,
            status="not-converged" if stuck else "boundary" if bound else own.status,
            n_params=own.n_free + len(shapes),
        )

    def shapes(self, fit: vb.Fit) -> dict[str, float]:
        """The law's parameters."""
        return {key: float(fit.params[key]) for key in self.shape_keys(fit.params)}

    def shape_keys(self, keys: Collection[str]) -> list[str]:
        """Those of a fit's `keys` that are the law's."""
        return list(keys)[len(keys) - len(self._family.estimates) :]

    def filter(self, fit: vb.Fit, series: np.ndarray) -> np.ndarray:
        return np.asarray(self.variance.filter(self._own(fit), series))

    def for_asset(self, asset: str | tuple[str, ...] | None) -> Self:
        bound = self.variance.for_asset(asset)
        return self if bound is self.variance else self.model_copy(update={"variance": bound})

    def check(self, n_obs: int) -> None:
        self.variance.check(n_obs)

    def stepper(self, fit: vb.Fit, series: np.ndarray) -> Any:
        return self.variance.stepper(self._own(fit), series)

    def persistence(self, fit: vb.Fit) -> Any:
        return self.variance.persistence(self._own(fit))

    def tests(self, fit: vb.Fit, series: np.ndarray) -> Iterable[vb.Score]:
        return list(self.variance.tests(self._own(fit), series))

    def log_density(self, fit: vb.Fit, series: np.ndarray) -> np.ndarray:
        variances = self.filter(fit, series)[:-1]
        densities = _log_densities(self._family.law(*self.shapes(fit).values()), series, variances)
        if fit.state["joint"]:
            return densities
        own = self.variance.log_density(self._own(fit), series)
        first = numerics.log_density(np.log(variances), series**2 / variances, 1) if own is None else own
        return densities + _FIRST_STEP_WEIGHT * first

    def influence(self, fit: vb.Fit, series: np.ndarray) -> np.ndarray | None:
        """If the variance states its own, the law's parameters are a second stage."""
        own, shapes = self._own(fit), np.array(list(self.shapes(fit).values()))
        first = None if fit.state["joint"] else self.variance.influence(own, series)
        if first is None or not len(shapes):
            return first
        values = np.concatenate([np.ravel(value) for value in own.params.values()])
        cuts = np.cumsum([np.size(value) for value in own.params.values()])[:-1]

        def shocks(index: int, step: float) -> np.ndarray:
            parts = zip(own.params.items(), np.split(values + step * np.eye(len(values))[index], cuts), strict=True)
            moved = replace(own, params={key: part.reshape(np.shape(old))[()] for (key, old), part in parts})
            return series / np.sqrt(self.variance.filter(moved, series)[:-1])

        def scores(at: np.ndarray, z: np.ndarray) -> np.ndarray:
            return numerics.jacobian(lambda point: self._family.law(*point).log_density(z), at, 1e-3 * shapes)

        z = shocks(0, 0.0)
        effect = numerics.FirstStage([], first, {}, shocks).effect(lambda moved: scores(shapes, moved).sum(axis=0))
        hessian = numerics.jacobian(lambda at: scores(at, z).sum(axis=0), shapes, 1e-3 * shapes)
        free = [key not in fit.state["bounds"] for key in self.shapes(fit)]
        return np.hstack([first, -(scores(shapes, z) + effect) @ np.linalg.pinv(hessian * np.outer(free, free))])

    def free_steps(self, fit: vb.Fit) -> tuple[np.ndarray, Mapping[str, str]] | None:
        shapes = self.shapes(fit)
        if not (found := self.variance.free_steps(self._own(fit))):
            return None
        bound = dict.fromkeys(shapes.keys() & set(fit.state["bounds"]), "on a boundary")
        steps = 1e-3 * np.diag(list(shapes.values()))[:, [key not in bound for key in shapes]]
        return scipy.linalg.block_diag(found[0], steps), {**found[1], **bound}

    @property
    def _family(self) -> Family:
        return FAMILIES[self.shocks]

    def _own(self, fit: vb.Fit) -> vb.Fit:
        """The variance's part."""
        shapes = self.shapes(fit)
        return vb.Fit({key: value for key, value in fit.params.items() if key not in shapes}, **fit.state["own"])


def _log_densities(law: Univariate, series: np.ndarray, variances: np.ndarray) -> np.ndarray:
    return law.log_density(series / np.sqrt(variances)) - np.log(variances) / 2


class _Search:
    """The coordinates are the margin's, if the search is `joint`, and then the reciprocals of the law's parameters."""

    def __init__(self, variance: vb.Margin, family: Family, first: vb.Fit, series: np.ndarray, *, joint: bool) -> None:
        self._variance, self._family, self._first, self._series, self.joint = variance, family, first, series, joint
        own = np.array(variance.coordinates(first)) if joint else np.zeros((3, 0))
        shapes = np.reshape([(p.start, p.upper, p.lower) for p in family.estimates.values()], (-1, 3)).T
        self._size, (self._x, self._lower, self._upper) = own.shape[1], np.hstack([own, 1 / shapes])
        self.converged = True
        self.memory: Mapping[str, Any] | None = None

    def run(self, memory: Mapping[str, Any] | None) -> Self:
        if len(self._x):
            best = numerics.minimize(
                self._objective,
                [self._x],
                self._lower,
                self._upper,
                tolerance=1e-6,
                rows=self._series[:, None],
                memory=memory,
                sweep=_SWEEP,
            )
            self._x, self.converged, self.memory = best.x, best.converged, best.memory
        return self

    @cached_property
    def margin(self) -> vb.Fit:
        return replace(self._at(self._x), n_params=self._first.n_free, n_moments=self._first.n_moments)

    @property
    def shapes(self) -> dict[str, float]:
        return dict(zip(self._family.estimates, (1 / self._x[self._size :]).tolist(), strict=True))

    @property
    def on_bound(self) -> np.ndarray:
        return ((self._x <= self._lower) | (self._x >= self._upper))[self._size :]

    def is_safe(self) -> bool:
        """Many returns near zero, as from stale prices, shrink the variance to fit them, whatever the tails."""
        z, days = self._series / np.sqrt(self._variance.filter(self.margin, self._series)[:-1]), len(self._series)
        low, high = self._law(self._x[self._size :]).quantile(np.array([0.025, 0.975]))
        covered = np.mean((z < low) | (z > high)) <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / days)
        return bool(self.converged and covered and not self._variance.fault(self.margin, self._series))

    def _at(self, x: np.ndarray) -> vb.Fit:
        return self._variance.at(self._first, x[: self._size]) if self.joint else self._first

    def _variances(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self._variance.filter(self._at(x), self._series), dtype=float)[:-1]

    def _law(self, reciprocals: np.ndarray) -> Univariate:
        return self._family.law(*(1 / reciprocals).tolist())

    def _objective(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The slopes of the variances are differences, so that a margin needs no gradient of its own."""
        variances, shapes, gradient = self._variances(x), x[self._size :], np.empty(len(x))
        z, law = self._series / np.sqrt(variances), self._law(shapes)
        densities, over_variances = law.log_density(z), (1 + z * law.slope(z)) / (2 * variances)
        for i in range(self._size):
            moved = x.copy()
            moved[i] += (step := _STEP if x[i] + _STEP <= self._upper[i] else -_STEP)
            gradient[i] = over_variances @ (self._variances(moved) - variances) / step
        for i, step in enumerate(_SHAPE_STEP * np.eye(len(shapes)), self._size):
            gradient[i] = (densities - self._law(shapes + step).log_density(z)).sum() / _SHAPE_STEP
        return float(np.log(variances).sum() / 2 - densities.sum()), gradient
