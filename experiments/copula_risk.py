"""A copula's VaR, ES and covariance against a plain simulation of its law.

    python -m experiments.copula_risk DATA [--draws 4000000]

prints the table of docs/risk.md: the largest errors over three copulas and six portfolios, long, short and hedged.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from experiments.backtests import equities
from experiments.benchmarks.common import header, row
from experiments.study import command_line
from volbench import numerics
from volbench_models.copula.curves import Univariate
from volbench_models.copula.law import CopulaLaw

LEVELS = np.array([0.05, 0.01, 0.001])
_BATCH = 100_000


class Errors(NamedTuple):
    """Relative ones of VaR and ES, as (portfolios, levels), and the largest of a correlation."""

    var: np.ndarray
    es: np.ndarray
    correlation: float


def shocks(margins: Sequence[Univariate], nu: float | None, matrix: np.ndarray, draws: int, seed: int) -> np.ndarray:
    """(draws, n), by SciPy's elliptical laws. A fine table stands for each margin's quantile at a variable's value."""
    joint = stats.multivariate_normal(cov=matrix) if nu is None else stats.multivariate_t(shape=matrix, df=nu)
    probabilities = (stats.norm if nu is None else stats.t(nu)).cdf(np.sinh(np.arange(-12_000, 12_001) / 1000))
    tables = np.array([margin.quantile(probabilities.clip(1e-13, 1 - 1e-13)) for margin in margins])
    places = np.rint(1000 * np.arcsinh(joint.rvs(draws, random_state=seed))).astype(int) + 12_000
    return tables[np.arange(len(margins)), places]


def portfolios(matrix: np.ndarray) -> np.ndarray:
    """Long, short, long and short in turn, one pair's spread, one asset, and the least variance."""
    ones, single = np.ones(len(matrix)), np.eye(len(matrix))
    signs = (-1.0) ** np.arange(len(matrix))
    return np.array([ones, -ones, signs, single[0] - single[1], single[0], np.linalg.solve(matrix, ones)])


def errors(margins: Sequence[Univariate], nu: float | None, matrix: np.ndarray, draws: int) -> Errors:
    law, weights, moment, results = CopulaLaw(margins, nu), portfolios(matrix), np.zeros_like(matrix), []
    for seed in range(draws // _BATCH):
        z = shocks(margins, nu, matrix, _BATCH, seed)
        moment += z.T @ z
        results.append((weights @ z.T).astype(np.float32))
    ordered, counts = np.sort(np.hstack(results)), (LEVELS * draws).astype(int)
    (covariance,), deviations = law.implied.of_shocks(matrix[None]), np.sqrt(moment.diagonal())
    own = law.portfolio(np.tile(covariance, (len(weights), 1, 1)), weights)
    return Errors(
        own.quantile(LEVELS) / ordered[:, counts] - 1,
        own.shortfall(LEVELS) / np.column_stack([ordered[:, :k].mean(axis=1, dtype=float) for k in counts]) - 1,
        float(np.abs(covariance - moment / np.outer(deviations, deviations)).max()),
    )


def unlike_margins(n: int) -> list[numerics.SkewStudent]:
    """Skewed t laws with 3.5 to 9 degrees of freedom."""
    random = np.random.default_rng(n)
    return list(map(numerics.SkewStudent, random.permutation(np.geomspace(3.5, 9, n)), random.uniform(0.85, 1.1, n)))


def main() -> None:
    parser = command_line(__doc__, data=True)
    parser.add_argument("--draws", type=int, default=4_000_000)
    arguments = parser.parse_args()
    stocks = equities(arguments.data)["stocks25"].corr().to_numpy()
    matrices = {"2, correlated by 0.95": np.array([[1, 0.95], [0.95, 1]])}
    matrices |= {f"{n} stocks": stocks[:n, :n] for n in (3, 10, 25)}
    header("Assets", *(f"{name} at {100 * level:g}%" for name in ("VaR", "ES") for level in LEVELS), "Correlation")
    for name, matrix in matrices.items():
        found = [errors(unlike_margins(len(matrix)), nu, matrix, arguments.draws) for nu in (5, 12, None)]
        worst = np.abs([np.hstack([one.var, one.es]) for one in found]).max(axis=(0, 1))
        row(name, *(f"{error:.1%}" for error in worst), f"{max(one.correlation for one in found):.3f}")


if __name__ == "__main__":
    main()
