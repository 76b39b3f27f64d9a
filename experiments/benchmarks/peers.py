"""volbench against the fastest Python peers: the same data and estimator, one core, in turn, after a warm-up.

volbench is timed through its public functions, so its figures include reading the frame and, in a backtest, saving
every fit and forecast to an in-memory store. Each side's log-likelihood is computed here from its covariances.
"""

import warnings
from collections.abc import Callable
from typing import Any

import multiarch
import multigarch
import multigarch.backtest
import numpy as np
import pandas as pd
import pymgarch

import volbench as vb
from experiments.benchmarks.common import financials, header, one_core, race, returns, row, simulated
from volbench import numerics

#: Assets, window, the days to forecast if the data has so many, days between refits, rounds, and the ratio aimed at.
ROLLING = (
    (3, 3000, 400, 1, 3, 10),
    (3, 1000, 400, 1, 5, 8),
    (3, 3000, 400, 20, 9, 5),
    (3, 1000, 400, 20, 9, 4),
    (3, 1000, 1750, 20, 5, 3),
    (20, 3000, 400, 20, 3, 20),
)


def loglik(covariances: Any, frame: pd.DataFrame) -> float:
    log_dets, distances = numerics.gaussian_terms(np.asarray(covariances), frame.to_numpy())
    return float(-0.5 * (log_dets + distances + frame.shape[1] * np.log(2 * np.pi)).sum())


def fit(frame: pd.DataFrame, spec: str) -> float:
    return vb.fit(frame, spec, mean="zero", kind="returns", standard_errors=False, tests=False).loglik


def single(
    title: str, frame: pd.DataFrame, spec: str, peers: dict[str, tuple[Callable[[], Any], str]], rounds: int
) -> None:
    calls = [lambda: fit(frame, spec), *(call for call, _ in peers.values())]
    race(calls, 1)
    (ours, *theirs), (value, *answers) = race(calls, rounds)
    best = int(np.argmin(theirs))
    name, (_, attribute) = list(peers.items())[best]
    rival = loglik(getattr(answers[best], attribute), frame)
    row(title, f"{ours:.4f}", f"{value:.2f}", name, f"{theirs[best]:.3f}", f"{rival:.2f}", f"{theirs[best] / ours:.1f}")


def rolling(frame: pd.DataFrame, window: int, every: int, rounds: int) -> tuple[float, float, float, float]:
    """Milliseconds a day for volbench and multigarch, and each one's log-likelihood of the portfolio out of sample."""
    n = frame.shape[1]

    def ours(data: pd.DataFrame = frame) -> np.ndarray:
        options = {"window": window, "refit_every": every, "mean": "zero", "kind": "returns", "levels": [0.01]}
        result = vb.backtest(data, ["dcc"], evaluators=["kupiec-pof", "christoffersen"], jobs=1, **options)
        return result.sql("SELECT var FROM risk ORDER BY date")["var"].to_numpy()

    def theirs(data: pd.DataFrame = frame) -> np.ndarray:
        model, weights = multigarch.DCC(n_jobs=1), np.full(n, 1 / n)
        return -np.abs(multigarch.backtest.rolling_var(data.to_numpy(), model, window, 0.99, every, weights).var)

    race([lambda: ours(frame[: window + 2]), lambda: theirs(frame[: window + 2])], 1)
    seconds, answers = race([ours, theirs], rounds)
    realized = pd.DataFrame(frame.to_numpy()[window:].mean(axis=1))
    own, rival = (loglik((var / 2.3263478740)[:, None, None] ** 2, realized) for var in answers)
    return 1000 * seconds[0] / len(realized), 1000 * seconds[1] / len(realized), own, rival


def data_sets(n: int, rows: int) -> dict[str, pd.DataFrame]:
    """Three kinds of n series, in percent. The stocks end with 2020 if they have so many rows by then."""
    stocks = returns("stocks25_returns", 3272, n)
    stocks *= 100 if stocks.std().max() < 0.1 else 1
    through_2020 = stocks.loc[:"2020"]
    third = {"oil and FX": returns("oil3_returns", 4440, n)} if n <= 3 else {"financials": financials(n)}
    return {
        "stocks": through_2020 if len(through_2020) >= rows else stocks,
        "sectors": returns("sectors20_returns", 3400, n),
        **third,
    }


def rolling_rows() -> None:
    print()
    titles = ("volbench, ms a day", "multigarch, ms a day", "Times as fast", "Worst", "Median", "Target")
    header("Rolling DCC", "Data", *titles, "Log-likelihood less multigarch's")
    for n, window, days, every, rounds, target in ROLLING:
        sets = {name: frame[-window - days :] for name, frame in data_sets(n, window + days).items()}
        ours, theirs, own, rival = np.array([rolling(frame, window, every, rounds) for frame in sets.values()]).T
        ratios = theirs / ours
        row(
            f"{n} assets, window {window:,}, {days:,} days, refit every {every}",
            ", ".join(sets),
            *(", ".join(f"{value:.{places}f}" for value in values) for values, places in ((ours, 2), (theirs, 2))),
            ", ".join(f"{ratio:.1f}" for ratio in ratios),
            f"{ratios.min():.1f}",
            f"{np.median(ratios):.1f}",
            target,
            ", ".join(f"{gap:+.2f}" for gap in own - rival),
        )


def dcc_peers(frame: pd.DataFrame, composite: bool = False) -> dict[str, tuple[Callable[[], Any], str]]:
    values, method = frame.to_numpy(), "cl" if composite else "full"
    options = {"estimator": "composite", "pairs": "adjacent"} if composite else {}
    return {
        "multigarch": (lambda: multigarch.DCC(n_jobs=1, method=method).fit(values), "H"),
        "multiarch": (lambda: multiarch.DCC(frame, mean="zero", **options).fit(se=None), "conditional_covariance"),
    }


def main() -> None:
    one_core()
    warnings.simplefilter("ignore")
    twenty, hundred = returns("sectors20_returns", 3400, 20), simulated(3400, 100)
    three = twenty.iloc[:, :3]
    header("Work", "volbench, s", "log-likelihood", "Fastest peer", "its s", "its log-likelihood", "Times as fast")
    single("DCC, 3 assets", three, "dcc", dcc_peers(three), 15)
    single("DCC, 20 assets", twenty, "dcc", dcc_peers(twenty), 5)
    peer = {"pymgarch": (lambda: pymgarch.BEKK("diagonal").fit(three, compute_se=False), "H")}
    single("Diagonal BEKK with targeting, 3 assets", three, "bekk:structure=diagonal,targeting=true", peer, 9)
    single("Composite DCC, 100 assets", hundred, "dcc:likelihood=composite", dcc_peers(hundred, composite=True), 3)
    rolling_rows()


if __name__ == "__main__":
    main()
