"""Race every model on eight real data sets: `python -m experiments.league DATA [-o FOLDER]`.

Each run's figures are saved as they come, so a second call goes on where the first stopped.
"""

import json
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import volbench as vb
from experiments.backtests import backtest, equities, read_dated
from experiments.benchmarks.common import header, row
from experiments.study import RESULTS, command_line
from volbench import numerics
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.portfolios.risk import make_cases
from volbench.engine.scoring.screen import screen

#: By default `combine` has the members that `combination_search` chose before any other data set was run.
PLAIN, LIKELIHOOD, SEARCHED = "plain average", "likelihood blend", "combine"
PAIR = 'combine:members=["cm-iewma","dcc:shrinkage=auto"]'
SPECS = {PLAIN: PAIR, LIKELIHOOD: f"{PAIR},weights=likelihood"}
#: The models that need a second input, which these data lack, race in `realized_models`.
#: Each model, with the most assets on which it is run here for the sake of time. Its own limits hold too.
MODELS = {
    **dict.fromkeys(["historical", "sample", "sample:shrinkage=linear", "sample:shrinkage=nonlinear", "ewma"], 1000),
    **dict.fromkeys(["iewma", "cm-iewma", "ccc", "dcc", "dcc:shrinkage=nonlinear", "dcc:shocks=t"], 1000),
    "qfdcc": 20,
    "bekk:structure=scalar,targeting=true": 1000,
    "bekk:structure=diagonal": 9,
    "bekk": 3,
    "structural-bekk": 3,
    "gas": 25,
    "go-garch": 25,
    "copula": 25,
    "ch-bekk": 25,
    "ch-dcc": 25,
    **dict.fromkeys(["pooled", "factor", "rescaled", "select", "auto"], 1000),
    **dict.fromkeys([PLAIN, LIKELIHOOD, SEARCHED], 1000),
}
LEVEL = 0.01


def datasets(folder: Path) -> dict[str, pd.DataFrame]:
    """Returns in percent."""
    stocks = equities(folder)
    members = read_dated(folder / "sp500_prices.csv.gz").drop(columns="SPY").dropna(axis=1).iloc[:, :50]
    return {
        "stocks25": stocks.pop("stocks25"),
        "factors5": 100 * read_dated(folder / "factors5_returns.csv"),
        "oil3": read_dated(folder / "oil3_returns.csv"),
        "oil_fx9": read_dated(folder / "oil_fx_returns.csv"),
        "weekly19": 100 * vb.read_returns(folder / "dy2009_returns.csv", kind="returns"),
        **stocks,
        "sp50": 100 * members.pct_change().iloc[1:],
    }


def race(returns: pd.DataFrame, model: str) -> dict[str, Any] | None:
    """One run's figures, or None if the model is not run on so many assets."""
    days, n = returns.shape
    if n > MODELS[model]:
        return None
    spec = SPECS.get(model, model)
    spec += ":memory=63" * (model.startswith("ch-") and n > 10)  # Their memory must be well above n.
    window, began = 1000 if days > 1500 else 400, time.process_time()
    run = backtest(returns, spec, window=window, refit_every=window // 4)
    covariances = run.forecasts.covariances
    (case,) = make_cases(run, [Portfolio("equal", (1 / n,) * n)], [LEVEL], 0)
    weights = np.linalg.solve(covariances, np.ones((len(covariances), n, 1)))[:, :, 0]
    return {
        "daily": numerics.log_density(*numerics.gaussian_terms(covariances, run.residuals), n).tolist(),
        "tick": float(np.mean((LEVEL - case.hit) * (case.realized - case.var))),
        "volatility": float(np.std(np.sum(weights * returns.to_numpy()[window:], axis=1) / weights.sum(axis=1))),
        "condemned": screen(run).condemned,
        "seconds": time.process_time() - began,
    }


def show(results: dict[str, dict[str, Any]]) -> None:
    measures = {
        "Mean daily log-likelihood, below the best": lambda run: -np.mean(run["daily"]),
        "Tick loss of the 1% VaR of equal weights, in percent above the best": lambda run: run["tick"],
        "Volatility of the minimum-variance portfolio, in percent above the best": lambda run: run["volatility"],
    }
    for place, (title, measure) in enumerate(measures.items()):
        losses = pd.DataFrame({d: {m: measure(run) for m, run in runs.items() if run} for d, runs in results.items()})
        gaps = 100 * (losses / losses.min() - 1) if place else losses - losses.min()
        print(f"\n{title}\n")
        header("Model", *results)
        for model in gaps.rank(pct=True).mean(axis=1).sort_values(kind="stable").index:
            cells = []
            for name, gap in gaps.loc[model].items():
                text = "" if np.isnan(gap) else "**best**" if gap < 1e-9 else f"{gap:.{1 if place else 2}f}"
                cells.append(text + " !" * bool(text and results[name][model]["condemned"]))
            row(model if model in SPECS else f"`{model}`", *cells)
    print("\ncombine less the plain average, in mean daily log-likelihood\n")
    header("", *results)
    gains = [np.subtract(runs[SEARCHED]["daily"], runs[PLAIN]["daily"]) for runs in results.values()]
    row("Gain", *(f"{gain.mean():+.3f}" for gain in gains))
    row("Standard error", *(f"{numerics.mean_error(gain):.3f}" for gain in gains))


def main() -> None:
    parser = command_line(__doc__, data=True)
    parser.add_argument("-o", "--output", type=Path, default=RESULTS)
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    results = {}
    for name, returns in datasets(arguments.data).items():
        file = arguments.output / f"league-{name}.json"
        runs = results[name] = json.loads(file.read_text()) if file.exists() else {}
        for model in MODELS:
            if model not in runs:
                runs[model] = race(returns, model)
                file.write_text(json.dumps(runs))
    show(results)


if __name__ == "__main__":
    main()
