"""The size and power of the fluctuation test and of the conditional test, at 5%.

python -m experiments.predictive_ability [SAMPLES]
"""

import sys

import numpy as np
import pandas as pd
from scipy import signal, stats

from volbench.numerics.predictive_ability import conditional_test, fluctuation_test

#: Giacomini and Rossi's two-sided critical value at 5%, for a window of 0.3 of the days.
PUBLISHED = 3.012
CHI_SQUARED = stats.chi2.isf(0.05, 2)
TESTS = ["fluctuation", "conditional", "slope"]


def _volatility(rng, days):
    """Its log is a persistent autoregression."""
    return np.exp(signal.lfilter([0.1], [1, -0.98], rng.standard_normal(days + 200))[200:])


def normal(rng, days):
    return rng.standard_normal(days), rng.standard_normal(days)


def clustered(rng, days):
    """Heavy tails, and a size that follows the volatility."""
    sigma = _volatility(rng, days)
    return sigma * rng.standard_t(4, days), np.log(sigma)


def crisis(rng, days):
    """A tenth of the days are five times as wild."""
    sigma = np.where(np.arange(days) // (days // 10) == 6, 5.0, 1.0)
    return sigma * rng.standard_normal(days), np.log(sigma)


def qlike(rng, days):
    """A variance that is too high and one that is too low, by factors of equal expected QLIKE, under Student shocks."""
    high, low = 1.5, 0.699616
    squares = rng.standard_t(8, days) ** 2 * 6 / 8
    return np.log(high / low) + squares * (1 / high - 1 / low), np.log(_volatility(rng, days))


def tick(rng, days):
    """Two 5% VaRs that are off in opposite ways, by the same expected tick loss."""
    sigma, shocks = _volatility(rng, days), rng.standard_normal(days)
    one, other = ((0.05 - (shocks < var)) * (shocks - var) for var in (-2.0, -1.347593))
    return sigma * (one - other), np.log(sigma)


def reversal(rng, days):
    """No gain on average: each forecast leads for half of the days."""
    return rng.standard_normal(days) + np.where(np.arange(days) < days // 2, 0.2, -0.2), rng.standard_normal(days)


def in_turmoil(rng, days):
    """No gain on average: one forecast leads when volatility is high."""
    condition = np.log(_volatility(rng, days))
    return rng.standard_normal(days) + 0.15 * stats.zscore(condition), condition


NULLS, ALTERNATIVES = (normal, clustered, crisis, qlike, tick), (reversal, in_turmoil)


def rejections(design, days, samples, seed=0):
    """The share of samples in which each test rejects."""
    rng, rows = np.random.default_rng(seed), []
    for sample in range(samples):
        gains, condition = design(rng, days)
        moving, given = fluctuation_test(gains, seed=sample), conditional_test(gains, condition, sample)
        ours = moving.p_value <= 0.05, given.p_value <= 0.05, given.slope_p <= 0.05
        rows.append([*ours, moving.statistic > PUBLISHED, given.statistic > CHI_SQUARED])
    return pd.Series(np.mean(rows, axis=0), [*TESTS, "fluctuation by its table", "conditional by chi-squared"])


def main(samples=500):
    designs = [(design, days) for design in (*NULLS, *ALTERNATIVES) for days in (250, 1000)]
    print(pd.DataFrame({(d.__name__, days): rejections(d, days, samples) for d, days in designs}).T.to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
