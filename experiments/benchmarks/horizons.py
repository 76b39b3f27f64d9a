"""Simulated paths: their CPU time and noise, the level that they hold, and the error of the formulas in their place."""

import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy

import volbench as vb
from experiments.benchmarks.common import financials, header, returns, row
from volbench.checks.stand_ins import finish
from volbench.engine.fitting.validation import make_run
from volbench.engine.forecasting.finished_run import FinishedRun
from volbench.engine.history import History
from volbench.engine.portfolios.outlook import issue
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.scoring.backtests import score_horizon
from volbench.engine.settings import Backtest
from volbench.host import installed
from volbench.testing import simulate_returns

PATHS, DAYS, MONTH = 10_000, 10, 21
APPROXIMATED = ("cm-iewma", "combine", "dcc:margins=gjr,variant=asymmetric", "ccc:margins=egarch", "ccc:margins=aparch")


def real_data(n: int) -> dict[str, pd.DataFrame]:
    """1,500 days of percent returns. The financials end on a crash day of October 2008."""
    banks = financials(n)
    frames = {
        "stocks": 100 * returns("stocks25_returns", 1500, n),
        "financials": banks[: max(banks.index[1500], pd.Timestamp("2008-10-15"))],
        "sectors": returns("sectors20_returns", 1500, n),
    }
    return {name: frame[-1500:] for name, frame in frames.items()}


def fitted(data: pd.DataFrame, name: str, refit_every: int = 1000) -> FinishedRun:
    model, backtest = installed().build(vb.Model, name), Backtest(window=1000, refit_every=refit_every)
    return finish(make_run(History.from_frame(data), model, backtest, name))


def equal(n: int) -> Portfolio:
    return Portfolio("equal", (1 / n,) * n)


def seconds(call: Callable[[], object], repeats: int) -> float:
    """The best of seven laps."""
    laps = []
    for _ in range(7):
        began = time.process_time()
        for _ in range(repeats):
            call()
        laps.append((time.process_time() - began) / repeats)
    return min(laps)


def path_day(data: pd.DataFrame, name: str) -> None:
    """Against one evaluation of the likelihood with its gradient, as the fit makes it; for DCC, its second stage."""
    predictive = next(fitted(data, name).predictives())
    model = predictive.run.model
    simulation, law = predictive.simulation(1000), next(predictive.laws()).law
    rows, fit = simulation.residuals, simulation.fit
    if isinstance(model, vb.TwoStage):
        likelihood = model.second_stage(rows / np.sqrt(np.einsum("tii->ti", model.filter(fit, rows)[:-1])))
    else:
        likelihood = model._likelihood(rows, np.sqrt(np.mean(rows**2, axis=0)))
    day = seconds(lambda: likelihood.losses(fit.state["x"]), 200) / len(rows)
    simulated = seconds(lambda: list(simulation.simulate(law.draw, DAYS, PATHS, 0)), 5) / (PATHS * DAYS)
    row(name, f"{1e9 * simulated:.0f}", f"{1e9 * day:.0f}", f"{simulated / day:.1f}")


def backtest_seconds(data: pd.DataFrame, name: str, *later: dict[str, Any]) -> list[str]:
    """Those of a plain backtest in a new store, and then of each further request, which finds the fits there."""
    prices, found = np.exp(data.cumsum() / 100), []
    with tempfile.TemporaryDirectory() as folder:
        for options in ({}, *later):
            began = time.process_time()
            vb.backtest(prices, [name], store=f"{folder}/s.duckdb", accept=["jump", "spike"], jobs=1, **options)
            found.append(f"{time.process_time() - began:.2f}")
    return found


def backtests() -> None:
    header("Data", "Model", "Assets", "Fits and one day, s", "Then: daily trades", "Monthly trades", "Ten days")
    trades = [{"portfolios": {"least": f"min-variance:rebalance_every={every}"}} for every in (1, MONTH)]
    backtest_seconds(real_data(3)["sectors"][-1030:], "combine:shocks=t", *trades, {"horizons": [DAYS]})  # To warm up.
    for name, data in real_data(20).items():
        for model in "cm-iewma", "combine":
            row(name, model, 20, *backtest_seconds(data, model, *trades), "")
        for model in "dcc", "combine:shocks=t":
            plain, ten_days = backtest_seconds(data.iloc[:, :10], model, {"horizons": [DAYS]})
            row(name, model, 10, plain, "", "", ten_days)


def distances(found: np.ndarray, true: np.ndarray) -> list[float]:
    """The error in the equal portfolio's volatility, and the volatility that minimum-variance weights add."""
    weights = [scipy.linalg.solve(matrix, np.ones(len(true))) for matrix in (found, true)]
    taken, least = (np.sqrt(w @ true @ w) / w.sum() for w in weights)
    return [abs(np.sqrt(found.sum() / true.sum()) - 1), taken / least - 1]


def formula_error(data: pd.DataFrame, name: str, paths: int = 2000) -> np.ndarray:
    """The mean `distances` of a month's covariance from the mean over paths, at four origins."""
    predictive, found = next(fitted(data, name).predictives()), []
    for origin in 1000, 1160, 1330, 1499:
        blocks = predictive.simulation(origin).simulate(vb.numerics.NormalShocks().draw, MONTH, paths, origin)
        true = np.sum([sums for _, sums in blocks], axis=(0, 1)) / paths
        found.append(distances(predictive.summed(origin, MONTH)[1], true))
    return np.mean(found, axis=0)


def known_samples(data: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, np.ndarray]]:
    """Four windows simulated from the data's DCC, each with a further row, and the month's covariance from that on."""
    simulation = next(fitted(data, "dcc").predictives()).simulation(1000)
    ((paths, _),) = simulation.simulate(vb.numerics.NormalShocks().draw, 1001, 4, 0)
    for path in paths.transpose(2, 0, 1):
        rows = np.vstack([simulation.residuals, path[:-1] - simulation.mean.filtered(path[:0])])
        true = simulation.run.model.stepper(simulation.fit, rows).expected(MONTH).sum(axis=0)
        yield pd.DataFrame(path, data.index[:1001], data.columns), true


def estimation_errors() -> dict[str, np.ndarray]:
    """Each model's mean `distances` from the truth on the `known_samples`."""
    samples, found = [sample for data in real_data(20).values() for sample in known_samples(data)], {}
    for model in APPROXIMATED:
        pairs = [(next(fitted(rows, model).predictives()).summed(1000, MONTH)[1], true) for rows, true in samples]
        found[model] = np.mean([distances(*pair) for pair in pairs], axis=0)
    return found


def approximations() -> None:
    header("Model", "Formula: equal", "Minimum variance", "Estimation: equal", "Minimum variance")
    for model, estimation in estimation_errors().items():
        worst = np.max([formula_error(data, model) for data in real_data(20).values()], axis=0)
        row(model, *(f"{error:.2%}" for error in (*worst, *estimation)))


def issued_noise(data: pd.DataFrame, name: str, seeds: int) -> np.ndarray:
    """Of a 1% VaR and ES: the spread over seeds, the error reported, and the spread of the change since yesterday.

    The model is refitted on both days.
    """
    days, portfolios = [fitted(data[-1002:][:rows], name, 1) for rows in (1001, 1002)], [equal(data.shape[1])]
    risks = [[issue(day, portfolios, [0.01], [DAYS], None, seed).risks[-1] for seed in range(seeds)] for day in days]
    before, after = np.log([[(-risk.var, -risk.es) for risk in day] for day in risks])
    reported = np.mean([(-risk.var_error / risk.var, -risk.es_error / risk.es) for risk in risks[1]], axis=0)
    return np.concatenate([after.std(axis=0, ddof=1), reported, (after - before).std(axis=0, ddof=1)])


def backtest_noise(data: pd.DataFrame, name: str, seeds: int) -> np.ndarray:
    """Of a 1% VaR and ES: the spread over seeds and the error reported. Then the spread of the tick loss."""
    run, portfolios = fitted(data, name), [equal(data.shape[1])]
    cases = [score_horizon(run, portfolios, [0.01], {}, DAYS, None, seed).cases[0] for seed in range(seeds)]
    spreads = np.log([(-case.var, -case.es) for case in cases]).var(axis=0, ddof=1).mean(axis=1)
    reported = np.square([(case.var_error / case.var, case.es_error / case.es) for case in cases]).mean(axis=(0, 2))
    ticks = [np.mean((0.01 - case.hit) * (case.realized - case.var)) for case in cases]
    return np.sqrt([*spreads, *reported, np.log(ticks).var(ddof=1)])


def noise() -> None:
    header("Issued", "Spread: VaR", "ES", "Reported: VaR", "ES", "Overnight: VaR", "ES")
    for name, data in real_data(3).items():
        row(f"{name}, dcc:shocks=t", *(f"{x:.2%}" for x in issued_noise(data, "dcc:shocks=t", 30)))
    print()
    header("Backtest", "Spread: VaR", "ES", "Reported: VaR", "ES", "Spread of the tick loss")
    for name, data in real_data(10).items():
        row(f"{name}, combine:shocks=t", *(f"{x:.2%}" for x in backtest_noise(data[-1150:], "combine:shocks=t", 4)))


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
    for table in backtests, approximations, noise:
        print()
        table()


if __name__ == "__main__":
    main()
