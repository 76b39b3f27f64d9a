"""APARCH (Ding, Granger and Engle 1993)."""

import math

import numpy as np

import volbench as vb
from volbench import numerics
from volbench_margins.asymmetry import symmetry_test
from volbench_margins.boxed import MAX_PERSISTENCE, BoxedMargin, accumulate, drift, in_place_of_drift


class Aparch(BoxedMargin):
    """APARCH: s[t + 1] = omega + alpha (|e[t]| - gamma e[t])^delta + beta s[t], with s = h^(delta / 2).

    |gamma| < 1, 0.3 <= delta <= 4, and alpha E(|z| - gamma z)^delta + beta < 1 for a normal z.
    """

    name = "aparch"
    revision = 1
    keys = ("omega", "alpha", "gamma", "beta", "delta")
    never_zero = ("omega", "delta")
    # The coordinates make the constraints a box: omega, the mean weight of news, the tilt of that weight toward bad
    # news, beta's share of the persistence that is left, and delta.
    lower = np.array([1e-8, 0, -1 + 1e-4, 0, 0.3])
    upper = np.array([np.inf, MAX_PERSISTENCE, 1 - 1e-4, 1, 4])
    starts = np.array([[0.018, 0.06, 0.4, 0.985, 1.3], [0.2, 0.12, 0.3, 0.78, 1.5], [0.7, 0.15, 0, 0.2, 2]])

    def prepared(self, unit: np.ndarray) -> np.ndarray:
        return np.array([np.log(np.maximum(np.abs(unit), 1e-300)), -np.sign(unit), unit * unit])

    def loss(self, rows: np.ndarray, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        omega, news, tilt, share, delta = x.tolist()
        moment, room = _absolute_moment(delta), MAX_PERSISTENCE - news
        growth = math.log(_absolute_moment(delta + 1e-5) / _absolute_moment(delta - 1e-5)) / 2e-5
        s, slopes = _path(rows, np.exp(delta * rows[0]) / moment, np.array([omega, news, tilt, share * room, growth]))
        log_h = 2 / delta * np.log(s)
        ratios = rows[2] * np.exp(-log_h)
        slopes *= 2 / delta / s
        slopes[1] -= share * slopes[3]
        slopes[3] *= room
        slopes[4] -= log_h / delta
        return float(log_h.sum() + ratios.sum()) / 2, slopes @ (1 - ratios) / 2, slopes @ slopes.T / 2

    def values(self, x: np.ndarray, first: float) -> list[float]:
        omega, news, tilt, share, delta = x.tolist()
        gamma = min(max(math.tanh(math.atanh(tilt) / delta), -1 + 1e-15), 1 - 1e-15)
        alpha = news / _mean_news(gamma, delta)
        return [omega * first ** (delta / 2), alpha, gamma, share * (MAX_PERSISTENCE - news), delta]

    def filter(self, fit: vb.Fit, series: np.ndarray) -> np.ndarray:
        omega, alpha, gamma, beta, delta = (float(fit.params[key]) for key in self.keys)
        inflow = omega + alpha * (np.abs(series) * np.abs(1 - gamma * np.sign(series))) ** delta
        return accumulate(inflow, beta, float(fit.state["first"]) ** (delta / 2), 0.0) ** (2 / delta)

    def stepper(self, fit: vb.Fit, series: np.ndarray) -> vb.Stepper:
        return _AparchStepper([float(fit.params[key]) for key in self.keys], self.filter(fit, series)[-1:])

    def persistence(self, fit: vb.Fit) -> float:
        params = fit.params
        return float(params["alpha"] * _mean_news(params["gamma"], params["delta"]) + params["beta"])

    def unidentified(self, fit: vb.Fit) -> tuple[str, ...]:
        return () if fit.params["alpha"] else self.keys

    def fit(self, series: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        """If the variance drifts at the maximum, use the GJR fit: this model with delta = 2, which never drifts."""
        fit = super().fit(series, start)
        if not self.fault(fit, series):
            return fit
        nested = numerics.fit_garch(series, asymmetric=True)
        news = nested.alpha + nested.gamma / 2
        tilt, share = nested.gamma / 2 / max(news, 1e-12), nested.beta / max(MAX_PERSISTENCE - news, 1e-12)
        fit = self.at(fit, np.clip([nested.omega / nested.first, news, tilt, share, 2], self.lower, self.upper))
        return in_place_of_drift(fit, converged=nested.converged)

    def tests(self, fit: vb.Fit, series: np.ndarray) -> list[vb.Score]:
        return [symmetry_test(series)]

    def fault(self, fit: vb.Fit, series: np.ndarray) -> str | None:
        omega, news, *_, delta = fit.state["x"]
        return drift(omega + news, fit.params["beta"], len(series), delta)


class _AparchStepper(vb.Stepper):
    def __init__(self, params: list[float], tomorrow: np.ndarray) -> None:
        self._params, self._powers = params, tomorrow ** (params[-1] / 2)

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        omega, alpha, gamma, beta, delta = self._params
        self._powers = omega + alpha * np.abs(np.abs(residuals) - gamma * residuals) ** delta + beta * self._powers
        return self._powers ** (2 / delta)

    def approximate(self, days: int) -> np.ndarray:
        """Two moments of s are exact for normal shocks. That of the order 2 / delta is a lognormal's."""
        omega, alpha, gamma, beta, delta = self._params
        news = alpha * _mean_news(gamma, delta)
        growth, squared_growth = news + beta, alpha**2 * _mean_news(gamma, 2 * delta) + 2 * news * beta + beta**2
        means, squares = np.full(days, self._powers[0]), np.full(days, self._powers[0] ** 2)
        for t in range(days - 1):
            means[t + 1] = omega + growth * means[t]
            squares[t + 1] = omega**2 + 2 * omega * growth * means[t] + squared_growth * squares[t]
        power = 2 / delta
        return means**power * (squares / means**2) ** (power * (power - 1) / 2)


def _absolute_moment(delta: float) -> float:
    """E|z|^delta of a normal z."""
    return 2 ** (delta / 2) * math.gamma((delta + 1) / 2) / math.sqrt(math.pi)


def _mean_news(gamma: float, delta: float) -> float:
    return _absolute_moment(delta) * ((1 + gamma) ** delta + (1 - gamma) ** delta) / 2


@numerics.kernel
def _path(rows: np.ndarray, powers: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """s, and its gradient over omega, the weight of news, the tilt, beta and delta.

    `powers` are |e|^delta over their normal mean, whose logarithm rises with delta at the rate `growth`.
    """
    omega, news, tilt, beta, growth = x[0], x[1], x[2], x[3], x[4]
    path, slopes = np.empty(len(powers)), np.empty((5, len(powers)))
    s, d0, d1, d2, d3, d4 = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for t in range(len(powers)):
        path[t], slopes[0, t], slopes[1, t], slopes[2, t], slopes[3, t], slopes[4, t] = s, d0, d1, d2, d3, d4
        shock = powers[t] * (1 + tilt * rows[1, t])
        d0, d1, d2 = 1 + beta * d0, shock + beta * d1, news * powers[t] * rows[1, t] + beta * d2
        d3, d4 = s + beta * d3, news * shock * (rows[0, t] - growth) + beta * d4
        s = omega + news * shock + beta * s
    return path, slopes
