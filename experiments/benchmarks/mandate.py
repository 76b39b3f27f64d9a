"""A constrained monthly study of 100 stocks over eight years, against skfolio's walk-forward.

    python -m experiments.benchmarks.mandate PRICES

PRICES is sp500_prices.csv.gz of the reference data. Both take the sample covariance of 756 days at each trade. They
take turns, and the times are the medians of five rounds, in processor seconds. So neither pays for its imports.
"""

import gc
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk

import volbench as vb
from experiments.benchmarks.common import header, row

WINDOW, EVERY, TRADES, STOCKS, ROUNDS = 756, 21, 96, 100, 5
#: The same limits, in volbench's words and in skfolio's.
MANDATES = {
    "long_only=true,cap=0.05": {"max_weights": 0.05},
    "floor=-0.02,cap=0.05,gross=1.6": {"min_weights": -0.02, "max_weights": 0.05, "max_long": 1.3},
}


def stocks(path: str) -> pd.DataFrame:
    """Simple returns of the first stocks that have no gap, no move above 60% and few days without a move."""
    prices = pd.read_csv(path, index_col=0, parse_dates=True).drop(columns="SPY").iloc[-(WINDOW + EVERY * TRADES + 1) :]
    returns = prices.dropna(axis=1).pct_change().iloc[1:]
    return returns.loc[:, (returns.abs().max() < 0.6) & ((returns == 0).mean() < 0.03)].iloc[:, :STOCKS]


def ours(returns: pd.DataFrame, limits: str, lean: bool = True) -> Callable[[], np.ndarray]:
    """`lean` is the peer's job alone. Otherwise each day's covariance is also kept and scored, as by default."""
    result = vb.backtest(
        returns,
        ["sample"],
        window=WINDOW,
        refit_every=EVERY,
        keep_forecasts=not lean,
        portfolios=[f"min-variance:{limits},rebalance_every={EVERY}"],
        levels=[],
        evaluators=["performance"] if lean else None,
        kind="returns",
        unit="decimal",
        returns="simple",
        accept=["jump", "spike"],
        jobs=1,
    )
    return lambda: result.weights.pivot(index="date", columns="asset", values="weight")[returns.columns][::EVERY].values


def theirs(returns: pd.DataFrame, limits: dict[str, float]) -> Callable[[], np.ndarray]:
    found = cross_val_predict(MeanRisk(**limits), returns, cv=WalkForward(test_size=EVERY, train_size=WINDOW))
    return lambda: np.array([portfolio.weights for portfolio in found])


def timed(study: Callable[[], Callable[[], np.ndarray]]) -> tuple[float, np.ndarray]:
    gc.collect()
    start = time.process_time()
    weights = study()
    return time.process_time() - start, weights()


if __name__ == "__main__":
    data = stocks(sys.argv[1])
    header("Limits", "Forecasts", "skfolio", "volbench", "Ratio", "Largest difference of a weight")
    # The lean studies come first, or they would pay for emptying the others' stores.
    for lean, (text, limits) in product((True, False), MANDATES.items()):
        studies = partial(theirs, data, limits), partial(ours, data, text, lean)
        rounds = [[timed(study) for study in studies] for _ in range(ROUNDS)]
        peer, own = np.median([[seconds for seconds, _ in found] for found in rounds], axis=0)
        (_, expected), (_, weights) = rounds[0]
        cells = f"{peer:.2f}", f"{own:.2f}", f"{peer / own:.1f}", f"{abs(weights - expected).max():.4f}"
        row(f"`{text}`", "Discarded" if lean else "Kept and scored", *cells)
