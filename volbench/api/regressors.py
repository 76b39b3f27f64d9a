"""Inputs as the regressors of a mean or a variance."""

from collections.abc import Sequence

import numpy as np

from volbench.api.errors import InputError
from volbench.api.inputs import DATES, Input


class Regressors:
    """The columns of several `inputs`, each lined up with the forecasts that it may enter.

    inputs: the value of a plugin's option of the type `tuple[Input, ...]`. Each column of a series is a regressor.
        A series for each asset is one regressor, and so are realised covariances, of which an asset takes its variance.

    >>> import numpy as np, volbench as vb
    >>> class Follower(vb.Mean):
    ...     name = "follower"
    ...     signals: tuple[vb.Input, ...] = ()
    ...
    ...     def fit(self, returns):
    ...         return vb.Fit({})
    ...
    ...     def filter(self, fit, returns):
    ...         later = vb.Regressors(self.signals).rows(1, len(returns) + 1).sum(axis=2)
    ...         return np.vstack([np.zeros_like(later[:1]), later]) + np.zeros(returns.shape[1])
    >>> returns = vb.testing.simulate_returns(days=200)
    >>> signal = returns[["A"]].rename(columns={"A": "signal"}) / 100
    >>> result = vb.fit(returns[["B"]], "ewma", mean=Follower(signals="x"), inputs={"x": signal}, kind="returns")
    >>> bool(result.forecast_mean["B"] == signal.iloc[-1, 0])
    True
    """

    def __init__(self, inputs: Sequence[Input]) -> None:
        self._inputs = inputs

    @property
    def names(self) -> list[str]:
        """A name for each regressor's coefficient: delta_vix, or delta_rates_10Y for one of an input's columns."""
        return [
            f"delta_{name}" if name.per_asset or len(name.series) == 1 else f"delta_{name}_{column}"
            for name in self._inputs
            for column in name.series[: 1 if name.per_asset else None]
        ]

    def check(self) -> None:
        """Raise `InputError` unless every input can be a regressor."""
        for name in self._inputs:
            if name.kind == "ohlc" or name == DATES:
                held = "dates" if name == DATES else "daily bars"
                raise InputError(
                    f"the input {name} holds {held}, which are no regressor. Give a series of numbers, a named period "
                    "or realised covariances."
                )
        names = self.names
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"two regressors have the coefficient {twice[0]}. Give each once, or rename one.")

    def rows(self, begin: int, end: int) -> np.ndarray:
        """The regressors of the entries `begin` to `end` - 1 of `filter`, where `begin` is at least 1.

        Entry t gets row t - 1 of an input, or row t of one that is known ahead. Later days are as in `Input.row`.
        It is (days, n, k) for a plugin of n assets with a series for each. Otherwise it is (days, 1, k).
        """
        parts = [np.zeros((end - begin, 1, 0))]
        for name in self._inputs:
            late = name.known != "ahead"
            rows = name._rows(begin - late, end - late)
            rows = np.einsum("tii->ti", rows) if rows.ndim == 3 else rows
            parts.append(rows.reshape(len(rows), len(name.series), 1) if name.per_asset else rows[:, None, :])
        shape = np.broadcast_shapes(*(part.shape[:2] for part in parts))
        return np.concatenate([np.broadcast_to(part, (*shape, part.shape[2])) for part in parts], axis=2)
