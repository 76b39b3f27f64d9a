"""The directed tests of full BEKK on simulated returns: how often each rejects at 5%.

    python -m experiments.spillover_size [--samples 200]

prints the table of docs/papers.md. Where there is a spillover, it is of shocks and runs from X to Y.
"""

import numpy as np
import pandas as pd

import volbench as vb
from experiments.benchmarks.common import header, row
from experiments.study import command_line, dated, hide_notices
from tests import simulate

_INTERCEPT = 0.05 * simulate.equicorrelation(2)
#: Days, A[X->Y], and the shocks' degrees of freedom.
CASES = ((500, 0.0, 6), (2000, 0.0, None), (2000, 0.0, 6), (2000, 0.15, 6))


def samples(days: int, spillover: float, nu: float | None, count: int) -> list[pd.DataFrame]:
    a, b = np.array([[0.3, spillover], [0, 0.25]]), np.diag([0.93, 0.94])
    drawn = simulate.bekk(days, _INTERCEPT, a, b, nu=nu, replications=count, seed=days)
    return [dated(values, "XY") for values in drawn]


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--samples", type=int, default=200)
    count = parser.parse_args().samples
    hide_notices()
    model = vb.part("bekk", vb.Model)
    tests = [(i, 1 - i, channel) for channel in ("shocks", "volatility", "both") for i in (0, 1)]
    header("Days", "A[X->Y]", "Shocks", *(f"{c}, {'XY'[i]} to {'XY'[j]}" for i, j, c in tests), "No p-value")
    for days, spillover, nu in CASES:
        residuals = [(frame - frame.mean()).to_numpy() for frame in samples(days, spillover, nu, count)]
        p = np.array([[model.spillover_test(e, *test).p_value for test in tests] for e in residuals], dtype=float)
        rates = (f"{rate:.1%}" for rate in (p < 0.05).sum(axis=0) / np.isfinite(p).sum(axis=0))
        row(days, spillover, f"t({nu})" if nu else "normal", *rates, int(np.isnan(p).sum()))


if __name__ == "__main__":
    main()
