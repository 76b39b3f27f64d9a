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
from experiments.benchmarks.common import header, one_core, race, returns, row, simulated
from volbench import numerics

WINDOW = 3000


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


def rolling(frame: pd.DataFrame, every: int, rounds: int) -> None:
    n = frame.shape[1]

    def ours(data: pd.DataFrame = frame) -> np.ndarray:
        options = {"window": WINDOW, "refit_every": every, "mean": "zero", "kind": "returns", "levels": [0.01]}
        result = vb.backtest(data, ["dcc"], evaluators=["kupiec-pof", "christoffersen"], jobs=1, **options)
        return result.sql("SELECT var FROM risk ORDER BY date")["var"].to_numpy()

    def theirs(data: pd.DataFrame = frame) -> np.ndarray:
        model, weights = multigarch.DCC(n_jobs=1), np.full(n, 1 / n)
        return -np.abs(multigarch.backtest.rolling_var(data.to_numpy(), model, WINDOW, 0.99, every, weights).var)

    race([lambda: ours(frame[: WINDOW + 2]), lambda: theirs(frame[: WINDOW + 2])], 1)
    seconds, answers = race([ours, theirs], rounds)
    realized = frame.to_numpy()[WINDOW:].mean(axis=1)
    # What a rolling run forecasts is the portfolio, so its log-likelihood is that of the portfolio, out of sample.
    scores = [f"{loglik((var / 2.3263478740)[:, None, None] ** 2, pd.DataFrame(realized)):.2f}" for var in answers]
    title = f"Rolling DCC, {n} assets, refit every {every}"
    row(
        title,
        f"{seconds[0]:.3f}",
        scores[0],
        "multigarch",
        f"{seconds[1]:.3f}",
        scores[1],
        f"{seconds[1] / seconds[0]:.1f}",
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
    rolling(three, 20, 11)
    rolling(twenty, 20, 1)
    rolling(three, 1, 3)


if __name__ == "__main__":
    main()
