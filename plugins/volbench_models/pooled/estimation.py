"""Estimates the recursion in three stages: moments to start from, the variance regressions, and the weights."""

from collections.abc import Mapping

import numpy as np
import scipy

import volbench as vb
from volbench_models.pooled.correlations import PARTS, Correlations
from volbench_models.pooled.recursion import LARGEST_SHOCK, WEIGHTS, Splitter, Volatilities, volatilities
from volbench_models.pooled.variances import PRIOR
from volbench_models.pooled.weights import likeliest_weights
from volbench_models.shared.log_regression import labelled, regress

# For one series, it holds a slope to within about 0.3. Series move together, so n of them count as sqrt(n).
_RIDGE = 30.0
_WEIGHTS = (*PARTS, "factors")
_PRIOR_WEIGHTS = np.array([0.1, 0.2, 0.4, 0.2, 0.1, 0.0, 1.0])
_SHRUNK_WEIGHTS = np.array([0.0, 0.0, 0.0, 0.0, 0.9, 0.1, 1.0])
# Some identity keeps the sum definite, whatever the number of rows.
_LOWEST_WEIGHTS = np.array([1e-6 if name == "identity" else 0.0 for name in _WEIGHTS])
# The weights are judged on evenly spaced days, each with the few after it. A day of many assets tells and costs more.
_JUDGED_ASSETS, _FEWEST_DAYS, _MOST_DAYS, _LONGEST_STRETCH = 1600, 8, 128, 8
_LARGEST_COMMON = 0.95


def principal_portfolios(residuals: np.ndarray, count: int) -> np.ndarray:
    """The (n, count) weights of the leading principal components of the scaled residuals, with large days clipped."""
    scales = np.sqrt(np.pi / 2) * np.abs(residuals).mean(axis=0)
    _, vectors = _leading(np.clip(residuals / scales, -LARGEST_SHOCK, LARGEST_SHOCK), count)
    return vectors / scales[:, None]


def mimicking_portfolios(residuals: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The (n, k) weights that best predict the factors if the rest is uncorrelated, scaled to their variances."""
    betas = np.linalg.lstsq(factors, residuals)[0]
    scaled = betas / (np.mean((residuals - factors @ betas) ** 2, axis=0) + _floors(residuals))
    weights = np.linalg.solve(scaled @ betas.T + np.linalg.inv(factors.T @ factors / len(factors)), scaled).T
    return weights * np.linalg.norm(factors, axis=0) / np.linalg.norm(residuals @ weights, axis=0)


def estimate(residuals: np.ndarray, factors: np.ndarray, start: vb.Fit | None, **state: np.ndarray) -> vb.Fit:
    """`factors` are (days, k), and k may be 0. `state` is kept in the fit."""
    (days, n), k = residuals.shape, factors.shape[1]
    betas, floors = np.linalg.lstsq(factors, residuals)[0], _floors(residuals)
    squares = np.mean((residuals - factors @ betas) ** 2, axis=0) + floors
    state |= {"betas": betas, "factor_products": factors.T @ factors / days, "squares": squares, "floors": floors}
    split = Splitter(state).through(residuals[:, None], factors[:, None])
    params, before = dict[str, float](), start.params if start else {}
    for label, (rows, ratios, _, terms) in split.regressions.items():
        found = regress(ratios, terms, PRIOR, _RIDGE * np.sqrt(rows.shape[-1]), labelled(before, label))
        params |= {f"{label}_{name}": value for name, value in found.items()}
    seen = volatilities(split, params)
    settled = min(max(4 * n, days // 4), days // 2)
    (value,), vectors = _leading(seen.shocks[:, 0], 1)
    common = np.clip(np.sqrt(value) * vectors[:, 0], -_LARGEST_COMMON, _LARGEST_COMMON)
    weights, along = _weights(seen, settled, labelled(before, WEIGHTS), vectors[:, 0])
    if not k:
        # Shrinkage also takes from the leading component, which in the likelihood is only one direction of n.
        del weights["factors"]
        lacking = np.mean((_unit(seen.shocks[:, 0]) @ vectors)[settled:] ** 2) - along
        weights["common"] = max(float(lacking / (common @ vectors[:, 0]) ** 2), 0.0)
    params |= {f"{WEIGHTS}_{name}": value for name, value in weights.items()}
    return vb.Fit(params, state=state | {"common": common, "settled": settled}, n_moments=n * (k + 2))


def _weights(
    seen: Volatilities, settled: int, start: Mapping[str, float], direction: np.ndarray
) -> tuple[dict[str, float], float]:
    """By the likelihood of forecasts from the row `settled` on, each of which knows only the rows before it.

    With them comes those forecasts' mean variance of the shocks along the (n,) `direction`.
    """
    deviations, shocks, loadings, factor_shocks = (part[:, 0] for part in seen)
    days, n = shocks.shape
    stride = -(-(days - settled) // np.clip(_JUDGED_ASSETS // n, _FEWEST_DAYS, _MOST_DAYS))
    stretch = min(stride, _LONGEST_STRETCH)
    firsts = np.arange(days - stretch, settled - 1, -stride)[::-1]
    correlations, parts = Correlations(n), np.empty((len(firsts), len(_WEIGHTS), n, n))
    loadings = loadings[firsts] / deviations[firsts, None]
    for group, rows in zip(parts, np.split(shocks, firsts), strict=False):
        correlations.skip(rows)
        group[:-1] = correlations.parts()
    parts[:, -1] = loadings.swapaxes(1, 2) @ loadings
    # The regressions have set the level from all the days. These few must not move it by being calm or wild.
    judged = firsts[:, None] + np.arange(stretch)
    rows = _unit(shocks[judged]) + _unit(factor_shocks[judged]) @ loadings
    # From scratch, the search begins with about as much shrinkage as so many assets and days call for.
    guess = _PRIOR_WEIGHTS + n / (n + days / 3) * (_SHRUNK_WEIGHTS - _PRIOR_WEIGHTS) + _LOWEST_WEIGHTS
    begun = np.array([start.get(name, 1.0) for name in _WEIGHTS]) if start else guess
    found = likeliest_weights(parts, rows.swapaxes(1, 2).copy(), _PRIOR_WEIGHTS, _LOWEST_WEIGHTS, begun)
    return dict(zip(_WEIGHTS, found.tolist(), strict=True)), float(np.mean(parts @ direction @ direction @ found))


def _unit(shocks: np.ndarray) -> np.ndarray:
    return shocks / np.sqrt(np.mean(shocks**2)) if shocks.any() else shocks


def _floors(residuals: np.ndarray) -> np.ndarray:
    """So that an asset that is a factor itself has a residual that looks calm and constant."""
    return 1e-8 * np.mean(residuals**2, axis=0)


def _leading(rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues of the rows' moment, and their vectors, each of which sums to at least 0."""
    n = rows.shape[1]
    values, vectors = scipy.linalg.eigh(rows.T @ rows / len(rows), subset_by_index=(n - count, n - 1))
    return values[::-1], (vectors * np.where(vectors.sum(axis=0) < 0, -1, 1))[:, ::-1]
