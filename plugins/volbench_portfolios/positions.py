"""A book of dated positions."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

import volbench as vb


class Positions(vb.PortfolioRule):
    """Amounts of money by date and asset. A row stands from the close of its date until the next row."""

    name = "positions"
    revision = 1
    path: str = Field(min_length=1, description="The file: a column of dates, and one for each asset held.")
    date_format: str | None = Field(default=None, description="As in [data], where the file leaves it open.")
    decimal: Literal[".", ","] | None = Field(default=None, description="As in [data].")
    sheet: str | int | None = Field(default=None, description="As in [data].")

    def book(self) -> dict[str, Any]:
        return self.model_dump(include={"path", "date_format", "decimal", "sheet"}, exclude_none=True)

    def weights(self, covariance: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        raise NotImplementedError("a book's positions come from its file, and not from a forecast")
