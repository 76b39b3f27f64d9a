"""Means that are a regression on earlier returns, by least squares.

The coefficients have a column for each asset's equation, and a row for the constant, for lag 1, for lag 2, and so on.
"""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field

import volbench as vb

_MOST_LAGS = 1000


def _within_limit(lags: Any) -> Any:
    if isinstance(lags, int | float) and lags > _MOST_LAGS:
        raise ValueError(f"it has more lags than the limit of {_MOST_LAGS:,}. Give it fewer.")
    return lags


Lags = Annotated[int, Field(ge=1), BeforeValidator(_within_limit)]


def least_squares(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The (k, m) coefficients of (rows, m) `values` on the (rows, k) `design`."""
    # Unit columns keep the rank cut-off of lstsq from depending on the unit of the returns.
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1
    return np.linalg.lstsq(design / norms, values)[0] / norms[:, None]


class Regression(vb.Mean):
    linear = True
    has_constant: ClassVar[bool] = True
    #: Whether an asset's equation has the lags of all assets, and not only its own.
    across: ClassVar[bool] = True

    @property
    def lags(self) -> int:
        return 0

    def presample(self) -> int:
        return self.lags

    def fewest_rows(self) -> int:
        return super().fewest_rows() + len(self._lag_names())

    def fit(self, returns: np.ndarray) -> vb.Fit:
        design, values = self._design(returns)[:-1], returns[self.presample() :]
        if design.shape[2] == self.has_constant:  # The plain mean needs no solver.
            coefficients = design[:, 0].T @ values / len(values)
        elif self.across:
            coefficients = least_squares(design[:, 0], values)
        else:
            coefficients = np.hstack([least_squares(design[:, i], values[:, [i]]) for i in range(values.shape[1])])
        return vb.Fit({"coefficients": coefficients})

    def filter(self, fit: vb.Fit, returns: np.ndarray) -> np.ndarray:
        means = np.zeros((len(returns) + 1, returns.shape[1]))
        means[self.presample() :] = self.means(fit, self._design(returns))
        return means

    def means(self, fit: vb.Fit, design: np.ndarray) -> np.ndarray:
        """The (rows, n) means for a (rows, 1, k) or (rows, n, k) `design`."""
        coefficients = fit.params["coefficients"]
        if design.shape[1] > 1 or design.shape[2] <= 1:
            return np.einsum("tik,ki->ti", design, coefficients)
        # A row at a time, since one large product would round a day's mean differently once later rows are added.
        return (design @ coefficients)[:, 0]

    def stepper(self, fit: vb.Fit, returns: np.ndarray) -> vb.Stepper:
        return _RegressionStepper(self, fit, returns)

    def terms(self, fit: vb.Fit) -> Mapping[str, np.ndarray]:
        names = ["constant"] if self.has_constant else []
        return dict(zip([*names, *self._lag_names()], fit.params["coefficients"], strict=True))

    def slopes(self, fit: vb.Fit, returns: np.ndarray) -> np.ndarray:
        return np.pad(self._design(returns)[:-1], [(self.presample(), 0), (0, 0), (0, 0)])

    def _lag_names(self) -> list[str]:
        series = self.assets if self.across else ["own"]
        return [f"{name}(-{lag})" for lag in range(1, self.lags + 1) for name in series]

    def _design(self, returns: np.ndarray) -> np.ndarray:
        """That of the rows after the presample, and of the day after them."""
        first, stop = self.presample(), len(returns) + 1
        return self.design(stop - first, [returns[first - lag : stop - lag] for lag in range(1, self.lags + 1)])

    def design(self, rows: int, lagged: list[np.ndarray]) -> np.ndarray:
        """The regressors of so many rows, from their (rows, n) returns at each lag."""
        parts = [np.ones((1, 1, int(self.has_constant)))]
        parts += [lag[:, None, :] if self.across else lag[:, :, None] for lag in lagged]
        shape = rows, max(part.shape[1] for part in parts)
        return np.concatenate([np.broadcast_to(part, (*shape, part.shape[2])) for part in parts], axis=2)


class _RegressionStepper(vb.Stepper):
    def __init__(self, mean: Regression, fit: vb.Fit, returns: np.ndarray) -> None:
        self._mean, self._fit = mean, fit
        self._lagged = [returns[None, -lag] for lag in range(1, mean.lags + 1)]

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        self._lagged = [residuals, *self._lagged][: len(self._lagged)]
        means = self._mean.means(self._fit, self._mean.design(len(residuals) if self._lagged else 1, self._lagged))
        return np.broadcast_to(means, residuals.shape)


class Zero(Regression):
    """No mean: the model sees the returns themselves."""

    name = "zero"
    revision = 1
    has_constant = False


class Constant(Regression):
    """Each asset's mean over the window."""

    name = "constant"
    revision = 1


class Var(Regression):
    """VAR(p), written var(4): each asset's return on a constant and p lags of all assets, by least squares."""

    name = "var"
    revision = 1
    orders = ("p",)
    p: Lags = Field(default=1, description="How many lags.")

    @property
    def lags(self) -> int:
        return self.p


class Ar(Regression):
    """AR(p), written ar(2): each asset's return on a constant and p lags of its own, by least squares."""

    name = "ar"
    revision = 1
    orders = ("p",)
    across = False
    p: Lags = Field(default=1, description="How many lags.")

    @property
    def lags(self) -> int:
        return self.p
