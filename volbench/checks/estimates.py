"""Whether estimates are the maximum that they claim to be. A wrong gradient leaves a search where it began."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from volbench import numerics
from volbench.api.errors import PluginError
from volbench.api.fit import Fit, named_numbers, with_numbers
from volbench.api.margin import Margin
from volbench.api.model import Model
from volbench.api.plugin import Plugin
from volbench.api.shocks import Shocks
from volbench.bases.two_stage import TwoStage
from volbench.engine.fitting.contract import covariances_from
from volbench.engine.run import Run
from volbench.numerics.laws.window import MatrixWindow
from volbench.numerics.stages import margin_variances

_NUDGES = (-0.05, -0.01, -0.001, 0.001, 0.01, 0.05)
_MOST_NUDGED = 40
# Gains of log-likelihood. The second is significant at 5%, and so leaves room for an estimate from moments.
_TIGHT, _LOOSE = 0.1, 2.0
# In standard deviations of the sum.
_SCORE_SUM = 0.2


@dataclass(frozen=True)
class Estimator:
    """A plugin's way from `rows` to a fit, and from a fit to its log-likelihood and its daily scores on them.

    exact: whether a search of its own is taken to maximise this very likelihood.
    """

    plugin: Plugin
    rows: np.ndarray
    fit: Callable[[np.ndarray], Fit]
    loglik: Callable[[Fit], float] | None
    scores: Callable[[Fit], Any] = lambda fit: None
    exact: bool = True
    assets: Sequence[str] = ()


def estimators(run: Run, residuals: np.ndarray) -> Iterator[Estimator]:
    """The model's, or for a two-stage model each stage's, since neither maximises the likelihood of the whole."""
    model = run.model
    if not isinstance(model, TwoStage):
        yield _whole(run, residuals)
        return
    margins = [(model.margin_of(i), series) for i, series in enumerate(residuals.T)]
    yield from (_margin(*own) for own in margins[:3])
    variances = [margin_variances(margin, margin.fit(series.copy()), series.copy()) for margin, series in margins]
    z = residuals / np.sqrt(np.column_stack(variances)[:-1])

    def loglik(fit: Fit) -> float:
        return _loglik(np.asarray(model.correlations(fit, z.copy())), z, run.shocks, model.shock_fit(fit))

    def scores(fit: Fit) -> Any:
        return model.correlation_scores(fit, z.copy())

    yield Estimator(model, z, model.fit_correlations, _if_claimed(model, loglik), scores, assets=model.assets)


def _whole(run: Run, residuals: np.ndarray) -> Estimator:
    model = run.model

    def loglik(fit: Fit) -> float:
        return _loglik(covariances_from(run, fit, residuals), residuals, run.shocks, model.shock_fit(fit))

    def scores(fit: Fit) -> Any:
        return model.scores(fit, residuals.copy())

    return Estimator(model, residuals, model.fit, _if_claimed(model, loglik), scores, assets=model.assets)


def _margin(margin: Margin, series: np.ndarray) -> Estimator:
    def loglik(fit: Fit) -> float:
        return _loglik(margin_variances(margin, fit, series.copy())[:, None, None], series[:, None])

    return Estimator(
        margin, series, margin.fit, None if margin.supports("influence") else loglik, exact=False
    )  # A margin may follow a likelihood with fat tails.


def _if_claimed(model: Model, loglik: Callable[[Fit], float]) -> Callable[[Fit], float] | None:
    return loglik if model.maximises_likelihood() else None


def _loglik(covariances: np.ndarray, rows: np.ndarray, law: Shocks | None = None, joint: Fit | None = None) -> float:
    """Under the `law` if its parameters were part of the fit, and otherwise Gaussian."""
    window = MatrixWindow(rows, lambda: covariances[:-1])
    own = law.log_density(joint, window) if law and joint else None
    return float(np.sum(numerics.log_density(window.log_dets, window.distances, rows.shape[1]) if own is None else own))


def check_estimates(estimator: Estimator) -> None:
    fit, name = estimator.fit(estimator.rows.copy()), estimator.plugin.name
    if fit.status == "not-converged":
        raise PluginError(
            f"the fit of {name} did not converge{f' ({fit.message})' * bool(fit.message)}. Compare its gradient with "
            "numerics.jacobian, and check its start and its bounds."
        )
    if fit.status == "boundary" or not fit.n_free or not fit.params:
        return
    names, scores = list(named_numbers(fit.params, estimator.assets)), estimator.scores(fit)
    if np.shape(scores) == (len(estimator.rows), len(names)):
        sums = np.sum(scores, axis=0) / np.maximum(np.linalg.norm(scores, axis=0), 1e-300)
        if not abs(sums[worst := np.abs(sums).argmax()]) <= _SCORE_SUM:
            raise PluginError(
                f"the scores of {names[worst]} sum to {sums[worst]:.2g} standard deviations, and at a maximum to 0. "
                "Compare them, and the gradient of the search, with numerics.jacobian."
            )
    if loglik := estimator.loglik:
        values, peak = _numbers(fit), loglik(fit)
        tolerances = _tolerances(estimator, fit, searched=fit.iterations is not None or scores is not None)
        nudged = np.flatnonzero(np.isfinite(tolerances))
        for index in nudged[:: len(nudged) // _MOST_NUDGED + 1]:
            gain, nudge = max((_nudged(loglik, fit, index, nudge) - peak, nudge) for nudge in _NUDGES)
            if gain > tolerances[index]:
                raise PluginError(
                    f"{name} is at no maximum: moving {names[index]} from {values[index]:.4g} to "
                    f"{values[index] * (1 + nudge):.4g} raises the log-likelihood by {gain:.2g}. Compare the gradient, "
                    "and its sign, with numerics.jacobian. A number that is not estimated belongs in Fit.state, and a "
                    'fit on a constraint has the status "boundary".'
                    + " If it follows another criterion, let maximises_likelihood return False."
                    * estimator.exact
                )


def _tolerances(estimator: Estimator, fit: Fit, searched: bool) -> np.ndarray:
    """How much a nudge of each number may gain. Infinite for what looks like a sample moment, or is an option."""
    found: list[float] = []
    for value in map(np.asarray, fit.params.values()):
        if value.ndim == 0:
            found.append(_TIGHT if searched and estimator.exact else _LOOSE)
        else:
            symmetric = value.ndim == 2 and value.shape == value.T.shape and np.allclose(value, value.T, atol=0)
            found += [_LOOSE if searched and not symmetric else np.inf] * value.size
    tolerances, values = np.array(found), _numbers(fit)
    options = [value for _, value in estimator.plugin if isinstance(value, int | float) and not searched]
    fixed = np.isin(values, [0, 1, *options])
    # A fit need not tell of its search. An estimate that other data leave as it is has been stuck at its start.
    other = _numbers(estimator.fit((estimator.rows[::-1].T * np.linspace(0.7, 1.3, len(estimator.rows))).T.copy()))
    if other.shape == values.shape:
        tolerances[other == values] = _TIGHT if fit.n_params is None or fit.n_params >= len(values) else np.inf
    return np.where(fixed, np.inf, tolerances)


def _nudged(loglik: Callable[[Fit], float], fit: Fit, index: int, nudge: float) -> float:
    values = _numbers(fit)
    values[index] *= 1 + nudge
    try:
        with np.errstate(all="ignore"):
            found = loglik(replace(fit, params=with_numbers(fit.params, values)))
    except Exception:  # The nudge has left the values that the plugin takes.
        return -np.inf
    return found if np.isfinite(found) else -np.inf


def _numbers(fit: Fit) -> np.ndarray:
    return np.array(list(named_numbers(fit.params).values()))
