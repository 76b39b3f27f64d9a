"""What goes into the engine and what comes out."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from volbench.api.fit import Fit, Status
from volbench.api.model import Model, shocks_of
from volbench.api.shocks import Shocks
from volbench.engine.settings import Backtest, Window, plan_windows
from volbench.numerics.outside import from_row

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


class Stage(NamedTuple):
    """A model to fit, the stages that are its components, and the refits after which all of those start cold."""

    model: Model
    needs: tuple[int, ...]
    chain_length: int | None


@dataclass(frozen=True, eq=False)
class Run:
    """One model on one sample under one setting. `model` knows its assets; `label` and `dataset` name the two."""

    sample: Sample
    model: Model
    backtest: Backtest
    label: str
    dataset: str = ""

    @cached_property
    def shocks(self) -> Shocks:
        return shocks_of(self.model)

    @cached_property
    def stages(self) -> list[Stage]:
        """The models to fit in each window: each after its components, and so the run's own last."""
        stages: list[Stage] = []

        def add(model: Model) -> int:
            needs = tuple(add(component.for_assets(self.sample.assets)) for component in model.component_models())
            own = model.chain_length and max(model.chain_length, -(-model.chain_days // self.backtest.refit_every))
            lengths = [own, *(stages[i].chain_length for i in needs)]
            stages.append(Stage(model, needs, math.lcm(*filter(None, lengths)) if all(lengths) else None))
            return len(stages) - 1

        add(self.model)
        return stages

    def from_row(self, start: int) -> "Run":
        """The run for a window that begins at this row. Only forecasts made elsewhere need to know where they are."""
        model = from_row(self.model, start + self.backtest.lags)
        return self if model is self.model else replace(self, model=model)

    def windows(self) -> list[Window]:
        return plan_windows(self.sample.dates, self.backtest, self.stages[-1].chain_length)


class Parameter(NamedTuple):
    """A named estimate. `note` says why it has no standard error, when those were asked for."""

    name: str
    value: float
    std_error: float | None = None
    note: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Refit:
    """One window's estimates. `fit`, `mean_coefficients` and `law` are all that its forecasts and laws need.

    law: the fit of the shock law, whose parameter of that name is `nu`. components: the fits of the earlier stages.
    loglik is Gaussian unless the law has a density. n_moments includes the coefficients of the mean.
    """

    fit_no: int
    fit: Fit
    mean_coefficients: np.ndarray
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
    parameters: tuple[Parameter, ...]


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
