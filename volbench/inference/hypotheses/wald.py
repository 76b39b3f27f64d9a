"""Wald tests of restrictions on a fit's parameters. A nonlinear one is linearised at the estimates (delta method)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from volbench.api.errors import InputError
from volbench.api.wording import listing
from volbench.engine.fitting.estimate import Estimate
from volbench.inference.hypotheses.equations import Equations
from volbench.inference.hypotheses.row import HypothesisTest
from volbench.inference.parameters import never_zero, parameter_covariance

_CLASSICAL = (
    "a classical p-value, which is often too small under real volatility, and does not hold if the null lies on a "
    "boundary or leaves a parameter unidentified"
)
_SINGULAR = 1e-10  # The least eigenvalue of the restrictions' correlation matrix.


def wald_test(estimate: Estimate, parameters: pd.DataFrame, text: str) -> HypothesisTest:
    """`parameters` is the fit's table of them."""
    equations = Equations(text, estimate.values)
    covariance = _covariance(estimate, parameters, equations.names)
    gaps, slopes = equations.linearised(estimate.values)
    spread = slopes @ covariance @ slopes.T
    # Against what each would vary if nothing cancelled, so that a parameter that follows from others is noticed.
    scale = np.sqrt(slopes**2 @ covariance.diagonal())
    if not scale.all() or np.linalg.eigvalsh(spread / np.outer(scale, scale))[0] < _SINGULAR:
        raise InputError(
            f'the restrictions "{text}" are redundant: at the estimates, one restricts nothing, or follows from or '
            "contradicts the others or the model's own. Leave it out."
        )
    multipliers = np.linalg.solve(spread, gaps)
    statistic = float(gaps @ multipliers)
    own = parameters.loc[equations.names]
    under_null = own["value"] - covariance @ slopes.T @ multipliers
    zeros = list(own.index[under_null.abs() < 1e-8 * own["std_error"]])
    note = "; ".join(_cautions(estimate, equations.names, zeros))
    return HypothesisTest(
        f"Wald test of {text.strip()}", statistic, len(gaps), float(chdtrc(len(gaps), statistic)), note
    )


def _covariance(estimate: Estimate, parameters: pd.DataFrame, names: list[str]) -> np.ndarray:
    for name in names:
        if estimate.uncertainty is not None and np.isnan(parameters.at[name, "std_error"]):
            raise InputError(
                f"{name} has no standard error ({parameters.at[name, 'note']}), so a Wald test cannot use it. "
                "Use a likelihood ratio, which needs none."
            )
    covariance = parameter_covariance(estimate, parameters.loc[names]).to_numpy()
    if np.isnan(covariance).any():
        one, other = (names[i] for i in np.argwhere(np.isnan(covariance))[0])
        raise InputError(
            f"the covariance of {one} and {other} is not known, since the shock law was fitted after the model. "
            'Test them one at a time, or fit with estimation = "joint" if the model has that option.'
        )
    return covariance


def _cautions(estimate: Estimate, names: list[str], zeros: list[str]) -> Iterator[str]:
    """Where the chi-square law is known to fail. `zeros` are the `names` that the null sets to zero."""
    found = estimate.uncertainty
    assert found is not None
    yield _CLASSICAL
    for reason in dict.fromkeys(found.untested[name] for name in names if name in found.untested):
        concerned = [name for name in names if found.untested.get(name) == reason]
        yield f"for {listing(concerned, 3)} it is not to be trusted: {reason.removeprefix('no p-value: ')}"
    if squared := [name for name in zeros if name in found.squared]:
        yield f'{listing(squared, 3)} acts through its square, so test "{squared[0]}^2 = 0" instead'
    if impossible := [name for name in zeros if name in never_zero(estimate)]:
        yield f"zero is no value that {listing(impossible, 3)} could have"
    if estimate.status == "not-converged":
        yield "the fit did not converge"
