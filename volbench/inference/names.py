"""Which number in `Fit.params` each of a model's names shows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from volbench.api.fit import Fit, with_numbers
from volbench.engine.plugin_calls import plugin_call
from volbench.engine.run import Run


class Names(NamedTuple):
    """numbers: all those in `Fit.params`, in the order that `with_numbers` takes.

    places: for each name that shows one of them, its place.
    unrelated: the names that depend on none of them, such as a test statistic. Any other is derived from them.
    """

    numbers: np.ndarray
    places: dict[str, int]
    unrelated: frozenset[str]


def numbers_of(fit: Fit) -> np.ndarray:
    return np.concatenate([[], *(np.ravel(value) for value in fit.params.values())])


def trace_names(run: Run, fit: Fit) -> Names:
    """A model names its numbers as it likes. So each is nudged to a value of its own, and sought among the names."""
    numbers = numbers_of(fit)
    nudged = numbers + 1e-6 * (np.abs(numbers) + 1e-3) * np.random.default_rng(0).uniform(0.5, 1, len(numbers))
    with plugin_call(f"{run.label}: parameters"):
        before = run.model.parameters(fit)
        after = run.model.parameters(replace(fit, params=with_numbers(fit.params, nudged)))
    place_of = {value: place for place, value in enumerate(nudged.tolist())}
    places = {name: place_of[value] for name, value in after.items() if value in place_of}
    return Names(numbers, places, frozenset(name for name, value in before.items() if after.get(name) == value))
