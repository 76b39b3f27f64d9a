"""EGARCH (Nelson 1991)."""

import math

import numpy as np
import scipy

import volbench as vb
from volbench import numerics
from volbench_margins.boxed import MAX_PERSISTENCE, BoxedMargin

_MEAN_SIZE = math.sqrt(2 / math.pi)  # E|z| of a normal z.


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

    def prepared(self, unit: np.ndarray) -> np.ndarray:
        return unit

    def loss(self, rows: np.ndarray, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        gradient, information = np.zeros(4), np.zeros((4, 4))
        return _loss(rows, x, gradient, information), gradient, information

    def values(self, x: np.ndarray, first: float) -> list[float]:
        omega, alpha, gamma, beta = x.tolist()
        return [omega + (1 - beta) * math.log(first), alpha, gamma, beta]

    def filter(self, fit: vb.Fit, series: np.ndarray) -> np.ndarray:
        logs, params = np.empty(len(series) + 1), np.array([fit.params[key] for key in self.keys], dtype=float)
        logs[0] = math.log(fit.state["first"])
        if held := _filter(np.array(series, dtype=float), params, int(fit.state["days"]), logs):
            vb.note(f"held an EGARCH variance within its limits on {held} day{'s' * (held > 1)}")
        return np.exp(logs)

    def stepper(self, fit: vb.Fit, series: np.ndarray) -> vb.Stepper:
        logs = np.log(self.filter(fit, series))
        return _EgarchStepper([fit.params[key] for key in self.keys], logs[: int(fit.state["days"])], logs[-1], series)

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

    def __init__(self, params: list[float], fitted: np.ndarray, tomorrow: float, series: np.ndarray) -> None:
        self._params, self._logs, self._floor = params, np.array([tomorrow]), fitted.min() - math.log(2)
        self._ceiling = np.array([max(2 * math.exp(fitted.max()), np.max(series**2))])

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        (omega, alpha, gamma, beta), z = self._params, residuals * np.exp(-0.5 * self._logs)
        self._ceiling = np.maximum(self._ceiling, residuals**2)
        logs = omega + alpha * z + gamma * (np.abs(z) - _MEAN_SIZE) + beta * self._logs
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
        return np.exp(np.clip(logs, self._floor, np.log(self._ceiling)))


@numerics.kernel
def _loss(series: np.ndarray, x: np.ndarray, gradient: np.ndarray, information: np.ndarray) -> float:
    """The loss, with its `gradient` and expected Hessian `information` filled in. d is the gradient of log h."""
    omega, alpha, gamma, beta = x[0], x[1], x[2], x[3]
    loss = log_h = d0 = d1 = d2 = d3 = 0.0
    for e in series:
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
    return loss


@numerics.kernel
def _filter(series: np.ndarray, params: np.ndarray, days: int, logs: np.ndarray) -> int:
    """Fill `logs` from its first entry, and count the days on which it was held.

    A shock far beyond the window's acts exponentially. So after the first `days` rows, h stays above half its lowest
    value in them, and below twice its highest or the largest squared residual so far.
    """
    omega, alpha, gamma, beta = params[0], params[1], params[2], params[3]
    lowest = highest = logs[0]
    largest, held = 0.0, 0
    for t in range(len(series)):
        z, largest = series[t] * np.exp(-0.5 * logs[t]), max(largest, series[t] ** 2)
        log_h = omega + alpha * z + gamma * (abs(z) - _MEAN_SIZE) + beta * logs[t]
        if t + 1 < days:
            lowest, highest = min(lowest, log_h), max(highest, log_h)
        else:
            floor, ceiling = lowest - np.log(2.0), max(highest + np.log(2.0), np.log(largest))
            held += not floor <= log_h <= ceiling
            log_h = min(max(log_h, floor), ceiling)
        logs[t + 1] = log_h
    return held
