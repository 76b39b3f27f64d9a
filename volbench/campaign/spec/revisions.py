"""Today's data against the history that the campaign has stored: what was revised, and how new days join it."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.api.periods import LONGEST_HOLE
from volbench.api.wording import count, day, listing
from volbench.campaign.spec.books import payoff_of
from volbench.campaign.spec.past import StoredData
from volbench.campaign.spec.review import Review
from volbench.data import Dataset
from volbench.data.doubt_policy import Doubt
from volbench.engine.portfolios.book import Unit
from volbench.store.records.events import Event

# Prices that are adjusted anew for a dividend round differently. A revision is this share of the usual move, or more.
ROUNDING = 0.02
# Beyond so many values of one series, one event stands for them all.
MOST_EVENTS = 100
# A change of any other key of [data] may change past returns, and is the user's own doing.
_SAME_RETURNS = {"path", "name", "kind", "returns", "accept", "revisions", "start", "end", "layout", "encoding"}
# These choose series and rows, and leave a return as it was if it spans the same days.
_SAME_SPANS = {"columns", "exclude_columns", "exclude_dates", "calendar"}
REFIT = 'set revisions = "refit" for one run'


def reconcile(
    dataset: Dataset, options: Mapping[str, Any], stored: StoredData, review: Review, restate: bool
) -> Dataset:
    """The dataset to use. `options` is its [data] table. With `restate`, its values replace the stored ones."""
    old, new = _comparable(stored, dataset), dataset.returns
    own = {key for key in {*options, *stored.options} - _SAME_RETURNS if options.get(key) != stored.options.get(key)}
    if new.index[-1] < old.index[-1] and options.get("end") == stored.options.get("end") and "path" in options:
        last, known = day(new.index[-1]), day(old.index[-1])
        evidence = f"the data ends on {last}, though the store has it up to {known}. It may be an old copy."
        review.weigh([Doubt("stale", None, last, evidence, dataset.name, True)], dataset.spec.accept)
    if dataset.spec.revisions == "keep":
        return _continued(dataset, old, review, restate)
    if own - _SAME_SPANS or (own and dataset.spec.frequency):
        return dataset
    overlap = _Overlap(old, new)
    changed = overlap.changed & overlap.same_span() if own else overlap.changed
    review.events += _events(dataset.name, "restated", old, new, changed)
    if dataset.spec.revisions == "ask" and not restate:
        review.weigh(_revisions(dataset.name, old[changed.columns] if own else old, new, changed), dataset.spec.accept)
    return dataset


def revised_returns(stored: StoredData, dataset: Dataset) -> pd.DataFrame:
    """By date and asset, whether the dataset's return differs from the stored one by more than rounding."""
    return _Overlap(_comparable(stored, dataset), dataset.returns).changed


class _Overlap:
    """The series and the span that two tables of returns share, on the dates of both, and the values that differ."""

    def __init__(self, old: pd.DataFrame, new: pd.DataFrame) -> None:
        dates, assets = old.index.union(new.index), old.columns.intersection(new.columns)
        dates = dates[(dates >= max(old.index[0], new.index[0])) & (dates <= min(old.index[-1], new.index[-1]))]
        self.old, self.new = (table.reindex(index=dates, columns=assets) for table in (old, new))
        self.tolerance = ROUNDING * old[assets].abs().mean()
        # A table that begins in a hole cannot have the return that spans it.
        begun = (self.old.notna() | (old[assets].count() > self.old.count())).cummax() & self.new.notna().cummax()
        begun |= new.index[0] == old.index[0]
        differs = (self.new - self.old).abs().gt(self.tolerance) | (self.new.isna() != self.old.isna())
        self.changed: pd.DataFrame = differs & begun

    def same_span(self) -> pd.DataFrame:
        """Where both have a return since the same row. A still day before it may stand for a gap."""
        both = self.old.notna() & self.new.notna()
        return both & (both & (self.old != 0) & (self.new != 0)).shift(fill_value=False)


def _comparable(stored: StoredData, dataset: Dataset) -> pd.DataFrame:
    """The stored returns, under today's names and in today's unit."""
    history, unit = stored.history, Unit.of(dataset.whole, dataset.log)
    renamed = history.assets == (stored.name,) and dataset.assets == (dataset.name,)
    old = pd.DataFrame(
        history.returns, pd.DatetimeIndex(history.dates, name="date"), dataset.assets if renamed else history.assets
    )
    if unit is None or unit == stored.unit:
        return old
    # Returns whose unit was not stated may be the log returns of `read_returns`.
    before = stored.unit or Unit(unit.whole, log=True)
    converted = pd.DataFrame(unit.of_simple(before.simple(history.returns)), old.index, old.columns)
    if stored.unit and dataset.kind == "prices":
        return converted
    # The options of a file of returns only say what it holds, so they may have been set while it stayed the same.
    return min(old, converted, key=lambda table: (table - dataset.returns).abs().sum().sum())


def _revisions(name: str, old: pd.DataFrame, new: pd.DataFrame, changed: pd.DataFrame) -> Iterator[Doubt]:
    if len(changed.columns) and len(gone := old.columns.difference(new.columns, sort=False)):
        yield Doubt("revision", None, None, f"the stored series {listing(gone)} can no longer be found.", name)
    for asset in changed.columns[changed.any()]:
        first, *others = changed.index[changed[asset]]
        evidence = f"the stored history was revised: {asset} on {day(first)} {_change(old, new, asset, first)}"
        if others:
            evidence += f", and {count(len(others), 'later return')} up to {day(others[-1])} changed too"
        yield Doubt("revision", asset, day(first), f"{evidence}.", name)


def _change(old: pd.DataFrame, new: pd.DataFrame, asset: str, date: pd.Timestamp) -> str:
    values = (table[asset].get(date, np.nan) for table in (old, new))
    return "returned {} and now returns {}".format(*("nothing" if np.isnan(x) else f"{x:+.4g}" for x in values))


def _events(name: str, kind: str, old: pd.DataFrame, new: pd.DataFrame, changed: pd.DataFrame) -> Iterator[Event]:
    for asset in changed.columns[changed.any()]:
        if len(dates := changed.index[changed[asset]]) > MOST_EVENTS:
            yield Event(name, day(dates[0]), asset, kind, detail=f"{len(dates):,} returns from this day on")
        else:
            yield from (Event(name, day(d), asset, kind, detail=_change(old, new, asset, d)) for d in dates)


def _continued(dataset: Dataset, old: pd.DataFrame, review: Review, restate: bool) -> Dataset:
    """The stored returns and then the new days. A file may hold only the latest of the stored ones."""
    name, new = dataset.name, dataset.returns
    if set(new.columns) != set(old.columns):
        raise InputError(
            f'{name}: revisions = "keep" cannot continue the stored series {", ".join(old.columns)} with others. '
            f"Name them with columns, or {REFIT}."
        )
    new = new[old.columns]
    overlap, added = _Overlap(old, new), new[new.index > old.index[-1]].copy()
    _require_one_unit(name, overlap)
    _require_link(name, old, overlap, added)
    changed = overlap.changed
    review.events += _events(name, "restated" if restate else "revised", old, new, changed)
    if restate:
        taken = overlap.old.mask(changed, overlap.new).dropna(how="all")
        standing = pd.concat([old[old.index < new.index[0]], taken])
    else:
        standing = old
        review.weigh(_rejoin(dataset, old, overlap, added), dataset.spec.accept)
    if len(dates := changed.index[changed.any(axis=1)]):
        fate = "The new values replace the stored ones." if restate else "What is stored stands."
        logging.getLogger("volbench").warning(f"{name}: the stored history was revised on {span_of(dates)}. {fate}")
    returns = pd.concat([standing, added])
    filled = None if dataset.filled is None else dataset.filled[old.columns].reindex(returns.index, fill_value=False)
    return replace(dataset, returns=returns, filled=None if filled is None else filled & (returns == 0))


def span_of(dates: Any) -> str:
    return day(dates[0]) if len(dates) == 1 else f"{len(dates):,} dates from {day(dates[0])} to {day(dates[-1])}"


def _require_one_unit(name: str, overlap: _Overlap) -> None:
    """No vendor revises most of a series by half its size. Another unit, scale or inversion does."""
    distance = (overlap.new - overlap.old).abs()
    far = (distance > overlap.old.abs() / 2).sum()
    # A file of a few days is told by a factor that all its returns share.
    factor = np.abs(np.log((overlap.new / overlap.old).abs().replace({0: np.nan, np.inf: np.nan})))
    rescaled = factor.count().sum() > 1 and factor.min().min() > np.log(20)
    if len(unlike := far[rescaled | (far > np.maximum(distance.count() / 2, 5))]):
        raise InputError(
            f"{name}: most returns of {unlike.idxmax()} are far from those stored, as in another unit, so no day can "
            f"be added to them. Restore the file or its options, or {REFIT}."
        )


def _listed(old: pd.DataFrame) -> pd.Index:
    return old.columns[old[-LONGEST_HOLE - 1 :].notna().any()]


def _require_link(name: str, old: pd.DataFrame, overlap: _Overlap, added: pd.DataFrame) -> None:
    shared = (overlap.old.notna() & overlap.new.notna()).any()
    for asset in _listed(old):
        if added[asset].notna().any() and not shared[asset]:
            raise InputError(
                f"{name} has no return of {asset} on {day(old[asset].last_valid_index())}, its last stored one, "
                f"so its new days may not follow on from it. Supply its prices from before then, or {REFIT}."
            )


def _rejoin(dataset: Dataset, old: pd.DataFrame, overlap: _Overlap, added: pd.DataFrame) -> Iterator[Doubt]:
    """A doubt for each asset whose last stored price is not the file's, as after a stale quote or a late one.

    Its move would be lost or counted twice, so its first return in `added` is made to run from the stored price.
    """
    payoff = payoff_of(dataset, "") if dataset.spec.differences else None

    def total(*returns: Any) -> float:
        moves = np.hstack(returns)
        return float(np.nansum(np.log1p(unit.simple(moves)) * unit.whole if unit else moves))

    for asset in _listed(old).intersection(overlap.changed.columns[overlap.changed.any()]):
        unit = Unit.of(dataset.whole, dataset.log)
        if payoff and not payoff.changes[dataset.assets.index(asset)]:
            unit = payoff.unit
        then, now, changed = overlap.old[asset], overlap.new[asset], overlap.changed[asset]
        # Both have the same price on the last day on which they agree, and go their own ways from there.
        agreed = (then.notna() & now.notna() & ~changed)[::-1].cummax()[::-1]
        if not (apart := changed & ~agreed).any():
            continue
        shift, both = total(now[apart]) - total(then[apart]), apart & then.notna() & now.notna()
        # A price that comes late or is withdrawn contradicts none that was stored.
        quoted = apart & both[::-1].cummax()[::-1]
        if abs(total(now[quoted]) - total(then[quoted])) > overlap.tolerance[asset]:
            date = day(first := both.idxmax())
            change = _change(overlap.old, overlap.new, asset, first)
            evidence = f"the last stored days were revised: {asset} on {date} {change}."
            yield Doubt("revision", asset, date, evidence, dataset.name)
        valued = np.flatnonzero(np.r_[True, now[~agreed].notna(), added[asset].notna()])
        resumed, steps = added[asset].first_valid_index(), np.diff(valued)[: now[~agreed].count() + 1]
        # After a long break a return starts afresh.
        if dataset.kind == "prices" and resumed is not None and steps.max() <= LONGEST_HOLE + 1:
            move = shift + total(added.at[resumed, asset])
            added.at[resumed, asset] = unit.of_simple(np.expm1(move / unit.whole)) if unit else move
