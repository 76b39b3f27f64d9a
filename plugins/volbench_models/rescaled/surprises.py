"""A forecast's surprises in the market's direction and in the rest, and the terms that predict them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from volbench import numerics
from volbench_models.shared.averages import Averages

_SQUARES, _SIGNS, _REST = (2, 8, 40), (1, 4, 16), (1, 3, 15, 60)
_LARGEST_SHOCK = 4.0
# Keeps the logarithms in bounds on days when no price moves.
_OFFSET = 0.05


class Surprises(NamedTuple):
    """With w the inverse volatilities: u = w'e / sqrt(w'Hw), q = (e'H^-1 e - u^2) / (n - 1), and log|H|."""

    market: np.ndarray
    rest: np.ndarray
    log_dets: np.ndarray


def surprises(covariances: np.ndarray, residuals: np.ndarray) -> Surprises:
    """Of (days, n, n) forecasts and their (days, n) residuals. One asset has no rest, and its q is 1."""
    n = residuals.shape[1]
    log_dets, distances = numerics.gaussian_terms(covariances, residuals)
    market = (_market(covariances)[0] * residuals).sum(axis=1)
    return Surprises(
        market, np.maximum(distances - market**2, 0) / (n - 1) if n > 1 else np.ones(len(market)), log_dets
    )


def corrected(covariances: np.ndarray, market: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """The (days, n, n) forecasts with their variance times `market` in that direction, and `rest` in all others."""
    result = np.array(covariances, dtype=float, order="C")
    _correct(result, _market(result)[1], np.ascontiguousarray(market), np.ascontiguousarray(rest))
    return result


def _market(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights w, scaled so that w'Hw = 1, and Hw."""
    weights = np.einsum("tii->ti", covariances) ** -0.5
    loadings = (np.ascontiguousarray(covariances) @ weights[:, :, None])[:, :, 0]
    deviation = np.sqrt((weights * loadings).sum(axis=1, keepdims=True))
    return weights / deviation, loadings / deviation


@numerics.kernel
def _correct(matrices: np.ndarray, loadings: np.ndarray, market: np.ndarray, rest: np.ndarray) -> None:
    for t in range(len(matrices)):
        for i in range(matrices.shape[1]):
            row, right, scale, left = matrices[t, i], loadings[t], rest[t], (market[t] - rest[t]) * loadings[t, i]
            for j in range(len(row)):
                row[j] = scale * row[j] + left * right[j]


class SurpriseTerms:
    """Averages of past surprises. They start from none, or go on from the `last` terms of so many rows `seen`."""

    def __init__(self, last: Mapping[str, float] | None = None, seen: int = 0) -> None:
        def averages(name: str, half_lives: tuple[int, ...]) -> Averages:
            begun = [last[f"{name}_{days}"] if last else 0.0 for days in half_lives]
            return Averages.continued(half_lives, np.array(begun)[:, None], seen)

        self._half_lives = {"squares": _SQUARES, "signs": _SIGNS, "rest": _REST}
        self._averages = {name: averages(name, half_lives) for name, half_lives in self._half_lives.items()}

    def through(self, market: np.ndarray, rest: np.ndarray) -> dict[str, np.ndarray]:
        """Take in (days, paths) values of u and q. The (days + 1, paths, 1) terms have entry t before row t."""
        shocks = np.clip(market, -_LARGEST_SHOCK, _LARGEST_SHOCK)
        rows = {"squares": shocks**2 - 1, "signs": shocks, "rest": np.log((rest + _OFFSET) / (1 + _OFFSET))}
        return {
            f"{name}_{days}": term
            for name, averages in self._averages.items()
            for days, term in zip(self._half_lives[name], averages.through(rows[name][..., None]), strict=True)
        }


def regressors(averages: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The averages of squares enter by their logarithms."""
    return {
        name: np.log1p(term / (1 + _OFFSET)) if name.startswith("squares") else term for name, term in averages.items()
    }
