"""What goes into the engine and what comes out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from volbench.api.fit import Fit, Status
from volbench.api.model import Model, shocks_of
from volbench.api.shocks import Shocks
from volbench.bases.outside import digests, from_row
from volbench.engine.settings import Backtest, Window, plan_windows
from volbench.engine.universe import Universe

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Sample:
    """Returns: (T,) timestamps, n names and (T, n) values. Any that are missing are zero, and true in `gaps`.

    total_loss: the return after which an asset is worthless, if these are simple returns of a known unit.
    """

    dates: np.ndarray
    assets: tuple[str, ...]
    values: np.ndarray
    gaps: np.ndarray | None = None
    total_loss: float | None = None

    @classmethod
    def of(
        cls, dates: np.ndarray, assets: tuple[str, ...], returns: np.ndarray, total_loss: float | None = None
    ) -> "Sample":
        """From returns that are NaN where they are missing."""
        gaps = np.isnan(values := np.ascontiguousarray(returns))
        if gaps.any():
            return cls(dates, assets, np.where(gaps, 0.0, values), gaps, total_loss)
        return cls(dates, assets, values, None, total_loss)

    def with_tomorrow(self) -> "Sample":
        """One row longer. No forecast sees that row, which is zero."""
        dates = np.append(self.dates, self.dates[-1] + np.timedelta64(1, "D"))
        return Sample.of(dates, self.assets, np.vstack([self.returns, 0 * self.values[:1]]), self.total_loss)

    @classmethod
    def from_frame(cls, returns: "pd.DataFrame") -> "Sample":
        dates = returns.index.to_numpy(dtype="datetime64[us]")
        return cls.of(dates, tuple(returns.columns), returns.to_numpy(dtype=float))

    @property
    def returns(self) -> np.ndarray:
        """The values, with NaN in the gaps."""
        return self.values if self.gaps is None else np.where(self.gaps, np.nan, self.values)

    @cached_property
    def universe(self) -> Universe | None:
        return None if self.gaps is None else Universe(self.values, self.gaps)

    def names(self, columns: slice | Sequence[int] | np.ndarray) -> tuple[str, ...]:
        return self.assets[columns] if isinstance(columns, slice) else tuple(self.assets[i] for i in columns)

    def windows(self, backtest: Backtest, chain_length: int | None) -> list[Window]:
        windows = plan_windows(self.dates, backtest, chain_length)
        return windows if self.universe is None else list(self.universe.assign(windows, backtest))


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
        self._add_stage(self.model, stages)
        return stages

    def _add_stage(self, model: Model, stages: list[Stage]) -> int:
        needs = tuple(self._add_stage(part.for_assets(self.sample.assets), stages) for part in model.component_models())
        own = model.chain_length and max(model.chain_length, -(-model.chain_days // self.backtest.refit_every))
        lengths = [own, *(stages[i].chain_length for i in needs)]
        stages.append(Stage(model, needs, math.lcm(*filter(None, lengths)) if all(lengths) else None))
        return len(stages) - 1

    def from_row(self, start: int) -> "Run":
        """The run for a window that begins at this row. Only forecasts made elsewhere need to know where they are."""
        model = from_row(self.model, start + self.backtest.lags)
        return self if model is self.model else replace(self, model=model)

    def windows(self) -> list[Window]:
        return self.sample.windows(self.backtest, self.stages[-1].chain_length)

    @property
    def looks_further(self) -> bool:
        """Whether it can look more than a day ahead, which neither forecasts made elsewhere nor a fit in sample can."""
        return not (self.backtest.in_sample or digests(self.model))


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


def all_read_only(arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """The fields of a record that several plugins get."""
    return {name: read_only(array) for name, array in arrays.items()}


def read_only(array: np.ndarray) -> np.ndarray:
    """A view that a plugin cannot write to."""
    shown = array.view()
    shown.flags.writeable = False
    return shown
