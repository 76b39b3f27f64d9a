"""The maximum of GO-GARCH's likelihood over the rotation U of white rows y, and the GARCH models of the factors y U.

The scores of the angles are uncorrelated with those of the variances, so the search takes the two in turn.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from volbench import numerics
from volbench_models.shared.rotations import CayleyChart, scattered

# The omega, alpha and beta under which a start is first turned, since its own factors are mixtures.
_TYPICAL = np.array([[0.03], [0.07], [0.9]])
_SCATTERED_STARTS = 3
# Gains of log-likelihood in one round, below which a maximum is known well enough to rank it, and to report it.
_COARSE, _FINE = 0.05, 1e-4
_MOST_ROUNDS, _STEPS_IN_ROUND = 200, 40
# The curvature of an angle, for each row, below which the two factors move so much alike that it is no guide.
_FLATTEST = 0.02


class Factors(NamedTuple):
    """A rotation and its factors' fits, and how the search came to them."""

    rotation: np.ndarray
    fits: Sequence[numerics.GarchFit]
    steps: int = 0
    converged: bool = False

    @property
    def loglik(self) -> float:
        return sum(fit.loglik for fit in self.fits)

    @property
    def dynamics(self) -> np.ndarray:
        """The rows omega, alpha and beta."""
        return np.array([[fit.omega, fit.alpha, fit.beta] for fit in self.fits]).T.copy()


def factors_at(
    white: np.ndarray, rotation: np.ndarray, starts: Sequence[numerics.GarchFit | None] | None = None
) -> Factors:
    pairs = zip(rotation.T @ white.T, starts or [None] * len(rotation), strict=True)
    return Factors(rotation, [numerics.fit_garch(series, start=start) for series, start in pairs])


def climb(white: np.ndarray, found: Factors, tolerance: float = _FINE) -> Factors:
    """The maximum that lies uphill from `found`."""
    steps = found.steps
    for _ in range(_MOST_ROUNDS):
        rotation, taken = _turned(white, found.rotation, found.dynamics, tolerance)
        before, found, steps = found, factors_at(white, rotation, found.fits), steps + taken
        if found.loglik - before.loglik < tolerance:
            # A factor that has begun to drift is held, and so may fit worse than it did.
            return max(before, found, key=lambda each: each.loglik)._replace(steps=steps, converged=True)
    return found._replace(steps=steps, converged=False)


def highest(white: np.ndarray, known: Factors | None = None) -> Factors:
    """The best of the maxima from all starts, and of one that is `known`."""
    typical = np.tile(_TYPICAL, white.shape[1])
    found, heights = [] if known is None else [known], list[float]()
    for start in _starts(white):
        rotation, steps = _turned(white, start, typical, _COARSE)
        begun = factors_at(white, rotation)._replace(steps=steps)
        if all(abs(begun.loglik - height) > _COARSE for height in heights):  # Many starts lead to one place.
            found.append(climb(white, begun, _COARSE))
        heights.append(begun.loglik)
    best = max(found, key=lambda each: each.loglik)
    return climb(white, best._replace(steps=sum(each.steps for each in found)))


def _starts(white: np.ndarray) -> Iterator[np.ndarray]:
    """Each factor on an asset; the directions that are most and least excited after a large day; and any others."""
    n = white.shape[1]
    yield np.eye(n)
    sizes = np.convolve(np.square(white).sum(axis=1), np.ones(20))[: len(white) - 1]
    yield np.linalg.eigh((white[1:].T * sizes) @ white[1:])[1]
    yield from scattered(n, _SCATTERED_STARTS)


def _turned(white: np.ndarray, rotation: np.ndarray, dynamics: np.ndarray, tolerance: float) -> tuple[np.ndarray, int]:
    """A better rotation under fixed `dynamics`, and the steps that it took.

    With hundreds of angles a Hessian costs more than the search, so this is L-BFGS, in units of about a standard error.
    """
    from scipy.optimize import fmin_l_bfgs_b

    if len(rotation) == 1:
        return rotation, 0
    chart, factors = CayleyChart(rotation), white @ rotation
    criterion = partial(rotation_loss, white, dynamics, np.empty_like(dynamics))
    ratios = np.square(factors).T @ (1 / factor_variances(factors, dynamics)[:-1])
    gaps = ratios - ratios.diagonal()
    units = 1 / np.sqrt(np.maximum((gaps + gaps.T)[chart.upper], _FLATTEST * len(white)))

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = chart.objective(criterion, x * units)
        return value, gradient * units

    slope = np.sqrt(tolerance / len(units)) / 2
    x, _, report = fmin_l_bfgs_b(objective, 0 * units, factr=10, pgtol=slope, maxiter=_STEPS_IN_ROUND)
    return chart.rotation(x * units), report["nit"]


def factor_variances(factors: np.ndarray, dynamics: np.ndarray) -> np.ndarray:
    """(rows + 1, n), from the window's mean square, which is 1."""
    omega, alpha, beta = dynamics
    return numerics.garch_variances(factors, np.array([omega, alpha, 0 * alpha, beta]), np.ones(1))


def rotation_loss(
    white: np.ndarray, dynamics: np.ndarray, over_dynamics: np.ndarray, rotation: np.ndarray
) -> tuple[float, np.ndarray]:
    """The negative log-likelihood without its constant, and its gradient over the entries of the rotation.

    `over_dynamics` gets that over the `dynamics`.
    """
    factors = white @ rotation
    slopes = np.empty_like(factors)
    return _loss(factors, dynamics, slopes, over_dynamics), white.T @ slopes


@numerics.kernel
def _loss(factors: np.ndarray, dynamics: np.ndarray, slopes: np.ndarray, over_dynamics: np.ndarray) -> float:
    """`slopes` holds h after the forward pass, and the gradient over the factors after the backward one."""
    days, n = factors.shape
    omega, alpha, beta = dynamics[0], dynamics[1], dynamics[2]
    variances, products, later, loss = np.ones(n), np.ones(n), np.zeros(n), 0.0
    for t in range(days):
        for i in range(n):
            square, h = factors[t, i] * factors[t, i], variances[i]
            slopes[t, i], products[i] = h, products[i] * h
            variances[i] = omega[i] + alpha[i] * square + beta[i] * h
        if t % 32 == 31 or t == days - 1:  # One logarithm for many days; omega >= 1e-8 rules out underflow.
            for i in range(n):
                loss += np.log(products[i])
                products[i] = 1.0
    over_omega, over_alpha, over_beta = over_dynamics[0], over_dynamics[1], over_dynamics[2]
    for i in range(n):
        over_omega[i] = over_alpha[i] = over_beta[i] = 0.0
    for t in range(days - 1, -1, -1):
        for i in range(n):
            f, h, over_next = factors[t, i], slopes[t, i], later[i]
            inverse = 1 / h
            loss += f * f * inverse
            over_omega[i] += over_next
            over_alpha[i] += over_next * f * f
            over_beta[i] += over_next * h
            slopes[t, i] = f * (inverse + 2 * alpha[i] * over_next)
            later[i] = 0.5 * inverse * (1 - f * f * inverse) + beta[i] * over_next
    return loss / 2
