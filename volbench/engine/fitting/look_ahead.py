"""Probes a plugin for forecasts or weights that move when only later days do."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from volbench.api.errors import PluginError
from volbench.api.fit import Fit
from volbench.api.inputs import InputKind, InputTable, View
from volbench.api.notes import collect_notes
from volbench.api.plugin import input_names, with_views
from volbench.api.wording import day
from volbench.bases.two_stage import TwoStage
from volbench.engine.fitting.contract import check_tail, covariances_from
from volbench.engine.fitting.mean import mean_path, where
from volbench.engine.plugin_calls import plugin_call
from volbench.engine.run import Run
from volbench.numerics.stages import margin_variances

PROBE_ROWS = 8
# In the window's standard deviations: a rare day, and one beyond any that markets have seen.
_LARGE, _EXTREME = 7, 40
# The assets times the groups of them that move on their own. Each group costs two passes of the filter.
_GROUP_BUDGET = 200
LOOKS_AHEAD = (
    "looks ahead: its forecasts after {} changed when only the rows they are for, or later ones, were altered. Entry t "
    "of filter may use the rows before t alone, and no random draws; keep targets and start-up values in the Fit."
)
READS_AHEAD = (
    "looks ahead: its forecasts after {} changed when only rows of the input {} that were not yet known were altered. "
    "Entry t of filter may use the input's rows before t alone, and row t too only if the input is known ahead."
)


def check_look_ahead(run: Run, fit: Fit, residuals: np.ndarray, train: range) -> None:
    """Refuse a model whose forecasts move when the rows they are for, or later ones, change or are withheld.

    `residuals` are those of the rows `train`. A model with `filter_tail` is probed through that, and one pass of its
    `filter` must give the same.
    """
    rows, last = len(residuals), day(run.history.dates[train[-1]])
    inputs = {name: _continued(run.history.input(name), train) for name in input_names(run.model)}
    longer = np.vstack([residuals, residuals[::-1][:PROBE_ROWS]])

    def given(tables: Mapping[str, InputTable]) -> Run:
        first = train.stop - rows
        model = with_views(run.model, lambda name: View(tables[name], first, first + len(longer)))
        return replace(run, model=model)

    def forecasts(values: np.ndarray, tables: Mapping[str, InputTable] = inputs) -> np.ndarray:
        return covariances_from(given(tables), fit, values, rows)

    run = run.on_rows(train.start, train.stop)
    if name := _input_read_early(partial(forecasts, longer), inputs, train):
        raise PluginError(f"{run.label} {READS_AHEAD.format(last, name)}")
    if not looks_ahead(forecasts, residuals):
        check_tail(given(inputs), fit, longer, rows)
        return
    culprit, model = run.label, given(inputs).model
    if isinstance(model, TwoStage):
        first = model.margin_fits(fit)[0]

        def variances(values: np.ndarray) -> np.ndarray:
            with plugin_call(f"{run.label}: filter"):
                return margin_variances(model.margin_of(0), first, values[:, 0].copy())[rows:]

        if looks_ahead(variances, residuals):
            culprit = f"{run.label}: the margin {model.margin.name}"
    raise PluginError(f"{culprit} {LOOKS_AHEAD.format(last)}")


def check_mean_look_ahead(run: Run, fit: Fit, train: range) -> None:
    """As `check_look_ahead`, for the run's mean, whose `fit` is to the rows `train`."""
    returns, last = run.history.values[train.start : train.stop], day(run.history.dates[train[-1]])
    inputs = {name: _continued(run.history.input(name), train) for name in input_names(run.mean)}
    longer = np.vstack([returns, returns[::-1][:PROBE_ROWS]])

    def forecasts(values: np.ndarray, tables: Mapping[str, InputTable] = inputs) -> np.ndarray:
        mean = with_views(run.mean, lambda name: View(tables[name], train.start, train.start + len(longer)))
        return mean_path(run, mean, fit, values)[len(train) - run.backtest.lags :]

    if name := _input_read_early(partial(forecasts, longer), inputs, train):
        raise PluginError(f"{where(run)} {READS_AHEAD.format(last, name)}")
    if looks_ahead(forecasts, returns):
        raise PluginError(f"{where(run)} {LOOKS_AHEAD.format(last)}")


def _input_read_early(
    forecasts: Callable[[Mapping[str, InputTable]], np.ndarray], inputs: dict[str, InputTable], train: range
) -> str | None:
    for name in inputs:
        if reads_later_rows(lambda table: forecasts(inputs | {name: table}), inputs[name], train):  # noqa: B023
            return name
    return None


def _continued(table: InputTable, train: range) -> InputTable:
    """The input up to the window's end, and then rows made from the window's own, as the probe's residuals are."""
    known = table.filled[: train.stop]
    if known.dtype.kind == "M":
        return table.head(train.stop + PROBE_ROWS + 1)
    return replace(
        table, values=np.concatenate([known, known[train.stop - 1 - np.arange(PROBE_ROWS + 1) % len(train)]])
    )


def reads_later_rows(forecasts: Callable[[InputTable], np.ndarray], table: InputTable, train: range) -> bool:
    """Whether the forecasts for the rows after the window move with rows of the input that were not yet known."""
    with collect_notes():
        expected = forecasts(table)
        for cut in {0, len(expected) // 2, max(len(expected) - 3, 0)}:
            unknown = train.stop + cut + (table.known == "ahead")
            for later in _disturbed(table.kind, table.values[unknown:], table.values[train.start : train.stop]):
                # A filter that such a day breaks has not thereby looked ahead.
                with np.errstate(all="ignore"), suppress(PluginError):
                    got = forecasts(replace(table, values=np.concatenate([table.values[:unknown], later])))
                    if not _same(got[: cut + 1], expected[: cut + 1]):
                        return True
    return False


def _disturbed(kind: InputKind, rows: np.ndarray, window: np.ndarray) -> Iterator[np.ndarray]:
    """Other values of the same kind, larger and smaller. They differ by series, so that ratios move too."""
    if rows.dtype.kind == "M":
        yield from (rows + np.timedelta64(days, "D") for days in (1, 3, 200))
        return
    n = rows.shape[1]
    for size in (2, _EXTREME, 1 / _LARGE):
        factors = size * np.linspace(1, 1.5, n)
        if kind == "covariance":
            loadings = np.sqrt(factors) * (-1) ** np.arange(n)
            yield (rows + window.mean(axis=0)) * np.outer(loadings, loadings) / 2
        elif kind == "ohlc":
            yield (rows + window.std(axis=0) * [1, 2, -2, -1]) * factors[:, None]
        else:
            yield (rows + np.where(window.any(axis=0), np.abs(window).mean(axis=0), 1)) * factors
    if kind == "series":  # A step may read only a sign, or whether a dummy is set.
        yield from (-rows, 0 * rows, 0 * rows + 1)


def _same(got: np.ndarray, expected: np.ndarray) -> bool:
    return np.allclose(got, expected, rtol=1e-9, atol=1e-9 * np.abs(expected[0]).min())


def looks_ahead(forecasts: Callable[[np.ndarray], np.ndarray], residuals: np.ndarray) -> bool:
    """`forecasts` gives, for the residuals with further rows, the forecasts for those rows and for the next.

    The further rows are made from the window's own, so the check is the same whatever data follows it.
    """
    later = residuals[::-1][:PROBE_ROWS]
    with collect_notes():
        expected = forecasts(np.vstack([residuals, later]))

        def moved(cut: int, tail: np.ndarray) -> bool:
            got = forecasts(np.vstack([residuals, later[:cut], tail]))[: cut + 1]
            return not _same(got, expected[: cut + 1])

        deviations = residuals.std(axis=0)
        for cut in (0, len(later) // 2):
            altered = 3 * later[cut:][::-1] * (-1) ** np.arange(later.shape[1]) - deviations
            if moved(cut, altered) or moved(cut, altered[:0]):
                return True
        # The move comes late, so that a peek of several days shows too, and is not the last row, which a loop may skip.
        cut = max(len(later) - 2, 0)
        for move in _rare_days(len(deviations)):
            # A filter that such a day breaks has not thereby looked ahead.
            with np.errstate(all="ignore"), suppress(PluginError):
                if moved(cut, np.vstack([move * deviations, later[cut + 1 :]])):
                    return True
    return False


def _rare_days(n: int) -> Iterator[np.ndarray]:
    """Moves of either sign, in standard deviations: of all assets, and of each alone or, if many, in groups."""
    groups = min(n, max(_GROUP_BUDGET // n, 2))
    for sign in (1, -1):
        yield np.full(n, sign * _LARGE)
        yield np.full(n, sign * _EXTREME)
        for group in range(groups if n > 1 else 0):
            yield sign * _EXTREME * (np.arange(n) % groups == group)


def uses_later_days(answer: Callable[[np.ndarray], np.ndarray], covariances: np.ndarray) -> bool:
    """Whether the daily answers for some forecasts move when later forecasts change or are withheld.

    A later forecast tells of the day's return. An answer that draws on what earlier calls left behind moves too.
    """
    shown = covariances[:PROBE_ROWS]
    if not (cut := len(shown) // 2):
        return False
    scales = np.linspace(2, 5, shown.shape[1])
    factors = np.outer(scales, scales)
    altered = [np.concatenate([shown[:cut], shown[cut:] * by]) for by in (factors, _EXTREME * factors, 1 / factors)]
    expected, *others = (np.asarray(answer(days))[:cut] for days in (shown, *altered, shown[:cut]))
    return not all(np.allclose(got, expected, rtol=1e-9, atol=1e-9 * np.abs(expected).max()) for got in others)
