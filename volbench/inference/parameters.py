"""A fit's estimates with their standard errors and classical t-tests."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from volbench.api.errors import InputError
from volbench.bases.two_stage import TwoStage
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.fitting.records import ParameterRow

_CLASSICAL = "a classical p-value, which is often too small under real volatility; rely on the table of tests"
_SQUARED = "a classical p-value: that of half the t-ratio, since the entry acts through its square"
_NO_NULL = "not tested, since zero is no value that it could have"


def parameter_table(estimate: Estimate) -> pd.DataFrame:
    table = pd.DataFrame(estimate.parameters(), columns=ParameterRow._fields).set_index("name")
    table = table.astype({"value": float, "std_error": float})
    no_null = never_zero(estimate)
    table.insert(2, "t_ratio", (table["value"] / table["std_error"]).mask(table.index.isin(no_null)))
    tested = table["t_ratio"].abs()
    if found := estimate.uncertainty:
        notes = dict.fromkeys(found.squared, _SQUARED) | dict(found.untested) | dict.fromkeys(no_null, _NO_NULL)
        table["note"] = table["note"].where(table["std_error"].isna(), [notes.get(n, _CLASSICAL) for n in table.index])
        tested = tested.mask(table.index.isin(found.squared), tested / 2).mask(table.index.isin(found.untested))
    table.insert(3, "p_value", 2 * ndtr(-tested.to_numpy()))
    return table


def parameter_covariance(estimate: Estimate, table: pd.DataFrame) -> pd.DataFrame:
    """The covariance of the estimates in these rows of `parameter_table`. NaN where it is not known."""
    if (found := estimate.uncertainty) is None:
        raise InputError(
            "the fit was made without standard errors, so its estimates have no covariance. Fit again with them on."
        )
    names, errors = table.index, table["std_error"].to_numpy()
    known = pd.DataFrame(found.covariance, list(found.names), list(found.names))
    matrix = known.reindex(index=names, columns=names).to_numpy(dtype=float, copy=True)
    np.fill_diagonal(matrix, errors**2)  # A shock law that was fitted afterwards gives variances alone.
    matrix[np.isnan(np.outer(errors, errors))] = np.nan
    return pd.DataFrame(matrix, names, names)


def never_zero(estimate: Estimate) -> list[str]:
    """The shock law's parameters, which come last and set a shape, and those that the margin names."""
    model, names = estimate.run.model, list(estimate.values)
    found = names[len(model.parameters(estimate.fit)) :]
    if isinstance(model, TwoStage):
        keys = [stored for key, stored in estimate.fit.state["margin_keys"].items() if key in model.margin.never_zero]
        found += [name for name in names if name.partition("[")[0] in keys]
    return found
