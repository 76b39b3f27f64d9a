"""A book of dated positions."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

import volbench as vb

_MARKS = {"point": ".", "comma": ","}


class Positions(vb.PortfolioRule):
    """Money or shares by date and asset. A row stands from the close of its date until the next row."""

    name = "positions"
    revision = 1
    path: str = Field(
        min_length=1,
        description="The file: dates and a column for each asset, or the columns date, asset, amount and perhaps desk.",
    )
    units: Literal["money", "shares"] = Field(
        default="money", description="What the amounts are. Shares are valued at every close."
    )
    absent: Literal["closed", "held"] | None = Field(
        default=None, description="What became of a position that a later date does not list. A long file must say."
    )
    name_column: str | int | None = Field(default=None, description="The column of assets in a long file.")
    value_column: str | int | None = Field(default=None, description="The column of amounts in a long file.")
    desk_column: str | int | None = Field(default=None, description="The column of desks, if it is not headed desk.")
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
        own = Positions.model_fields.keys() - vb.PortfolioRule.model_fields.keys()
        options = self.model_dump(include=own, exclude_none=True)
        return options | ({"decimal": _MARKS[self.decimal]} if self.decimal in _MARKS else {})

    def weights(self, covariance: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        raise NotImplementedError("a book's positions come from its file, and not from a forecast")
