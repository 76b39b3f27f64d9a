"""Tests of spillovers in full BEKK."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtrc

import volbench as vb

if TYPE_CHECKING:
    from volbench_models.bekk import Bekk


def spillover_tests(
    model: "Bekk", fit: vb.Fit, residuals: np.ndarray, uncertainty: vb.Uncertainty | None
) -> Iterator[vb.Score]:
    """The Wald test that A, G and B are diagonal."""
    if model.structure != "full" or residuals.shape[1] == 1 or uncertainty is None:
        return
    named, n = model.parameters(fit), residuals.shape[1]
    off_diagonal = np.tile(~np.eye(n, dtype=bool).ravel(), 2 + model.asymmetric)
    names = [name for name, off in zip(named, off_diagonal, strict=False) if off]
    reasons = [uncertainty.missing.get(name) for name in names if name in uncertainty.missing]
    if reasons:
        yield vb.Score("no spillover (Wald)", None, note=f"no standard errors: {reasons[0]}")
        return
    places = [list(uncertainty.names).index(name) for name in names]
    values = np.array([named[name] for name in names])
    statistic = float(values @ np.linalg.solve(uncertainty.covariance[np.ix_(places, places)], values))
    p_value = float(chdtrc(len(names), statistic))
    yield vb.Score("no spillover (Wald)", statistic, p_value, note=f"{len(names)} degrees of freedom")
