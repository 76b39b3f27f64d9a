"""Measures how often the checks of outside forecasts refuse right ones, and how often they find the usual mistakes.

Real forecasts are cut into stretches of several lengths, crashes included. Each stretch is checked as a whole matrix,
and asset by asset as a 5% VaR.
"""

import argparse
import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from experiments.backtests import backtest, equities, read_dated
from volbench.api.errors import InputError
from volbench.engine.imported import plausibility

LENGTHS = (20, 60, 250, 1000, 3000)
MODELS = ("sample", "historical", "ewma", "iewma", "cm-iewma", "dcc", "ccc:margins=gjr", "ccc:margins=egarch")
HELD = (5, 21)
# The days by which forecasts are early, and the factor on their variances.
MISTAKES = {
    "right": (0, 1),
    "a day early": (1, 1),
    "five days early": (5, 1),
    "a month early": (21, 1),
    "decimals": (0, 1e-4),
    "annual": (0, 252),
    "ten days": (0, 10),
}
_UNSTATED = plausibility.Stated(None, None, "{} = {}".format, lambda text: None)
# What made them, (days, assets) variances, and the returns that they are for.
Forecasts = tuple[str, np.ndarray, pd.DataFrame]


def from_files(folder: Path) -> Iterator[Forecasts]:
    """Those that were made without volbench."""
    case = read_dated(folder / "var_case.csv")
    yield "var_case", (case[["var"]].to_numpy() / ndtri(0.05)) ** 2, case[["return"]]
    rows, oil = read_dated(folder / "oil3_rmgarch_forecasts.csv"), read_dated(folder / "oil3_returns.csv")
    yield "rmgarch", rows[[f"{asset}_{asset}" for asset in oil]].to_numpy(), oil.loc[rows.index]


def from_models(returns: pd.DataFrame, models: Sequence[str], window: int = 500) -> Iterator[Forecasts]:
    for model in models:
        covariances = backtest(returns, model, window=window, refit_every=250).forecasts.covariances
        yield model, np.einsum("tii->ti", covariances), returns[window:]
    for held in HELD:
        yield f"ewma held for {held} days", _held(returns, held, window, early=0), returns[window:]
    for level in (0.01, 0.05):
        quantiles = returns.rolling(250).quantile(level).shift()[window:].to_numpy()
        yield f"historical {level:.0%} VaR", (quantiles / ndtri(level)) ** 2, returns[window:]


def _held(returns: pd.DataFrame, days: int, window: int, early: int) -> np.ndarray:
    """EWMA variances that are renewed every so many days, with the one for `early` days later."""
    variances = (returns**2).ewm(alpha=0.06).mean().shift().to_numpy()
    rows = np.arange(window, len(returns)) // days * days + early
    return variances[np.minimum(rows, len(returns) - 1)]


def spread(returns: pd.DataFrame, days: int, length: int, window: int = 500) -> Iterator[bool]:
    """The refusals of forecasts that stand on each day of a period, and were made at its end."""
    return refusals(_held(returns, days, window, early=days), returns[window:], length, "right")


def refusals(variances: np.ndarray, returns: pd.DataFrame, length: int, mistake: str) -> Iterator[bool]:
    early, factor = MISTAKES[mistake]
    step = max(length // 2, 30) if mistake == "right" else max(length, 500)
    for last in range(len(returns) - early, length - 1, -step):
        given = factor * variances[early:][last - length : last]
        seen = returns.iloc[last - length : last]
        values, dates = seen.to_numpy(), seen.index.to_numpy()
        yield _refuses(plausibility.check_variances, given, values, dates, tuple(seen))
        for column, outcomes in zip(given.T, values.T, strict=True):
            yield _refuses(plausibility.check_risk, ndtri(0.05) * np.sqrt(column), None, outcomes, dates, 0.05)


def _refuses(check: Callable[..., None], *arguments: Any) -> bool:
    try:
        check(*arguments, _UNSTATED)
    except InputError:
        return True
    return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    folder = parser.parse_args().data
    logging.disable(logging.WARNING)
    stocks = equities(folder)
    data = [
        read_dated(folder / "oil_fx_returns.csv")[["WTI", "Brent", "GBP", "MXN"]],
        read_dated(folder / "factors5_returns.csv").iloc[5000:, :2],
        stocks["stocks25"].iloc[:, :3],
        stocks["financials20"][["FNMA", "AIG", "COF"]].dropna(),
        read_dated(folder / "dy2009_returns.csv")[["rrdjia", "rrarg", "rrtur"]],
        stocks["sectors20"].iloc[:, :2],
    ]
    found = defaultdict(list)
    for source, variances, returns in [*from_files(folder), *(f for d in data for f in from_models(d, MODELS))]:
        for length in LENGTHS:
            for mistake in MISTAKES:
                # A forecast that stands still between refits has no day that it could be early by.
                still = source == "sample" and MISTAKES[mistake][0]
                if mistake == "right" or not (still or source.startswith("ewma held")):
                    found[mistake, length] += refusals(variances, returns, length, mistake)
    for returns, days, length in product(data, HELD, LENGTHS):
        found[f"the last of {days} days on all", length] += spread(returns, days, length)
    table = pd.Series({key: f"{sum(refused):,} of {len(refused):,}" for key, refused in found.items()})
    print("Refused, by the days in the stretch:", table.unstack(sort=False).to_string(), sep="\n")


if __name__ == "__main__":
    main()
