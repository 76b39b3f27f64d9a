"""When and why one model beats another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volbench.api.errors import InputError, unknown
from volbench.numerics.predictive_ability import Conditional, Fluctuation, conditional_test, fluctuation_test
from volbench.report.ranking.boards import Board, Ranking, check_name, rankings_of
from volbench.report.ranking.daily_losses import daily_losses
from volbench.report.ranking.gains import FEWEST_DAYS, Gain, fewest_days, lags_of, ledgers_test, pair_test, varies
from volbench.report.results import Results
from volbench.report.stored.conditions import among
from volbench.report.stored.market import VOLATILITY, Market
from volbench.report.stored.series import read_series

#: A condition, or several: "volatility", an input or a period.
Given = str | Sequence[str] | None


class Conditioned(NamedTuple):
    """The test on one condition, and the mean gain on the days when it was `low` and `high`: by its median."""

    given: str
    test: Conditional
    days: int
    low: float
    high: float


class Split(NamedTuple):
    """A gain in QLIKE: the sum over the days of the part of each asset's variance, and each day's part of all those."""

    by_asset: dict[str, float]
    variances: np.ndarray


@dataclass(frozen=True, eq=False)
class Duel:
    """The daily `gains` of `model` over `against`, by a ranking's loss. With too few days there is no test.

    unsplit: why a gain in QLIKE has no `split`.
    """

    ranking: Ranking
    model: str
    against: str
    dates: np.ndarray
    gains: np.ndarray
    gain: Gain
    fluctuation: Fluctuation | None
    conditions: list[Conditioned]
    split: Split | None
    unsplit: str | None

    @property
    def main_days(self) -> np.ndarray:
        """The places of the fewest days that gave over half of the gain or the loss, the largest first."""
        toward = np.sign(self.gain.gain) * self.gains
        order = np.argsort(-toward, kind="stable")
        return order[: int((toward[order].cumsum() > toward.sum() / 2).argmax()) + 1 if self.gain.gain else 0]

    @property
    def parts(self) -> list[tuple[str, str | None, float]]:
        """Each part of the split, its asset and its mean gain. They add up to the whole."""
        if self.split is None:
            return []
        days, by_asset = len(self.dates), self.split.by_asset
        found: list[tuple[str, str | None, float]] = [("variance", a, total / days) for a, total in by_asset.items()]
        return found + [("correlations", None, float((self.gains - self.split.variances).mean()))] * (len(found) > 1)


def duels(
    results: Results, tables: Sequence[list[Board]], model: str | None, against: str | None, given: Given
) -> list[Duel]:
    """One for each ranking. Without one of the two models, the best other one of a group's first ranking stands in."""
    check_name("model", model)
    known = {label for boards in tables for label in boards[0].ranking.group.runs}
    if model is not None and model not in known:
        raise InputError(unknown("model", model, known))
    if model is None and against is None:
        if given:
            raise InputError("a condition is tested on the gain of one model over another. Name one with --against.")
        return []
    if model == against:
        raise InputError(f"{model} is named as the model and as its rival. Name two models, or leave one out.")
    names = [str(name) for name in (given if isinstance(given, list | tuple) else [given])] if given else [VOLATILITY]
    return [duel for boards in tables for duel in _of_group(results, boards, model, against, names)]


def _of_group(
    results: Results, boards: list[Board], model: str | None, against: str | None, given: list[str]
) -> Iterator[Duel]:
    group, rankings = boards[0].ranking.group, rankings_of(boards)
    race = [run for run in results.runs if (run.dataset, run.scheme == "in-sample") == (group.dataset, group.in_sample)]
    others = (p.model for r in rankings for p in r.places if p.rank and p.model not in (model, against))
    market, best = Market(results, group, race), next(others, "")
    model, against = model or best, against or best
    for ranking in rankings:
        assert ranking.by is not None
        dates, losses = daily_losses(results, ranking)
        if model not in losses or against not in losses:
            continue
        gains, lags = losses[against] - losses[model], lags_of(results)
        conditions = {title: x for name in given for title, x in market.conditions(name, dates).items()}
        needed = fewest_days(ranking)
        fluctuation, tests, split, unsplit = None, [], None, None
        if varies(gains, losses[against]) and len(dates) >= needed:
            fluctuation = fluctuation_test(gains, lags)
            tests = [own for title, x in conditions.items() if (own := _conditioned(title, gains, x, needed))]
        if ranking.by.name == "qlike" and results.horizon == 1 and gains.any():
            if group.runs[model].keep_forecasts and group.runs[against].keep_forecasts:
                split = _split(results, market, model, against, dates)
            else:
                unsplit = "To split it into variances and correlations, run the campaign with keep_forecasts = true."
        gain = pair_test(results, ranking, losses[model], losses[against])[0]
        gain = Gain(gain.gain) if ledgers_test(ranking) else gain
        yield Duel(ranking, model, against, dates, gains, gain, fluctuation, tests, split, unsplit)


def _conditioned(name: str, gains: np.ndarray, x: np.ndarray, needed: int) -> Conditioned | None:
    gains, x = gains[known := ~np.isnan(x)], x[known]
    if len(x) < needed or not np.ptp(x) or not np.ptp(gains):
        return None
    high = x > np.median(x) if np.median(x) < x.max() else x == x.max()
    if min(high.sum(), (~high).sum()) < FEWEST_DAYS:  # A dummy of a few days has no law of large numbers.
        return None
    return Conditioned(name, conditional_test(gains, x), len(x), gains[~high].mean(), gains[high].mean())


def _split(results: Results, market: Market, model: str, against: str, dates: np.ndarray) -> Split:
    """QLIKE is the sum of each asset's log h + e² / h, and of a part that the correlations add."""
    group, scored = market.group, market.scored(dates)
    rows = f"residuals WHERE {results.shared_days(group)} AND model {among([model, against])}"
    found = read_series(results.store, "model, asset", ["2 * ln(sigma) + standardized ** 2"], rows)
    parts = np.zeros(scored.shape)
    for (label, asset), (own, values) in found.items():
        parts[np.searchsorted(dates, own), group.assets.index(asset)] += values if label == against else -values
    parts[~scored] = 0
    by_asset = {asset: float(parts[:, i].sum()) for i, asset in enumerate(group.assets) if scored[:, i].any()}
    return Split(by_asset, parts.sum(axis=1))
