"""Small markets in which assets come and go."""

import numpy as np
import pandas as pd

import volbench as vb


class Shrunk(vb.Model):
    """A stranger's model, which knows nothing of ragged data."""

    name = "shrunk"

    def fit(self, residuals, start=None):
        assert np.isfinite(residuals).all() and residuals.shape[1] == len(self.assets)
        cov = residuals.T @ residuals / len(residuals)
        cov = cov if start is None else 0.9 * cov + 0.1 * start.params["cov"]
        return vb.Fit(params={"cov": 0.8 * cov + 0.2 * np.diag(np.diag(cov))})

    def filter(self, fit, residuals):
        return np.repeat(fit.params["cov"][None], len(residuals) + 1, axis=0)


class Sluggish(vb.PortfolioRule):
    """A stranger's rule, which trades half of the way to inverse volatility."""

    name = "sluggish"

    def weights(self, covariance, previous):
        assert len(covariance) == len(self.assets)
        target = 1 / np.sqrt(np.diag(covariance))
        target /= target.sum()
        return target if previous is None else (target + previous) / 2


def prices(rows=181, assets="ABCDE", seed=0):
    rng = np.random.default_rng(seed)
    moves = (rng.standard_t(6, (rows, len(assets))) + rng.standard_t(6, (rows, 1))) * np.linspace(1, 2, len(assets))
    dates = pd.bdate_range("2020-01-01", periods=rows, name="date", unit="us")
    return pd.DataFrame(100 * np.exp(np.cumsum(moves, axis=0) / 100), dates, list(assets))


def ragged(seed=0):
    """B has a hole, D starts late, and E ends early."""
    frame = prices(seed=seed)
    frame.iloc[110:113, 1] = frame.iloc[:25, 3] = frame.iloc[128:, 4] = np.nan
    return frame


def backtest(data, models=("sample",), **options):
    defaults = {"window": 100, "refit_every": 20, "levels": [0.05], "evaluators": ["qlike", "tick"], "jobs": 1}
    defaults |= {"kind": "prices", "missing": "ragged", "returns": "simple"}
    return vb.backtest(data, list(models), **(defaults | options))


def weights(result, portfolio, model="sample"):
    rows = result.weights.query("portfolio == @portfolio and model == @model")
    return rows.pivot(index="date", columns="asset", values="weight")


def assert_same(one, other, views, until=None):
    for view in views:
        a, b = (getattr(x, view).drop(columns=["run_id", "seconds"], errors="ignore") for x in (one, other))
        if until is not None:
            a, b = (frame[frame["date"] <= until].reset_index(drop=True) for frame in (a, b))
        assert len(a), view
        pd.testing.assert_frame_equal(a, b, rtol=1e-9, atol=1e-12, obj=view)
