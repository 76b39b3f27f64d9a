"""Impulse responses by simulation, for any model with a stepper (Koop, Pesaran and Potter 1996).

The response is the mean covariance along paths that begin with the shock, less that along paths whose first day is
drawn like the others. Three devices keep the noise small:

- Both sets of paths take the same random numbers, whatever the parameters.
- Under a symmetric law, each path has a twin with the opposite signs.
- Each day's residuals are rescaled so that their mean of e e' equals the paths' mean covariance. The result is then
  exact where the covariance is linear in e e', as in BEKK and in GARCH variances.
"""

import numpy as np

from volbench import numerics
from volbench.api.errors import InputError, PluginError
from volbench.api.fit import Fit
from volbench.api.law import ShockLaw
from volbench.api.stepper import Stepper
from volbench.engine.fitting import contract
from volbench.engine.fitting.estimate import Estimate

MOST_ASSETS = 50
# A path's day costs about the square of the assets. The limits are in entries of the paths' matrices on one day.
_MOST_PATHS, _FEWEST_PATHS, _ENTRIES = 10_000, 1_000, 300_000
# A band needs the responses only roughly, but one for each draw of the parameters.
_FEWEST_BAND_PATHS, _BAND_PATHS_PER_ASSET = 128, 12


def path_counts(n: int) -> tuple[int, int]:
    """How many paths, with the shock and again without, give the response of `n` assets, and how many its bands."""
    paths = min(max(_ENTRIES // n**2, _FEWEST_PATHS), _MOST_PATHS)
    return paths - paths % 2, max(_FEWEST_BAND_PATHS, _BAND_PATHS_PER_ASSET * n)


class SimulatedResponse:
    """The responses of the `steps` days after a shock on the day `row` of the estimate's residuals."""

    def __init__(self, estimate: Estimate, row: int, steps: int) -> None:
        self._run, self._before, self._steps = estimate.run, estimate.residuals[:row], steps
        for name, projected in self._run.projections:
            if projected or self._run.history.input(name).kind != "series":
                raise InputError(
                    f"the model {self._run.label} has no impulse responses: it answers to the input {name}, of which "
                    "a shock to the returns says too little. Choose a model of the returns alone."
                )
        self._law: ShockLaw = estimate.shock_law()
        if self._law.draw(np.eye(estimate.n)[None], np.random.default_rng(0)) is None:
            self._law = numerics.NormalShocks()  # The law is that of a portfolio, and says nothing of whole vectors.
        self._signs = (1, -1) if isinstance(self._law, numerics.NormalShocks | numerics.StudentShocks) else (1,)

    def __call__(self, fit: Fit, covariance: np.ndarray, residual: np.ndarray, paths: int) -> np.ndarray:
        """(steps, n, n), for that day's (n, n) `covariance` and (n,) `residual`."""
        n, stepper = len(residual), self._stepper(fit)
        responses = np.empty((self._steps, n, n))
        unshocked = self._draw(np.broadcast_to(covariance, (paths, n, n)), covariance, 0)
        residuals = [np.tile(residual, (paths, 1)), unshocked]
        for day in range(1, self._steps + 1):
            with np.errstate(all="ignore"):
                covariances = np.asarray(stepper.advance(np.vstack(residuals)))
            both = covariances[:paths], covariances[paths:]
            means = [part.mean(axis=0) for part in both]
            if not np.isfinite(means).all():
                raise PluginError(
                    f"{self._run.label}: {day} steps after the shock, a simulated covariance was not finite or not "
                    "positive definite. Take fewer steps or a smaller shock."
                )
            responses[day - 1] = means[0] - means[1]
            residuals = [self._draw(part, mean, day) for part, mean in zip(both, means, strict=True)]
        return responses

    def check(self, fit: Fit, residual: np.ndarray) -> None:
        """Refuse a stepper that disagrees with the filter, as the one that a subclass inherits may."""
        rows = np.vstack([self._before, residual])
        expected = contract.covariances_from(self._run, fit, rows, len(rows))[0]
        found = self._stepper(fit).advance(residual[None].copy())[0]
        if not (np.abs(found - expected) <= 1e-7 * np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))).all():
            raise InputError(
                f"the model {self._run.label} has no impulse responses, since its stepper disagrees with its filter. "
                "Give its class a stepper of its own."
            )

    def _stepper(self, fit: Fit) -> Stepper:
        if (stepper := self._run.model.stepper(fit, self._before.copy())) is None:
            raise InputError(
                f"the model {self._run.label} has no volatility impulse responses, since it or one of its parts has "
                "no stepper to simulate with. Write one, or choose another model."
            )
        return stepper

    def _draw(self, covariances: np.ndarray, mean: np.ndarray, day: int) -> np.ndarray:
        """Residuals for the (paths, n, n) `covariances`, whose mean of e e' is exactly `mean`."""
        size, parts = len(covariances) // len(self._signs), []
        for k, sign in enumerate(self._signs):
            drawn = self._law.draw(covariances[k * size : (k + 1) * size], np.random.default_rng(day))
            parts.append(sign * np.asarray(drawn))
        residuals = np.vstack(parts)
        found, wanted = np.linalg.cholesky([residuals.T @ residuals / len(residuals), mean])
        return residuals @ np.linalg.solve(found.T, wanted.T)
