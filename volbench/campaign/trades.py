"""What a trade would do to tomorrow's risk, and the best hedge in its assets. Nothing is issued."""

import math
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from volbench.api.errors import InputError, unknown
from volbench.api.wording import listing
from volbench.campaign.schedule.latest import latest
from volbench.campaign.schedule.plan import Plan
from volbench.campaign.spec.campaign import Campaign
from volbench.campaign.spec.selection import Selection
from volbench.data.parsing import headings
from volbench.engine.portfolios.day_ahead import DayAhead
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.store.store import Store

_LARGEST = 1e18
_COLUMNS = "campaign dataset model portfolio origin money horizon level case asset amount var es var_change es_change"


class Trade(NamedTuple):
    """The `amounts` by asset, as the data spell them, and by dataset the names of the portfolios that they join."""

    amounts: dict[str, float]
    portfolios: dict[str, list[str]]


class _Case(NamedTuple):
    name: str
    asset: str | None
    amount: float | None
    weights: np.ndarray


def read_trade(given: Any, campaign: Campaign, selection: Selection) -> Trade:
    """Unless a portfolio is named, a trade is in money and joins the books, if the campaign has any."""
    if not (hasattr(given, "items") and len(given)):
        raise InputError(f'the trade is {given!r}. Give amounts by asset, as in {{"WTI": -250000}}.')
    assets = list(dict.fromkeys(asset for dataset in campaign.datasets.values() for asset in dataset.assets))
    amounts: dict[str, float] = {}
    for name, amount in given.items():
        if len(found := headings.find(str(name), assets)) != 1:
            raise InputError(f"the trade: {unknown('asset', name, assets)}")
        if isinstance(amount, bool) or not isinstance(amount, Real) or not math.fabs(amount) < _LARGEST:
            raise InputError(f"the trade in {name} is {amount!r}. Give a number between -1e18 and 1e18.")
        if assets[found[0]] in amounts:
            raise InputError(f"the trade names {assets[found[0]]} twice. Add the amounts up.")
        amounts[assets[found[0]]] = float(amount)
    held = [
        (dataset, portfolio)
        for dataset, own in campaign.portfolios.by_dataset.items()
        for portfolio in own
        if amounts.keys() <= set(campaign.datasets[dataset].assets) and selection.has_portfolio(portfolio.name)
    ]
    books = [(dataset, portfolio) for dataset, portfolio in held if portfolio.book]
    if not held:
        raise InputError(f"no such portfolio is on data that has all of {listing(amounts)}. Trade within one dataset.")
    if selection.portfolios and 0 < len(books) < len(held):
        raise InputError("a trade is in money for a book, and a weight for other portfolios. Name only one kind.")
    trade = Trade(amounts, {})
    for dataset, portfolio in books or held:
        trade.portfolios.setdefault(dataset, []).append(portfolio.name)
    return trade


def try_trade(plan: Plan, store: Store, trade: Trade, selection: Selection, horizons: Sequence[int]) -> pd.DataFrame:
    """The rows that `volbench.what_if` describes."""
    rows, levels = [], selection.levels
    for member, day in latest(plan, store, selection.models).items():
        run = member.request.run
        for portfolio in (own for own in day.portfolios if own.name in trade.portfolios.get(run.dataset, ())):
            cases = list(_cases(day, portfolio, trade.amounts))
            positions = [day.position(portfolio, case.weights) for case in cases]
            keys = plan.campaign.name, run.dataset, run.label, portfolio.name, run.history.dates[-1]
            for horizon in horizons:
                risks = day.risk(positions, levels, horizon, plan.campaign.paths)
                rows += [
                    (*keys, bool(portfolio.book), horizon, level, *case[:3], *risk[:, i], *(risk - risks[0])[:, i])
                    for i, level in enumerate(levels)
                    for case, risk in zip(cases, risks, strict=True)
                ]
    return pd.DataFrame(rows, columns=_COLUMNS.split()).astype({"asset": "string", "amount": float})


def _cases(day: DayAhead, portfolio: Portfolio, amounts: Mapping[str, float]) -> Iterator[_Case]:
    """The best hedge in asset i is the weight -(Hw)_i / H_ii, which leaves the positions w the least variance."""
    assets, own = day.finished.run.history.assets, day.position(portfolio).weights
    held, covered = day.on_all_assets(own), day.on_all_assets(day.eligible)
    for asset in amounts:
        if not covered[assets.index(asset)]:
            raise InputError(
                f"{day.predictive.run.label} has no forecast of {asset}: it has left the data, or has too little "
                "history. Trade another asset, or give this one a proxy under [data]."
            )
    yield _Case("before", None, None, held)
    traded = portfolio.weights(np.array([amounts.get(asset, 0.0) for asset in assets]))
    only, amount = next(iter(amounts.items())) if len(amounts) == 1 else (None, None)
    yield _Case("after", only, amount, _without_dust(held + traded, held))
    hedges = day.on_all_assets(-(day.covariance @ own) / day.covariance.diagonal())
    for asset in amounts:
        hedge = np.where(np.array(assets) == asset, hedges, 0)
        yield _Case("best hedge", asset, float(portfolio.shown(hedge).sum()), _without_dust(held + hedge, held))


def _without_dust(weights: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Rounding leaves a little of a position that was closed."""
    return np.where(np.abs(weights) <= 1e-12 * np.abs(held), 0, weights)
