"""Historical simulation, as banks run it."""

from collections import deque
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Annotated

import numpy as np
from pydantic import Field

import volbench as vb
from volbench import numerics
from volbench_models.shared.moments import second_moment
from volbench_models.shared.streaming import Streaming, block_days


class Historical(Streaming):
    """Historical simulation: today's weights on each of the last days, which move on every day.

    The covariance is the mean of e e' over those days. With shocks other than "empirical", VaR follows from that.
    """

    name = "historical"
    revision = 1
    days: int = Field(default=250, ge=2, description="How many of the last days are scenarios.")
    shocks: Annotated[str, vb.PartOf(vb.Shocks)] = Field(
        default="empirical", validate_default=True, description="The law of the shocks: by default the days themselves."
    )

    def check(self, n_obs: int) -> None:
        if self.days > n_obs:
            raise vb.InputError(
                f"days = {self.days} is more than the window's {n_obs} residuals. Lower days, or lengthen the window."
            )
        if self.days <= (n := len(self.assets)):
            raise vb.InputError(f"the covariance of {n} assets needs more than {n} days. Raise days above that.")

    def fit(self, residuals: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        return vb.Fit({}, state={"first": second_moment(residuals)})

    def fit_uses_shocks(self) -> bool:
        return False

    def window_moments(self, fit: vb.Fit, residuals: np.ndarray) -> Mapping[str, np.ndarray]:
        return {"first": second_moment(residuals)}

    def filter_blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        rows, n = residuals.shape
        total, size = np.zeros(len(fit.state["first"])), block_days(n)
        for begin in range(0, rows + 1, size):
            path = np.empty((min(size, rows + 1 - begin), len(total)))
            _moving_moment(np.ascontiguousarray(residuals, dtype=float), self.days, begin, total, path)
            path[: max(self.days - begin, 0)] = fit.state["first"]
            yield numerics.covariance_path(path)

    def stepper(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Stepper:
        return _MovingMoment(residuals[-self.days :])

    def shock_law(self, fit: vb.Fit, residuals: np.ndarray) -> vb.ShockLaw | None:
        return numerics.HistoricalShocks(residuals[-self.days :]) if self.shocks == "empirical" else None

    def shock_rows(self, n_obs: int) -> int:
        return self.days if self.shocks == "empirical" else n_obs


class _MovingMoment(vb.Stepper):
    def __init__(self, rows: np.ndarray) -> None:
        self._rows, self._moments = deque(rows[:, None]), rows.T @ rows / len(rows)

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        self._rows.append(residuals)
        new, old = (rows[:, :, None] * rows[:, None, :] for rows in (residuals, self._rows.popleft()))
        self._moments = self._moments + (new - old) / len(self._rows)
        return self._moments

    def approximate(self, days: int) -> np.ndarray:
        """Each new day's cross product is expected to be its forecast, and pushes out the oldest."""
        products = [rows.T @ rows for rows in islice(self._rows, days)]
        path = [self._moments]
        for t in range(days - 1):
            products.append(path[t])
            path.append(path[t] + (path[t] - products[t]) / len(self._rows))
        return np.array(path)


@numerics.kernel
def _moving_moment(rows: np.ndarray, days: int, begin: int, total: np.ndarray, path: np.ndarray) -> None:
    """Fill `path` from entry `begin` on. `total` carries the sum of the last `days` cross products."""
    for t in range(begin, begin + len(path)):
        for k in range(len(total)):
            path[t - begin, k] = total[k] / days
        for row, sign in ((t, 1.0), (t - days, -1.0)):
            if row >= 0 and t < len(rows):
                for i in range(rows.shape[1]):
                    part, left = total[i * (i + 1) // 2 :], sign * rows[row, i]
                    for j in range(i + 1):
                        part[j] += left * rows[row, j]
