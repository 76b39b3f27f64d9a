"""How good the maxima are: full BEKK against the R package BEKKs and plain BFGS, and warm starts against cold ones."""

import json
import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

import volbench as vb
from experiments.backtests import read_dated
from experiments.benchmarks.common import header, one_core, returns, row
from volbench.engine.fitting.refit import run_window, run_windows
from volbench.engine.fitting.validation import make_run
from volbench.engine.history import History
from volbench.engine.run import Run
from volbench.engine.settings import Backtest
from volbench.host import Registry


def job(frame: pd.DataFrame, name: str, **settings: object) -> Run:
    return make_run(History.from_frame(frame), Registry().build(vb.Model, name), Backtest(**settings), name)


def plain_bfgs(rows: np.ndarray) -> float:
    """Full BEKK as one would write it without volbench: a NumPy loop, and BFGS with finite differences."""
    n, first = rows.shape[1], rows.T @ rows / len(rows)
    lower = np.tril_indices(n)

    def loss(x: np.ndarray) -> float:
        (a, b), factor = x[: 2 * n * n].reshape(2, n, n), np.zeros((n, n))
        factor[lower] = x[2 * n * n :]
        intercept, h, total = factor @ factor.T, first, 0.0
        for e in rows:
            sign, log_det = np.linalg.slogdet(h)
            if not sign > 0:
                return 1e12
            total += log_det + e @ np.linalg.solve(h, e) + n * np.log(2 * np.pi)
            h = intercept + np.outer(e @ a, e @ a) + b.T @ h @ b
        return total / 2 if np.isfinite(total) else 1e12

    start = np.r_[0.25 * np.eye(n).ravel(), 0.95 * np.eye(n).ravel(), np.linalg.cholesky(0.035 * first)[lower]]
    with np.errstate(all="ignore"):
        return -optimize.minimize(lambda x: loss(x) / len(rows), start, method="BFGS").fun * len(rows)


def full_bekk() -> None:
    folder = os.environ.get("VOLBENCH_DATA")
    # BEKKs was given this file as it is, so it is not demeaned again.
    path = Path(folder or "") / "oil3_returns.csv"
    frame = read_dated(path) if folder else returns("oil3_returns", 4440, 3)
    work = job(frame.iloc[-2000:], "bekk", mean="zero")
    run_window(work, work.windows()[0])
    began = time.perf_counter()
    refits = [step.refit for step in run_windows(work, work.windows())]
    ours, middle = time.perf_counter() - began, time.perf_counter()
    plain = plain_bfgs(work.history.values[:1000])
    theirs = time.perf_counter() - middle
    header("Full BEKK, 50 windows of 1,000 days", "")
    row("Seconds for all 50", f"{ours:.1f}")
    row("Largest spectral radius", f"{max(work.model.persistence(refit.fit)['covariance'] for refit in refits):.7f}")
    row("Not converged or carried", sum(refit.status not in ("converged", "boundary") for refit in refits))
    row("Plain BFGS on the first window", f"{theirs:.1f} s, {theirs / ours * 50:.0f} times our mean fit")
    row("Its log-likelihood, and ours", f"{plain:.2f}, {refits[0].loglik:.2f}")
    if folder and (published := Path(folder).parent / "reference.json").exists():
        bekks = json.loads(published.read_text())["oil3_rolling"]["BEKKs"]["full_loglik_by_fit"]
        lead = np.array([refit.loglik for refit in refits]) - bekks
        row("No more than 0.01 below BEKKs", f"{np.sum(lead > -0.01)} of 50")
        row("Mean lead over BEKKs", f"{lead.mean():.1f}")


def warm_starts() -> None:
    samples = [(returns("oil_fx_returns", 5663, 3), 1000, 20), (returns("sectors20_returns", 3400, 8), 250, 20)]
    header("Model", "Warm fits", "Within 0.05 of a cold fit, or above", "Warm, ms", "Cold, ms")
    for name in ("dcc", "qfdcc", "ch-bekk", "ch-dcc"):
        pairs = []
        for frame, window, every in samples:
            work = job(frame, name, window=window, refit_every=every)
            list(run_windows(work, work.windows()))  # Compile, and fit the margins for both sides.
            warm = [step for step in run_windows(work, work.windows()) if not step.window.cold]
            pairs += [(step.refit, run_window(work, replace(step.window, cold=True)).refit) for step in warm]
        good = np.mean([warm.loglik > cold.loglik - 0.05 for warm, cold in pairs])
        times = 1e3 * np.mean([(warm.seconds, cold.seconds) for warm, cold in pairs], axis=0)
        row(f"`{name}`", len(pairs), f"{good:.1%}", *(f"{value:.1f}" for value in times))


def main() -> None:
    one_core()
    full_bekk()
    print()
    warm_starts()


if __name__ == "__main__":
    main()
