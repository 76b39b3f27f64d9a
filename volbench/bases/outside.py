"""Forecasts that were made outside volbench, raced as a model."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
from pydantic import Field, PrivateAttr

from volbench.api.errors import InputError, PluginError
from volbench.api.fit import Fit
from volbench.api.members import members, with_members
from volbench.api.model import Model
from volbench.api.notes import note
from volbench.api.plugin import Plugin
from volbench.numerics.packing import Entries, covariance_path

_BLOCK_NUMBERS = 500_000
Whole = TypeVar("Whole", bound=Plugin)


@dataclass(frozen=True, eq=False)
class DatedCovariances:
    """Covariance forecasts, as `Outside.read` returns them.

    dates: (days,), the day that each is for.
    covariances: (days, n, n), in the order of the model's assets and the square of the returns' unit. NaN is a gap.

    >>> import numpy as np, volbench as vb
    >>> dates = np.array(["2024-01-02", "2024-01-03"], dtype="datetime64[D]")
    >>> vb.DatedCovariances(dates, np.array([np.eye(3), 2 * np.eye(3)])).covariances.shape
    (2, 3, 3)
    """

    dates: np.ndarray
    covariances: np.ndarray


@dataclass(frozen=True, eq=False)
class DatedRisk:
    """One portfolio's risk forecasts, as `Outside.read` returns them.

    dates: (days,), the day that each is for.
    var, es: (days,), in the unit of the returns, as returns or as positive losses. ES may be left out.
    portfolio: the name of one of the campaign's portfolios with fixed weights.
    level: one of the campaign's tail probabilities.

    >>> import numpy as np, volbench as vb
    >>> dates = np.array(["2024-01-02", "2024-01-03"], dtype="datetime64[D]")
    >>> vb.DatedRisk(dates, np.array([-2.3, -2.6]), portfolio="equal", level=0.01).var
    array([-2.3, -2.6])
    """

    dates: np.ndarray
    var: np.ndarray
    es: np.ndarray | None = None
    portfolio: str = field(kw_only=True)
    level: float = field(kw_only=True)


@dataclass(frozen=True, eq=False)
class Aligned:
    """Checked forecasts with a row for each of the sample's and one for tomorrow, NaN where there is none.

    values: lower triangles, or for the portfolio and level in `case` the columns VaR and perhaps ES.
    """

    values: np.ndarray
    digest: str
    case: tuple[str, float] | None = None


class Outside(Model):
    """A source of forecasts made elsewhere. Set `name`, annotate the options, and write `read`.

    The host lines the forecasts up with the data, checks them, files the run under their digest, and marks it as not
    checked for look-ahead.

    >>> import numpy as np, volbench as vb
    >>> returns = vb.testing.simulate_returns(days=120)
    >>> np.savez("net.npz", dates=returns.index, covariances=np.tile(np.diag([1.0, 2.0, 4.0]), (120, 1, 1)))
    >>> class Archive(vb.Outside):
    ...     name = "archive"
    ...
    ...     def read(self, folder):
    ...         with np.load(folder / "net.npz") as saved:
    ...             return vb.DatedCovariances(saved["dates"], saved["covariances"])
    >>> result = vb.backtest(returns, [Archive], window=100, evaluators=["qlike"], kind="returns", jobs=1)
    >>> result.forecasts["date"].nunique()
    20
    """

    scale: float = Field(default=1.0, gt=0, description="What to multiply the numbers by, to reach the data's unit.")
    shift: int = Field(default=0, ge=-250, le=250, description="Each forecast is for this many rows after its date.")

    _aligned: Aligned | None = PrivateAttr(default=None)
    _first_row: int | None = PrivateAttr(default=None)

    @abstractmethod
    def read(self, folder: Path) -> DatedCovariances | DatedRisk:
        """All the forecasts. Called before any work, and never on a worker. Relative paths start from `folder`."""

    def source_files(self, folder: Path) -> Sequence[Path]:
        """The files that `read` opens from `folder`, so that no command writes its output over one."""
        return ()

    def check(self, n_obs: int) -> None:
        if self._aligned is None:
            raise InputError("its forecasts were made elsewhere, so there is nothing to fit. Race it in a backtest.")

    def fit(self, residuals: np.ndarray, start: Fit | None = None) -> Fit:
        return Fit(
            {}, state={"first": Entries.lower(residuals.shape[1]).pack(residuals.T @ residuals / len(residuals))}
        )

    def filter_blocks(self, fit: Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        if self._aligned is None or self._first_row is None or self._aligned.case:
            raise PluginError(f"{self.name} has covariances only for the dated rows of a backtest.")
        path = self._aligned.values[self._first_row :][: len(residuals) + 1]
        # Every day that is scored has a forecast, so a gap lies before those or is tomorrow's.
        if len(path) <= len(residuals) or np.isnan(path[-1, 0]):
            raise PluginError(f"{self.name} has no forecast for the day after the data. Add one to its source.")
        if gaps := int(np.isnan(path[:, 0]).sum()):
            note(f"{gaps:,} of the window's rows have no forecast, and take its second moment")
        size = max(_BLOCK_NUMBERS // path.shape[1], 1)
        for block in np.split(path, range(size, len(path), size)):
            yield covariance_path(np.where(np.isnan(block), fit.state["first"], block))

    def filter(self, fit: Fit, residuals: np.ndarray) -> np.ndarray:
        return np.concatenate(list(self.filter_blocks(fit, residuals)))

    def _with(self, **private: Any) -> Self:
        copy = self.model_copy()
        for name, value in private.items():
            setattr(copy, f"_{name}", value)
        return copy


def from_row(model: Whole, row: int) -> Whole:
    """The model for residuals that begin at this row of the sample."""
    return with_members(model, Outside, lambda source: source._with(first_row=row))


def on_columns(model: Whole, columns: Sequence[int]) -> Whole:
    """The model for some of the sample's assets. A day that lacks an entry of theirs has no forecast."""

    def narrow(source: Outside) -> Outside:
        if source._aligned is None or source._aligned.case:
            return source
        i, j = (np.asarray(columns)[places] for places in np.tril_indices(len(columns)))
        values = source._aligned.values[:, i * (i + 1) // 2 + j]
        values[np.isnan(values).any(axis=1)] = np.nan
        return source._with(aligned=replace(source._aligned, values=values))

    return with_members(model, Outside, narrow)


def with_aligned(source: Outside, aligned: Aligned) -> Outside:
    return source._with(aligned=aligned)


def digests(plugin: Plugin) -> list[str]:
    return [source._aligned.digest for source in members(plugin, Outside) if source._aligned]


def risk_only(model: Model) -> Aligned | None:
    """The forecasts of a model that has one portfolio's VaR, and no covariance."""
    aligned = model._aligned if isinstance(model, Outside) else None
    return aligned if aligned and aligned.case else None


def refuse_outside(model: Model) -> None:
    """Before a simulation, in which the source's later forecasts would be look-ahead."""
    if digests(model):
        raise InputError("its forecasts were made elsewhere, and reach only one day ahead.")
