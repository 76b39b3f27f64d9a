"""A realised covariance as the measure of what happened, against which forecasts are scored."""

import numpy as np

from volbench import numerics
from volbench.api.evaluator import CovarianceCase, Evaluator
from volbench.api.input_options import own_inputs
from volbench.engine.history import History
from volbench.engine.plugin_calls import read_only

_FEWEST_ROWS, _ROWS_PER_ASSET = 30, 2
# The rotation is renewed whenever the rows before a day have grown by about an eighth.
_LEADING_BITS = 4


class Proxies:
    """Gives evaluators their inputs over periods of so many `days`. A case is dated by its periods' last days."""

    def __init__(self, history: History, days: int = 1) -> None:
        self._history, self._days = history, days
        self._rotations: dict[tuple[str, int, bytes], np.ndarray | None] = {}

    def of(self, evaluator: Evaluator, case: CovarianceCase) -> dict[str, np.ndarray]:
        """By option, the (periods, n, n) matrices on the case's dates and assets."""
        return {option: self._summed(name, case) for option, name in own_inputs(evaluator)}

    def _summed(self, name: str, case: CovarianceCase) -> np.ndarray:
        history = self._history
        ends, columns = np.searchsorted(history.dates, case.dates), np.array([*map(history.assets.index, case.assets)])
        return read_only(np.sum([self._daily(name, ends - back, columns) for back in range(self._days)], axis=0))

    def _daily(self, name: str, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """A day that the input lacks, or that comes too early for a rotation, has the product of its returns."""
        table, returns = self._history.inputs[name], self._history.values[np.ix_(rows, columns)]
        found, present = returns[:, :, None] * returns[:, None, :], table.present[np.ix_(rows, columns)].all(axis=1)
        stops = np.array([_rounded_down(int(row)) for row in rows])
        for stop in np.unique(stops).tolist():
            if (key := (name, stop, columns.tobytes())) not in self._rotations:
                self._rotations[key] = self._rotation(name, stop, columns)
            if (rotation := self._rotations[key]) is not None:
                days = (stops == stop) & present
                found[days] = rotation @ table.values[np.ix_(rows[days], columns, columns)] @ rotation.T
        return found

    def _rotation(self, name: str, stop: int, columns: np.ndarray) -> np.ndarray | None:
        """K, for which the mean of K X K' over the rows before `stop` is that of the returns' products.

        X misses the night, and its correlations are too low (Epps 1979). As it is, it would favour the forecasts that
        share those faults. Hansen and Lunde (2005) scale one asset's so.
        """
        history, table = self._history, self._history.inputs[name]
        usable = np.asarray(table.present[:stop, columns].all(axis=1))
        if history.gaps is not None:
            usable &= ~history.gaps[:stop, columns].any(axis=1)
        returns = history.values[np.ix_(np.flatnonzero(usable), columns)]
        measured = table.values[:stop].sum(axis=0, where=usable[:, None, None])[np.ix_(columns, columns)]
        enough = len(returns) >= max(_FEWEST_ROWS, _ROWS_PER_ASSET * len(columns))
        if not enough or np.linalg.matrix_rank(measured, hermitian=True) < len(columns):
            return None
        root = numerics.symmetric_root((returns.T @ returns)[None])[0]
        return root @ numerics.symmetric_root(measured[None], inverse=True)[0]


def _rounded_down(row: int) -> int:
    spare = max(row.bit_length() - _LEADING_BITS, 0)
    return row >> spare << spare
