"""A portfolio's law under independent shocks: the convolution against the paper's million bootstrap draws.

Runs on the last 1,000 days of the demo data, or of a CSV file of returns:
python -m experiments.benchmarks.convolution [FILE LAST_DATE COLUMN...]
"""

import sys
import time
from collections.abc import Sequence

import numpy as np

import volbench as vb
from volbench.data import demo_prices

LEVELS = np.array([0.01, 0.025, 0.05, 0.1, 0.25])
DRAWS = 1_000_000
DAYS = 40


def bootstrap(shocks: np.ndarray, loadings: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One day's quantiles, each shock drawn on its own with replacement."""
    draws = sum(column[rng.integers(len(column), size=DRAWS)] for column in (shocks * loadings).T.copy())
    return np.quantile(draws, LEVELS, overwrite_input=True)


def main(arguments: Sequence[str] = ()) -> None:
    if arguments:
        returns = vb.read_returns(arguments[0], kind="returns", end=arguments[1], columns=arguments[2:])
    else:
        returns = vb.read_returns(demo_prices(), kind="prices")
    result = vb.fit(returns.iloc[-1000:], "structural-bekk", structure="diagonal")
    n = returns.shape[1]
    covariances, weights = result.covariances().to_numpy().reshape(-1, n, n)[-DAYS:], np.full((DAYS, n), 1 / n)
    law = result.model.shock_law(result.fit, result.residuals.to_numpy())
    loadings = np.einsum("ti,tij->tj", weights, result.model.transmission(result.fit, covariances))

    law.portfolio(covariances, weights).quantile(LEVELS)  # Loads the kernels.
    began = time.process_time()
    exact = law.portfolio(covariances, weights).quantile(LEVELS)
    halfway = time.process_time()
    rng = np.random.default_rng(0)
    drawn = np.array([bootstrap(law.shocks, day, rng) for day in loadings])
    convolution, resampling = 1e3 * (halfway - began) / DAYS, 1e3 * (time.process_time() - halfway) / DAYS

    print(f"{n} assets, window 1000, {DAYS} days; the largest shock is {np.abs(law.shocks).max():.1f} deviations")
    print(f"{'':<14}{'ms a day':>10}\n{'convolution':<14}{convolution:>10.2f}\n{'bootstrap':<14}{resampling:>10.2f}")
    print(f"{'ratio':<14}{resampling / convolution:>10.0f}\n")
    # The mean gap is the convolution's error. The spread is the bootstrap's own noise.
    print(f"{'level':<8}{'mean gap':>10}{'spread':>10}{'largest':>10}")
    for level, gaps in zip(LEVELS, (drawn / exact - 1).T, strict=True):
        print(f"{level:<8}{gaps.mean():>10.3%}{gaps.std():>10.3%}{np.abs(gaps).max():>10.3%}")


if __name__ == "__main__":
    main(sys.argv[1:])
