"""A fit with some parameters set by the user, as the truth of a simulation is."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from volbench import numerics
from volbench.api.capabilities import can
from volbench.api.errors import InputError, PluginError, unknown
from volbench.api.fit import Fit, named_numbers, with_numbers
from volbench.api.law import ShockLaw
from volbench.api.notes import collect_notes
from volbench.api.wording import listing
from volbench.engine.fitting import contract
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.plugin_calls import plugin_call
from volbench.inference.fixed_point import settle
from volbench.inference.names import numbers_of, trace_names


class GivenEstimate(Estimate):
    """The estimate `origin` with the values `given` in place of its own. `with_values` checks them."""

    def __init__(self, origin: Estimate, given: Mapping[str, float]) -> None:
        self.origin, self.given = origin, dict(given)
        self.names = trace_names(origin.run, origin.fit)
        of_law = law_places(origin)
        law = _with_places(origin.law, {of_law[name]: given[name] for name in given if name in of_law})
        self.of_model = {name: value for name, value in given.items() if name not in of_law}
        fit = _with_places(origin.fit, self._places())
        if origin.joint_law:  # The model keeps the law's parameters in its state, where its filter may read them.
            fit = replace(fit, state={**fit.state, **law.params})
        fit = replace(fit, message=f"set, and not estimated: {listing(given)}")
        run = replace(origin.run, backtest=origin.run.backtest.model_copy(update={"standard_errors": False}))
        super().__init__(run, origin.window, fit, origin.mean, law)

    def _places(self) -> dict[int, float]:
        """By place in `Fit.params`, the new numbers. An entry of a symmetric matrix sets its mirror image too."""
        mirrors, places = _mirrors(self.origin.fit), dict[int, float]()
        for name, value in self.of_model.items():
            if name not in self.names.places:
                settable = listing([*self.names.places, *law_places(self.origin)], 12) or "none"
                cause = "is none of Fit.params" if name in self.names.unrelated else "follows from other parameters"
                raise InputError(
                    f"{name} of {self.origin.run.label} {cause}, so it cannot be set. These can: {settable}."
                )
            for place in (self.names.places[name], mirrors[self.names.places[name]]):
                if places.setdefault(place, value) != value:
                    raise InputError(f"{name} is also set under another name, to another value. Give one of them.")
        return places

    @cached_property
    def values(self) -> dict[str, float]:
        """Without the statistics of the search, which do not hold of other values."""
        stale = self.names.unrelated if self.of_model else ()
        return {name: value for name, value in super().values.items() if name not in stale}

    def shock_law(self) -> ShockLaw:
        """A law that draws on the data keeps the estimate's shocks. Under other values theirs is no unit variance."""
        run, origin = self.run, self.origin
        if self.of_model and can(run.model, "shock_law"):
            with collect_notes(), plugin_call(f"{run.label}: shock_law"):
                if (own := run.model.shock_law(self.fit, self._residuals_of_the_same_shocks())) is not None:
                    return own
        fit = origin.fit if self.of_model else self.fit
        return Estimate(run, self.window, fit, self.mean, self.law).shock_law()

    def _residuals_of_the_same_shocks(self) -> np.ndarray:
        origin = self.origin
        shocks = numerics.symmetric_root(origin.covariances, inverse=True) @ origin.residuals[:, :, None]

        def scale(covariances: np.ndarray) -> np.ndarray:
            return (numerics.symmetric_root(covariances) @ shocks)[:, :, 0]

        return settle(self.run, self.fit, origin.residuals[:0], origin.residuals, scale)


def with_values(estimate: Estimate, values: Any) -> Estimate:
    """The estimate with these values by name, or an `InputError` that says why it cannot have them."""
    label, origin, earlier = estimate.run.label, estimate, {}
    if isinstance(estimate, GivenEstimate):
        origin, earlier = estimate.origin, estimate.given
    values = checked_values(values)
    for name in values.keys() - origin.values.keys():
        raise InputError(f"{label}: {unknown('parameter', name, origin.values)}")
    if not values:
        return estimate
    found = GivenEstimate(origin, earlier | values)
    found.loud = estimate.loud
    shown = listing(f"{name} = {value:g}" for name, value in values.items())
    try:
        with np.errstate(all="ignore"):
            _ = found.filtered, found.shock_law(), found.loglik
    except PluginError as error:
        raise InputError(
            f"{shown} gives no valid model. Choose other values, or set the rest too.", str(error)
        ) from None
    for name in values:
        if name in found.of_model and not (_is_read(found, name, found.fit) or _is_read(found, name, origin.fit)):
            raise InputError(f"the covariances of {label} do not depend on {name}, so it cannot be set. Leave it out.")
    with plugin_call(f"{label}: persistence"):
        persistence = found.run.model.persistence(found.fit)
    for part, value in persistence.items():
        if value > 1 + 1e-9:
            found.warn(f"with {shown} the {part} has a persistence of {value:.4g}, and is not stationary.")
    return found


def checked_values(values: Any) -> dict[str, float]:
    if not isinstance(values, Mapping | pd.Series):
        raise InputError(f'the parameters are {values!r}. Give their values by name, as in {{"a": 0.05}}.')
    for name, value in values.items():
        if not (isinstance(name, str) and isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"{name} = {value!r}: give a parameter's name and a finite number.")
    return {name: float(value) for name, value in values.items()}


def law_places(estimate: Estimate) -> dict[str, int]:
    """The names that the shock law's numbers are shown under, which come last, each with its place among them."""
    names = list(estimate.values)
    return {name: place for place, name in enumerate(names[len(names) - len(named_numbers(estimate.law.params)) :])}


def _with_places(fit: Fit, places: Mapping[int, float]) -> Fit:
    """The fit with these numbers, and without what the search had to say. The other entries keep their types."""
    numbers = numbers_of(fit)
    numbers[list(places)] = list(places.values())
    new = with_numbers(fit.params, numbers)
    params = {key: old if np.array_equal(old, new[key]) else new[key] for key, old in fit.params.items()}
    return replace(fit, params=params, status="converged", message="", iterations=None, n_params=fit.n_free)


def _mirrors(fit: Fit) -> list[int]:
    """For each number of an estimate, the place of its mirror image in a symmetric matrix, or else its own.

    A diagonal matrix may as well be a triangular one, so it does not count as symmetric.
    """
    mirrors: list[int] = []
    for key, places in with_numbers(fit.params, np.arange(len(numbers_of(fit)))).items():
        matrix = np.asarray(fit.params[key])
        square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]
        symmetric = square and np.tril(matrix, -1).any() and np.allclose(matrix, matrix.T, atol=0)
        mirrors += np.ravel(places.T if symmetric else places).tolist()
    return mirrors


def _is_read(estimate: GivenEstimate, name: str, fit: Fit) -> bool:
    """Whether the covariances under `fit` move with this number."""
    place, run = estimate.names.places[name], estimate.run
    value = numbers_of(fit)[place]
    fits = fit, _with_places(fit, {place: value - 1e-3 * (value or -1)})
    with collect_notes(), np.errstate(all="ignore"):
        passes = [contract.covariance_blocks(run, one, estimate.residuals) for one in fits]
        try:
            return any(not np.array_equal(own, other) for (_, own), (_, other) in zip(*passes, strict=True))
        except PluginError:
            return True
