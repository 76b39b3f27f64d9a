"""What goes into the engine and what comes out."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from volbench.api.fit import Fit, Status
from volbench.api.model import Model
from volbench.engine.settings import Backtest, Window, plan_windows

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Sample:
    """Complete returns: (T,) timestamps, n names and (T, n) values."""

    dates: np.ndarray
    assets: tuple[str, ...]
    values: np.ndarray

    @classmethod
    def from_frame(cls, returns: "pd.DataFrame") -> "Sample":
        values = np.ascontiguousarray(returns.to_numpy(dtype=float))
        return cls(returns.index.to_numpy(dtype="datetime64[us]"), tuple(returns.columns), values)


@dataclass(frozen=True, eq=False)
class Job:
    """One model on one sample under one setting. `model` knows its assets; `label` names it in messages."""

    sample: Sample
    model: Model
    backtest: Backtest
    label: str

    def windows(self) -> list[Window]:
        return plan_windows(self.sample.dates, self.backtest, self.model.chain_length)


class Parameter(NamedTuple):
    """A named estimate. `note` says why it has no standard error, when those were asked for."""

    name: str
    value: float
    std_error: float | None = None
    note: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Refit:
    """One window's estimates. `fit`, `mean_coefficients` and `nu` are all that its forecasts and laws need.

    loglik is Gaussian, or Student's when `nu` is set. n_moments includes the coefficients of the mean.
    """

    fit_no: int
    fit: Fit
    mean_coefficients: np.ndarray
    nu: float | None
    n_obs: int
    loglik: float
    n_params: int
    n_moments: int
    status: Status | Literal["carried"]
    iterations: int | None
    seconds: float
    message: str
    parameters: tuple[Parameter, ...]

    @property
    def aic(self) -> float:
        return 2 * (self.n_params + self.n_moments) - 2 * self.loglik

    @property
    def bic(self) -> float:
        return float(np.log(self.n_obs)) * (self.n_params + self.n_moments) - 2 * self.loglik


@dataclass(frozen=True, eq=False)
class Forecasts:
    """Consecutive days: (days, n) means, (days, n, n) covariances and, from a structural model, the matrices W."""

    means: np.ndarray
    covariances: np.ndarray
    transmission: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Step:
    """A finished window: the unit of work that is saved whole."""

    window: Window
    refit: Refit
    forecasts: Forecasts
