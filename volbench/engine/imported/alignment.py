"""Lines up forecasts made elsewhere with a run's days, and refuses or names whatever does not fit."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from volbench import numerics
from volbench.api.capabilities import can
from volbench.api.errors import InputError, PluginError, unknown
from volbench.api.members import with_members
from volbench.api.model import Model
from volbench.api.plugin import part
from volbench.api.shocks import Shocks
from volbench.api.wording import count, day, listing
from volbench.bases.outside import AlignedCovariances, AlignedRisk, DatedCovariances, DatedRisk, Outside
from volbench.engine.history import History
from volbench.engine.imported import plausibility
from volbench.engine.imported.risk_series import as_quantiles
from volbench.engine.plugin_calls import plugin_call
from volbench.engine.settings import Backtest, refit_rows

Warn = Callable[[str], None]
# The share of a window that may lack forecasts, as while a recursion starts, before a law is misled by the stand-ins.
_FEW_GAPS = 0.05


@dataclass(frozen=True)
class Surroundings:
    """What a campaign has that such forecasts refer to: the folder of its file, its portfolios and its levels.

    `portfolios` has the weights of each, or None if they are not fixed. `files` gathers the files that are read.
    """

    folder: Path = Path()
    portfolios: Mapping[str, Sequence[float] | None] = field(default_factory=dict)
    levels: Sequence[float] = ()
    files: list[str] = field(default_factory=list)


def with_forecasts(model: Model, history: History, backtest: Backtest, label: str, around: Surroundings) -> Model:
    """The model with its outside forecasts, and those of its members, read and checked."""

    def warn(text: str) -> None:
        logging.getLogger("volbench").warning("%s: %s", label, text)

    def attach(source: Outside) -> Outside:
        if backtest.in_sample:
            raise InputError("its forecasts were made elsewhere, so there is nothing to fit. Race it out of sample.")
        first = refit_rows(history.dates, backtest).start
        with plugin_call(f"{label}: read", let_through=InputError):
            given = source.for_assets(history.assets).read(around.folder)
            around.files.extend(str(Path(file).resolve()) for file in source.source_files(around.folder))
            aligned: AlignedCovariances | AlignedRisk
            if isinstance(given, DatedCovariances):
                aligned = _covariances(given, source, history, backtest, warn)
            elif not isinstance(given, DatedRisk):
                raise PluginError(f"{label}: read must return a volbench.DatedCovariances or a volbench.DatedRisk.")
            elif source is not model or source.shocks != "normal":
                raise InputError("a VaR series has no covariances to combine, and takes no shocks. Run it as it is.")
            else:
                aligned = _risk(given, source, history, first, around, warn)
        if (law := part(model.shocks, Shocks)).uses_window and (can(law, "fit") or can(law, "law")):
            _require_window(aligned.values, history, backtest, model.shocks, warn)
        return source._replaced(aligned=aligned)

    try:
        return with_members(model, Outside, attach)
    except InputError as error:
        raise InputError(f"model {label}: {error}") from None


def _require_window(values: np.ndarray, history: History, backtest: Backtest, law: str, warn: Warn) -> None:
    """A law that learns from the window would take the errors of a constant covariance for those of the forecasts."""
    first = refit_rows(history.dates, backtest).start
    rows = np.arange(backtest.lags + (first - backtest.window) * (backtest.scheme != "expanding"), first)
    if not (gaps := rows[np.isnan(values[rows]).all(axis=1)]).size:
        return
    text = f"{count(len(gaps), 'day')} of the first window have no forecast"
    if len(gaps) > _FEW_GAPS * len(rows):
        raise InputError(
            f"{text}, and the law {law} learns from those days. Supply them, begin the data with "
            f'start = {day(history.dates[gaps[-1] + 1])}, or set shocks = "normal".'
        )
    warn(f"{text}, so the law {law} learns from the window's second moment there.")


def _stated(source: Outside, warn: Warn) -> plausibility.Stated:
    given = source.model_dump(include={"scale", "shift"}, exclude_unset=True)
    return plausibility.Stated(given.get("scale"), given.get("shift"), "{} = {:g}".format, warn)


def _covariances(
    given: DatedCovariances, source: Outside, history: History, backtest: Backtest, warn: Warn
) -> AlignedCovariances:
    first = refit_rows(history.dates, backtest).start
    n, matrices = len(history.assets), np.asarray(given.covariances, dtype=float)
    if matrices.shape != (len(given.dates), n, n):
        raise ValueError(f"the covariances have the shape {matrices.shape}, not {(len(given.dates), n, n)}")
    table, entries = (
        _on_rows(given.dates, matrices.reshape(len(matrices), -1), source, history, warn),
        numerics.Entries.lower(n),
    )
    early = _fill_absent(table.reshape(-1, n, n), history, backtest)
    _require_days(table, history, first, [f"{a} with {b}" for a in history.assets for b in history.assets])
    rows = np.flatnonzero(~np.isnan(table[:, 0]))
    matrices = table[rows].reshape(-1, n, n)
    if (bad := rows[~np.isfinite(numerics.gaussian_terms(matrices, np.zeros((len(rows), n)))[0])]).size:
        raise InputError(
            f"the matrix is not symmetric and positive definite on {_days(history, bad)}. Mend it at its source: "
            "check that it holds covariances, and was saved with enough digits."
        )
    table[early.reshape(table.shape)] = np.nan
    path, always = entries.pack(table.reshape(-1, n, n)), history.eligible([backtest])[first:].all(axis=0)
    variances, returns = path[first:-1, entries.diagonal][:, always], history.values[first:, always]
    if always.any():
        assets = history.names(np.flatnonzero(always))
        plausibility.check_variances(variances, returns, history.dates[first:], assets, _stated(source, warn))
    return AlignedCovariances(path, history.assets)


def _fill_absent(matrices: np.ndarray, history: History, backtest: Backtest) -> np.ndarray:
    """Ragged data needs no forecast of an asset that is out. Stand-ins, never scored, keep such a day's matrix whole.

    Returns the mask of those from before an asset's first forecast, from which no shock law should learn.
    """
    if history.gaps is None:
        return np.zeros(matrices.shape, dtype=bool)
    needed, first = history.eligible([backtest]), refit_rows(history.dates, backtest).start
    needed[:first] = False
    missing = np.isnan(np.einsum("tii->ti", matrices))
    absent = missing & ~np.vstack([needed, needed[-1:]]) & ~missing.all(axis=1, keepdims=True)
    matrices[absent[:, :, None] | absent[:, None, :]] = 0
    for asset in np.flatnonzero(absent.any(axis=0)):
        given = np.flatnonzero(~missing[:, asset])
        rows = np.flatnonzero(absent[:, asset])
        last = given[np.searchsorted(given, rows) - 1] if given.size else None
        matrices[rows, asset, asset] = 1.0 if last is None else matrices[last, asset, asset]
    early = absent & ~np.logical_or.accumulate(~missing)
    return early[:, :, None] | early[:, None, :]


def _risk(
    given: DatedRisk, source: Outside, history: History, first: int, around: Surroundings, warn: Warn
) -> AlignedRisk:
    held = around.portfolios
    if given.portfolio not in held:
        raise InputError(unknown("portfolio", given.portfolio, held))
    if (weights := held[given.portfolio]) is None:
        raise InputError(f"the weights of {given.portfolio} are not fixed, and a VaR series has none. Give fixed ones.")
    if given.level not in around.levels:
        raise InputError(f"the level {given.level:g} is not among the campaign's, {listing(around.levels)}. Add it.")
    columns = {"VaR": given.var} | ({} if given.es is None else {"ES": given.es})
    table = _on_rows(given.dates, np.column_stack(list(columns.values())), source, history, warn)
    _require_days(table, history, first, list(columns))
    returns, dates = history.values[first:] @ weights, history.dates[first:]
    table = as_quantiles(table, slice(first, -1), returns, dates, given.level, _stated(source, warn))
    return AlignedRisk(table, given.portfolio, given.level, np.array(weights))


def _on_rows(dates: np.ndarray, values: np.ndarray, source: Outside, history: History, warn: Warn) -> np.ndarray:
    """`values` with a row for each of the history's, and one for the first date after those."""
    dates, own = np.asarray(dates, dtype=history.dates.dtype), history.dates
    distinct, times = np.unique(dates, return_counts=True)
    if (times > 1).any():
        raise InputError(f"there are two forecasts for {day(distinct[times.argmax()])}. Keep one.")
    calendar = np.concatenate([distinct[distinct < own[0]], own, distinct[distinct > own[-1]]])
    known = np.isin(dates, calendar)
    if len(strays := np.sort(dates[~known])):
        lacked = f"{count(len(strays), 'date')} that the data lack: {listing(map(day, strays), 3)}"
        # Friday's forecast for one day has seen most of the week's return.
        if 0 < np.isin(dates, own).sum() < len(strays):
            raise InputError(
                f"most forecasts are for {lacked}. They seem to be for shorter periods than the returns. Give one "
                "forecast for each of the data's rows, made before its period began."
            )
        warn(f"left out the forecasts of {lacked}.")
    rows = np.searchsorted(calendar, dates) - np.searchsorted(calendar, own[0]) + source.shift
    known &= (rows >= 0) & (rows <= len(own))
    table = np.full((len(own) + 1, values.shape[1]), np.nan)
    table[rows[known]] = source.scale * values[known]
    return table


def _require_days(table: np.ndarray, history: History, first: int, titles: Sequence[str]) -> None:
    gaps = np.isnan(table)
    if (torn := np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1))).size:
        what = titles[gaps[torn[0]].argmax()]
        raise InputError(f"the forecast is incomplete on {_days(history, torn)}. The first lacks {what}: supply it.")
    have, missing = np.flatnonzero(~gaps[:-1, 0]), first + np.flatnonzero(gaps[first:-1, 0])
    if not have.size:
        span = f"{day(history.dates[0])} to {day(history.dates[-1])}"
        raise InputError(f"no forecast has one of the data's dates, {span}. Check the dates, and their times of day.")
    if missing.size:
        ways = [f"set first_forecast = {day(history.dates[have[0]])}"] if missing[0] < have[0] else []
        ways += [f"end the data at {day(history.dates[have[-1]])} with end"] if missing[-1] > have[-1] else []
        if ((missing > have[0]) & (missing < have[-1])).any():
            ways.append("leave the days between out of the data with exclude_dates")
        hint = " If each is dated by the day on which it was made, set shift = 1." * int(have[-1] == len(table) - 3)
        raise InputError(
            f"there is no forecast for {_days(history, missing)}. Supply them, or {' and '.join(ways)}.{hint}"
        )


def _days(history: History, rows: np.ndarray) -> str:
    return f"{count(len(rows), 'day')}: {listing(map(history.day, rows), 3)}"
