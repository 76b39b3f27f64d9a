"""What EGARCH and APARCH share: a Gaussian likelihood over a box of coordinates, for a series of unit variance."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

import volbench as vb
from volbench import numerics
from volbench_margins.asymmetry import symmetry_test

MAX_PERSISTENCE = 1 - 1e-6  # As in `fit_garch`, whose fits are on this bound when they reach it.
# A start this far below the best maximum so far, in log-likelihood, is skipped.
_REACH = 10.0
_FEWEST_ROWS = 50
# Refits try the cold starts in rotation, so that each is tried once while this share of the window is replaced.
# It was set by experiments/warm_margins.py.
_SWEEP = 0.01


class BoxedMargin(vb.Margin):
    """Coordinate i stands for the parameter `keys[i]`."""

    keys: ClassVar[tuple[str, ...]]
    lower: ClassVar[np.ndarray]
    upper: ClassVar[np.ndarray]
    #: One for each kind of maximum that returns show, the most common first.
    starts: ClassVar[np.ndarray]

    @abstractmethod
    def prepared(self, unit: np.ndarray) -> np.ndarray:
        """The series as `loss` takes it."""

    @abstractmethod
    def loss(self, rows: np.ndarray, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The negative log-likelihood without its constant, its gradient and its expected Hessian."""

    @abstractmethod
    def values(self, x: np.ndarray, first: float) -> list[float]:
        """The parameters for a series whose mean square is `first`."""

    def check(self, n_obs: int) -> None:
        if n_obs < _FEWEST_ROWS:
            raise vb.InputError(f"{n_obs} residuals are too few for {self.name}. Fit on {_FEWEST_ROWS} or more.")

    def fit(self, series: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        first = float(series @ series) / len(series)
        if not 0 < first < np.inf:
            raise FloatingPointError("a series is zero throughout the window, or not finite")
        # Where the last estimate was on a bound or unsafe, the likelihood has too many maxima to start from that one.
        memory = start.state.get("memory") if start and start.status == "converged" else None
        fit = self._search(series, first, memory)
        return self._search(series, first, None) if memory and fit.status != "converged" else fit

    def _search(self, series: np.ndarray, first: float, memory: Mapping[str, Any] | None) -> vb.Fit:
        rows = self.prepared(series / np.sqrt(first))
        best = numerics.minimize(
            lambda x: self.loss(rows, x)[:2],
            self.starts,
            self.lower,
            self.upper,
            reach=_REACH,
            curvature=None if memory else self.loss(rows, self.starts[0])[2],
            tolerance=1e-6,
            rows=series[:, None],
            memory=memory,
            sweep=_SWEEP,
        )
        fit = self.at(vb.Fit({}, state={"first": first, "days": len(series), "memory": best.memory}), best.x)
        fault = self.fault(fit, series)
        status = fit.status if best.converged and not fault else "not-converged"
        return replace(fit, status=status, message=fault or "", iterations=best.iterations)

    def coordinates(self, fit: vb.Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return fit.state["x"], self.lower, self.upper

    def at(self, fit: vb.Fit, x: np.ndarray) -> vb.Fit:
        bounds = [key for key, on in zip(self.keys, (x <= self.lower) | (x >= self.upper), strict=True) if on]
        return vb.Fit(
            dict(zip(self.keys, self.values(x, fit.state["first"]), strict=True)),
            state={**fit.state, "x": x, "bounds": bounds},
            status="boundary" if bounds else "converged",
        )

    def tests(self, fit: vb.Fit, series: np.ndarray) -> list[vb.Score]:
        return [symmetry_test(series)]

    def unidentified(self, fit: vb.Fit) -> tuple[str, ...]:
        """The parameters that mean nothing at this estimate."""
        return ()

    def free_steps(self, fit: vb.Fit) -> tuple[np.ndarray, Mapping[str, str]]:
        reasons = dict.fromkeys(self.unidentified(fit), "not identified")
        reasons |= dict.fromkeys(fit.state["bounds"], "on a boundary")
        slopes = numerics.jacobian(lambda x: np.array(self.values(x, fit.state["first"])), fit.state["x"], 1e-7)
        return 1e-5 * slopes[:, [key not in reasons for key in self.keys]], reasons
