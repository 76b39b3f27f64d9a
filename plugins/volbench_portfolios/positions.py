"""A book of dated positions."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

import volbench as vb

_FILE = {
    "path",
    "date_format",
    "decimal",
    "sheet",
    "encoding",
    "separator",
    "header_row",
    "table",
    "date_column",
    "timezone",
}
_MARKS = {"point": ".", "comma": ","}


class Positions(vb.PortfolioRule):
    """Amounts of money by date and asset. A row stands from the close of its date until the next row."""

    name = "positions"
    revision = 1
    path: str = Field(min_length=1, description="The file: a column of dates, and one for each asset held.")
    date_format: str | None = Field(default=None, description="As in [data], where the file leaves it open.")
    decimal: Literal[".", ",", "point", "comma"] | None = Field(
        default=None, description="The decimal mark. On a command line write point or comma."
    )
    sheet: str | int | None = Field(default=None, description="As in [data].")
    encoding: str | None = Field(default=None, description="As in [data].")
    separator: str | None = Field(default=None, description="As in [data].")
    header_row: int | None = Field(default=None, description="As in [data].")
    table: int | None = Field(default=None, description="As in [data].")
    date_column: str | int | None = Field(default=None, description="As in [data].")
    timezone: str | None = Field(default=None, description="As in [data].")

    def book(self) -> dict[str, Any]:
        options = self.model_dump(include=_FILE, exclude_none=True)
        return options | ({"decimal": _MARKS[self.decimal]} if self.decimal in _MARKS else {})

    def weights(self, covariance: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        raise NotImplementedError("a book's positions come from its file, and not from a forecast")
