"""Forecasts from a neural network, R or a vendor, read from a file."""

import os
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

import volbench as vb

_FORMAT = {"encoding", "separator", "decimal", "sheet", "header_row", "date_column", "date_format", "timezone"}


class Imported(vb.Outside):
    """Forecasts made elsewhere: a file of covariances, or of one portfolio's VaR and ES.

    Its columns are date, asset_i, asset_j and covariance; or date and one for each pair, such as WTI_Brent; or date,
    var and perhaps es.
    """

    name = "imported"
    revision = 1
    path: Annotated[str, BeforeValidator(lambda path: str(path) if isinstance(path, Path) else path)] = Field(
        min_length=1, description="The file."
    )
    portfolio: str | None = Field(default=None, description="For VaR: the campaign's portfolio that it is of.")
    level: float | None = Field(default=None, gt=0, lt=0.5, description="For VaR: its tail probability.")
    model: str | None = Field(default=None, description="Keep the rows that have this in the column model.")
    encoding: str | None = Field(default=None, description="As in [data].")
    separator: str | None = Field(default=None, description="As in [data].")
    decimal: Literal[".", ","] | None = Field(default=None, description="As in [data].")
    sheet: str | int | None = Field(default=None, description="As in [data].")
    header_row: int | None = Field(default=None, description="As in [data].")
    date_column: str | None = Field(default=None, description="As in [data].")
    date_format: str | None = Field(default=None, description="As in [data].")
    timezone: str | None = Field(default=None, description="As in [data].")

    def source_files(self, folder: Path) -> list[Path]:
        return [folder / os.path.expanduser(self.path)]

    def read(self, folder: Path) -> vb.DatedCovariances | vb.DatedRisk:
        options = self.model_dump(include={"portfolio", "level", "model", *_FORMAT}, exclude_none=True)
        return vb.read_forecasts(self.source_files(folder)[0], self.assets, **options)
