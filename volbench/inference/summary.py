"""A fit laid out for reading, and as one long table for programs."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from volbench.api.errors import printable
from volbench.api.periods import period_of
from volbench.api.wording import day
from volbench.inference.statistics import FitStatistics
from volbench.report.tables.cells import Cell, TextTable, p_text
from volbench.report.tables.plain_text import WIDTH, ColumnLayout, table_lines

_COLUMNS = ["section", "name", "asset_i", "asset_j", "value", "std_error", "df", "p_value", "note"]
_MOST_ROWS = 400
_END_ROWS = 9  # What a longer table keeps of each end.
_MOST_COLUMNS = 8


def long_table(result: FitStatistics) -> pd.DataFrame:
    """One number a row. A matrix entry names its assets in asset_i and asset_j, each pair once."""
    overall = [
        ("loglik", result.loglik, result.label),
        ("aic", result.aic, None),
        ("bic", result.bic, None),
        ("n_obs", result.n_obs, span(result)),
        ("n_params", result.n_params, None),
        ("n_moments", result.n_moments, None),
        ("converged", result.converged, ": ".join(filter(None, [result.status, result.message]))),
    ]
    forecast, mean = result.forecast, result.mean_parameters
    by_term = np.arange(len(mean)).reshape(len(forecast), len(mean) // len(forecast)).T.ravel()
    assets = forecast.columns.to_numpy()
    i, j = np.triu_indices(len(assets))
    sections = {
        "fit": pd.DataFrame(overall, columns=["name", "value", "note"]),
        "parameter": result.parameters.reset_index(),
        "persistence": pd.DataFrame({"name": result.persistence.index, "value": result.persistence.to_numpy()}),
        "mean": mean.iloc[by_term].reset_index(names=["asset_i", "name"]),
        "test": result.tests.reset_index(names="name").rename(columns={"statistic": "value"}),
        "forecast": pd.DataFrame(
            {"name": "covariance", "asset_i": assets[i], "asset_j": assets[j], "value": forecast.to_numpy()[i, j]}
        ),
    }
    return in_long_form(sections)


def in_long_form(sections: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """These tables under one another, each with the long table's columns."""
    kinds = dict.fromkeys(_COLUMNS, "string") | {"value": float, "std_error": float, "df": "Int64", "p_value": float}
    parts = [part.assign(section=name).reindex(columns=_COLUMNS).astype(kinds) for name, part in sections.items()]
    return pd.concat(parts, ignore_index=True)


def summary(result: FitStatistics, density: str) -> str:
    forecast = result.forecast
    assets = f"{len(forecast)} assets" if len(forecast) > 1 else "1 asset"
    days = f"{result.n_obs} {period_of(result.residuals.index.to_numpy())}s"
    steps = f" after {result.fit.iterations} iterations" if result.fit.iterations else ""
    status = {"converged": "converged", "boundary": "converged on a boundary", "not-converged": "NOT CONVERGED"}
    status["given"] = "given values"
    overall = [
        ["Model", printable(result.label)],
        [
            "Data",
            f"{assets}, {days}, {span(result)}; mean {result.mean}",
        ],
        ["Status", status[result.status] + steps],
        *(["", line] for part in result.message.split(" | ") for line in textwrap.wrap(printable(part), WIDTH - 16)),
        ["Log-likelihood", f"{result.loglik:.2f} ({density})"],
        ["AIC, BIC", f"{result.aic:.2f}, {result.bic:.2f} ({result.n_params + result.n_moments} estimated numbers)"],
    ]
    parameters = result.parameters
    if parameters[["std_error", "note"]].isna().all(axis=None):
        parameters = parameters[["value"]]
    if len(forecast) > _MOST_COLUMNS:
        forecast = pd.DataFrame({"variance": np.diag(forecast)}, forecast.index)
    layout = ColumnLayout([False, False]).measure(zip(*overall, strict=True))
    blocks = [
        "\n".join(line for row in overall for line in layout.lines(row)),
        _frame_text("Mean", named_mean(result).dropna(axis=1, how="all")),
        _frame_text("Parameter", parameters),
        _frame_text("Persistence", result.persistence.to_frame("value"), digits=6),
        _frame_text("Test", result.tests),
        _frame_text(
            "Tomorrow's covariance" if forecast.shape[1] == len(forecast) else "Tomorrow", forecast, matrix=True
        ),
    ]
    return "\n\n".join(filter(None, blocks))


def named_mean(result: FitStatistics) -> pd.DataFrame:
    """The mean's coefficients under names such as constant[WTI], or Brent(-1)[WTI] in WTI's equation."""
    table = result.mean_parameters
    return table.set_axis([f"{term}[{asset}]" for asset, term in table.index])


def span(result: FitStatistics) -> str:
    return " to ".join(day(date) for date in result.residuals.index[[0, -1]].to_numpy(dtype="datetime64[us]"))


def _frame_text(title: str, frame: pd.DataFrame, *, digits: int = 5, matrix: bool = False) -> str:
    """A frame of numbers. Its column "note" becomes footnotes, since many rows share one."""
    if frame.empty:
        return ""
    shown = frame if len(frame) <= _MOST_ROWS else frame.iloc[np.r_[:_END_ROWS, -_END_ROWS:0]]
    notes = [] if matrix or "note" not in shown else [n if isinstance(n, str) else "" for n in shown["note"]]
    numbers = shown.drop(columns="note") if notes else shown
    marks = {note: f"[{count}]" for count, note in enumerate(dict.fromkeys(filter(None, notes)), 1)}
    rows = []
    for place, (name, *values) in enumerate(numbers.itertuples()):
        cells = [_number(v, "" if matrix else column, digits) for v, column in zip(values, numbers, strict=True)]
        rows.append(list(map(Cell, [name, *cells, marks.get(notes[place], "") if notes else ""])))
    lines = list(table_lines(TextTable("", [title, *numbers.columns, ""], rows), ruled=False))
    if len(frame) > len(shown):
        lines.insert(1 + _END_ROWS, f"... {len(frame) - len(shown)} more rows, in --format csv or to_frame()")
    lines += [
        textwrap.fill(f"{mark} {printable(note)}", WIDTH, subsequent_indent="    ") for note, mark in marks.items()
    ]
    return "\n".join(lines)


def _number(value: Any, column: str, digits: int) -> str:
    if pd.isna(value):
        return ""
    if column == "p_value":
        return p_text(value)
    return format(value, {"df": "d", "t_ratio": ".2f", "statistic": ".2f"}.get(column, f".{digits}g"))
