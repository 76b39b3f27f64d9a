"""A fitted mean, carried along simulated paths."""

from copy import deepcopy
from functools import cache, cached_property

import numpy as np

from volbench.api.fit import Fit
from volbench.api.input_options import own_inputs, takes
from volbench.api.notes import collect_notes
from volbench.api.stepper import Stepper
from volbench.engine.fitting.mean import mean_path, split_mean, where
from volbench.engine.plugin_calls import plugin_call
from volbench.engine.run import Run


class MeanPaths:
    """The mean under `fit` after the history's `rows`, whose `residuals` the model goes on from."""

    def __init__(self, run: Run, fit: Fit, rows: range) -> None:
        self._run, self._fit, self._seen = run, fit, run.history.values[rows.start : rows.stop]
        self._mean = run.mean_on(rows)
        means, self.residuals = split_mean(run, fit, rows)
        self._first = means[-1]

    def filtered(self, later: np.ndarray) -> np.ndarray:
        """The mean after these further returns."""
        return mean_path(self._run, self._mean, self._fit, np.vstack([self._seen, later]))[-1]

    @cached_property
    def _deviations(self) -> np.ndarray:
        return np.sqrt(np.einsum("ti,ti->i", self.residuals, self.residuals) / len(self.residuals))

    @cached_property
    def own(self) -> Stepper | None:
        """The mean's stepper, if it agrees with `filter`. A subclass with another filter inherits one that won't."""
        later = np.outer([1.5, -2, 0.5], self._deviations)
        with collect_notes(), plugin_call(f"{where(self._run)}: stepper"):
            if (stepper := self._mean.stepper(self._fit, self._seen.copy())) is None:
                return None
            if any(takes(self._mean.stepper, option) for option, _ in own_inputs(self._mean)):
                return stepper  # It makes up an input's later rows, so it has no filter to be compared with.
            trial = deepcopy(stepper)
            found = [trial.advance(row[None].copy()) for row in later][-1]
        same = np.shape(found) == later[:1].shape and np.abs(found - self.filtered(later)) <= 1e-7 * self._deviations
        return stepper if np.all(same) else None

    def returns(self, residuals: np.ndarray) -> np.ndarray:
        """The returns that follow from (days, n, paths) residuals."""
        returns = np.empty_like(residuals)
        returns[0] = residuals[0] + self._first[:, None]
        stepper = (deepcopy(self.own) if len(returns) > 1 else None) or _ThroughFilter(self)
        with collect_notes(), plugin_call(f"{where(self._run)}: the simulation"):
            for t in range(1, len(returns)):
                np.add(residuals[t], stepper.advance(returns[t - 1].copy().T).T, out=returns[t])
        return returns

    def moments(self, daily: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of the returns summed over the days, given each day's expected covariance.

        They are exact for a linear mean. Any other is taken as linear between a fall and a rise of the usual size.
        """
        days, n, _ = daily.shape
        # A mean that one shock to all the assets leaves alone has no memory. Their sizes are random, so none cancel.
        means, moved = self._responses((self._deviations * _unrelated(n))[:, None], days)
        if not moved[1:].any():
            return means, daily.sum(axis=0)
        moved = self._responses(np.diag(self._deviations), days)[1]
        responses = np.cumsum(moved / (2 * self._deviations), axis=0)[::-1]
        return means, (responses @ daily @ responses.swapaxes(1, 2)).sum(axis=0)

    def _responses(self, shocks: np.ndarray, days: int) -> tuple[np.ndarray, np.ndarray]:
        """The summed returns without a shock, and the (days, n, k) gap between those after (n, k) rises and falls."""
        n, k = shocks.shape
        impulses = np.zeros((days, n, 2 * k + 1))
        impulses[0, :, :-1] = np.hstack([shocks, -shocks])
        returns = self.returns(impulses)
        return returns[:, :, -1].sum(axis=0), returns[:, :, :k] - returns[:, :, k:-1]


@cache
def _unrelated(n: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(1, 2, n)


class _ThroughFilter(Stepper):
    def __init__(self, paths: MeanPaths) -> None:
        self._paths, self._days = paths, list[np.ndarray]()

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        self._days.append(residuals)
        return np.array([self._paths.filtered(path) for path in np.stack(self._days, axis=1)])
