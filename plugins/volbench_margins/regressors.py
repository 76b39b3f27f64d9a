"""Regressors in a variance, which move its intercept omega from day to day."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

import volbench as vb

RegressorsOption = Annotated[tuple[vb.Input, ...], Field(description="Inputs that move the intercept omega.")]
#: From a number of days after tomorrow, what the regressors add to omega on that day.
Shifts = Callable[[int], float]
_MOST_REGRESSORS, _ROWS_FOR_EACH = 20, 10


class Columns(NamedTuple):
    """A window's regressors as a search takes them: `values` are (x - origin) times scale.

    values: (k, T), of which column t enters the variance after row t.
    scale: zero for a regressor that is constant in the window.
    """

    keys: list[str]
    values: np.ndarray
    origin: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, inputs: tuple[vb.Input, ...], days: int, origin: Callable[[np.ndarray], np.ndarray]) -> "Columns":
        """With a standard deviation of 1, measured from the `origin` of the (T - 1, k) rows that enter the window."""
        regressors = vb.Regressors(inputs)
        rows = regressors.rows(1, days)[:, 0]
        zero, scale = origin(rows), 1 / np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), np.inf)
        return cls(regressors.names, np.pad(((rows - zero) * scale).T, [(0, 0), (0, 1)]), zero, scale)

    def mirrored(self, which: np.ndarray) -> "Columns":
        """With these regressors, which are measured from one end of their range, measured from the other."""
        reach = self.values.max(axis=1) * which
        origin = self.origin + reach / np.where(self.scale, self.scale, 1)
        signs = np.where(which, -1.0, 1.0)
        values = signs[:, None] * (self.values - reach[:, None])
        values[:, -1] = 0
        return Columns(self.keys, values, origin, signs * self.scale)

    def state(self, unit: float, lower: float, upper: float) -> dict[str, Any]:
        """For a fit's state. `unit` is that of omega, and the bounds are those of each regressor's coordinate."""
        own = {"keys": self.keys, "origin": self.origin, "scale": unit * self.scale, "lower": lower, "upper": upper}
        return {"regressors": own} if self.keys else {}


def check_regressors(inputs: tuple[vb.Input, ...], n_obs: int) -> None:
    regressors = vb.Regressors(inputs)
    regressors.check()
    if (count := len(regressors.names)) > (most := min(_MOST_REGRESSORS, n_obs // _ROWS_FOR_EACH)):
        raise vb.InputError(
            f"the variance has {count:,} regressors, and on {n_obs:,} residuals it takes at most {most}. Each column "
            "of an input is one: choose fewer columns."
        )


def keys_of(state: Mapping[str, Any]) -> list[str]:
    return state["regressors"]["keys"] if "regressors" in state else []


def shifts(inputs: tuple[vb.Input, ...], fit: vb.Fit, begin: int, end: int) -> np.ndarray:
    """What the regressors add to omega in the entries `begin` to `end` - 1 of `filter`."""
    deltas = np.array([fit.params[key] for key in keys_of(fit.state)], dtype=float)
    return (vb.Regressors(inputs).rows(begin, end)[:, 0] * deltas).sum(axis=1) if inputs else np.zeros(end - begin)


def later_shifts(inputs: tuple[vb.Input, ...], fit: vb.Fit, rows: int) -> Shifts:
    """For the stepper after so many rows."""
    return lambda days: float(shifts(inputs, fit, rows + days, rows + days + 1)[0])


def no_shift(days: int) -> float:
    return 0.0
