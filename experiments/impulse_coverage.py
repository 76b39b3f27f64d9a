"""Fits to simulated returns: how often the 95% bands of their impulse responses cover the truth.

    python -m experiments.impulse_coverage [CASE ...] [--samples 200]

prints the table of docs/papers.md. The shock is -3 standard deviations to X on the day after the sample. The seed is
not that of the samples on which the bands' widening was chosen.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

import volbench as vb
from experiments.benchmarks.common import header, row
from experiments.study import add_selection, command_line, dated, hide_notices
from tests import simulate
from volbench import numerics

DAYS, STEPS, SHOCK, SEED = 1000, (1, 5, 20), np.array([-3.0, 0.0]), 1
_INTERCEPT, _A, _B = 0.05 * simulate.equicorrelation(2), np.diag([0.3, 0.25]), np.diag([0.93, 0.94])


class Truth(NamedTuple):
    """A BEKK, with Student shocks if it has `nu`."""

    structure: str
    a: np.ndarray = _A
    b: np.ndarray = _B
    nu: float | None = None


CASES = {
    "diagonal": Truth("diagonal"),
    "full": Truth("full", a=np.array([[0.3, 0.15], [0, 0.25]])),
    "fat-tails": Truth("diagonal", nu=6),
    "edge": Truth("diagonal", b=np.diag([np.sqrt(0.999 - 0.3**2), 0.94])),
}


def true_responses(values: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """By entry and step, from the true parameters. The recursion has long forgotten its start by the last day."""
    h = np.cov(values.T)
    for e in values:
        h = _INTERCEPT + a.T @ np.outer(e, e) @ a + b.T @ h @ b
    e = numerics.symmetric_root(h[None])[0] @ SHOCK
    path = [a.T @ (np.outer(e, e) - h) @ a]
    while len(path) < max(STEPS):
        path.append(a.T @ path[-1] @ a + b.T @ path[-1] @ b)
    return np.array(path)[:, *np.triu_indices(2)].T.ravel()


def covered(case: str, samples: int) -> Iterator[pd.Series]:
    """For each sample whose fit has bands, by entry and step: whether the band holds the true response."""
    structure, a, b, nu = CASES[case]
    for values in simulate.bekk(DAYS, _INTERCEPT, a, b, nu=nu, replications=samples, seed=SEED):
        result = vb.fit(dated(values, "XY"), "bekk", kind="returns", accept=["jump", "spike"], structure=structure)
        table = result.impulse_response(shock=SHOCK, steps=max(STEPS))
        if table["lower"].notna().all():
            truth = true_responses(values, a, b)
            yield (table["lower"] <= truth) & (truth <= table["upper"])


def main() -> None:
    parser = command_line(__doc__)
    add_selection(parser, "case", CASES)
    parser.add_argument("--samples", type=int, default=200)
    arguments = parser.parse_args()
    hide_notices()
    header("Case", "Fits with bands", "Response", *(f"Day {step}" for step in STEPS))
    for case in arguments.cases:
        found = pd.concat(covered(case, arguments.samples), axis=1)
        for (i, j), shares in found.mean(axis=1).unstack("step").iterrows():
            entry = f"Variance of {i}" if i == j else "Covariance"
            row(case, found.shape[1], entry, *(f"{shares[step]:.0%}" for step in STEPS))


if __name__ == "__main__":
    main()
