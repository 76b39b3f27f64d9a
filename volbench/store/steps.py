"""Saves finished windows, and gives their refits and forecasts back."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa

from volbench.engine.records import Refit, Step
from volbench.engine.settings import Window
from volbench.numerics.outside import risk_only
from volbench.store import codec
from volbench.store import tables as t
from volbench.store.connection import StoreError
from volbench.store.runs import RunRequest, mark_complete, stored_days
from volbench.store.transaction import Transaction, storable


def save_steps(db: Transaction, steps: Sequence[tuple[RunRequest, Step]]) -> None:
    """Save each window that is new or has more days than before. Another process may have saved some already."""
    done = stored_days(db, list({request.run_no for request, _ in steps}))
    fresh: dict[tuple[int, int], tuple[RunRequest, Step]] = {}
    for request, step in sorted(steps, key=lambda item: len(item[1].window.forecast)):
        if len(step.window.forecast) > done[request.run_no].get(step.window.fit_no, 0):
            fresh[request.run_no, step.window.fit_no] = request, step

    fits, parameters = [], []
    blocks: dict[sa.TableClause, list[dict[str, Any]]] = {table: [] for table in t.FORECASTS}
    lengthened: dict[tuple[int, int, str], list[int]] = {}
    for (run_no, fit_no), (request, step) in sorted(fresh.items()):
        key, refit = {"run_no": run_no, "fit_no": fit_no}, step.refit
        if fit_no in done[run_no]:
            lengthened.setdefault((fit_no, len(step.window.forecast), refit.message), []).append(run_no)
        else:
            fits.append(_fit_row(request, step))
            parameters += [
                key | p._asdict() | {"value": None if math.isnan(p.value) else p.value} for p in refit.parameters
            ]
        done[run_no][fit_no] = len(step.window.forecast)
        for table, block in _forecast_blocks(request, step).items():
            blocks[table].append(key | block)
    for (fit_no, days, message), numbers in lengthened.items():
        for table in t.FORECASTS:
            db.execute(sa.delete(table).where(table.c.run_no.in_(numbers), table.c.fit_no == fit_no))
        update = sa.update(t.fits).where(t.fits.c.run_no.in_(numbers), t.fits.c.fit_no == fit_no)
        db.execute(update.values(n_days=days, message=storable(message)))
    db.insert_rows(t.fits, fits)
    db.insert_rows(t.parameters, parameters)
    for table, found in blocks.items():
        db.insert(table, found)
    mark_complete(db, done)


def _training_days(request: RunRequest, window: Window) -> dict[str, Any]:
    dates = request.run.sample.dates
    return {"train_start": dates[window.train[0]].item(), "train_end": dates[window.train[-1]].item()}


def _fit_row(request: RunRequest, step: Step) -> dict[str, Any]:
    return {
        "run_no": request.run_no,
        **{name: getattr(step.refit, name) for name in codec.COLUMNS},
        **_training_days(request, step.window),
        "n_days": len(step.window.forecast),
        "n_named": len(step.refit.parameters),
        "structural": step.forecasts.transmission is not None,
        "payload": codec.encode(step.refit.fit, step.refit.mean_coefficients, step.refit.law, step.refit.components),
    }


def _forecast_blocks(request: RunRequest, step: Step) -> dict[sa.TableClause, dict[str, Any]]:
    dates, rows, forecasts = request.run.sample.dates, step.window.forecast, step.forecasts
    date = dates[rows.start : rows.stop, None]
    origin = dates[-1] if request.run.backtest.in_sample else dates[rows.start - 1 : rows.stop - 1, None]
    assets = np.arange(forecasts.means.shape[1])
    i, j = np.nonzero(assets[:, None] <= assets)
    variance = forecasts.covariances[:, assets, assets]
    blocks = {
        t.means: {"date": date, "origin": origin, "asset_no": assets, "mean": forecasts.means, "variance": variance},
        t.covariances: {"date": date, "i": i, "j": j, "value": forecasts.covariances[:, i, j]},
    }
    if risk_only(request.run.model):
        del blocks[t.covariances]
    if forecasts.transmission is not None:
        value = np.asarray(forecasts.transmission, dtype=float)
        blocks[t.transmission] = {"date": date[:, None], "i": assets[:, None], "j": assets, "value": value}
    return blocks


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
    query = (
        sa.select(*(t.fits.c[name] for name in (*codec.COLUMNS, "payload"))).where(*wanted).order_by(t.fits.c.fit_no)
    )
    rows = [row._asdict() for row in db.all(query)]
    if len(rows) != len(fit_nos):
        raise damaged(f"fits of {request.run.label}")
    return rows


def load_run(db: Transaction, request: RunRequest) -> codec.StoredForecasts:
    """The refits and the days of the request, though the run may since have been extended."""
    sample = request.run.sample
    dates, n = sample.dates[-request.n_days :], len(sample.assets)
    means, triangles = np.full((len(dates), n), np.nan), np.full((len(dates), n * (n + 1) // 2), np.nan)
    c = t.covariances.c
    for target, table, place, value in (
        (means, t.means, t.means.c.asset_no, t.means.c.mean),
        (triangles, t.covariances, (c.j * (c.j + 1)).op(">>")(1) + c.i, c.value),
    ):
        query = sa.select(table.c.date, place.label("place"), value.label("value"))
        for part in db.batches(query.where(table.c.run_no == request.run_no)):
            kept = part["date"] <= dates[-1]
            target[np.searchsorted(dates, part["date"][kept]), part["place"][kept]] = part["value"][kept]
        if np.isnan(target).any() and not (target is triangles and risk_only(request.run.model)):
            raise damaged(f"forecasts of {request.run.label}")
    return codec.StoredForecasts(_refit_rows(db, request, range(len(request.windows))), means, triangles)


def damaged(what: str) -> StoreError:
    return StoreError(
        f"the store lacks {what} that it should hold. Run `volbench store verify`; "
        "`volbench store delete` removes a damaged campaign, which can then be run afresh."
    )
