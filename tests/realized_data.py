"""A simulated market that is seen within the day: its prices, and the inputs that are made from them."""

import numpy as np
import pandas as pd

ASSETS = ["A", "B", "C"]


def intraday_prices(days=300, steps=13, seed=0):
    """Half-hourly prices from 10:00 to 16:00, whose volatilities and correlations wander."""
    rng = np.random.default_rng(seed)
    state = np.zeros((days, 4))
    for t in range(1, days):
        state[t] = 0.97 * state[t - 1] + 0.1 * rng.standard_normal(4)
    common = (0.5 + 0.4 * np.tanh(2 * state[:, 3]))[:, None, None]
    shocks = np.sqrt(common) * rng.standard_normal((days, steps, 1))
    shocks = shocks + np.sqrt(1 - common) * rng.standard_normal((days, steps, 3))
    moves = 0.01 * np.exp(state[:, None, :3]) * shocks / np.sqrt(steps)
    clock = np.timedelta64(16, "h") - np.timedelta64(30, "m") * np.arange(steps)[::-1]
    times = pd.bdate_range("2020-01-06", periods=days).to_numpy()[:, None] + clock
    return pd.DataFrame(50 * np.exp(moves.reshape(-1, 3).cumsum(axis=0)), pd.Index(times.ravel(), name="time"), ASSETS)


def by_day(prices):
    return prices.groupby(prices.index.normalize().rename("date"))


def daily_returns(prices):
    return 100 * np.log(by_day(prices).last()).diff().iloc[1:]


def realized(prices):
    """(days, n, n), from the second day on."""
    steps = 100 * np.log(prices).diff()
    return np.array([day.to_numpy().T @ day.to_numpy() for _, day in by_day(steps)])[1:]


def long_covariances(matrices, dates, assets=ASSETS):
    pairs = zip(*np.triu_indices(len(assets)), strict=True)
    parts = [
        {"date": dates, "asset_i": assets[i], "asset_j": assets[j], "covariance": matrices[:, i, j]} for i, j in pairs
    ]
    return pd.concat(map(pd.DataFrame, parts)).sort_values("date", kind="stable", ignore_index=True)


def long_bars(prices):
    parts = [by_day(prices[asset]).ohlc().assign(asset=asset) for asset in prices]
    return pd.concat(parts).reset_index()[["date", "asset", "open", "high", "low", "close"]]


def alongside(returns):
    """(days, n, n) covariances that might have been realised on the days of any (days, n) returns, from their past."""
    days, n = returns.shape
    noise = np.random.default_rng(0).standard_normal((days, 20, n))
    recent = np.sqrt(pd.DataFrame(returns**2).ewm(alpha=0.1).mean().to_numpy())
    steps = recent[:, None] * (noise + 0.7 * noise[:, :, :1]) / 7 + returns[:, None] / 10
    return steps.swapaxes(1, 2) @ steps
