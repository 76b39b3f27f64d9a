"""A dated path of covariance matrices, and what follows from it: volatilities, correlations and hedges."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, permutations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from volbench.api.errors import InputError, unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Pairs = Sequence[tuple[str, str]] | None
#: The assets that a figure shows, unless it is told which.
DRAWN = 6


class CovariancePath(ABC):
    """Each day's matrix is the one expected from the days before it."""

    _dates: pd.Index
    _assets: pd.Index

    @abstractmethod
    def _blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """The matrices, a few days at a time, each block with its rows."""

    @property
    @abstractmethod
    def residuals(self) -> pd.DataFrame:
        """The returns less their conditional means."""

    def volatilities(self) -> pd.DataFrame:
        """Each day's conditional standard deviations."""
        return self._by_date(np.concatenate([np.sqrt(np.einsum("tii->ti", block)) for _, block in self._blocks()]))

    def covariances(self) -> pd.DataFrame:
        """Each day's covariance matrix, in 8 n^2 bytes a day. The index is (date, asset): `.loc[date]` gives one."""
        return self._by_date_and_asset(self._matrices(), self._assets)

    def correlations(self) -> pd.DataFrame:
        """Each day's correlation matrix, laid out as `covariances`."""
        matrices = self._matrices()
        deviations = np.sqrt(np.einsum("tii->ti", matrices))
        matrices /= deviations[:, :, None]
        matrices /= deviations[:, None, :]
        np.einsum("tii->ti", matrices)[:] = 1
        return self._by_date_and_asset(matrices, self._assets)

    def hedge_ratios(self, pairs: Pairs = None) -> pd.DataFrame:
        """By date and (asset, other): how much of the other to sell for each unit of the asset, h_ij / h_jj.

        pairs: a list such as [("WTI", "Brent")]. By default every ordered pair.
        """
        _, shared, other = self._pair_moments(pairs)
        return shared / other

    def pair_weights(self, pairs: Pairs = None) -> pd.DataFrame:
        """By date and (asset, other): the asset's share, from 0 to 1, of the two's portfolio of least variance.

        pairs: as for `hedge_ratios`.
        """
        own, shared, other = self._pair_moments(pairs)
        return ((other - shared) / (own - 2 * shared + other)).clip(0, 1)

    def hedging(self, pairs: Pairs = None) -> pd.DataFrame:
        """By (asset, other): mean, std, min, max and effectiveness, of the "ratio" and of the "weight".

        Effectiveness is the share of the variance of the asset's residuals that the hedge or the portfolio removes.

        pairs: as for `hedge_ratios`.
        """
        ratios, weights = self.hedge_ratios(pairs), self.pair_weights(pairs)
        own, other = (self.residuals[ratios.columns.get_level_values(k)].to_numpy() for k in (0, 1))
        held = {"ratio": (ratios, own - ratios * other), "weight": (weights, weights * own + (1 - weights) * other)}
        parts = {
            name: pd.DataFrame(
                {key: getattr(series, key)() for key in ("mean", "std", "min", "max")}
                | {"effectiveness": 1 - results.var(ddof=0) / own.var(axis=0)}
            )
            for name, (series, results) in held.items()
        }
        return pd.concat(parts, axis=1)

    def plot_volatilities(self) -> "Figure":
        """The conditional standard deviations of the first six assets."""
        from volbench.inference.figures import over_time

        return over_time({f"Volatility of {a}": path for a, path in self.volatilities().iloc[:, :DRAWN].items()})

    def plot_correlations(self, pairs: Pairs = None) -> "Figure":
        """The conditional correlations of a list of `pairs` of names, by default every pair of the first six assets."""
        from volbench.inference.figures import over_time

        own, shared, other = self._pair_moments(list(combinations(self._assets[:DRAWN], 2)) if pairs is None else pairs)
        return over_time({f"Correlation of {a} and {b}": p for (a, b), p in (shared / (own * other) ** 0.5).items()})

    def plot_hedge_ratios(self, pairs: Pairs = None) -> "Figure":
        """The hedge ratios of a list of `pairs` of names, by default every ordered pair of the first four assets."""
        from volbench.inference.figures import over_time

        ratios = self.hedge_ratios(list(permutations(self._assets[:4], 2)) if pairs is None else pairs)
        return over_time({f"Hedge ratio: long {a}, short {b}": path for (a, b), path in ratios.items()})

    def _pair_moments(self, pairs: Pairs) -> list[pd.DataFrame]:
        """h_ii, h_ij and h_jj for each pair (i, j); by default for every ordered one."""
        require_pairs(self._assets, "hedges and correlations")
        chosen = [_items(pair) for pair in _items(permutations(self._assets, 2) if pairs is None else pairs)]
        if not chosen or any(len(pair) != 2 or pair[0] == pair[1] for pair in chosen):
            raise InputError(f"pairs = {pairs!r}: give a list of pairs of assets, such as {[tuple(self._assets[:2])]}.")
        i, j = np.array([[place(name, self._assets) for name in pair] for pair in chosen]).T
        moments = np.concatenate([block[:, [i, i, j], [i, j, j]] for _, block in self._blocks()])
        columns = pd.MultiIndex.from_arrays([self._assets[i], self._assets[j]], names=["asset", "other"])
        return [pd.DataFrame(moments[:, k], self._dates, columns) for k in range(3)]

    def _matrices(self) -> np.ndarray:
        matrices = np.empty((len(self._dates), len(self._assets), len(self._assets)))
        for rows, block in self._blocks():
            matrices[rows] = block
        return matrices

    def _by_date(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, self._dates, self._assets, copy=True)

    def _by_date_and_asset(self, matrices: np.ndarray, columns: pd.Index) -> pd.DataFrame:
        index = pd.MultiIndex.from_product([self._dates, self._assets])
        return pd.DataFrame(np.reshape(matrices, (len(index), -1)), index, columns, copy=False)


def place(name: str, assets: pd.Index) -> int:
    if name not in assets:
        raise InputError(unknown("asset", name, assets))
    return assets.get_loc(name)


def _items(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def require_pairs(assets: pd.Index, what: str) -> None:
    if len(assets) < 2:
        raise InputError(f"{what} need two assets or more, and the data has only {assets[0]}. Add a series.")
