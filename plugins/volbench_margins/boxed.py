"""What most margins share: a Gaussian likelihood over a box of coordinates, for a series of unit variance."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

import volbench as vb
from volbench import numerics
from volbench_margins.regressors import keys_of

MAX_PERSISTENCE = 1 - 1e-6  # As in `fit_garch`, whose fits are on this bound when they reach it.
_FEWEST_ROWS = 50
# Refits try the cold starts in rotation, so that each is tried once while this share of the window is replaced.
# It was set by experiments/warm_margins.py.
_SWEEP = 0.01
#: A point, or a function that gives points which are costly to find.
Start = np.ndarray | Callable[[], Iterable[np.ndarray]]


class BoxedMargin(vb.Margin):
    """Coordinate i stands for the parameter `keys[i]`. Those of any regressors follow, as the fit's state says."""

    keys: ClassVar[tuple[str, ...]]
    lower: ClassVar[np.ndarray]
    upper: ClassVar[np.ndarray]
    #: One for each kind of maximum that returns show, the most common first.
    starts: ClassVar[np.ndarray]
    #: A start this far below the best maximum so far, in log-likelihood, is skipped. With regressors none is.
    reach: ClassVar[float] = 10.0
    #: Whether a refit may begin at an estimate on a bound. Some likelihoods have too many maxima there.
    warm_on_bounds: ClassVar[bool] = False

    @abstractmethod
    def prepared(self, unit: np.ndarray) -> np.ndarray:
        """The (m, T) rows that `loss` takes for the series. It gets any regressors as further rows."""

    @abstractmethod
    def loss(self, rows: np.ndarray, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray | None]:
        """The negative log-likelihood without its constant, its gradient and perhaps its expected Hessian."""

    @abstractmethod
    def values(self, x: np.ndarray, first: float) -> list[float]:
        """The parameters for a series whose mean square is `first`."""

    def check(self, n_obs: int) -> None:
        if n_obs < _FEWEST_ROWS:
            raise vb.InputError(f"{n_obs} residuals are too few for {self.name}. Fit on {_FEWEST_ROWS} or more.")

    def fit(self, series: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        return self.search(series, start, list(self.starts))

    def search(
        self,
        series: np.ndarray,
        start: vb.Fit | None,
        starts: Sequence[Start],
        columns: np.ndarray | None = None,
        state: Mapping[str, Any] | None = None,
    ) -> vb.Fit:
        """From the last refit `start` if that is safe, else from `starts`. `columns` and `state` are of regressors."""
        first, columns = mean_square(series), np.zeros((0, len(series))) if columns is None else columns
        rows = np.vstack([self.prepared(series / np.sqrt(first)), columns])
        state = {"first": first, "days": len(series), **(state or {})}

        def descend(memory: Mapping[str, Any] | None) -> vb.Fit:
            best = numerics.minimize(
                lambda x: self.loss(rows, x)[:2],
                starts,
                *self._box(state),
                reach=np.inf if len(columns) else self.reach,
                curvature=None if memory or callable(starts[0]) else self.loss(rows, starts[0])[2],
                tolerance=1e-6,
                rows=series[:, None],
                memory=memory,
                sweep=_SWEEP,
            )
            fit = self.at(vb.Fit({}, state={**state, "memory": best.memory}), best.x)
            fault = self.fault(fit, series)
            status = fit.status if best.converged and not fault else "not-converged"
            return replace(fit, status=status, message=fault or "", iterations=best.iterations)

        if start and self._may_follow(start) and self._may_follow(fit := descend(start.state.get("memory"))):
            return fit
        return descend(None)

    def _may_follow(self, fit: vb.Fit) -> bool:
        on_bound = self.warm_on_bounds and fit.status == "boundary" and "drift" not in fit.state["bounds"]
        return on_bound or fit.status == "converged"

    def _keys(self, fit: vb.Fit) -> list[str]:
        return [*self.keys, *keys_of(fit.state)]

    def _box(self, state: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        if not (count := len(keys_of(state))):
            return self.lower, self.upper
        lower, upper = (np.full(count, state["regressors"][side]) for side in ("lower", "upper"))
        return np.r_[self.lower, lower], np.r_[self.upper, upper]

    def _values(self, x: np.ndarray, state: Mapping[str, Any]) -> list[float]:
        omega, *others = self.values(x[: len(self.keys)], state["first"])
        if not keys_of(state):
            return [omega, *others]
        deltas = x[len(self.keys) :] * state["regressors"]["scale"] + 0.0
        return [omega - float(deltas @ state["regressors"]["origin"]), *others, *deltas.tolist()]

    def coordinates(self, fit: vb.Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return fit.state["x"], *self._box(fit.state)

    def at(self, fit: vb.Fit, x: np.ndarray) -> vb.Fit:
        keys, (lower, upper) = self._keys(fit), self._box(fit.state)
        bounds = [key for key, on in zip(keys, (x <= lower) | (x >= upper), strict=True) if on]
        return vb.Fit(
            dict(zip(keys, self._values(x, fit.state), strict=True)),
            state={**fit.state, "x": x, "bounds": bounds},
            status="boundary" if bounds else "converged",
        )

    def unidentified(self, fit: vb.Fit) -> tuple[str, ...]:
        """The parameters that mean nothing at this estimate: by default those of regressors that never moved."""
        return tuple(key for i, key in enumerate(keys_of(fit.state)) if not fit.state["regressors"]["scale"][i])

    def free_steps(self, fit: vb.Fit) -> tuple[np.ndarray, Mapping[str, str]]:
        keys, bounds = self._keys(fit), fit.state["bounds"]
        reasons = dict.fromkeys(self.unidentified(fit), "not identified")
        reasons |= dict.fromkeys(keys if "drift" in bounds else bounds, "on a boundary")
        slopes = numerics.jacobian(lambda x: np.array(self._values(x, fit.state)), fit.state["x"], 1e-7)
        return 1e-5 * slopes[:, [key not in reasons for key in keys]], reasons


def mean_square(series: np.ndarray) -> float:
    if not 0 < (first := float(series @ series) / len(series)) < np.inf:
        raise FloatingPointError("a series is zero throughout the window, or not finite")
    return first


def drift(inflow: float, beta: float, days: int, power: float = 2) -> str | None:
    """A fault if s[t + 1] = inflow + beta s[t], from 1, has yet to halve or double h = s^(2 / power) after `days`."""
    limit = inflow / (1 - beta)
    settled = 0.5 <= (limit / (limit + beta**days * (1 - limit))) ** (2 / power) <= 2
    return None if settled else "the variance drifts"


def in_place_of_drift(fit: vb.Fit, *, converged: bool) -> vb.Fit:
    """A restricted `fit`, marked as standing in for a maximum that drifts."""
    state = {**fit.state, "bounds": [*fit.state["bounds"], "drift"]}
    return vb.Fit(fit.params, state=state, status="boundary" if converged else "not-converged")


@numerics.kernel
def accumulate(inflow: np.ndarray, beta: float, first: float, floor: float) -> np.ndarray:
    """The path s[t + 1] = max(inflow[t] + beta s[t], floor)."""
    path = np.empty(len(inflow) + 1)
    path[0] = first
    for t in range(len(inflow)):
        path[t + 1] = max(inflow[t] + beta * path[t], floor)
    return path
