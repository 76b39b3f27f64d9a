"""Saves finished windows, and gives their refits and forecasts back."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa

from volbench.engine.fitting.records import Refit, Step
from volbench.engine.settings import Window
from volbench.store.file import tables as t
from volbench.store.file.connection import StoreError
from volbench.store.file.transaction import Transaction, storable
from volbench.store.records import codec, forecast_rows
from volbench.store.records.runs import RunRequest, mark_complete, stored_days


def save_steps(db: Transaction, steps: Sequence[tuple[RunRequest, Step]]) -> None:
    """Save each window that is new or has more days than before. Another process may have saved some already."""
    done = stored_days(db, list({request.run_no for request, _ in steps}))
    fresh: dict[tuple[int, int], tuple[RunRequest, Step]] = {}
    for request, step in sorted(steps, key=lambda item: len(item[1].window.forecast)):
        if len(step.window.forecast) > done[request.run_no].get(step.window.fit_no, 0):
            fresh[request.run_no, step.window.fit_no] = request, step

    fits, parameters, assets = [], [], []
    blocks: dict[sa.TableClause, list[dict[str, Any]]] = {table: [] for table in t.FORECASTS}
    lengthened: dict[tuple[Any, ...], list[int]] = {}
    for (run_no, fit_no), (request, step) in sorted(fresh.items()):
        key, refit = {"run_no": run_no, "fit_no": fit_no}, step.refit
        once = forecast_rows.stands(request.run, step)
        counts = forecast_rows.counts(request.run, step.window, once=once)
        if fit_no in done[run_no]:
            changed = counts | {"message": storable(refit.message)}
            lengthened.setdefault((fit_no, *changed.items()), []).append(run_no)
        else:
            fits.append(_fit_row(request, step) | counts)
            if step.window.columns:
                assets.append(key | {"asset_no": np.array(step.window.columns)})
            parameters += [
                key | p._asdict() | {"value": None if math.isnan(p.value) else p.value} for p in refit.parameters
            ]
        done[run_no][fit_no] = len(step.window.forecast)
        for table, block in forecast_rows.blocks(request.run, step, once=once):
            blocks[table].append(key | block)
    for (fit_no, *columns_changed), numbers in lengthened.items():
        for table in t.FORECASTS:
            db.execute(sa.delete(table).where(table.c.run_no.in_(numbers), table.c.fit_no == fit_no))
        update = sa.update(t.fits).where(t.fits.c.run_no.in_(numbers), t.fits.c.fit_no == fit_no)
        db.execute(update.values(dict(columns_changed)))
    db.insert_rows(t.fits, fits)
    db.insert(t.fit_assets, assets)
    db.insert_rows(t.parameters, parameters)
    for table, found in blocks.items():
        db.insert(table, found)
    mark_complete(db, done)


def _training_days(request: RunRequest, window: Window) -> dict[str, Any]:
    dates = request.run.history.dates
    return {"train_start": dates[window.train[0]].item(), "train_end": dates[window.train[-1]].item()}


def _fit_row(request: RunRequest, step: Step) -> dict[str, Any]:
    return {
        "run_no": request.run_no,
        **{name: getattr(step.refit, name) for name in codec.COLUMNS},
        **_training_days(request, step.window),
        "n_assets": step.window.columns and len(step.window.columns),
        "n_named": len(step.refit.parameters),
        "structural": step.forecasts.transmission is not None,
        "payload": codec.encode(step.refit.fit, step.refit.mean, step.refit.law, step.refit.components),
    }


def save_failure(db: Transaction, request: RunRequest, window: Window, message: str) -> None:
    """Record the window at which a run failed."""
    db.execute(sa.delete(t.failures).where(t.failures.c.run_no == request.run_no))
    row = {"run_no": request.run_no, "fit_no": window.fit_no, "message": message}
    db.insert_rows(t.failures, [row | _training_days(request, window)])
    unfinished = sa.update(t.runs).where(t.runs.c.run_no == request.run_no, t.runs.c.status != "complete")
    db.execute(unfinished.values(status="failed"))


def load_refit(db: Transaction, request: RunRequest, fit_no: int) -> Refit:
    """One stored refit. Its named parameters stay in the store."""
    return codec.refit(_refit_rows(db, request, range(fit_no, fit_no + 1))[0])


def _refit_rows(db: Transaction, request: RunRequest, fit_nos: range) -> list[dict[str, Any]]:
    wanted = t.fits.c.run_no == request.run_no, t.fits.c.fit_no.between(fit_nos[0], fit_nos[-1])
    columns = (t.fits.c[name] for name in (*codec.COLUMNS, "payload", "n_standing"))
    rows = [row._asdict() for row in db.all(sa.select(*columns).where(*wanted).order_by(t.fits.c.fit_no))]
    if len(rows) != len(fit_nos):
        raise damaged(f"fits of {request.run.label}")
    return rows


def load_run(db: Transaction, request: RunRequest, forecasts: bool = True) -> codec.StoredForecasts:
    """The refits and, with `forecasts`, the days of the request, though the run may since have been extended.

    A ragged run's forecasts are made again from its refits, since its shock laws also need assets that have left.
    """
    history, refits = request.run.history, _refit_rows(db, request, range(len(request.windows)))
    if history.gaps is not None or not (forecasts and request.run.backtest.keep_forecasts):
        return codec.StoredForecasts(refits)
    dates, n = history.dates[-request.n_days :], len(history.assets)
    # Each day has a triangle of its own, but for the later days of a fit whose matrix stands.
    lengths = [len(window.forecast) for window in request.windows]
    fresh, firsts = np.repeat([not row["n_standing"] for row in refits], lengths), np.cumsum([0, *lengths[:-1]])
    fresh[firsts] = True
    of_day = np.cumsum(fresh) - 1
    means, triangles = np.full((len(dates), n), np.nan), np.full((fresh.sum(), n * (n + 1) // 2), np.nan)

    def fill(target: np.ndarray, rows: np.ndarray, keys: np.ndarray, key: Any, place: Any, value: Any) -> None:
        query = sa.select(key.label("key"), place.label("place"), value.label("value"))
        for part in db.batches(query.where(key.table.c.run_no == request.run_no)):
            kept = part["key"] <= keys[-1]
            target[rows[np.searchsorted(keys, part["key"][kept])], part["place"][kept]] = part["value"][kept]

    daily, standing = t.covariances.c, t.standing_covariances.c
    fill(means, np.arange(len(dates)), dates, t.means.c.date, t.means.c.asset_no, t.means.c.mean)
    fill(triangles, of_day, dates, daily.date, _place(daily), daily.value)
    if any(row["n_standing"] for row in refits):
        fill(triangles, of_day[firsts], np.arange(len(refits)), standing.fit_no, _place(standing), standing.value)
    if np.isnan(means).any() or (request.run.source.has_covariances and np.isnan(triangles).any()):
        raise damaged(f"forecasts of {request.run.label}")
    return codec.StoredForecasts(refits, means, triangles, of_day)


def _place(columns: Any) -> Any:
    """That of the entry i, j in a lower triangle."""
    return (columns.j * (columns.j + 1)).op(">>")(1) + columns.i


def load_shared(db: Transaction, requests: Sequence[RunRequest]) -> list[codec.Shared]:
    """For each request, the fits that other runs have made of the same model to the windows that it lacks.

    A carried refit is left out, since it was fitted to an earlier window.
    """
    r, f = t.runs.c, t.fits.c
    holders: dict[tuple[int, str], list[tuple[int, int]]] = {}
    datasets = {}
    for run_no, dataset_no, keys in db.all(sa.select(r.run_no, r.dataset_no, r.fit_keys).order_by(r.run_no)):
        datasets[run_no] = dataset_no
        for stage, key in enumerate(keys or ()):
            holders.setdefault((dataset_no, key), []).append((run_no, stage))
    refits: dict[tuple[int, int], Sequence[sa.Row]] = {}
    found: list[codec.Shared] = []
    for request in requests:
        shared: codec.Shared = {}
        found.append(shared)
        lacking = {window.fit_no for window in request.windows} - request.done.keys()
        for own, key in enumerate(request.stored_keys):
            left = set(lacking)
            for run_no, stage in holders.get((datasets[request.run_no], key), ()):
                if run_no == request.run_no or not left:
                    continue
                if (place := (run_no, min(left))) not in refits:
                    wanted = f.run_no == run_no, f.fit_no >= min(left), f.status != "carried"
                    refits[place] = db.all(sa.select(f.fit_no, f.payload, f.seconds).where(*wanted))
                for fit_no, payload, seconds in refits[place]:
                    if fit_no in left:
                        shared.setdefault(fit_no, {})[own] = codec.StoredFit(payload, stage, seconds)
                        left.remove(fit_no)
    return found


def damaged(what: str) -> StoreError:
    return StoreError(
        f"the store lacks {what} that it should hold. Run `volbench store verify`; "
        "`volbench store delete` removes a damaged campaign, which can then be run afresh."
    )
