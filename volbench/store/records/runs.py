"""Finds each requested run in the store, with the windows that are done, and registers the new ones."""

import json
import platform
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import sqlalchemy as sa

from volbench import __version__
from volbench.api.wording import listing
from volbench.engine.history import History
from volbench.engine.run import Run
from volbench.engine.settings import Window
from volbench.host.run_identity import backtest_columns, digest
from volbench.store.file import tables as t
from volbench.store.file.transaction import Transaction, now
from volbench.store.records import datasets, forecast_rows, inputs


@dataclass(eq=False)
class RunRequest:
    """A run that a campaign wants. `survey` and `register` fill in what the store knows of it.

    recipe: its identity apart from its data. fit_keys: that of the fits of each of its stages.
    done: the days of forecasts that are stored, by fit_no. versions: by name, that of each input of its history.
    """

    run: Run
    plugin_version: str
    recipe: str
    fit_keys: Sequence[str]
    windows: Sequence[Window]
    run_id: str = ""
    run_no: int = 0
    done: dict[int, int] = field(default_factory=dict)
    versions: Mapping[str, inputs.Version] = field(default_factory=dict)

    def input_ids(self, names: Iterable[str]) -> list[str]:
        return [self.versions[name].input_id for name in names if name in self.versions]

    @property
    def stored_keys(self) -> list[str]:
        """The `fit_keys`, each with the versions of the inputs that its stage reads."""
        versions = (self.input_ids(self.run.inputs_of(stage.model)) for stage in self.run.stages)
        return [digest(key, ids) if ids else key for key, ids in zip(self.fit_keys, versions, strict=True)]

    @cached_property
    def definition(self) -> dict[str, Any]:
        """What the run is, apart from its data and its code, as columns of the store."""
        model = self.run.model
        return {"plugin": model.name, "options": model.model_dump_json(), **backtest_columns(self.run.backtest)}

    @property
    def n_days(self) -> int:
        return self.windows[-1].forecast.stop - self.windows[0].forecast.start


@dataclass(eq=False)
class Survey:
    """What the store holds of some requests. `sources` gives, for a new run, the run to copy from and how many rows."""

    matches: dict[History, datasets.Match] = field(default_factory=dict)
    versions: dict[History, dict[str, inputs.Version]] = field(default_factory=dict)
    new: dict[str, RunRequest] = field(default_factory=dict)
    sources: dict[str, tuple[int, int]] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)


def survey(db: Transaction, requests: Sequence[RunRequest]) -> Survey:
    """Identify the requests and find their finished windows. Writes nothing."""
    found = Survey()
    for request in requests:
        history = request.run.history
        if history not in found.matches:
            match = datasets.match(db, request.run.dataset, history)
            found.matches[history] = next((m for m in found.matches.values() if m.digest == match.digest), match)
            if match.notice:
                found.notices.append(match.notice)
            _match_inputs(db, found, history)
        # In sample every row reaches the one fit, so appended rows make another run.
        rows = len(history.dates) if request.run.backtest.in_sample else None
        request.versions = found.versions[history]
        read = request.input_ids(request.run.input_names)
        request.run_id = digest(request.recipe, found.matches[history].dataset_id, rows, *read)

    stored = db.all(sa.select(t.runs).where(t.runs.c.plugin.in_({request.run.model.name for request in requests})))
    numbers = {row.run_id: row.run_no for row in stored}
    done = stored_days(db, [numbers[request.run_id] for request in requests if request.run_id in numbers])
    for request in requests:
        if request.run_id in numbers:
            request.run_no = numbers[request.run_id]
            request.done = dict(done[request.run_no])
        else:
            found.new.setdefault(request.run_id, request)
            _find_relatives(db, found, request, stored)
    return found


def _match_inputs(db: Transaction, found: Survey, history: History) -> None:
    match, own = found.matches[history], {}
    twins = [versions for other, versions in found.versions.items() if found.matches[other] is match]
    for name in history.inputs:
        others = [versions[name] for versions in twins if name in versions]
        version = own[name] = inputs.match(db, history, name, match.dataset_id, match.dataset_no, others)
        if version.notice and version.notice not in found.notices:
            found.notices.append(version.notice)
    found.versions[history] = own


def _shared_rows(db: Transaction, match: datasets.Match, request: RunRequest, row: Any) -> int:
    """How many leading rows of returns and inputs the request has in common with a stored run."""
    rows, read = match.shared_rows(db, row.dataset_no), {*request.run.input_names} & request.versions.keys()
    theirs = inputs.of_run(db, row.run_no) if read and rows else {}
    return min(
        [rows, *(request.versions[name].shared_rows(db, theirs[name]) if name in theirs else 0 for name in read)]
    )


def _find_relatives(db: Transaction, found: Survey, request: RunRequest, stored: Sequence[Any]) -> None:
    """A window that saw only rows which a revision left alone is taken over from the run on the old data."""
    match = found.matches[request.run.history]
    siblings = [row for row in stored if row.recipe == request.recipe]
    alike = (row for row in stored if (row.keep_forecasts is not False) == request.run.backtest.keep_forecasts)
    if not siblings and any(request.definition.items() <= row._asdict().items() for row in alike):
        changed = f"The plugin {request.run.model.name} has changed, or something that it builds on has"
        if periods := [name for name, _ in request.run.history.spans(request.run.input_names)]:
            changed += f", such as the dates of {listing(periods)}"
        notice = f"{changed}. It gets new runs, and the old ones are kept."
        if notice not in found.notices:
            found.notices.append(notice)
    if request.run.backtest.in_sample:
        return
    shared = {row.run_no: _shared_rows(db, match, request, row) for row in siblings}
    best = sorted((no for no, rows in shared.items() if rows > request.windows[0].train.stop), key=shared.__getitem__)
    for run_no, days in stored_days(db, best[-3:]).items():
        usable = {
            window.fit_no: min(days[window.fit_no], shared[run_no] - window.forecast.start)
            for window in request.windows
            if window.fit_no in days and window.forecast.start < shared[run_no]
        }
        if sum(usable.values()) > sum(request.done.values()):
            request.done = usable
            found.sources[request.run_id] = run_no, shared[run_no]


def stand_for(db: Transaction, request: RunRequest, run_id: str) -> None:
    """Make the request that of a stored run with the same data and settings."""
    (row,) = db.all(sa.select(t.runs.c.run_no).where(t.runs.c.run_id == run_id))
    request.run_id, request.run_no = run_id, row.run_no
    request.done = stored_days(db, [row.run_no])[row.run_no]


def stored_days(db: Transaction, run_nos: Sequence[int]) -> dict[int, dict[int, int]]:
    """The days of forecasts that are stored, by run_no and fit_no."""
    done: dict[int, dict[int, int]] = {run_no: {} for run_no in run_nos}
    if done:
        query = sa.select(t.fits.c.run_no, t.fits.c.fit_no, t.fits.c.n_days).where(t.fits.c.run_no.in_(done))
        for part in db.batches(query):
            for run_no, fit_no, days in zip(*(column.tolist() for column in part.values()), strict=True):
                done[run_no][fit_no] = days
    return done


def register(db: Transaction, requests: Sequence[RunRequest]) -> list[str]:
    """Survey the requests, and save their data and their new runs. Returns the notices."""
    found = survey(db, requests)
    for match in dict.fromkeys(found.matches.values()):
        datasets.save(db, match)
    for history, own in found.versions.items():
        for version_of_input in own.values():
            inputs.save(db, version_of_input, found.matches[history].dataset_no)
    numbers = dict(zip(found.new, db.numbers(len(found.new)), strict=True))
    rows = [
        {
            "run_no": numbers[run_id],
            "run_id": run_id,
            "dataset_no": found.matches[request.run.history].dataset_no,
            "recipe": request.recipe,
            "fit_keys": request.stored_keys,
            "model": request.run.label,
            "plugin_version": request.plugin_version,
            **request.definition,
            "keep_forecasts": request.run.backtest.keep_forecasts,
            "source": request.run.source.kind,
            "n_fits": len(request.windows),
            "n_days": request.n_days,
            "status": "unfinished",
            "created_at": now(),
            "versions": versions(),
        }
        for run_id, request in found.new.items()
    ]
    db.insert_rows(t.runs, rows)
    for request in requests:
        request.run_no = numbers.get(request.run_id, request.run_no)
        if request.run_id in found.sources:
            _take_over(db, request, *found.sources.pop(request.run_id))

    if known := [request for request in requests if found.new.get(request.run_id) is not request or request.done]:
        _reopen(db, known)
    return found.notices


@cache
def versions() -> str:
    """The releases in use, as JSON. They are recorded with each run and execution, and are no part of an identity."""
    found = {"volbench": __version__, "python": platform.python_version()}
    for package in ("numpy", "scipy", "numba", "arch", "duckdb"):
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            found[package] = "unknown"
    return json.dumps(found)


def _reopen(db: Transaction, requests: Sequence[RunRequest]) -> None:
    """Lengthen the runs that are asked for more days, and give those that failed another try."""
    own = t.runs.c.run_no.in_({request.run_no for request in requests})
    stored = db.all(sa.select(t.runs.c.run_no, t.runs.c.n_days, t.runs.c.fit_keys).where(own))
    planned, keyless = {row.run_no: row.n_days for row in stored}, {r.run_no for r in stored if r.fit_keys is None}
    for request in requests:
        if request.run_no in keyless:  # A run from before format 0003 can now share its fits.
            db.execute(
                sa.update(t.runs).where(t.runs.c.run_no == request.run_no).values(fit_keys=list(request.fit_keys))
            )
    longer: dict[tuple[int, int], list[int]] = {}
    for request in requests:
        if request.n_days > planned[request.run_no]:
            longer.setdefault((request.n_days, len(request.windows)), []).append(request.run_no)
    for (n_days, n_fits), run_nos in sorted(longer.items()):
        db.execute(sa.update(t.runs).where(t.runs.c.run_no.in_(run_nos)).values(n_days=n_days, n_fits=n_fits))
    db.execute(sa.delete(t.failures).where(t.failures.c.run_no.in_(planned)))
    db.execute(sa.update(t.runs).where(own).values(status="unfinished"))
    mark_complete(db, stored_days(db, list(planned)))


def _take_over(db: Transaction, request: RunRequest, source: int, shared_rows: int) -> None:
    last_fit, last_date = max(request.done), request.run.history.dates[shared_rows - 1].item()
    for table in t.OF_FITS:
        columns = [sa.literal(request.run_no) if column.name == "run_no" else column for column in table.c]
        query = sa.select(*columns).where(table.c.run_no == source, table.c.fit_no <= last_fit)
        if "date" in table.c:
            query = query.where(table.c.date <= last_date)
        db.execute(sa.insert(table).from_select(list(table.c), query))
    last = t.fits.c.run_no == request.run_no, t.fits.c.fit_no == last_fit
    once = bool(db.execute(sa.select(t.fits.c.n_standing).where(*last)).scalar_one())
    window = request.windows[last_fit]
    window = replace(window, forecast=window.forecast[: request.done[last_fit]])
    db.execute(sa.update(t.fits).where(*last).values(forecast_rows.counts(request.run, window, once=once)))


def mark_complete(db: Transaction, done: Mapping[int, Mapping[int, int]]) -> None:
    """A run is complete once it has a forecast for every day that any campaign has asked of it."""
    days = sa.case({run_no: sum(fits.values()) for run_no, fits in done.items()}, value=t.runs.c.run_no)
    db.execute(sa.update(t.runs).where(t.runs.c.n_days == days).values(status="complete"))
