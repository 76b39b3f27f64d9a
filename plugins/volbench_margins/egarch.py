"""EGARCH (Nelson 1991)."""

import math
from collections.abc import Iterator

import numpy as np
import scipy

import volbench as vb
from volbench import numerics
from volbench_margins.asymmetry import symmetry_test
from volbench_margins.boxed import MAX_PERSISTENCE, BoxedMargin
from volbench_margins.regressors import (
    Columns,
    RegressorsOption,
    Shifts,
    check_regressors,
    later_shifts,
    no_shift,
    shifts,
)

_MEAN_SIZE = math.sqrt(2 / math.pi)  # E|z| of a normal z.
# The most that a regressor's standard deviation adds to log h. A dummy for a day without a move would have no maximum.
_MOST_EFFECT = 2.0


class Egarch(BoxedMargin):
    """EGARCH: log h[t + 1] = omega + alpha z + gamma (|z| - sqrt(2 / pi)) + beta log h[t], with z = e[t] / sqrt(h[t]).

    gamma >= 0 and 0 <= beta < 1. With a negative gamma the filter is seldom invertible: it fits the window, and then
    collapses or explodes. With a negative beta a crash sets the variance swinging from day to day.
    """

    name = "egarch"
    revision = 1
    keys = ("omega", "alpha", "gamma", "beta")
    lower = np.array([-np.inf, -np.inf, 0, 0])
    upper = np.array([np.inf, np.inf, np.inf, MAX_PERSISTENCE])
    starts = np.array([[0.002, -0.04, 0.13, 0.98], [0, -0.05, 0.25, 0.8], [0, 0, 0.25, 0.2], [0, -0.02, 0.04, 0.995]])
    regressors: RegressorsOption = ()

    def check(self, n_obs: int) -> None:
        super().check(n_obs)
        check_regressors(self.regressors, n_obs)

    def fit(self, series: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        if not self.regressors:
            return super().fit(series, start)
        columns = Columns.of(self.regressors, len(series), lambda rows: rows.mean(axis=0))

        def starts() -> Iterator[np.ndarray]:
            """The fit without regressors, and two with a shorter memory in which they explain that fit's log h."""
            plain = Egarch().fit(series)
            yield np.r_[plain.state["x"], np.zeros(len(columns.keys))]
            logs = np.log(Egarch().filter(plain, series)[1:] / plain.state["first"])
            slopes = np.linalg.lstsq(columns.values.T, logs)[0]
            for point in self.starts[1:3]:
                yield np.r_[point, np.clip((1 - point[3]) * slopes, -_MOST_EFFECT, _MOST_EFFECT)]

        return self.search(series, start, [starts], columns.values, columns.state(1, -_MOST_EFFECT, _MOST_EFFECT))

    def prepared(self, unit: np.ndarray) -> np.ndarray:
        return unit[None]

    def loss(self, rows: np.ndarray, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The expected Hessian leaves out the regressors."""
        gradient, information = np.zeros(len(x)), np.zeros((4, 4))
        return _loss(rows, x, gradient, information), gradient, information

    def values(self, x: np.ndarray, first: float) -> list[float]:
        omega, alpha, gamma, beta = x.tolist()
        return [omega + (1 - beta) * math.log(first), alpha, gamma, beta]

    def filter(self, fit: vb.Fit, series: np.ndarray) -> np.ndarray:
        logs, params = np.empty(len(series) + 1), np.array([fit.params[key] for key in self.keys], dtype=float)
        logs[0] = math.log(fit.state["first"])
        added = shifts(self.regressors, fit, 1, len(logs))
        if held := _filter(np.array(series, dtype=float), params, added, int(fit.state["days"]), logs):
            vb.note(f"held an EGARCH variance within its limits on {held} day{'s' * (held > 1)}")
        return np.exp(logs)

    def stepper(self, fit: vb.Fit, series: np.ndarray) -> vb.Stepper:
        logs = np.log(self.filter(fit, series))
        params, shift = [fit.params[key] for key in self.keys], later_shifts(self.regressors, fit, len(series))
        return _EgarchStepper(params, logs[: int(fit.state["days"])], logs[-1], series, shift)

    def tests(self, fit: vb.Fit, series: np.ndarray) -> list[vb.Score]:
        return [symmetry_test(series)]

    def persistence(self, fit: vb.Fit) -> float:
        return float(fit.params["beta"])

    def fault(self, fit: vb.Fit, series: np.ndarray) -> str | None:
        """The filter forgets an error in h only if it shrinks it on average, in logs (Wintenberger 2013)."""
        z, params = series / np.sqrt(self.filter(fit, series)[:-1]), fit.params
        slopes = np.abs(params["beta"] - (params["alpha"] * z + params["gamma"] * np.abs(z)) / 2)
        if np.log(np.maximum(slopes, 1e-300)).mean() < 0:
            return None
        return "the EGARCH estimate is not invertible, so its forecasts are unsafe. Use more days, or margins=gjr"


class _EgarchStepper(vb.Stepper):
    """Keeps log h within the limits that `_filter` sets after the window. `fitted` is log h within the window."""

    def __init__(
        self, params: list[float], fitted: np.ndarray, tomorrow: float, series: np.ndarray, shift: Shifts = no_shift
    ) -> None:
        self._params, self._logs, self._floor = params, np.array([tomorrow]), fitted.min() - math.log(2)
        self._ceiling = np.array([max(2 * math.exp(fitted.max()), np.max(series**2))])
        self._shift, self._days = shift, 0

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        (omega, alpha, gamma, beta), z = self._params, residuals * np.exp(-0.5 * self._logs)
        self._ceiling = np.maximum(self._ceiling, residuals**2)
        self._days += 1
        logs = omega + self._shift(self._days) + alpha * z + gamma * (np.abs(z) - _MEAN_SIZE) + beta * self._logs
        self._logs = np.clip(logs, self._floor, np.log(self._ceiling))
        return np.exp(self._logs)

    def approximate(self, days: int) -> np.ndarray:
        """A product over the days' normal shocks. It ignores the limits, but for staying within them."""
        omega, alpha, gamma, beta = self._params
        powers = beta ** np.arange(days)
        # E exp(c z) over z > 0 is exp(c^2 / 2) Phi(c), and the half z < 0 mirrors that.
        slopes = np.outer([gamma + alpha, gamma - alpha], powers)
        news = np.logaddexp(*(slopes**2 / 2 + scipy.special.log_ndtr(slopes))) + powers * (omega - gamma * _MEAN_SIZE)
        logs = powers * self._logs[0] + np.cumsum(news) - news
        logs += np.convolve([0, *map(self._shift, range(1, days))], powers)[:days]
        return np.exp(np.clip(logs, self._floor, np.log(self._ceiling)))


@numerics.kernel
def _loss(rows: np.ndarray, x: np.ndarray, gradient: np.ndarray, information: np.ndarray) -> float:
    """The loss, with its `gradient` and expected Hessian `information` filled in. d is the gradient of log h."""
    omega, alpha, gamma, beta = x[0], x[1], x[2], x[3]
    loss = log_h = d0 = d1 = d2 = d3 = 0.0
    over_deltas = np.zeros(len(rows) - 1)
    for t, e in enumerate(rows[0]):
        inverse = np.exp(-0.5 * log_h)
        z, news = e * inverse, (alpha * e + gamma * abs(e)) * inverse
        loss += 0.5 * (log_h + z * z)
        d = (d0, d1, d2, d3)
        for i in range(4):
            gradient[i] += 0.5 * (1 - z * z) * d[i]
            for j in range(4):
                information[i, j] += 0.5 * d[i] * d[j]
        kept = beta - 0.5 * news
        d0, d1, d2, d3 = 1 + kept * d0, z + kept * d1, abs(z) - _MEAN_SIZE + kept * d2, log_h + kept * d3
        log_h = (omega - gamma * _MEAN_SIZE + beta * log_h) + news
        for k in range(len(over_deltas)):
            gradient[4 + k] += 0.5 * (1 - z * z) * over_deltas[k]
            over_deltas[k] = rows[1 + k, t] + kept * over_deltas[k]
            log_h += x[4 + k] * rows[1 + k, t]
    return loss


@numerics.kernel
def _filter(series: np.ndarray, params: np.ndarray, added: np.ndarray, days: int, logs: np.ndarray) -> int:
    """Fill `logs` from its first entry, and count the days on which it was held. Regressors have `added` to omega.

    A shock far beyond the window's acts exponentially. So after the first `days` rows, h stays above half its lowest
    value in them, and below twice its highest or the largest squared residual so far.
    """
    omega, alpha, gamma, beta = params[0], params[1], params[2], params[3]
    lowest = highest = logs[0]
    largest, held = 0.0, 0
    for t in range(len(series)):
        z, largest = series[t] * np.exp(-0.5 * logs[t]), max(largest, series[t] ** 2)
        log_h = omega + added[t] + alpha * z + gamma * (abs(z) - _MEAN_SIZE) + beta * logs[t]
        if t + 1 < days:
            lowest, highest = min(lowest, log_h), max(highest, log_h)
        else:
            floor, ceiling = lowest - np.log(2.0), max(highest + np.log(2.0), np.log(largest))
            held += not floor <= log_h <= ceiling
            log_h = min(max(log_h, floor), ceiling)
        logs[t + 1] = log_h
    return held
