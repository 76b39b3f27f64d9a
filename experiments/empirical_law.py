"""The hit rates of the empirical law as the assets grow: python -m experiments.empirical_law

Returns follow a DCC with Student shocks. The forecasts are RiskMetrics', whose noise grows with the assets.
"""

import numpy as np
import pandas as pd

import volbench as vb
from experiments.study import dated

WINDOW, SEEDS = 500, 8


def simulate(n: int, days: int, seed: int) -> pd.DataFrame:
    random, target = np.random.default_rng(seed), 0.6 * np.eye(n) + 0.4
    q, h, rows = target, np.ones(n), []
    for _ in range(days):
        z = np.linalg.cholesky(q) @ random.standard_normal(n) * np.sqrt(4 / random.chisquare(6) / q.diagonal())
        rows.append(z * np.sqrt(h))
        h = 0.03 + 0.07 * rows[-1] ** 2 + 0.9 * h
        q = 0.02 * target + 0.01 * np.outer(z, z) + 0.97 * q
    return dated(rows, [f"A{i}" for i in range(n)])


def hits(n: int, days: int, seed: int) -> dict[tuple[str, float], tuple[int, int]]:
    """The hits and the days, by portfolio and level."""
    result = vb.backtest(
        simulate(n, WINDOW + days, seed),
        ["ewma:shocks=empirical"],
        window=WINDOW,
        refit_every=250,
        portfolios=["equal", "min-variance"],
        evaluators=["coverage"],
        kind="returns",
        jobs=1,
    )
    return {(row.portfolio, row.level): (row.hits, row.days) for row in result.leaderboard.itertuples()}


if __name__ == "__main__":
    for assets in (3, 25, 100):
        found = [hits(assets, 2500, seed) for seed in range(SEEDS)]
        for case in found[0]:
            count, total = np.sum([one[case] for one in found], axis=0)
            print(f"{assets:>3} assets, {case[0]:<12} at {case[1]:.0%}: {count / total:.2%} of {total:,} days")
