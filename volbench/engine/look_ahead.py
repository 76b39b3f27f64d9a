"""Probes a plugin for forecasts or weights that move when only later days do."""

from collections.abc import Callable

import numpy as np

from volbench.api.errors import PluginError
from volbench.api.fit import Fit
from volbench.api.notes import collect_notes
from volbench.api.wording import day
from volbench.engine.contract import check_tail, covariances_from
from volbench.engine.records import Run
from volbench.numerics.first_stage import margin_variances
from volbench.numerics.outside import digests
from volbench.numerics.two_stage import TwoStage

PROBE_ROWS = 8
LOOKS_AHEAD = (
    "looks ahead: its forecasts after {} changed when only the rows they are for, or later ones, were altered. Entry t "
    "of filter may use the rows before t alone, and no random draws; keep targets and start-up values in the Fit."
)


def check_look_ahead(run: Run, fit: Fit, residuals: np.ndarray, last_row: int) -> None:
    """Refuse a model whose forecasts move when the rows they are for, or later ones, change or are withheld.

    A model with `filter_tail` is probed through that, and one pass of its `filter` must give the same.
    """
    model, rows = run.model, len(residuals)
    # Forecasts made elsewhere end with the data.
    probed = min(len(run.sample.dates) - last_row - 2, PROBE_ROWS) if digests(model) else PROBE_ROWS
    if not looks_ahead(lambda values: covariances_from(run, fit, values, rows), residuals, probed):
        check_tail(run, fit, np.vstack([residuals, residuals[::-1][:probed]]), rows)
        return
    culprit = run.label
    if isinstance(model, TwoStage):
        first = model.margin_fits(fit)[0]
        if looks_ahead(lambda values: margin_variances(model.margin, first, values[:, 0].copy())[rows:], residuals):
            culprit = f"{run.label}: the margin {model.margin.name}"
    raise PluginError(f"{culprit} {LOOKS_AHEAD.format(day(run.sample.dates[last_row]))}")


def looks_ahead(forecasts: Callable[[np.ndarray], np.ndarray], residuals: np.ndarray, rows: int = PROBE_ROWS) -> bool:
    """`forecasts` gives, for the residuals with further rows, the forecasts for those rows and for the next.

    The further rows are made from the window's own, so the check is the same whatever data follows it.
    """
    later = residuals[::-1][:rows]
    with collect_notes():
        expected = forecasts(np.vstack([residuals, later]))
        for cut in (0, len(later) // 2):
            altered = 3 * later[cut:][::-1] * (-1) ** np.arange(later.shape[1]) - residuals.std(axis=0)
            for tail in (altered, altered[:0]):
                got = forecasts(np.vstack([residuals, later[:cut], tail]))[: cut + 1]
                if not np.allclose(got, expected[: cut + 1], rtol=1e-9, atol=1e-9 * np.abs(expected[0]).min()):
                    return True
    return False


def uses_later_days(answer: Callable[[np.ndarray], np.ndarray], covariances: np.ndarray) -> bool:
    """Whether the daily answers for some forecasts move when later forecasts change or are withheld.

    A later forecast tells of the day's return. An answer that draws on what earlier calls left behind moves too.
    """
    shown = covariances[:PROBE_ROWS]
    if not (cut := len(shown) // 2):
        return False
    scales = np.linspace(2, 5, shown.shape[1])
    altered = np.concatenate([shown[:cut], shown[cut:] * np.outer(scales, scales)])
    expected, *others = (np.asarray(answer(days))[:cut] for days in (shown, altered, shown[:cut]))
    return not all(np.allclose(got, expected, rtol=1e-9, atol=1e-9 * np.abs(expected).max()) for got in others)
