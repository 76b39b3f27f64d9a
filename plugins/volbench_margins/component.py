"""The component GARCH of Engle and Lee (1999)."""

import math

import numpy as np

import volbench as vb
from volbench import numerics
from volbench_margins.boxed import MAX_PERSISTENCE, BoxedMargin

# The level stays within this factor of the window's variance, in logs.
_FARTHEST = math.log(100)


class Component(BoxedMargin):
    """Component GARCH: the variance h reverts to a long-run variance q, which moves slowly itself.

        q[t + 1] = omega + rho q[t] + phi (e[t]^2 - h[t])
        h[t + 1] = q[t + 1] + alpha (e[t]^2 - q[t]) + beta (h[t] - q[t])

    0 <= alpha + beta <= rho < 1 and 0 <= phi <= beta, which keep h positive whatever the returns. Both start at
    their long-run level omega / (1 - rho). From any other start, q could follow a trend that runs on after the window.
    """

    name = "component"
    revision = 1
    keys = ("omega", "alpha", "beta", "rho", "phi")
    never_zero = ("omega",)
    # The coordinates make the constraints a box: the log of the level, alpha's share of alpha + beta, their share of
    # rho, rho, and phi's share of beta.
    lower = np.array([-_FARTHEST, 0, 0, 0, 0])
    upper = np.array([_FARTHEST, 1, 1, MAX_PERSISTENCE, 1])
    starts = np.array(
        [
            [0, 0.08, 0.9, 0.995, 0.025],
            [0, 0.15, 0.55, 0.985, 0.08],
            [0, 0.06, 0.97, 0.998, 0.005],
            [0, 0.5, 0.15, 0.97, 0.6],
        ]
    )
    reach = np.inf
    warm_on_bounds = True

    def prepared(self, unit: np.ndarray) -> np.ndarray:
        return np.array([unit * unit])

    def loss(self, rows: np.ndarray, x: np.ndarray) -> tuple[float, np.ndarray, None]:
        params = np.array(self.values(x, 1.0))
        h, q = _path(rows[0], params)[:, :-1]
        omega, alpha, beta, rho, phi, start = _backward(rows[0], params, h, q).tolist()
        _, news, share, kept, tie = x.tolist()
        beta += tie * phi
        short = news * alpha + (1 - news) * beta
        level, rho = omega * params[0] + start * h[0], rho + short * share - omega * h[0]
        gradient = [level, (alpha - beta) * share * kept, short * kept, rho, phi * params[2]]
        return float(np.log(h).sum() + (rows[0] / h).sum()) / 2, np.array(gradient), None

    def values(self, x: np.ndarray, first: float) -> list[float]:
        level, news, share, rho, tie = x.tolist()
        beta = (1 - news) * share * rho
        return [math.exp(level) * (1 - rho) * first, news * share * rho, beta, rho, tie * beta]

    def fit(self, series: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        def nested() -> list[np.ndarray]:
            """With alpha = 0, q is a plain GARCH."""
            plain = numerics.fit_garch(series)
            rho = max(plain.alpha + plain.beta, 1e-12)
            share = max(0.9, plain.alpha / rho)
            return [np.clip([0, 0, share, rho, plain.alpha / rho / share], self.lower, self.upper)]

        return self.search(series, start, [*self.starts, nested])

    def filter(self, fit: vb.Fit, series: np.ndarray) -> np.ndarray:
        return self._both(fit, series)[0]

    def _both(self, fit: vb.Fit, series: np.ndarray) -> np.ndarray:
        params = np.array([fit.params[key] for key in self.keys], dtype=float)
        return _path(np.square(series, dtype=float), params)

    def stepper(self, fit: vb.Fit, series: np.ndarray) -> vb.Stepper:
        return _ComponentStepper([float(fit.params[key]) for key in self.keys], *self._both(fit, series)[:, -1:])

    def persistence(self, fit: vb.Fit) -> float:
        return float(fit.params["rho"])

    def unidentified(self, fit: vb.Fit) -> tuple[str, ...]:
        p = fit.params
        if not p["alpha"]:
            return ("beta",) if p["phi"] else self.keys
        return () if p["phi"] else ("omega", "rho")


class _ComponentStepper(vb.Stepper):
    def __init__(self, params: list[float], variance: np.ndarray, long_run: np.ndarray) -> None:
        self._params, self._h, self._q = params, variance, long_run

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        (omega, alpha, beta, rho, phi), h, q, squares = self._params, self._h, self._q, residuals**2
        self._q = omega + rho * q + phi * (squares - h)
        self._h = self._q + alpha * (squares - q) + beta * (h - q)
        return self._h

    def expected(self, days: int) -> np.ndarray:
        (omega, alpha, beta, rho, _), steps = self._params, np.arange(days)
        powers = rho**steps
        return powers * self._q + omega * (np.cumsum(powers) - powers) + (alpha + beta) ** steps * (self._h - self._q)


@numerics.kernel
def _path(squares: np.ndarray, params: np.ndarray) -> np.ndarray:
    """The rows h and q."""
    omega, alpha, beta, rho, phi = params[0], params[1], params[2], params[3], params[4]
    path = np.empty((2, len(squares) + 1))
    h = q = path[0, 0] = path[1, 0] = omega / (1 - rho)
    for t in range(len(squares)):
        h, q = (
            omega + (alpha + phi) * squares[t] + (rho - alpha - beta) * q + (beta - phi) * h,
            omega + phi * squares[t] + rho * q - phi * h,
        )
        path[0, t + 1], path[1, t + 1] = h, q
    return path


@numerics.kernel
def _backward(squares: np.ndarray, params: np.ndarray, h: np.ndarray, q: np.ndarray) -> np.ndarray:
    """The loss's gradient over the parameters and the start. `over_h` and `over_q` are those over the next day's."""
    alpha, beta, rho, phi = params[1], params[2], params[3], params[4]
    gradient, over_h, over_q = np.zeros(6), 0.0, 0.0
    for t in range(len(squares) - 1, -1, -1):
        both = over_h + over_q
        gradient[0] += both
        gradient[1] += over_h * (squares[t] - q[t])
        gradient[2] += over_h * (h[t] - q[t])
        gradient[3] += both * q[t]
        gradient[4] += both * (squares[t] - h[t])
        own = (1 - squares[t] / h[t]) / (2 * h[t])
        over_h, over_q = own + beta * over_h - phi * both, rho * both - (alpha + beta) * over_h
    gradient[5] = over_h + over_q
    return gradient
