"""Joint fits to simulated returns: how often their 95% intervals cover the truth.

    python -m experiments.joint_coverage [CASE ...] [--samples 300]

prints the table of docs/margins.md.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

import volbench as vb
from experiments.benchmarks.common import header, row
from experiments.study import add_selection, command_line, dated, hide_notices
from tests import simulate

DAYS, NU, ASSETS = 3000, 7.0, ["X", "Y"]
MARGINS = {f"{key}[{a}]": value for a in ASSETS for key, value in {"omega": 0.05, "alpha": 0.08, "beta": 0.87}.items()}
_C, _A, _B = np.array([[0.22, 0], [0.1, 0.2]]), np.diag([0.3, 0.25]), np.diag([0.93, 0.95])
DIAGONAL = {f"{key}[{a}->{a}]": m[i, i] for key, m in {"A": _A, "B": _B}.items() for i, a in enumerate(ASSETS)}
DIAGONAL |= {"C[X,X]": _C[0, 0], "C[Y,X]": _C[1, 0], "C[Y,Y]": _C[1, 1]}


def _dcc(a: float, b: float, nu: float | None) -> Callable[[int], np.ndarray]:
    return lambda samples: simulate.dcc(DAYS, 2, a, b, nu=nu, replications=samples)


#: By name: the model, its samples, and its true parameters.
CASES = {
    "ccc-t": ("ccc:shocks=t", _dcc(0, 0, NU), MARGINS | {"rho[Y,X]": 0.4, "nu": NU}),
    "dcc": ("dcc:shocks=normal", _dcc(0.04, 0.92, None), MARGINS | {"a": 0.04, "b": 0.92}),
    "dcc-t": ("dcc:shocks=t", _dcc(0.04, 0.92, NU), MARGINS | {"a": 0.04, "b": 0.92, "nu": NU}),
    "bekk-t": (
        "bekk:structure=diagonal,shocks=t",
        lambda samples: simulate.bekk(DAYS, _C @ _C.T, _A, _B, nu=NU, replications=samples),
        DIAGONAL | {"nu": NU},
    ),
}


def fits(case: str, samples: int) -> Iterator[pd.DataFrame]:
    """For each sample, by parameter: the error as a share of the truth, whether it is covered, and the fit's gain."""
    spec, draw, known = CASES[case]
    truth = pd.Series(known)
    for values in draw(samples):
        frame = dated(values, ASSETS)
        two_step, joint = (
            vb.fit(frame, spec, kind="returns", mean="zero", estimation=how) for how in ("two-step", "joint")
        )
        errors = joint.params - truth
        covered = errors.abs() <= 1.96 * joint.parameters["std_error"]  # Without an interval it is a miss.
        yield pd.DataFrame({"error": errors / truth, "covered": covered, "gain": joint.loglik - two_step.loglik})


def main() -> None:
    parser = command_line(__doc__)
    add_selection(parser, "case", CASES)
    parser.add_argument("--samples", type=int, default=300)
    arguments = parser.parse_args()
    hide_notices()
    header("Model", "Coverage, lowest", "Highest", "Largest median error", "Least gain over two steps")
    for case in arguments.cases:
        found = pd.concat(fits(case, arguments.samples)).groupby(level=0)
        coverage, bias = found["covered"].mean(), found["error"].median().abs().max()
        shares = (f"{share:.1%}" for share in (coverage.min(), coverage.max(), bias))
        row(f"`{CASES[case][0]}`", *shares, f"{found['gain'].min().min():.3f}")


if __name__ == "__main__":
    main()
