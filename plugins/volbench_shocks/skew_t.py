"""Fernandez and Steel's (1998) skewed t of a vector, after Bauwens and Laurent (2005) and Ferreira and Steel (2007).

Along each of n orthogonal axes, a multivariate t is stretched by xi above its mode and by 1 / xi below. The result x
is then brought to mean 0 and covariance I. Its entries are correlated through the t's common scale s:

    cov x = D (I + b b') D,   so that   x = mean + D (I + b b' / (1 + sqrt(1 + b'b))) z.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import ClassVar, Literal

import numpy as np
import scipy
from pydantic import Field

import volbench as vb
from volbench import numerics
from volbench_shocks import mellin
from volbench_shocks.parametric import Parametric, StandardizedLaw, Terms, log_student_scale

# E |z|^k for a normal z, from k = 1 to 4.
_HALF_NORMAL = np.array([np.sqrt(2 / np.pi), 1, 2 * np.sqrt(2 / np.pi), 3])


class SkewStudent(Parametric):
    """Skewed t shocks with `nu` degrees of freedom, and a skew `xi` along each axis. Below 1, falls are the larger."""

    name = "skew-t"
    revision = 1
    estimates: ClassVar[Mapping[str, vb.Parameter]] = {
        "nu": numerics.SkewStudent.estimates["nu"],
        "xi": replace(numerics.SkewStudent.estimates["xi"], shape="vector"),
    }
    _powers: ClassVar[Mapping[str, float]] = {"nu": -1.0}
    _skewed = True

    axes: Literal["auto", "principal", "assets"] = Field(
        default="auto",
        description="Along which the skews lie. Auto takes the principal axes, unless the assets fit clearly better.",
    )

    def _start(self, window: vb.ShockWindow) -> vb.Fit:
        n = window.residuals.shape[1]
        nu = max(numerics.fit_student(window.distances, n), self.estimates["nu"].lower)
        return vb.Fit({"nu": nu, "xi": np.ones(n) if n > 1 else 1.0}, state=self._axes(window, nu))

    def _axes(self, window: vb.ShockWindow, nu: float) -> dict[str, np.ndarray]:
        """Stocks fall together more than each falls alone, so their skew shows along the first principal axis."""
        n = window.residuals.shape[1]
        if n == 1 or self.axes == "assets":
            return {}
        signs = np.sign(window.residuals)  # Neither units nor a crash move their correlations.
        principal = np.linalg.eigh(signs.T @ signs)[1][:, ::-1]
        principal = principal * np.where(principal.sum(axis=0) < 0, -1, 1)

        def evidence(axes: np.ndarray | None) -> float:
            scores = SkewStudentLaw(nu, np.ones(n), axes).terms(window.standardized)[1][:, 1:]
            return float(np.sum(scores.sum(axis=0) ** 2 / (np.sum(scores**2, axis=0) + 1e-300)))

        # Without skew each is chi-squared with n degrees of freedom, so the margin is three deviations of their gap.
        lead = evidence(None) - 6 * np.sqrt(n) if self.axes == "auto" else 0
        return {} if lead > 0 and lead > evidence(principal) else {"axes": principal}

    def fit(self, window: vb.ShockWindow) -> vb.Fit:
        fit = super().fit(window)
        if self.axes == "auto" and window.residuals.shape[1] > 1 and "axes" not in fit.state:
            return replace(fit, message="; ".join(filter(None, [fit.message, "each xi is that of an asset"])))
        return fit

    def _terms(self, fit: vb.Fit, window: vb.ShockWindow, shocks: np.ndarray) -> Terms:
        return self.law(fit, window).terms(shocks)

    def law(self, fit: vb.Fit, window: vb.ShockWindow) -> "SkewStudentLaw":
        return SkewStudentLaw(float(fit.params["nu"]), np.ravel(fit.params["xi"]), fit.state.get("axes"))


class SkewStudentLaw(StandardizedLaw):
    """`axes` are the columns of an orthogonal matrix, by default the assets. x is s times independent entries y."""

    def __init__(self, nu: float, xi: np.ndarray, axes: np.ndarray | None = None) -> None:
        self.nu, self.xi, self.axes = nu, xi, np.eye(len(xi)) if axes is None else axes
        powers = np.arange(2, 6)[:, None]
        self._moments = _HALF_NORMAL[:, None] * (xi**powers - (-1 / xi) ** powers) / (xi + 1 / xi)  # Those of y.
        self._mean_scale = float(np.exp(log_student_scale(nu, 1)))
        self._deviations = np.sqrt(self._moments[1] - self._moments[0] ** 2)
        self._mean = self._mean_scale * self._moments[0]
        self._b = np.sqrt(1 - self._mean_scale**2) * self._moments[0] / self._deviations
        self._root = np.sqrt(1 + self._b @ self._b)
        self._rising = xi**2 / (1 + xi**2)  # The probability that y is positive.

    def marginal(self, places: np.ndarray) -> "SkewStudentLaw":
        """The same form for fewer assets, along the first axes that touch them. The true marginal has no formula."""
        kept = np.flatnonzero(np.abs(self.axes[places]).max(axis=0) > 1e-9)[: len(places)]
        axes, triangle = np.linalg.qr(self.axes[np.ix_(places, kept)])
        return SkewStudentLaw(self.nu, self.xi[kept], axes * np.where(triangle.diagonal() < 0, -1, 1))

    def terms(self, shocks: np.ndarray) -> Terms:
        nu, xi, deviations, n = self.nu, self.xi, self._deviations, len(self.xi)
        by_xi, by_nu = map(np.array, self._derivatives())
        by_axis = np.array([xi, self._mean, deviations, self._b])
        distances, scores = _through_distances(self.axes.T @ shocks.T, nu, by_axis, by_xi, by_nu)
        densities = numerics.log_density(np.zeros(len(shocks)), distances, n, nu)
        densities += np.log(2 * deviations / (xi + 1 / xi)).sum() + np.log(self._root)
        # What remains are the slopes of the constants, and that of Student's density at a given distance.
        over_b = self._b / self._root**2
        scores[1:] += (by_xi[1] / deviations - (1 - xi**-2) / (xi + 1 / xi) + over_b * by_xi[2])[:, None]
        own = scipy.special.digamma((nu + n) / 2) - scipy.special.digamma(nu / 2) - np.log1p(distances / (nu - 2))
        scores[0] += (own + ((nu + n) * distances / (nu - 2 + distances) - n) / (nu - 2)) / 2 + over_b @ by_nu[1]
        return densities, scores.T

    def _derivatives(self) -> tuple[tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
        """Of the mean, D and b, each entry by its own xi; and of the mean and b by nu."""
        nu, xi, scale, mean, deviations = self.nu, self.xi, self._mean_scale, self._moments[0], self._deviations
        mean_xi = _HALF_NORMAL[0] * (1 + xi**-2)
        deviations_xi = (xi - xi**-3 - mean * mean_xi) / deviations
        b_xi = (np.sqrt(1 - scale**2) * mean_xi - self._b * deviations_xi) / deviations
        scale_nu = scale * (1 / (nu - 2) + scipy.special.digamma((nu - 1) / 2) - scipy.special.digamma(nu / 2)) / 2
        return (scale * mean_xi, deviations_xi, b_xi), (scale_nu * mean, -scale * scale_nu / (1 - scale**2) * self._b)

    def _uncorrelated(self, rows: np.ndarray) -> np.ndarray:
        """Each row times the inverse root of I + b b'."""
        return rows - np.outer(rows @ self._b, self._b / (self._root * (1 + self._root)))

    def _sum_law(self, loadings: np.ndarray, sigma: np.ndarray) -> vb.PortfolioLaw:
        on_x = self._uncorrelated(loadings @ self.axes) / self._deviations
        stretches, chances = np.column_stack([self.xi, -1 / self.xi]), np.column_stack([self._rising, 1 - self._rising])
        transforms = mellin.sum_transforms(_half_normal(), on_x[:, :, None] * stretches, chances)
        transforms *= np.exp(log_student_scale(self.nu, mellin.SUM_POWERS))
        skewness, kurtosis = self._shape(on_x)
        return mellin.law_of(transforms, sigma, kurtosis, -on_x @ self._mean, skewness)

    def _shape(self, on_x: np.ndarray) -> tuple[np.ndarray | float, np.ndarray]:
        """The skewness and kurtosis of the portfolios with these loadings, from the cumulants of y."""
        if self.nu <= 4:
            return 0.0, np.full(len(on_x), np.inf)
        m1, m2, m3, m4 = self._moments
        cumulants = (
            m1,
            m2 - m1**2,
            m3 - 3 * m1 * m2 + 2 * m1**3,
            m4 - 4 * m1 * m3 - 3 * m2**2 + 12 * m1**2 * m2 - 6 * m1**4,
        )
        k1, k2, k3, k4 = (on_x**power @ cumulant for power, cumulant in enumerate(cumulants, 1))
        third = np.exp(log_student_scale(self.nu, 3)) * (k3 + 3 * k1 * k2 + k1**3)
        fourth = np.exp(log_student_scale(self.nu, 4)) * (k4 + 4 * k1 * k3 + 3 * k2**2 + 6 * k1**2 * k2 + k1**4)
        mean = self._mean_scale * k1
        skewness = third - 3 * mean - mean**3
        return skewness, fourth - 4 * mean * skewness - 6 * mean**2 - mean**4

    @cached_property
    def _student(self) -> numerics.StudentShocks:
        return numerics.StudentShocks(self.nu)

    def draw_shocks(self, paths: int, n: int, rng: np.random.Generator) -> np.ndarray:
        # Only as many signs are changed as the skew takes, so that the draws hardly depend on the axes.
        t, lean = self._student.draw_shocks(paths, n, rng) @ self.axes, 2 * self._rising - 1
        rises = np.where(rng.random((paths, n)) < np.abs(lean), lean > 0, t > 0)
        x = np.abs(t) * np.where(rises, self.xi, -1 / self.xi)
        return self._uncorrelated((x - self._mean) / self._deviations) @ self.axes.T


@numerics.kernel
def _through_distances(
    z: np.ndarray, nu: float, by_axis: np.ndarray, by_xi: np.ndarray, by_nu: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For (axes, days) shocks, the sums of the squares of x without its stretch, and their part in the scores.

    by_axis: xi, the mean, D and b. by_xi, by_nu: the `_derivatives`.
    """
    n, days = z.shape
    xi, mean, deviations, b = by_axis[0], by_axis[1], by_axis[2], by_axis[3]
    along, distances, pulled, scores = np.zeros(days), np.zeros(days), np.zeros(days), np.zeros((n + 1, days))
    square = 1.0
    for i in range(n):
        square += b[i] ** 2
    root = np.sqrt(square)
    for i in range(n):
        for t in range(days):
            along[t] += b[i] * z[i, t] / (1 + root)
    for i in range(n):
        for t in range(days):
            x = mean[i] + deviations[i] * (z[i, t] + b[i] * along[t])
            scores[i + 1, t] = slope = x * (xi[i] ** 2 if x < 0 else 1 / xi[i] ** 2)
            distances[t] += x * slope
            pulled[t] += deviations[i] * b[i] * slope / (1 + root)
    for i in range(n):
        for t in range(days):
            slope, weight, correlated = scores[i + 1, t], -(nu + n) / (nu - 2 + distances[t]), z[i, t] + b[i] * along[t]
            over_b = pulled[t] * (z[i, t] - along[t] * b[i] / root) + along[t] * deviations[i] * slope
            moved = by_xi[0, i] + by_xi[1, i] * correlated - abs(mean[i] + deviations[i] * correlated) / xi[i]
            scores[i + 1, t] = weight * (slope * moved + over_b * by_xi[2, i])
            scores[0, t] += weight * (slope * by_nu[0, i] + over_b * by_nu[1, i])
    return distances, scores


@cache
def _half_normal() -> np.ndarray:
    return mellin.tabulate(lambda u: scipy.special.wofz(u / np.sqrt(2)))
