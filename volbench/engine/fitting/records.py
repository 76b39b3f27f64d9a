"""What the fit of a window leaves behind, and the store keeps."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from volbench.api.fit import Fit, Status
from volbench.engine.settings import Window

#: Between the remarks in a refit's message.
NOTES = " | "


class ParameterRow(NamedTuple):
    """A named estimate. `note` says why it has no standard error, when those were asked for."""

    name: str
    value: float
    std_error: float | None = None
    note: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Refit:
    """One window's estimates. `fit`, `mean` and `law` are all that its forecasts and laws need.

    mean, law: the fits of the mean and of the shock law, which gives `nu`. components: the fits of the earlier stages.
    loglik is Gaussian unless the law has a density. n_moments includes the coefficients of the mean.
    """

    fit_no: int
    fit: Fit
    mean: Fit
    law: Fit
    components: tuple[Fit, ...]
    nu: float | None
    n_obs: int
    loglik: float
    n_params: int
    n_moments: int
    status: Status | Literal["carried"]
    iterations: int | None
    seconds: float
    message: str
    parameters: tuple[ParameterRow, ...]


@dataclass(frozen=True, eq=False)
class Forecasts:
    """Consecutive days: (days, n) means, (days, n, n) covariances and, from a structural model, the matrices W."""

    means: np.ndarray
    covariances: np.ndarray
    transmission: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Step:
    """A finished window: the unit of work that is saved whole. `fitted` is false if all its fits were there already."""

    window: Window
    refit: Refit
    forecasts: Forecasts
    fitted: bool = False
