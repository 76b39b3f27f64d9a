"""Shows that a change moved no number and repeats no fit.

    python experiments/golden.py BEFORE                    with the old code: saves a store and all results
    python experiments/golden.py AFTER --against BEFORE    with the new code

The second compares every table, and runs the campaigns again on a copy of the old store. Only the public API is used.
"""

import argparse
import contextlib
import logging
import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import volbench as vb

MODELS = [
    *("ewma", "sample", "sample:shrinkage=nonlinear", "historical", "iewma", "cm-iewma", "combine", "ccc"),
    *("bekk", "bekk:structure=diagonal,asymmetric=true", "bekk:structure=scalar,targeting=true,likelihood=composite"),
    *("bekk:structure=scalar,estimation=joint,shocks=t", "structural-bekk:structure=diagonal"),
    *("dcc", "dcc:variant=corrected", "dcc:variant=asymmetric,margins=gjr", "dcc:structure=full"),
    *("dcc:margins=egarch", "dcc:margins=aparch", "dcc:likelihood=composite", "dcc:estimation=joint,shocks=t"),
    *("ch-bekk", "ch-dcc", "qfdcc", "dcc:shocks=t", "dcc:shocks=empirical", "ewma:shocks=independent"),
    'combine:members=["ewma","ccc"],weights=likelihood,shocks=t',
]
FEW = ["ewma:shocks=empirical", "historical", "dcc:shocks=t", "cm-iewma"]
PORTFOLIOS = {
    "equal": "equal",
    "fixed": {"A": 0.7, "B": -0.3},
    "calm": "min-variance:long_only=true",
    "slow": "min-variance:rebalance_every=10,cost=5",
    "parity": "risk-parity",
    "hedge": "hedge:asset=A",
}
IMPORTED = [
    "imported:path=covariances.csv,shocks=t,label=net",
    "imported:path=var.csv,portfolio=equal,level=0.05,label=vendor",
    {"name": "combine", "members": ["ewma", "imported:path=covariances.csv"], "label": "blend"},
    "ewma",
]
VIEWS = """campaign_runs contributions fit_assets fits forecasts horizon_losses horizon_risk horizon_runs horizon_scores
    leaderboard ledger losses outlook parameters performance portfolio_scores portfolios risk runs scores screen
    shared_scores transmission weights"""
UNSTEADY = ("seconds", "executed_at", "issued_at", "created_at", "started_at", "finished_at", "versions")


def write_files():
    """Prices with and without gaps, a book, and forecasts made elsewhere."""
    returns = vb.testing.simulate_returns(561, "ABCD", seed=3)
    prices = 100 * (1 + returns / 100).cumprod()
    prices[list("ABC")][:-1].to_csv("prices.csv")
    ragged = prices[:-1].copy()
    ragged.iloc[:90, 3] = ragged.iloc[505:, 2] = ragged.iloc[470, 1] = np.nan
    ragged.to_csv("ragged.csv")
    book = pd.DataFrame({"A": [1e6, 0, 5e5], "B": [-4e5, 0, 2e5]}, prices.index[[420, 470, 490]])
    book.to_csv("book.csv")
    covariances = returns[list("ABC")].ewm(alpha=0.03).cov().groupby(level=1).shift()[60:].rename_axis(["date", "i"])
    pairs = covariances.unstack()
    pairs.set_axis([f"{i}_{j}" for i, j in pairs], axis=1).to_csv("covariances.csv")
    sigma = covariances.sum(axis=1).groupby("date").sum() ** 0.5 / 3
    risk = pd.DataFrame({"return": returns[list("ABC")].mean(axis=1), "var": 1.645 * sigma, "es": 2.063 * sigma})
    risk.dropna().to_csv("evaluate.csv")
    risk.dropna()[["var", "es"]].to_csv("var.csv")


def campaigns():
    book = {"book": "positions:path=book.csv"}
    ahead = {"horizons": [1, 5], "paths": 500}
    usual = {"window": 400, "refit_every": 53}
    return {
        "all": ("prices.csv", MODELS, usual | ahead | {"portfolios": PORTFOLIOS | book, "standard_errors": True}),
        "daily": ("prices.csv", ["dcc", "bekk:structure=diagonal"], {"window": 520, "refit_every": 1}),
        "var": ("prices.csv", FEW, usual | ahead | {"mean": "var(1)", "scheme": "expanding", "portfolios": PORTFOLIOS}),
        "lean": ("prices.csv", FEW, usual | ahead | {"keep_forecasts": False, "portfolios": PORTFOLIOS | book}),
        "ragged": ("ragged.csv", FEW, usual | ahead | {"missing": "ragged", "portfolios": PORTFOLIOS}),
        "swept": ("prices.csv", FEW, ahead | {"sweep": {"window": [400, 450]}, "portfolios": PORTFOLIOS | book}),
        "inside": ("prices.csv", FEW, {"scheme": "in-sample", "portfolios": PORTFOLIOS}),
        "imported": ("prices.csv", IMPORTED, usual | ahead | {"start": "2020-02-03", "portfolios": PORTFOLIOS}),
    }


def run_campaigns(store):
    """Each campaign's simulated paths after its last day."""
    paths = {}
    for name, (data, models, settings) in campaigns().items():
        result = vb.backtest(data, models, name=name, store=store, jobs=1, accept=["gap", "exposure"], **settings)
        if name != "inside":
            forecast = vb.forecast(result, jobs=1, accept="fit")
            simulated = forecast.simulate(forecast.outlook["model"].iloc[-1], days=3, paths=100)
            paths[f"{name}: paths"] = pd.DataFrame(simulated.reshape(100, -1))
            paths[f"{name}: covariances"] = forecast.covariances
    return paths


def tables(store):
    found = run_campaigns(store)
    for view in VIEWS.split():
        frame = vb.Store(store).sql(f"FROM {view}")
        frame = frame.drop(columns=list(UNSTEADY), errors="ignore")
        keys = [name for name in frame if frame[name].dtype.kind != "f" or name == "level"]
        found[view] = frame.sort_values(keys, key=lambda column: column.astype(str), ignore_index=True)
    for name in ("all", "swept", "ragged", "imported"):
        period = {"start": "2021-11-01", "end": "2022-01-31"}
        found[f"{name}: a period"] = vb.report.leaderboard(store, name, **period)
        found[f"{name}: a period, five days ahead"] = vb.report.leaderboard(store, name, horizon=5, **period)
        found[f"{name}: performance in a period"] = vb.report.performance(store, name, **period)
        found[f"{name}: recommendations"] = vb.report.recommendations(store, name)
    found["evaluate"] = vb.report.evaluate("evaluate.csv", 0.05)
    for model in MODELS:
        draws = 19 if model in ("dcc", "bekk:structure=diagonal,asymmetric=true") else 0
        fit = vb.fit("prices.csv", model, bootstrap_draws=draws)
        found[f"fit {model}"] = pd.concat([fit.parameters, fit.tests.astype({"df": float}), fit.forecast])
    return found


def gap(old, new):
    """The largest relative difference of two tables' numbers, or what else differs. New columns do not count."""
    if len(old) != len(new) or not set(old) <= set(new):
        return f"the shape {old.shape} became {new.shape}"
    largest = 0.0
    for name in old:
        if old[name].dtype.kind == "f":
            a, b = (frame[name].to_numpy(dtype=float, na_value=np.nan) for frame in (old, new))
            if (np.isfinite(a) != np.isfinite(b)).any():
                return f"{name} has other gaps"
            a, b = a[np.isfinite(a)], b[np.isfinite(a)]
            largest = max(largest, np.max(np.abs(a - b) / (np.abs(a) + 1e-6), initial=0))
        elif (differs := old[name].map(str).to_numpy() != new[name].map(str).to_numpy()).any():
            return f"{name}: {old[name][differs].iloc[0]!r} became {new[name][differs].iloc[0]!r}"
    return largest


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=lambda path: Path(path).resolve())
    parser.add_argument("--against", type=lambda path: Path(path).resolve())
    arguments = parser.parse_args()
    arguments.folder.mkdir()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    with contextlib.chdir(arguments.folder):
        write_files()
        new = tables("golden.duckdb")
        Path("tables.pickle").write_bytes(pickle.dumps(new))
        print(f"{len(new)} tables with {sum(table.size for table in new.values()):,} cells.")
        if not arguments.against:
            return
        old = pickle.loads((arguments.against / "tables.pickle").read_bytes())
        gaps = {name: found for name in old if (found := gap(old[name], new[name]))}
        for name, found in gaps.items():
            print(f"{name}: {found}")
        shutil.copy(arguments.against / "golden.duckdb", "old.duckdb")
        count = "SELECT count(*) FROM fits"
        ((before,),) = vb.Store("old.duckdb").rows(count)
        run_campaigns("old.duckdb")
        ((after,),) = vb.Store("old.duckdb").rows(count)
        print(f"{len(old) - len(gaps)} tables are the same bit for bit. The old store's {before} fits became {after}.")
        raise SystemExit(after != before or any(isinstance(found, str) or found > 1e-9 for found in gaps.values()))


if __name__ == "__main__":
    main()
