"""The cost of simulated paths, in CPU time, and the level that a ten-day VaR holds on simulated returns."""

import resource
import sys
import time
from collections.abc import Callable

import numpy as np

import volbench as vb
from experiments.benchmarks.common import header, returns, row
from volbench.checks.stand_ins import finish
from volbench.engine.fitting.validation import make_run
from volbench.engine.history import History
from volbench.engine.settings import Backtest
from volbench.host import installed
from volbench.testing import simulate_returns

PATHS, DAYS = 10_000, 10


def seconds(call: Callable[[], object], repeats: int) -> float:
    """The best of seven laps."""
    laps = []
    for _ in range(7):
        began = time.process_time()
        for _ in range(repeats):
            call()
        laps.append((time.process_time() - began) / repeats)
    return min(laps)


def path_day(data: object, name: str) -> None:
    """Against one evaluation of the likelihood with its gradient, as the fit makes it; for DCC, its second stage."""
    model = installed().build(vb.Model, name)
    run = make_run(History.from_frame(data), model, Backtest(window=1000, refit_every=1000), name)
    predictive = next(finish(run).predictives())
    simulation, law = predictive.simulation(1000), next(predictive.laws()).law
    rows, fit = simulation.residuals, simulation.fit
    if isinstance(model, vb.TwoStage):
        likelihood = model.second_stage(rows / np.sqrt(np.einsum("tii->ti", model.filter(fit, rows)[:-1])))
    else:
        likelihood = model._likelihood(rows, np.sqrt(np.mean(rows**2, axis=0)))
    day = seconds(lambda: likelihood.losses(fit.state["x"]), 200) / len(rows)
    simulated = seconds(lambda: list(simulation.simulate(law.draw, DAYS, PATHS, 0)), 5) / (PATHS * DAYS)
    row(name, f"{1e9 * simulated:.0f}", f"{1e9 * day:.0f}", f"{simulated / day:.1f}")


def main() -> None:
    data = returns("oil3_returns", 2000, 3)[-2000:]
    began = time.process_time()
    vb.backtest(data, ["dcc"], horizons=[DAYS], paths=PATHS, kind="returns", jobs=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"A ten-day backtest of DCC over 1,000 days: {time.process_time() - began:.1f} s, {peak:.0f} MB\n")
    header("Model", "Path-day, ns", "Day of the likelihood, ns", "Ratio")
    for name in ("dcc", "bekk", "bekk:structure=diagonal"):
        path_day(data, name)
    options = {"window": 2000, "refit_every": 2000, "levels": [0.01], "evaluators": ["coverage"], "kind": "returns"}
    result = vb.backtest(
        simulate_returns(42_000, seed=1),
        ["bekk:structure=scalar,shocks=t"],
        horizons=[DAYS],
        paths=2000,
        jobs=1,
        **options,
    )
    hits = result.horizon_risk["hit"]
    print(f"\nTen-day 1% VaR on simulated returns: {hits.sum()} hits in {len(hits):,} periods")


if __name__ == "__main__":
    main()
