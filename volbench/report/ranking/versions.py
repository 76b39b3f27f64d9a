"""Ranks the versions of a model on the days that they share."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from volbench.api.errors import InputError, unknown
from volbench.api.wording import count
from volbench.report.ranking.boards import Board, Place, Ranking, check_name, rankings_of
from volbench.report.ranking.daily_losses import DailyLosses, daily_losses, rank_losses
from volbench.report.ranking.gains import FEWEST_DAYS, Gain, pair_test
from volbench.report.results import Results
from volbench.report.stored.conditions import between, in_scope
from volbench.report.stored.series import agreement, is_ragged, read_returns, read_series
from volbench.report.stored.versions import Version, read_versions
from volbench.store.file.connection import literal
from volbench.store.records import terms

_NO_LOSSES = "the store has no daily values of this loss. Run that version again, which refits nothing"


class Standing(NamedTuple):
    """A version's `place`, and its `gain` over `versus`. If it has no place, the `note` says why."""

    version: Version
    place: Place | None = None
    versus: str | None = None
    gain: Gain | None = None
    p_value: float | None = None
    note: str | None = None


class VersionRanking(NamedTuple):
    """The `standings` of a model's versions, oldest first, by the loss of `like`.

    rival: the other model over which the gains are, unless each is over the version before.
    differing: the days that are left out since the versions' returns differ on them.
    """

    like: Ranking
    model: str
    dates: np.ndarray
    standings: list[Standing]
    differing: int = 0
    rival: str | None = None


def rank_versions(
    results: Results, tables: Sequence[list[Board]], model: str | None, against: str | None
) -> list[VersionRanking]:
    """Under each ranking of the tables: for `model`, by any label that it had, or for each with several versions."""
    check_name("model", model)
    if len(results.campaigns) > 1 or results.horizon != 1:
        raise InputError("versions are those of one campaign, and are kept one day ahead. Name one, and no horizon.")
    shown, known = {(run.dataset, run.model) for run in results.runs}, read_versions(results)
    if model is None:
        chosen = [own for key, own in known.items() if key in shown and len(own) > 1]
    else:
        chosen = [own for (_, name), own in known.items() if name == model]
        chosen = chosen or [own for own in known.values() if any(version.label == model for version in own)]
        if not chosen:
            raise InputError(unknown("model", model, {name for _, name in known}))
    found = []
    for versions in chosen:
        if fitting := [boards for boards in tables if boards[0].ranking.group.dataset == versions[0].dataset]:
            family = _Family(results, versions)
            boards = min(fitting, key=lambda own: own[0].ranking.group.in_sample != family.reference.in_sample)
            found += [family.rank(ranking, against) for ranking in rankings_of(boards)]
    return found


class _Family:
    """A model's versions. Each is held against the current one, or else the newest."""

    def __init__(self, results: Results, versions: list[Version]) -> None:
        self.results, self.versions = results, versions
        self.reference = max(versions, key=lambda own: (own.current, own.version))
        self._terms = terms.read(results.store, results.campaign, [*{own.executed_at for own in versions}])
        self._returns = cache(partial(read_returns, results.store, assets=self.reference.assets))
        self._is_ragged = cache(partial(is_ragged, results.store))
        self._agreement = cache(lambda other: agreement(*map(self._returns, (self.reference.dataset_id, other))))

    def rank(self, like: Ranking, against: str | None) -> VersionRanking:
        assert like.by is not None
        reference, results = self.reference, self.results
        loss = f"evaluator = {literal(like.by.evaluator)} AND metric = {literal(like.by.metric)}"
        series = self._read("loss_history", "value", like, loss)
        # Only a current version is known to have the rival's data and portfolios.
        rivalled = reference.current and any(p.rank and p.model == against != reference.model for p in like.places)
        rival = daily_losses(results, like) if rivalled else None
        earned = self._read("risk_history", "realized", like, "true") if like.scope[0] in like.group.books else {}
        dates = overlap = rival.dates if rival else None
        notes = {}
        for version in sorted(self.versions, key=lambda own: (own is not reference, -own.version)):
            if note := self._obstacle(version, like) or (None if version.version in series else _NO_LOSSES):
                notes[version.version] = note
                continue
            own = series[version.version][0]
            agreed = self._agreed(version, own, earned)
            shared = agreed if dates is None else np.intersect1d(dates, agreed)
            if len(shared) < (1 if dates is None else min(len(dates), FEWEST_DAYS)):
                notes[version.version] = f"it shares {count(len(shared), like.group.period)} of equal returns"
            else:
                dates, overlap = shared, own if overlap is None else np.intersect1d(overlap, own)
        ranked = [version for version in self.versions if version.version not in notes]
        if dates is None or overlap is None or not ranked:
            unranked = [Standing(version, note=notes[version.version]) for version in self.versions]
            return VersionRanking(like, reference.model, np.empty(0, "M8[us]"), unranked)
        losses = {own.name: _on(dates, *series[own.version]) for own in ranked}
        condemned = {own.name for own in ranked if own.condemned_from}
        places = {place.model: place for place in rank_losses(results, like, DailyLosses(dates, losses), condemned)}
        standings = {number: Standing(self.versions[number - 1], note=note) for number, note in notes.items()}
        for before, version in zip([None, *ranked], ranked, strict=False):
            standing = Standing(version, places[version.name])
            if rival and against:
                versus, theirs = against, _on(dates, rival.dates, rival.by_model[against])
            elif before:
                versus, theirs = before.name, losses[before.name]
            if rival or before:
                gain, p_value = pair_test(results, like, losses[version.name], theirs)
                standing = standing._replace(versus=versus, gain=gain, p_value=p_value)
            standings[version.version] = standing
        in_order = [standings[number] for number in sorted(standings)]
        return VersionRanking(
            like, reference.model, dates, in_order, len(overlap) - len(dates), against if rival else None
        )

    def _read(self, view: str, column: str, like: Ranking, condition: str) -> dict[int, list[np.ndarray]]:
        results, own = self.results, self.reference
        rows = f"""{view} WHERE {results.where} AND dataset = {literal(own.dataset)} AND model = {literal(own.model)}
            AND {in_scope(like.scope)} AND {between(results.start, results.end)} AND {condition}"""
        return read_series(results.store, "version", [column], rows)

    def _obstacle(self, version: Version, like: Ranking) -> str | None:
        """Why its losses do not compare with those of the reference on any day."""
        reference, portfolio = self.reference, like.scope[0]
        ours, theirs = (self._terms[own.executed_at, own.dataset_id] for own in (reference, version))
        if version.in_sample != reference.in_sample:
            return f"it ran {'in' if version.in_sample else 'out of'} sample"
        if sorted(version.assets) != sorted(reference.assets):
            return "its data has other assets"
        if portfolio and theirs.portfolios.get(portfolio) != ours.portfolios.get(portfolio):
            return f"portfolio {portfolio} was another then"
        if ours.schedules != theirs.schedules and any(self._is_ragged(own.dataset_id) for own in (reference, version)):
            return "the data is ragged, and under the campaign's windows then other assets were scored"
        return None

    def _agreed(self, version: Version, dates: np.ndarray, earned: dict[int, list[np.ndarray]]) -> np.ndarray:
        """Those of its dates on which its returns, and what a book `earned`, are the reference's."""
        if version.dataset_id != self.reference.dataset_id:
            known, same = self._agreement(version.dataset_id)
            dates = np.intersect1d(dates, known[same])
        if self.reference.version in earned:
            pair = (earned[own.version] for own in (self.reference, version))
            known, same = agreement(*([days, values[:, None]] for days, values in pair))
            dates = np.intersect1d(dates, known[same])
        return dates


def _on(dates: np.ndarray, own: np.ndarray, values: np.ndarray) -> np.ndarray:
    return values[np.searchsorted(own, dates)]


def by_model(rankings: Sequence[VersionRanking]) -> Iterator[list[VersionRanking]]:
    """The rankings of each model on each dataset."""
    return (list(own) for _, own in groupby(rankings, lambda ranking: (ranking.like.group, ranking.model)))
