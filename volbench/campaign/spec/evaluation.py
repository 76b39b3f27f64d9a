"""The settings of a campaign's [evaluation]: levels, horizons, paths, holding and the approved model."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, cast, get_args

from volbench.api.errors import InputError, unknown
from volbench.campaign.spec import choices, limits
from volbench.engine.fitting.validation import check_levels
from volbench.engine.portfolios.book import Holding
from volbench.engine.run import Run


def read_horizons(given: Any) -> tuple[int, ...]:
    """The distinct horizons in ascending order. One day is always among them."""
    limits.check("horizons", limits.length(given))
    horizons = [_count(days, "horizon", "horizons = [1, 10]") for days in choices.several(given)]
    limits.check("days in a horizon", max(horizons, default=1))
    return tuple(sorted({1, *horizons}))


def read_paths(given: Any) -> int | None:
    if given is None:
        return None
    limits.check("paths", paths := _count(given, "number of paths", "paths = 10000", least=100))
    return paths


def read_holding(given: Any) -> Holding:
    if given not in get_args(Holding):
        raise InputError(unknown("holding", given, get_args(Holding)))
    return cast(Holding, given)


def check_approved(given: Any, runs: Sequence[Run]) -> None:
    if not isinstance(given, str):
        raise InputError(f'approved = {given!r}. Give the label of one model, as in approved = "dcc:shocks=t".')
    if not (own := [run for run in runs if run.label == given]):
        raise InputError(f"approved: {unknown('model', given, {run.label for run in runs})}")
    if own[0].backtest.in_sample or not own[0].source.has_covariances:
        what = "in sample" if own[0].backtest.in_sample else "a VaR series made elsewhere"
        raise InputError(f"approved: {given} is {what}, and so issues no forecast. Approve another model.")


def _count(given: Any, what: str, example: str, least: int = 1) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < least:
        raise InputError(f"the {what} is {given!r}. Give a whole number from {least}, as in {example}.")
    return int(given)


def read_levels(given: Any) -> tuple[float, ...]:
    levels = choices.several(given)
    for level in levels:
        if isinstance(level, bool) or not isinstance(level, Real):
            raise InputError(f"the level {level!r} is no number. Give tail probabilities, as in levels = [0.01, 0.05].")
    return check_levels(levels)
