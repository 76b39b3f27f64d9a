"""GARCH and GJR with regressors x: h[t + 1] = omega + delta'x[t] + (alpha + gamma 1[e[t] < 0]) e[t]^2 + beta h[t].

A delta may have either sign, and so may omega. The intercept omega + delta'x is kept positive wherever each regressor
is within its range in the window. That is a box, once each is measured from the end at which its part is least.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

import volbench as vb
from volbench import numerics
from volbench_margins.boxed import (
    MAX_PERSISTENCE,
    BoxedMargin,
    Start,
    accumulate,
    drift,
    in_place_of_drift,
    mean_square,
)
from volbench_margins.regressors import Columns, RegressorsOption, check_regressors, keys_of, shifts
from volbench_margins.stepping import GarchStepper

# A regressor stalls at zero if the search begins at the plain fit alone. So it also begins with less of the variance
# from the past, and the rest from the regressors: each pair is the share of the news that is kept, and of beta.
_KEPT = ((1.0, 1.0), (0.8, 0.9), (0.5, 0.5), (1.0, 0.0), (0.1, 0.97))
# The slope of the log-likelihood at which a delta of zero is worth trying with the other sign.
_SLOPE = 1e-2


class GarchX(BoxedMargin):
    """What `garch` fits once it has regressors. The coordinates are the least intercept, alpha, and beta's share."""

    name = "garch"
    keys: ClassVar[tuple[str, ...]] = ("omega", "alpha", "beta")
    lower = np.array([1e-8, 0, 0])
    upper = np.array([np.inf, MAX_PERSISTENCE, 1])
    warm_on_bounds = True
    regressors: RegressorsOption

    def check(self, n_obs: int) -> None:
        super().check(n_obs)
        check_regressors(self.regressors, n_obs)

    def prepared(self, unit: np.ndarray) -> np.ndarray:
        return np.array([unit * unit])

    def loss(self, rows: np.ndarray, x: np.ndarray) -> tuple[float, np.ndarray, None]:
        """`rows` are the news that each weight answers, and then the regressors."""
        last = len(self.keys) - 1
        weights, share, squares = np.concatenate([x[1:last], x[last + 1 :]]), x[last], rows[: last - 1].sum(axis=0)
        room = MAX_PERSISTENCE - x[1:last].sum() / (last - 1)
        h = accumulate(x[0] + weights @ rows[:, :-1], share * room, 1.0, 0.0)
        ratios = squares / h
        # Entry t is the slope over h[t + 1], by way of all the later days too.
        later = accumulate(((1 - ratios) / h)[:0:-1] / 2, share * room, 0.0, -1e300)[:0:-1]
        over_weights, over_beta = rows[:, :-1] @ later, h[:-1] @ later
        over_news = over_weights[: last - 1] - share * over_beta / (last - 1)
        gradient = np.concatenate([[later.sum()], over_news, [room * over_beta], over_weights[last - 1 :]])
        return float(np.log(h).sum() + ratios.sum()) / 2, gradient, None

    def values(self, x: np.ndarray, first: float) -> list[float]:
        omega, alpha, *rest, share = x.tolist()
        return [omega * first, alpha, *(down - alpha for down in rest), share * (MAX_PERSISTENCE - x[1:-1].mean())]

    def fit(self, series: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        """If the variance drifts at the maximum, use the fit without regressors, which never does."""
        first, own = mean_square(series), len(self.keys)
        columns = Columns.of(self.regressors, len(series), lambda rows: rows.min(axis=0))
        if start:
            columns = columns.mirrored(start.state["regressors"]["scale"] < 0)

        def search(start: vb.Fit | None, *points: np.ndarray) -> vb.Fit:
            starts: list[Start] = [*points, *(partial(self._start, series, columns, *kept) for kept in _KEPT)]
            return self.search(series, start, starts, columns.values, columns.state(first, 0, np.inf))

        fit = search(start)
        for _ in columns.keys:
            x = fit.state["x"]
            mirrored = columns.mirrored(x[own:] <= 0)
            slopes = self.loss(np.vstack([self.prepared(series / math.sqrt(first)), mirrored.values]), x)[1][own:]
            if not (turned := (x[own:] <= 0) & (slopes < -_SLOPE)).any():
                break
            columns = columns.mirrored(turned)
            fit = search(None, x)
        if not self.fault(fit, series):
            return fit
        return in_place_of_drift(self.at(fit, *self._start(series, columns, 1, 1)), converged=True)

    def _start(self, series: np.ndarray, columns: Columns, news: float, beta: float) -> list[np.ndarray]:
        """The fit without regressors, with these shares of its news and of its beta. They take up what that frees."""
        plain = numerics.fit_garch(series, asymmetric="gamma" in self.keys)
        weights = np.minimum([plain.alpha, plain.alpha + plain.gamma][: len(self.keys) - 2], MAX_PERSISTENCE)
        freed = (1 - news) * weights.mean() + (1 - beta) * plain.beta
        share = beta * plain.beta / max(MAX_PERSISTENCE - news * weights.mean(), 1e-12)
        means = columns.values.mean(axis=1)
        deltas = freed / len(means) / np.where(means > 0, means, np.inf)
        return [np.r_[np.clip([plain.omega / plain.first, *(news * weights), share], self.lower, self.upper), deltas]]

    def at(self, fit: vb.Fit, x: np.ndarray) -> vb.Fit:
        """The bound of the least intercept is one on omega and the deltas together."""
        fit = super().at(fit, x)
        if "omega" not in (bounds := fit.state["bounds"]):
            return fit
        return replace(fit, state={**fit.state, "bounds": list(dict.fromkeys([*bounds, *keys_of(fit.state)]))})

    def free_steps(self, fit: vb.Fit) -> tuple[np.ndarray, Mapping[str, str]]:
        """As if the intercept had no bound. A delta that it holds would seem precise, though the data say little."""
        bounds = [name for name in fit.state["bounds"] if name not in ("omega", *keys_of(fit.state))]
        return super().free_steps(replace(fit, state={**fit.state, "bounds": bounds}))

    def intercepts(self, fit: vb.Fit, begin: int, end: int) -> np.ndarray:
        """Those of the entries `begin` to `end` - 1. After the window, a regressor beyond its range leaves zero."""
        found = fit.params["omega"] + shifts(self.regressors, fit, begin, end)
        return np.where(np.arange(begin, end) < fit.state["days"], found, np.maximum(found, 0))

    def filter(self, fit: vb.Fit, series: np.ndarray) -> np.ndarray:
        """Without an intercept h could fall to nothing, so after the window it stays above half its lowest in it."""
        p, first = fit.params, float(fit.state["first"])
        inflow = self.intercepts(fit, 1, len(series) + 1) + (p["alpha"] + p.get("gamma", 0) * (series < 0)) * series**2
        floor = accumulate(inflow[: fit.state["days"] - 1], float(p["beta"]), first, 0.0).min() / 2
        variances = accumulate(inflow, float(p["beta"]), first, floor)
        if held := np.count_nonzero(variances == floor):
            vb.note(f"held a variance with regressors at its floor on {held} day{'s' * int(held > 1)}")
        return variances

    def stepper(self, fit: vb.Fit, series: np.ndarray) -> vb.Stepper:
        variances, rows = self.filter(fit, series), len(series)

        def shift(days: int) -> float:
            return float(self.intercepts(fit, rows + days, rows + days + 1)[0] - fit.params["omega"])

        return GarchStepper(fit.params, variances[-1], shift, variances[: fit.state["days"]].min() / 2)

    def fault(self, fit: vb.Fit, series: np.ndarray) -> str | None:
        p = fit.params
        intercept = self.intercepts(fit, 1, len(series)).mean() / fit.state["first"]
        return drift(intercept + p["alpha"] + p.get("gamma", 0) / 2, p["beta"], len(series))


class GjrX(GarchX):
    """What `gjr` fits once it has regressors. Its coordinate for gamma is the weight of bad news, alpha + gamma."""

    name = "gjr"
    keys = ("omega", "alpha", "gamma", "beta")
    lower = np.array([1e-8, 0, 0, 0])
    upper = np.array([np.inf, MAX_PERSISTENCE, MAX_PERSISTENCE, 1])

    def prepared(self, unit: np.ndarray) -> np.ndarray:
        return np.array([np.maximum(unit, 0) ** 2, np.minimum(unit, 0) ** 2])
