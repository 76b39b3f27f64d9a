"""McNeil and Frey (2000), "Estimation of tail-related risk measures for heteroscedastic financial time series"."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

import volbench as vb
from volbench import numerics

_TAIL_SHARE = 0.1
# Below the first, maximum likelihood is irregular. From 1/2 on the law would lack the variance that is forecast.
_SHAPES = (-0.45, 0.45)
_FEWEST_ROWS, _FEW_ROWS = 50, 250
# Each tail is tabulated where its probability has fallen by the exponentials of these.
_DEPTHS = 0.04 * np.arange(1, 601)
_SIDES = {"lower": -1, "upper": 1}


class Evt(vb.Shocks):
    """Filtered historical simulation, with a generalised Pareto law beyond the 10% quantile on each side.

    Each portfolio has tails of its own. The estimates that are shown are those of equal weights.
    """

    name = "evt"
    revision = 2

    def fit(self, window: vb.ShockWindow) -> vb.Fit:
        record = np.sort(_record(window.residuals, window.covariances, np.ones(window.residuals.shape[1])))
        tails = {side: _tail(record, sign) for side, sign in _SIDES.items()}
        params = {f"{side}_{name}": getattr(tails[side], name) for side in tails for name in ("shape", "scale")}
        bound = [f"{side}_shape" for side, tail in tails.items() if tail.shape in _SHAPES]
        # The likelihood stays Gaussian, so AIC and BIC are not charged.
        return vb.Fit(params, n_params=0, **numerics.fit_status([], bound))

    def law(self, fit: vb.Fit, window: vb.ShockWindow) -> vb.ShockLaw:
        return EvtLaw(window)

    def standard_errors(self, fit: vb.Fit, window: vb.ShockWindow) -> Mapping[str, float | str]:
        """For a threshold that is an order statistic: Drees, Ferreira and de Haan (2004)."""
        root, errors = math.sqrt(_tail_rows(len(window.residuals))), dict[str, float | str]()
        for side in _SIDES:
            shape, scale = fit.params[f"{side}_shape"], fit.params[f"{side}_scale"]
            own = {f"{side}_shape": (1 + shape) / root, f"{side}_scale": scale * math.hypot(1, 1 + shape) / root}
            errors |= dict.fromkeys(own, "on a boundary") if shape in _SHAPES else own
        return errors

    def caution(self, n_obs: int, level: float) -> str | None:
        few = f"evt fits each tail to a tenth of the window, and so to {_tail_rows(n_obs)} of {n_obs:,} shocks"
        if n_obs < _FEWEST_ROWS:
            raise vb.InputError(f"{few}. Lengthen the window to {_FEWEST_ROWS} or more, or use t shocks.")
        return f"{few}, which makes its VaR and ES noisy." if n_obs < _FEW_ROWS else None


class EvtLaw(vb.ShockLaw):
    """A law of each portfolio, and not of the vector. `learnt` stands in for the record of any weights."""

    #: Whether a negative shape, under which a tail ends, is raised to zero.
    endless = False

    def __init__(self, window: vb.ShockWindow, learnt: np.ndarray | None = None) -> None:
        self.window, self._learnt = window, learnt

    @cached_property
    def _covariances(self) -> np.ndarray:
        return self.window.covariances

    def record(self, weights: np.ndarray) -> np.ndarray:
        """The standardised returns of these weights over the window."""
        return _record(self.window.residuals, self._covariances, weights)

    def learning_from(self, standardized: np.ndarray) -> "EvtLaw":
        return type(self)(self.window, standardized)

    def portfolio(self, covariances: np.ndarray, weights: np.ndarray) -> vb.PortfolioLaw:
        sigma = np.sqrt(np.einsum("ti,ti->t", weights, (covariances @ weights[:, :, None])[:, :, 0]))
        if self._learnt is not None:
            records, tables = [self._learnt], None
        else:
            distinct, places = np.unique(weights, axis=0, return_inverse=True)
            records, tables = [self.record(w) for w in distinct], places.ravel()
        edges, cumulative, kurtosis, surprise = map(
            np.array, zip(*(_table(own, self.endless) for own in records), strict=True)
        )
        return numerics.TabulatedLaw(edges, cumulative, sigma, kurtosis, tables=tables, mean_surprise=surprise)


class _Tail(NamedTuple):
    """The law of `threshold` plus `sign` times a generalised Pareto variable."""

    sign: int
    threshold: float
    shape: float
    scale: float

    def edges(self) -> np.ndarray:
        return self.threshold + self.sign * self.scale * scipy.special.boxcox(np.exp(_DEPTHS), self.shape)

    def moment(self, k: int) -> float:
        total, excess = self.threshold**k, 1.0
        for j in range(1, k + 1):
            excess *= self.sign * self.scale * j / (1 - j * self.shape)
            total += math.comb(k, j) * self.threshold ** (k - j) * excess
        return total


def _record(residuals: np.ndarray, covariances: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return residuals @ weights / np.sqrt(covariances.reshape(len(residuals), -1) @ np.outer(weights, weights).ravel())


def _tail_rows(rows: int) -> int:
    return max(round(_TAIL_SHARE * rows), 1)


def _tail(ordered: np.ndarray, sign: int, endless: bool = False) -> _Tail:
    """By maximum likelihood. Given the ratio of shape to scale the shape has a formula (Grimshaw 1993)."""
    threshold, *_ = outward = ordered[::sign][-_tail_rows(len(ordered)) - 1 :]
    excesses = sign * (outward[1:] - threshold)
    if not (largest := excesses[-1]):
        return _Tail(sign, threshold, _SHAPES[0], 0.0)
    excesses = excesses / largest

    def shape(ratio: float) -> float:
        return min(max(np.log1p(ratio * excesses).sum() / len(excesses), _SHAPES[0]), _SHAPES[1])

    def loss(stretch: float) -> float:
        ratio = math.expm1(stretch) or 1e-12
        own = shape(ratio)
        return math.log(own / ratio) + (1 + 1 / own) * np.log1p(ratio * excesses).sum() / len(excesses)

    ratio = math.expm1(scipy.optimize.fminbound(loss, -10, 12, xtol=1e-7)) or 1e-12
    found = max(shape(ratio), 0.0) if endless else shape(ratio)
    # Such a law does not fit, and keeps the excesses' mean. Among many ties the likeliest scale would be next to zero.
    scale = excesses.mean() * (1 - found) if found in (0, _SHAPES[1]) else found / ratio
    return _Tail(sign, threshold, float(found), float(largest * scale))


def _table(record: np.ndarray, endless: bool) -> tuple[np.ndarray, np.ndarray, float, float]:
    """The edges, the distribution function, the kurtosis and the mean surprise.

    As under the empirical law, the k-th lowest of T values has the probability k / (T + 1).
    """
    ordered, rows, outside = np.sort(record), len(record), _tail_rows(len(record))
    lower, upper, body = _tail(ordered, -1, endless), _tail(ordered, 1, endless), ordered[outside:-outside]
    mass = (outside + 1) / (rows + 1)
    beyond = np.r_[mass * np.exp(-_DEPTHS[:-1]), 0]
    edges = np.concatenate([lower.edges()[::-1], body, upper.edges()])
    cumulative = np.concatenate([beyond[::-1], np.linspace(mass, 1 - mass, len(body)), 1 - beyond])
    if max(lower.shape, upper.shape) >= 0.25:
        return edges, cumulative, np.inf, np.inf
    # Simpson's rule in each cell of the body.
    points, weights = np.r_[body, (body[1:] + body[:-1]) / 2], np.r_[1, [2] * (len(body) - 2), 1, [4] * (len(body) - 1)]
    inner = weights @ np.vander(points, 5, increasing=True) / (6 * (rows + 1))
    m1, m2, m3, m4 = (inner[k] + mass * (lower.moment(k) + upper.moment(k)) for k in range(1, 5))
    return edges, cumulative, (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / (m2 - m1**2) ** 2, m4 - 2 * m2 + 1
