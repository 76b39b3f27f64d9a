"""Standard errors and p-values of a mean that was fitted by least squares, which hold whatever the variances do."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from volbench.api.errors import PluginError
from volbench.api.fit import with_numbers
from volbench.api.mean import Mean
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.fitting.mean import mean_path, where
from volbench.engine.plugin_calls import plugin_call
from volbench.inference.names import numbers_of

# The samples of the wild bootstrap, and how many of their days are held as floats at once.
_SIGN_DRAWS, _DAYS = 999, 10_000
# At a minimum of the sum of squares, a further step would be a smaller share of a standard error than this.
_SETTLED = 0.05


def _mean(estimate: Estimate) -> Mean:
    return estimate.run.mean_on(estimate.window.train)


def mean_terms(estimate: Estimate) -> dict[str, np.ndarray]:
    with plugin_call(f"{where(estimate.run)}: terms"):
        terms = {name: np.asarray(row, dtype=float) for name, row in _mean(estimate).terms(estimate.mean).items()}
    if any(row.shape != (estimate.n,) for row in terms.values()):
        raise PluginError(f"{where(estimate.run)}: terms must give one number for each asset under each name.")
    return terms


def mean_errors(estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
    """The (terms, n) standard errors and p-values. They are NaN for an equation that is no least-squares fit."""
    terms = mean_terms(estimate)
    coefficients = np.reshape(list(terms.values()), (len(terms), estimate.n))
    errors, p_values = np.full((2, *coefficients.shape), np.nan)
    for assets, design in _designs(estimate, len(terms)):
        regression = _Regression(design, estimate.residuals[:, assets])
        settled = (np.abs(regression.weights @ regression.residuals) <= _SETTLED * regression.errors).all(axis=0)
        known = settled & np.c_[design.any(axis=0)]
        errors[:, assets] = np.where(known, regression.errors, np.nan)
        p_values[:, assets] = np.where(known, regression.p_values(coefficients[:, assets]), np.nan)
    p_values[[name in estimate.run.mean.untested for name in terms]] = np.nan
    return errors, p_values


def _designs(estimate: Estimate, count: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Assets, and the (days, terms) regressors that they share."""
    run, returns = estimate.run, estimate.run.history.values
    with plugin_call(f"{where(run)}: slopes"):
        slopes = _mean(estimate).slopes(estimate.mean, returns.copy())
    if slopes is not None and np.shape(slopes) not in ((len(returns), n, count) for n in (1, estimate.n)):
        raise PluginError(f"{where(run)}: slopes has the shape {np.shape(slopes)}, not {(*returns.shape, count)}.")
    slopes = _differences(estimate, count) if slopes is None else slopes[run.backtest.lags :]
    if slopes is not None and count:
        for i in range(slopes.shape[1]):
            yield slice(i, i + 1) if slopes.shape[1] > 1 else slice(None), slopes[:, i]


def _differences(estimate: Estimate, count: int) -> np.ndarray | None:
    """The slopes, if the terms are the rows of the fit's parameters. All assets' values of a term move at once."""
    fit, n, returns = estimate.mean, estimate.n, estimate.run.history.values
    if not count or any(np.shape(value)[-1:] != (n,) for value in fit.params.values()):
        return None
    if not np.array_equal(values := numbers_of(fit).reshape(-1, n), list(mean_terms(estimate).values())):
        return None

    def means(shift: np.ndarray) -> np.ndarray:
        moved = replace(fit, params=with_numbers(fit.params, (values + shift).ravel()))
        return mean_path(estimate.run, _mean(estimate), moved, returns)[:-1]

    steps = np.eye(count)[:, :, None] * np.where(values, 1e-4 * np.abs(values), 1e-6)
    return np.stack([(means(step) - means(-step)) / (2 * step.sum(axis=0)) for step in steps], axis=2)


class _Regression:
    """`weights` are each day's in each coefficient."""

    def __init__(self, design: np.ndarray, residuals: np.ndarray) -> None:
        norms = np.linalg.norm(design, axis=0)
        norms[norms == 0] = 1
        self.weights, self.residuals = np.linalg.pinv(design / norms) / norms[:, None], residuals
        self._leverages = np.einsum("tk,kt->t", design, self.weights)[:, None]
        # Each residual is that of a fit without its day (HC3, MacKinnon and White 1985). The day after a crash draws
        # the fit toward itself, so its own residual is far too small.
        self.errors = np.sqrt(self.weights**2 @ (residuals / np.maximum(1 - self._leverages, 1e-8)) ** 2)

    def p_values(self, coefficients: np.ndarray) -> np.ndarray:
        """For each coefficient, the share of wild bootstrap samples without it whose estimate is as far from zero.

        The normal law fails for a t-ratio when a few days of a crash carry most of it.
        """
        found = np.empty_like(coefficients)
        signs = 2 * np.random.default_rng(0).integers(2, size=(_SIGN_DRAWS, len(self.residuals)), dtype=np.int8) - 1
        for at, (weight, row) in enumerate(zip(self.weights[:, :, None], coefficients, strict=True)):
            # The part of this regressor that the others do not explain. Without it, residuals and leverages change so.
            own = weight / max(np.sum(weight**2), np.finfo(float).tiny)
            errors = (self.residuals + own * row) / np.sqrt(np.maximum(1 - self._leverages + weight * own, 1e-8))
            terms = weight * errors
            drawn = sum(signs[:, day : day + _DAYS] @ terms[day : day + _DAYS] for day in range(0, len(terms), _DAYS))
            found[at] = (1 + np.count_nonzero(np.abs(drawn) >= np.abs(row), axis=0)) / (1 + _SIGN_DRAWS)
        return found
