"""A file of forecasts that were made elsewhere."""

import os
from collections.abc import Sequence
from typing import Any

from volbench.api.errors import InputError
from volbench.bases.outside import DatedCovariances, DatedRisk
from volbench.data import matrix_layouts as layouts
from volbench.data.rows import read_rows


def read_forecasts(
    path: str | os.PathLike[str],
    assets: Sequence[str],
    *,
    portfolio: str | None = None,
    level: float | None = None,
    model: str | None = None,
    **options: Any,
) -> DatedCovariances | DatedRisk:
    """Read a file as the model `imported` does, for the method `read` of an `Outside`.

    path: a file with the columns date, asset_i, asset_j and covariance; or date and one for each pair of assets, such
        as WTI_Brent; or date, var and perhaps es.
    assets: the names of the matrices' rows, in order.
    portfolio, level: for VaR, the campaign's portfolio that it is of, and its tail probability.
    model: keep the rows that have this in the column model.
    options: how the file is written, as in `read_rows`.

    >>> import pathlib, volbench as vb
    >>> _ = pathlib.Path("net.csv").write_text("date,A_A,A_B,B_B\\n2024-01-15,1.5,0.5,2.5\\n")
    >>> vb.read_forecasts("net.csv", ["B", "A"]).covariances.tolist()
    [[[2.5, 0.5], [0.5, 1.5]]]
    """
    rows = read_rows(path, text=layouts.LABELS, **options)
    try:
        rows = layouts.rows_with(layouts.with_known_headings(rows), "model", model)
        pairs = {"asset_i", "asset_j"} <= set(rows) and portfolio is None and level is None
        if "var" in rows and not pairs:
            if portfolio is None or level is None:
                raise InputError('it holds VaR. Say what that is of, as in portfolio = "equal", level = 0.01.')
            return DatedRisk(*layouts.risk(rows, portfolio, level), portfolio=portfolio, level=level)
        if portfolio is not None or level is not None:
            raise InputError("portfolio and level are for a column var, and there is none. Leave them out.")
        return DatedCovariances(*layouts.covariances(rows, assets, str(path)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
