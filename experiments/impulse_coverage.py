"""BEKK fits to simulated returns: how often the 95% bands of their impulse responses cover the truth.

    python -m experiments.impulse_coverage [STRUCTURE ...] [--samples 100]

prints the table of docs/papers.md. The shock is -3 standard deviations to X on the day after the sample.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import volbench as vb
from experiments.benchmarks.common import header, row
from experiments.study import add_selection, command_line, dated, hide_notices
from tests import simulate
from volbench import numerics

DAYS, STEPS, SHOCK = 1000, (1, 5, 20), np.array([-3.0, 0.0])
_INTERCEPT, _B = 0.05 * simulate.equicorrelation(2), np.diag([0.93, 0.94])
#: The true A of each structure.
CASES = {"diagonal": np.diag([0.3, 0.25]), "full": np.array([[0.3, 0.15], [0, 0.25]])}


def true_responses(values: np.ndarray, a: np.ndarray) -> np.ndarray:
    """By entry and step, from the true parameters. The recursion has long forgotten its start by the last day."""
    h = np.cov(values.T)
    for e in values:
        h = _INTERCEPT + a.T @ np.outer(e, e) @ a + _B.T @ h @ _B
    e = numerics.symmetric_root(h[None])[0] @ SHOCK
    path = [a.T @ (np.outer(e, e) - h) @ a]
    while len(path) < max(STEPS):
        path.append(a.T @ path[-1] @ a + _B.T @ path[-1] @ _B)
    return np.array(path)[:, *np.triu_indices(2)].T.ravel()


def covered(structure: str, samples: int) -> Iterator[pd.Series]:
    """For each sample whose fit has bands, by entry and step: whether the band holds the true response."""
    for values in simulate.bekk(DAYS, _INTERCEPT, CASES[structure], _B, replications=samples):
        result = vb.fit(dated(values, "XY"), "bekk", kind="returns", structure=structure)
        table = result.impulse_response(shock=SHOCK, steps=max(STEPS))
        if table["lower"].notna().all():
            truth = true_responses(values, CASES[structure])
            yield (table["lower"] <= truth) & (truth <= table["upper"])


def main() -> None:
    parser = command_line(__doc__)
    add_selection(parser, "structure", CASES)
    parser.add_argument("--samples", type=int, default=100)
    arguments = parser.parse_args()
    hide_notices()
    header("Structure", "Fits with bands", "Response", *(f"Day {step}" for step in STEPS))
    for structure in arguments.structures:
        found = pd.concat(covered(structure, arguments.samples), axis=1)
        for (i, j), shares in found.mean(axis=1).unstack("step").iterrows():
            entry = f"Variance of {i}" if i == j else "Covariance"
            row(structure, found.shape[1], entry, *(f"{shares[step]:.0%}" for step in STEPS))


if __name__ == "__main__":
    main()
