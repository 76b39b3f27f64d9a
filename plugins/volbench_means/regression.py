"""Means that are a regression on earlier returns and on inputs, by least squares.

The coefficients have a column for each asset's equation, and rows for the constant, each lag and each regressor.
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
RegressorsOption = Annotated[tuple[vb.Input, ...], Field(description="Inputs that enter each asset's equation.")]


def _least_squares(design: np.ndarray, values: np.ndarray) -> np.ndarray:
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
    regressors: RegressorsOption = ()

    @property
    def lags(self) -> int:
        return 0

    def presample(self) -> int:
        return max(self.lags, 1 if self.regressors else 0)

    def fewest_rows(self) -> int:
        vb.Regressors(self.regressors).check()
        return super().fewest_rows() + len(self._slope_names())

    def fit(self, returns: np.ndarray) -> vb.Fit:
        if not self.presample():  # A plain mean needs no design.
            return vb.Fit({"coefficients": np.ones((int(self.has_constant), len(returns))) @ returns / len(returns)})
        design, values = self._window_design(returns), returns[self.presample() :]
        if design.shape[1] == 1:
            coefficients = _least_squares(design[:, 0], values)
        else:
            coefficients = np.hstack([_least_squares(design[:, i], values[:, [i]]) for i in range(values.shape[1])])
        return vb.Fit({"coefficients": coefficients})

    def filter(self, fit: vb.Fit, returns: np.ndarray) -> np.ndarray:
        if not self.presample():
            return np.broadcast_to(fit.params["coefficients"].sum(axis=0), (len(returns) + 1, returns.shape[1]))
        means = np.zeros((len(returns) + 1, returns.shape[1]))
        means[self.presample() :] = self.means(fit, self._design(returns))
        return means

    def means(self, fit: vb.Fit, design: np.ndarray) -> np.ndarray:
        """The (rows, n) means for a (rows, 1, k) or (rows, n, k) `design`."""
        coefficients = fit.params["coefficients"]
        if design.shape[1] > 1:
            return np.einsum("tik,ki->ti", design, coefficients)
        # A row at a time, since one large product would round a day's mean differently once later rows are added.
        return (design @ coefficients)[:, 0]

    def stepper(self, fit: vb.Fit, returns: np.ndarray) -> vb.Stepper:
        return _RegressionStepper(self, fit, returns) if self.presample() else _Standing(fit)

    def terms(self, fit: vb.Fit) -> Mapping[str, np.ndarray]:
        names = ["constant"] if self.has_constant else []
        return dict(zip([*names, *self._slope_names()], fit.params["coefficients"], strict=True))

    def slopes(self, fit: vb.Fit, returns: np.ndarray) -> np.ndarray:
        return np.pad(self._window_design(returns), [(self.presample(), 0), (0, 0), (0, 0)])

    def _slope_names(self) -> list[str]:
        series = self.assets if self.across else ["own"]
        lags = [f"{name}(-{lag})" for lag in range(1, self.lags + 1) for name in series]
        return lags + vb.Regressors(self.regressors).names

    def _window_design(self, returns: np.ndarray) -> np.ndarray:
        """A regressor that is constant in the window, as a period that has yet to begin, is left out."""
        design = self._design(returns)[:-1]
        if self.has_constant and self.regressors:
            design[:, :, 1:] *= np.ptp(design[:, :, 1:], axis=0) > 0
        return design

    def _design(self, returns: np.ndarray) -> np.ndarray:
        """That of the rows after the presample, and of the day after them."""
        first, stop = self.presample(), len(returns) + 1
        return self.design([returns[first - lag : stop - lag] for lag in range(1, self.lags + 1)], first, stop)

    def design(self, lagged: list[np.ndarray], begin: int, end: int) -> np.ndarray:
        """For the entries `begin` to `end` - 1, or for the paths of one entry, from their returns at each lag."""
        parts = [np.ones((1, 1, int(self.has_constant)))]
        parts += [lag[:, None, :] if self.across else lag[:, :, None] for lag in lagged]
        parts.append(vb.Regressors(self.regressors).rows(begin, end))
        shape = np.broadcast_shapes(*(part.shape[:2] for part in parts))
        design = np.empty((*shape, (ends := np.cumsum([part.shape[2] for part in parts]))[-1]))
        for part, stop in zip(parts, ends, strict=True):
            design[:, :, stop - part.shape[2] : stop] = part
        return design


class _Standing(vb.Stepper):
    def __init__(self, fit: vb.Fit) -> None:
        self._means = fit.params["coefficients"].sum(axis=0, keepdims=True)

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        return self._means.repeat(len(residuals), axis=0)


class _RegressionStepper(vb.Stepper):
    def __init__(self, mean: Regression, fit: vb.Fit, returns: np.ndarray) -> None:
        self._mean, self._fit, self._entry = mean, fit, len(returns)
        self._lagged = [returns[None, -lag] for lag in range(1, mean.lags + 1)]

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        self._lagged, self._entry = [residuals, *self._lagged][: len(self._lagged)], self._entry + 1
        design = self._mean.design(self._lagged, self._entry, self._entry + 1)
        return np.broadcast_to(self._mean.means(self._fit, design), residuals.shape)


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
