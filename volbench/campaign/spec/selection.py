"""The part of a campaign that a forecast or a question is narrowed to."""

from collections.abc import Collection
from typing import Any, NamedTuple

from volbench.api.errors import InputError, unknown
from volbench.campaign.spec.campaign import Campaign
from volbench.campaign.spec.choices import several
from volbench.campaign.spec.evaluation import read_levels


class Selection(NamedTuple):
    """The labels of models, the names of portfolios and the levels. Only the levels are filled in if none was named."""

    models: tuple[str, ...]
    portfolios: tuple[str, ...]
    levels: tuple[float, ...]

    def has_portfolio(self, name: str) -> bool:
        return not self.portfolios or name in self.portfolios


def read_selection(campaign: Campaign, model: Any = None, portfolio: Any = None, level: Any = None) -> Selection:
    """Each is one, a list or None."""
    levels = read_levels(level) if _listed(level) else campaign.levels
    for one in levels:
        if one not in campaign.levels:
            raise InputError(
                f"{campaign.name!r} was not run at the level {one:g}. Choose from: "
                f"{', '.join(map(str, campaign.levels))}, or add it to levels under [evaluation]."
            )
    models = _names("model", model, {run.label for run in campaign.runs})
    return Selection(models, _names("portfolio", portfolio, campaign.portfolios.rules), levels)


def reported(campaign: Campaign, selection: Selection) -> str | None:
    """The model for a sheet: the approved one, or if others are named in its place, the only one of those."""
    if campaign.approved and (not selection.models or campaign.approved in selection.models):
        return campaign.approved
    models = set(selection.models) or {run.label for run in campaign.runs}
    return models.pop() if len(models) == 1 else None


def _listed(given: Any) -> list[Any]:
    return [] if given is None else several(given)


def _names(kind: str, given: Any, valid: Collection[str]) -> tuple[str, ...]:
    for name in _listed(given):
        if not isinstance(name, str) or name not in valid:
            raise InputError(unknown(kind, name, valid))
    return tuple(dict.fromkeys(_listed(given)))
