"""The base class of plugins that fetch forecasts made outside volbench."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, PrivateAttr

from volbench.api.errors import PluginError
from volbench.api.fit import Fit
from volbench.api.model import Model
from volbench.api.notes import note
from volbench.numerics.kernels.packing import Entries, covariance_path

_BLOCK_NUMBERS = 500_000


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
class AlignedCovariances:
    """Lower triangles of the `assets`, with a row for each of the history's and one for tomorrow. NaN is a gap."""

    values: np.ndarray
    assets: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class AlignedRisk:
    """The columns VaR and perhaps ES, with rows as in `AlignedCovariances`, of the portfolio with these `weights`."""

    values: np.ndarray
    portfolio: str
    level: float
    weights: np.ndarray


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

    _aligned: AlignedCovariances | AlignedRisk | None = PrivateAttr(default=None)
    _first_row: int | None = PrivateAttr(default=None)

    @abstractmethod
    def read(self, folder: Path) -> DatedCovariances | DatedRisk:
        """All the forecasts. Called before any work, and never on a worker. Relative paths start from `folder`."""

    def source_files(self, folder: Path) -> Sequence[Path]:
        """The files that `read` opens from `folder`, so that no command writes its output over one."""
        return ()

    def regularizes(self) -> bool:
        """Nothing is estimated, so any window serves."""
        return True

    def fit(self, residuals: np.ndarray, start: Fit | None = None) -> Fit:
        return Fit(
            {}, state={"first": Entries.lower(residuals.shape[1]).pack(residuals.T @ residuals / len(residuals))}
        )

    def filter_blocks(self, fit: Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        if self._first_row is None:
            raise PluginError(f"{self.name} has covariances only for the dated rows of a backtest.")
        path = self._triangles(slice(self._first_row, self._first_row + len(residuals) + 1))
        # Every day that is scored has a forecast. Only the look-ahead probe asks for rows beyond the data.
        path = np.pad(path, [(0, len(residuals) + 1 - len(path)), (0, 0)], constant_values=np.nan)
        if gaps := int(np.isnan(path[:, 0]).sum()):
            note(f"{gaps:,} of the window's rows have no forecast, and take its second moment")
        size = max(_BLOCK_NUMBERS // path.shape[1], 1)
        for block in np.split(path, range(size, len(path), size)):
            yield covariance_path(np.where(np.isnan(block), fit.state["first"], block))

    def filter(self, fit: Fit, residuals: np.ndarray) -> np.ndarray:
        return np.concatenate(list(self.filter_blocks(fit, residuals)))

    def _triangles(self, rows: slice) -> np.ndarray:
        """The forecasts of `self.assets`. A day that lacks an entry of theirs has none."""
        assert isinstance(self._aligned, AlignedCovariances)
        places = {asset: place for place, asset in enumerate(self._aligned.assets)}
        columns = np.array([places[asset] for asset in self.assets])
        i, j = (columns[side] for side in np.tril_indices(len(columns)))
        values = self._aligned.values[rows].take(i * (i + 1) // 2 + j, axis=1)
        values[np.isnan(values).any(axis=1)] = np.nan
        return values

    def _replaced(self, **private: Any) -> Self:
        copy = self.model_copy()
        for name, value in private.items():
            setattr(copy, f"_{name}", value)
        return copy
