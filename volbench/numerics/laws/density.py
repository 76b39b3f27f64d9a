"""The normal and the unit-variance multivariate t density, as functions of log|H| and d = e'H^-1 e."""

import math

import numpy as np
import scipy

from volbench.numerics.kernels.gaussian import elliptical_terms

# The variance needs nu > 2, and no sample of returns tells a t beyond the upper bound from the normal.
NU_BOUNDS = (2.05, 500.0)
_TOLERANCE = 1e-9
# Below this a t of unit variance puts its variance in the far tail, and its VaR shrinks toward zero as nu falls.
_LOWEST_SAFE = 3.0


def log_density(log_dets: np.ndarray, distances: np.ndarray, n: int, nu: float | None = None) -> np.ndarray:
    """Each day's log density of the residuals e under a covariance H, with its constant: (days,).

    log_dets, distances: (days,), each day's log det H and e'H^-1 e, as `gaussian_terms` gives them.
    n: the number of assets.
    nu: the degrees of freedom of a t of unit variance, above 2. With None the law is normal.

    >>> import numpy as np, volbench as vb
    >>> np.exp(vb.numerics.log_density(np.zeros(2), np.array([0.0, 1.0]), n=1)).round(4)
    array([0.3989, 0.242 ])
    """
    if nu is None:
        return -0.5 * (n * math.log(2 * math.pi) + log_dets + distances)
    constant = math.lgamma((nu + n) / 2) - math.lgamma(nu / 2) - n / 2 * math.log(math.pi * (nu - 2))
    return constant - 0.5 * (log_dets + (nu + n) * np.log1p(distances / (nu - 2)))


def elliptical_loss(
    path: np.ndarray, rows: np.ndarray, nu: float | None, *, correlation: bool = False, gradient: bool = True
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each day's loss, which is minus `log_density`; its e'H^-1 e; and the losses' gradients over path and rows.

    path: each day's H as its entries `Entries.lower(n)`, (days, entries), in the square of the rows' unit.
    rows: e, as (days, n).
    nu: the degrees of freedom of a t of unit variance, above 2. With None the law is normal.
    correlation: first scale each matrix to a unit diagonal.
    gradient: if false, the gradients are empty, which saves their cost.

    A large day pulls less under Student's law than the 4 that it would under the normal:

    >>> losses, distances, over_path, over_rows = elliptical_loss(np.array([[1.0]]), np.array([[4.0]]), 6.0)
    >>> distances.tolist(), over_rows.round(6).tolist()
    ([16.0], [[1.4]])
    """
    log_dets, distances, over_path, over_rows = elliptical_terms(path, rows, nu, correlation, gradient)
    return -log_density(log_dets, distances, rows.shape[1], nu), distances, over_path, over_rows


def fit_student(distances: np.ndarray, n: int) -> float:
    """The degrees of freedom, from 2.05 to 500, that maximise the likelihood of a t of unit variance.

    distances: (days,), each day's e'H^-1 e.
    n: the number of assets.

    >>> import numpy as np, volbench as vb
    >>> shocks = np.random.default_rng(0).standard_t(6, 50_000) * np.sqrt(4 / 6)
    >>> round(vb.numerics.fit_student(shocks**2, n=1))
    6
    """
    distances = np.asarray(distances, dtype=float)
    if not (distances.size and np.isfinite(distances).all() and distances.min() >= 0):
        raise ValueError("fit_student needs at least one distance, all of them finite and not negative.")
    low, high = NU_BOUNDS
    if _slope_and_curvature(distances, n, high)[0] >= 0:
        return high
    if _slope_and_curvature(distances, n, low)[0] <= 0:
        return low
    nu = 7.0
    for _ in range(100):
        slope, curvature = _slope_and_curvature(distances, n, nu)
        low, high = (nu, high) if slope > 0 else (low, nu)
        # Newton's step in 1/nu, where the likelihood is close to a parabola; bisection if it leaves the bracket.
        bend = nu**2 * curvature + 2 * nu * slope
        inverse = 1 / nu + slope / bend if bend < 0 else math.inf
        if abs(inverse * nu - 1) < _TOLERANCE:
            return 1 / inverse
        nu = 1 / inverse if 1 / high < inverse < 1 / low else 2 + math.sqrt((low - 2) * (high - 2))
    return nu


def safe_student(distances: np.ndarray, n: int) -> tuple[float, str | None]:
    """`fit_student`'s estimate and None; or 3 and the reason, if the estimate is below 3 and misses the window's tail.

    Many returns near zero, as from stale prices, drive nu down to fit the centre of the law, whatever the tails.

    distances, n: as for `fit_student`.

    >>> import numpy as np, volbench as vb
    >>> shocks = np.random.default_rng(0).standard_normal(1000)
    >>> shocks[:800] = 0
    >>> vb.numerics.safe_student(shocks**2, n=1)
    (3.0, "Student's law does not fit: nu fell to 2.05, ...")
    """
    nu = fit_student(distances, n)
    if nu >= _LOWEST_SAFE:
        return nu, None
    beyond = float(np.mean(scipy.special.betainc(nu / 2, n / 2, (nu - 2) / (nu - 2 + np.asarray(distances))) < 0.05))
    if nu > NU_BOUNDS[0] and beyond <= 0.05 + 3 * math.sqrt(0.05 * 0.95 / len(distances)):
        return nu, None
    return _LOWEST_SAFE, (
        f"Student's law does not fit: nu fell to {nu:.3g}, which leaves {beyond:.0%} of the window beyond its 5% tail, "
        f"so it is held at {_LOWEST_SAFE:g}. Look for stale or bad prices, or use shocks=empirical"
    )


def student_error(distances: np.ndarray, n: int, nu: float) -> float | None:
    """The robust standard error of `fit_student`'s estimate, or None if that lies on a bound.

    It allows for the first stage through the scale of the covariances: Gaussian estimation sets the mean
    distance to about n, and an error in that scale moves nu.

    distances, n: as for `fit_student`.
    nu: its estimate.

    >>> import numpy as np, volbench as vb
    >>> distances = np.random.default_rng(0).standard_t(6, 50_000) ** 2 * 4 / 6
    >>> round(vb.numerics.student_error(distances, 1, vb.numerics.fit_student(distances, 1)), 1)
    0.1
    """
    distances = np.asarray(distances, dtype=float)
    curvature = _slope_and_curvature(distances, n, nu)[1]
    if not NU_BOUNDS[0] < nu < NU_BOUNDS[1] or nu == _LOWEST_SAFE or curvature >= 0:
        return None
    share = distances / (nu - 2 + distances)
    ratio = (nu + n) / (nu - 2)
    scores = 0.5 * (ratio * share - np.log1p(distances / (nu - 2)))
    by_log_scale = 0.5 * np.mean(share - ratio * share * (1 - share))
    return float(np.std(scores + by_log_scale * distances / n) / (-curvature * math.sqrt(len(distances))))


def _slope_and_curvature(distances: np.ndarray, n: int, nu: float) -> tuple[float, float]:
    """The first two derivatives of the mean log density with respect to nu."""
    days, m = len(distances), nu - 2
    scaled = distances / m
    share = scaled / (1 + scaled)
    mean_log, mean_share, mean_square = np.log1p(scaled).sum() / days, share.sum() / days, share @ share / days
    digammas = scipy.special.digamma((nu + n) / 2) - scipy.special.digamma(nu / 2)
    slope = digammas - n / m - mean_log + (nu + n) / m * mean_share
    trigammas = scipy.special.zeta(2, (nu + n) / 2) - scipy.special.zeta(2, nu / 2)
    curvature = trigammas / 2 + n / m**2 + 2 * mean_share / m - (nu + n) / m**2 * (2 * mean_share - mean_square)
    return float(slope / 2), float(curvature / 2)
