"""Measure `auto` against the strongest rival at each size: `python -m experiments.forecasters DATA [PART]`.

The part `many` needs the package squeeze-kernel.
"""

import resource
import time
from pathlib import Path

import numpy as np
import pandas as pd

import volbench as vb
from experiments.backtests import backtest, equities, read_dated
from experiments.benchmarks.common import header, row
from experiments.study import add_selection, command_line, hide_notices
from volbench import numerics
from volbench.engine.forecasting.finished_run import FinishedRun
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.portfolios.risk import make_cases

LEVEL, SCORED_FROM = 0.01, 1000
EXPANDING = {"scheme": "expanding", "window": 500, "refit_every": 63, "mean": "zero"}
LARGE = {"window": SCORED_FROM, "keep_forecasts": False, "jobs": 1}
OF_RETURNS = LARGE | {"kind": "returns", "unit": "percent", "returns": "simple", "accept": ["jump", "spike", "frozen"]}


def stocks(folder: Path) -> pd.DataFrame:
    """Simple returns in percent of the 421 members of the S&P 500 that have no gap, bad prices and all."""
    return 100 * read_dated(folder / "sp500_prices.csv.gz").drop(columns="SPY").dropna(axis=1).pct_change().iloc[1:]


def log_densities(covariances: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    return numerics.log_density(*numerics.gaussian_terms(covariances, residuals), residuals.shape[1])


def gain(ours: np.ndarray, theirs: np.ndarray) -> str:
    return f"{np.mean(ours - theirs):+.2f} ({numerics.mean_error(ours - theirs):.2f})"


def measured(returns: pd.DataFrame, spec: str) -> tuple[np.ndarray, float, float, float]:
    """The daily log densities; the tick loss and hit rate of equal weights; and the processor time of all that."""
    began, n = time.process_time(), returns.shape[1]
    run: FinishedRun = backtest(returns, spec, **EXPANDING)
    (case,) = make_cases(run, [Portfolio("equal", (1 / n,) * n)], [LEVEL], 0)
    days = slice(SCORED_FROM - len(returns), None)
    tick = np.mean(((LEVEL - case.hit) * (case.realized - case.var))[days])
    return (
        log_densities(run.forecasts.covariances, run.residuals),
        tick,
        case.hit[days].mean(),
        time.process_time() - began,
    )


def few(folder: Path) -> None:
    header("Data", "Gain in log-likelihood", "Tick loss", "Hits, auto", "Hits, combine", "Time")
    sets = equities(folder)
    for spec in ("auto", "combine:shocks=t"):  # Compiles the kernels.
        measured(sets["sectors20"].iloc[: SCORED_FROM + 10, :3], spec)
    for name, returns in sets.items():
        ours, theirs = measured(returns, "auto"), measured(returns, "combine:shocks=t")
        ratios = f"{ours[1] / theirs[1] - 1:+.1%}", f"{ours[2]:.2%}", f"{theirs[2]:.2%}", f"{ours[3] / theirs[3]:.1f}"
        row(f"`{name}`", gain(ours[0], theirs[0]), *ratios)


def many(folder: Path) -> None:
    from squeeze_kernel import SqueezeKernel

    header("Stocks", "auto", "squeeze-kernel", "Gain")
    for first in (0, 150):
        returns = stocks(folder).iloc[:, first : first + 150]
        run = backtest(returns, "auto", **EXPANDING | {"window": SCORED_FROM, "refit_every": 250})
        ours, theirs, rival = log_densities(run.forecasts.covariances, run.residuals), [], SqueezeKernel()
        for t, day in enumerate(returns.to_numpy()):
            if t >= SCORED_FROM:
                theirs.extend(log_densities(1e4 * rival.covariance()[None], day[None]))
            rival.update(day / 100)  # It expects decimals.
        row(
            f"{first + 1} to {first + 150}",
            f"{ours.mean():.2f}",
            f"{np.mean(theirs):.2f}",
            gain(ours, np.array(theirs)),
        )


def portfolio(folder: Path) -> None:
    returns = stocks(folder)
    # With a bad price among them, the race would be about that one day.
    returns = returns.loc[:, returns.abs().max() < 60]
    result = vb.backtest(
        returns,
        ["auto", "sample:shrinkage=nonlinear"],
        portfolios={"least": "min-variance:rebalance_every=21"},
        evaluators=["performance"],
        refit_every=21,
        **OF_RETURNS,
    )
    header("Model", f"Yearly volatility of {returns.shape[1]} stocks, percent")
    for model, days in result.ledger.groupby("model"):
        row(f"`{model}`", f"{days['gross'].std() * np.sqrt(252):.2f}")


def index(folder: Path) -> None:
    """All the stocks, as ragged data."""
    prices, began = read_dated(folder / "sp500_prices.csv.gz").drop(columns="SPY"), time.process_time()
    result = vb.backtest(
        prices,
        ["auto"],
        portfolios={"equal": "equal", "least": "min-variance:rebalance_every=21"},
        levels=[LEVEL],
        kind="prices",
        missing="ragged",
        accept=["jump", "spike", "frozen", "gap"],
        refit_every=21,
        **LARGE,
    )
    seconds, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    hits, condemned = result.risk.groupby("portfolio")["hit"], result.sql("SELECT collapsed + exploded FROM screen")
    header("Stocks", "Days", "Seconds", "GB", "Condemned days", "Hits, equal", "Hits, minimum variance")
    sizes = prices.shape[1], hits.size().iloc[0], f"{seconds:.0f}", f"{peak:.1f}", condemned.iloc[0, 0]
    row(*map(str, sizes), *(f"{rate:.2%}" for rate in hits.mean()))


def targets(folder: Path) -> None:
    """Equal weights, scaled each day to 10% a year."""
    sets = {
        name: 100 * np.expm1(own / 100) if name == "financials20" else own for name, own in equities(folder).items()
    }
    sets["sp150"] = stocks(folder).iloc[:, :150]
    header("Data", "Model", "All years", "The year of the crash")
    for name, year in ("sp150", "2008"), ("financials20", "2008"), ("stocks25", "2020"):
        result = vb.backtest(
            sets[name],
            ["ewma", "dcc:likelihood=composite", "auto"],
            portfolios=["volatility-target:target=10"],
            evaluators=["performance"],
            refit_every=63,
            **OF_RETURNS,
        )
        for model, days in result.ledger.set_index("date").groupby("model")["gross"]:
            row(f"`{name}`, {year}", f"`{model}`", *(f"{own.std() * np.sqrt(252):.1f}" for own in (days, days[year])))


PARTS = {"few": few, "many": many, "portfolio": portfolio, "targets": targets, "index": index}


def main() -> None:
    parser = command_line(__doc__, data=True)
    add_selection(parser, "part", PARTS)
    arguments = parser.parse_args()
    hide_notices()
    for part in arguments.parts:
        PARTS[part](arguments.data)
        print()


if __name__ == "__main__":
    main()
