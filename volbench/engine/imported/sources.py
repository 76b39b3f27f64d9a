"""Where a run's forecasts come from. The rest of volbench asks a `Source`, and knows nothing of imported ones."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from volbench.api.errors import PluginError
from volbench.api.evaluator import Case
from volbench.api.members import members, with_members
from volbench.api.model import Model
from volbench.bases.outside import AlignedRisk, Outside
from volbench.engine.history import History
from volbench.engine.plugin_calls import all_read_only


class Source:
    """A model that volbench fits and filters."""

    #: As the view `runs` shows it.
    kind: ClassVar[str] = "model"
    has_covariances: ClassVar[bool] = True
    #: Why it cannot look more than a day ahead, if so.
    one_day_only: ClassVar[str | None] = None

    def from_row(self, model: Model, row: int) -> Model:
        """The model for residuals that begin at this row of the history."""
        return model

    def covers(self, portfolio: str | None, level: float | None) -> bool:
        """Whether it forecasts this portfolio's VaR at this level, or with both None the whole covariance."""
        return True

    def cases(self, history: History, rows: slice, seed: int) -> list[Case]:
        """Risk forecasts for these rows that it has ready, and that follow from no covariance."""
        return []

    def require_tomorrow(self, assets: Sequence[str]) -> None:
        """Raise if it has no forecast of these assets for the day after the data."""

    def lacking_asset(self, history: History, first: int, eligible: np.ndarray) -> str | None:
        """What is wrong, if its forecasts from the row `first` on need an asset that is not `eligible`."""
        return None


class ImportedCovariances(Source):
    """Covariances from a file, alone or as members of a combination."""

    kind = "imported"
    # In a simulation, the file's later forecasts would be look-ahead.
    one_day_only = "its forecasts were made elsewhere, and reach only one day ahead."

    def __init__(self, files: Sequence[Outside]) -> None:
        self._files = files

    def from_row(self, model: Model, row: int) -> Model:
        return with_members(model, Outside, lambda file: file._replaced(first_row=row))

    def require_tomorrow(self, assets: Sequence[str]) -> None:
        for file in self._files:
            if np.isnan(file.for_assets(assets)._triangles(slice(-1, None))).any():
                raise PluginError(f"{file.name} has no forecast for the day after the data. Add one to its source.")


class ImportedRisk(Source):
    """One portfolio's VaR, and perhaps ES, at one level."""

    kind = "imported-var"
    has_covariances = False
    one_day_only = ImportedCovariances.one_day_only

    def __init__(self, risk: AlignedRisk) -> None:
        self._risk = risk

    def covers(self, portfolio: str | None, level: float | None) -> bool:
        return (portfolio, level) == (self._risk.portfolio, self._risk.level)

    def cases(self, history: History, rows: slice, seed: int) -> list[Case]:
        risk = self._risk
        arrays = dict(zip(("var", "es"), risk.values[rows].T.copy(), strict=False))
        arrays |= {"dates": history.dates[rows], "realized": (risk.weights * history.values[rows]).sum(axis=1)}
        return [Case(level=risk.level, portfolio=risk.portfolio, seed=seed, **all_read_only(arrays))]

    def lacking_asset(self, history: History, first: int, eligible: np.ndarray) -> str | None:
        for day, column in np.argwhere(~eligible[first:] * self._risk.weights)[:1]:
            return (
                f"its VaR is that of all of portfolio {self._risk.portfolio}, but {history.assets[column]} is "
                f"out on {history.day(first + day)}. Set an earlier end, or supply that asset's prices."
            )
        return None


def source_of(model: Model) -> Source:
    if isinstance(model, Outside) and isinstance(model._aligned, AlignedRisk):
        return ImportedRisk(model._aligned)
    files = [file for file in members(model, Outside) if file._aligned]
    return ImportedCovariances(files) if files else Source()
