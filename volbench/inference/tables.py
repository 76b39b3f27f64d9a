"""Fits as the tables of a paper."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from math import nan
from typing import Any

import pandas as pd

from volbench.api.periods import period_of
from volbench.api.wording import day
from volbench.inference.headings import by_position, headings, positional, require_fits
from volbench.inference.hypotheses.row import HypothesisTest
from volbench.inference.impulse import Impulse
from volbench.inference.statistics import FitStatistics
from volbench.inference.summary import named_mean, span
from volbench.report.tables.cells import STARS, Cell, TextTable, number, p_number

_SHOWN_STEPS = (1, 5, 20)
_UNFINISHED = {"not-converged": "NOT CONVERGED"}
_STARRED = (
    f"For the mean, {STARS} The other estimates have no stars, since their classical t-ratios reject a true zero too "
    "often."
)


def estimates(results: Sequence[FitStatistics]) -> TextTable:
    """A column for each fit: estimates over their standard errors, and then the criteria."""
    rows: list[list[Cell]] = []
    rules, parameters = [], _shared(results, lambda result: result.parameters)
    unstarred = [frame.assign(p_value=float("nan")) for frame in parameters]
    for frames in (_shared(results, named_mean), unstarred):
        rows += _two_rows_each(frames, "value", 4, lambda r: number(r["std_error"], around="()"))
        rules.append(len(rows))
    for title, key, places in (("Log-likelihood", "loglik", 2), ("AIC", "aic", 2), ("BIC", "bic", 2)):
        rows.append([Cell(title), *(number(getattr(result, key), places) for result in results)])
    rows.append([Cell("Estimated numbers"), *(number(r.n_params + r.n_moments, 0) for r in results)])
    rows.append([Cell("Observations"), *(number(result.n_obs, 0) for result in results)])
    states = [
        f"({k}) {'; '.join(filter(None, [_UNFINISHED.get(result.status), result.message]))}."
        for k, result in enumerate(results, 1)
        if result.message or not result.converged
    ]
    samples = dict[str, list[str]]()
    for k, result in enumerate(results, 1):
        samples.setdefault(f"{span(result)}, mean {result.mean}", []).append(f"({k})")
    listed = [f"{', '.join(marks)} {sample}" for sample, marks in samples.items()] if len(samples) > 1 else samples
    opening = f"Sample: {'; '.join(listed)}."
    if any(not row[0].text for row in rows):  # A row of standard errors has no name.
        opening += f" Robust standard errors in parentheses. {_STARRED}"
    notes = [_key(results), opening, *states, *_remarks(parameters, _wants_remark)]
    return TextTable("Estimates", _headers(results), rows, notes=notes, rules=rules)


def diagnostics(results: Sequence[FitStatistics]) -> TextTable:
    """A column for each fit: its tests over their p-values, and its persistence."""
    tests, persistences = _shared(results, lambda r: r.tests), _shared(results, lambda r: r.persistence)
    rows = _two_rows_each(tests, "statistic", 2, lambda r: p_number(r["p_value"], "[]"))
    rules = [len(rows)]
    for name in _merged(own.index for own in persistences):
        rows.append([Cell(f"Persistence: {name}"), *(number(own.get(name, nan)) for own in persistences)])
    notes = [_key(results), *_remarks(tests, lambda frame: frame["p_value"].isna())]
    if rules[0]:
        notes.insert(1, f"p-values in brackets. {STARS}")
    return TextTable("Diagnostics", _headers(results), rows, notes=notes, rules=rules)


def restriction_table(label: str, walds: Sequence[HypothesisTest], ratios: Sequence[HypothesisTest]) -> TextTable:
    """The tests that the user asked for. Like t-ratios, the Wald tests get no stars."""
    rows, places = [], dict[str, list[str]]()
    for k, test in enumerate([*walds, *ratios], 1):
        statistic, df, p_value = (nan if x is None else x for x in (test.statistic, test.df, test.p_value))
        starred = number(statistic, 2, p_value if test in ratios else nan)
        rows.append([Cell(f"({k}) {test.test}"), starred, number(df, 0), p_number(p_value)])
        places.setdefault(test.note or "", []).append(f"({k})")
    notes = [f"{', '.join(marks)} {note}." for note, marks in places.items() if note]
    if ratios:
        notes.append(f"For the likelihood ratio, {STARS}")
    return TextTable(f"Tests of restrictions: {label}", ["Test", "Statistic", "df", "p"], rows, notes=notes)


def spillover_table(label: str, tests: pd.DataFrame) -> TextTable:
    rows: list[list[Cell]] = []
    for direction, own in tests.groupby(level="direction", sort=False):
        pairs = zip(own["statistic"], own["p_value"], strict=True)
        rows.append([Cell(direction), *(cell for x, p in pairs for cell in (number(x, 2, p), p_number(p)))])
    failed = tests.loc[tests["p_value"].isna(), "note"].dropna()
    notes = [
        "The null is that the first asset's past shocks, past volatility, or both leave the variance of the second "
        f"alone. A channel's p-value is at least that of both. {STARS}"
    ]
    for note, own in failed.groupby(failed, sort=False):
        places = ", ".join(f"{channel} {direction}" for direction, channel in own.index)
        notes.append(f"For {'all' if len(own) == len(tests) else places}: {note}.")
    headers = [
        "Direction",
        *(name for channel in tests.index.unique("channel") for name in (channel.capitalize(), "p")),
    ]
    return TextTable(f"Spillovers: {label}", headers, rows, notes=notes)


def hedge_tables(label: str, hedging: pd.DataFrame) -> list[TextTable]:
    effect = "Effectiveness is the share of the first asset's variance that is removed, in the sample."
    kinds = {
        "ratio": (
            "Hedge ratios",
            "Long",
            "Short",
            "The amount of the second asset to sell for each unit of the first.",
        ),
        "weight": ("Two-asset weights", "Asset", "With", "The first asset's share of the portfolio of least variance."),
    }
    return [
        TextTable(
            f"{title}: {label}",
            [first, second, "Mean", "Std. dev.", "Min", "Max", "Effectiveness"],
            [[*map(Cell, pair), *(number(x, 3) for x in values)] for pair, *values in hedging[kind].itertuples()],
            text_columns=(0, 1),
            notes=[note, effect],
        )
        for kind, (title, first, second, note) in kinds.items()
    ]


def daily_table(title: str, frame: pd.DataFrame) -> TextTable:
    """Dated series under keys of several parts, for a workbook."""
    rows = [[Cell(day(d)), *map(number, row)] for d, *row in frame.itertuples()]
    return TextTable(title, ["date", *(" / ".join(filter(None, key)) for key in frame.columns)], rows)


def impulse_table(label: str, result: FitStatistics, impulse: Impulse, responses: pd.DataFrame) -> TextTable:
    steps, period = sorted({*(k for k in _SHOWN_STEPS if k < impulse.steps), impulse.steps}), _period(result)
    shown, rows = responses[responses.index.get_level_values("step").isin(steps)], list[list[Cell]]()
    for (a, b), part in sorted(shown.groupby(level=[0, 1], sort=False), key=lambda item: item[0][0] != item[0][1]):
        values = [Cell.number(f"{x:z.3g}", x) for x in part["response"]]
        rows.append([Cell(f"Variance of {a}" if a == b else f"Covariance of {a}, {b}"), *values])
        if part["lower"].notna().any():
            rows.append(
                [Cell(), *(Cell.number(f"[{x:z.3g}, {y:z.3g}]") for x, y in part[["lower", "upper"]].to_numpy())]
            )
    note = f"The change in the expected variances and covariances after {impulse.title}"
    note += (
        f", with {100 * impulse.confidence:g}% bands." if responses["lower"].notna().any() else ". There are no bands."
    )
    headers = ["", *(f"{period.capitalize()} {step}" for step in steps)]
    return TextTable(f"Volatility impulse responses: {label}", headers, rows, notes=[note])


def side_by_side(results: Sequence[FitStatistics]) -> list[TextTable]:
    require_fits(results)
    return [table for table in (estimates(results), diagnostics(results)) if table.rows]


def _period(result: FitStatistics) -> str:
    return period_of(result.residuals.index.to_numpy())


def _headers(results: Sequence[FitStatistics]) -> list[str]:
    return ["", *(f"({k}) {heading}" for k, heading in enumerate(headings(results), 1))]


def _key(results: Sequence[FitStatistics]) -> str:
    keys = [f"({k}) {result.label}" for k, result in enumerate(results, 1)]
    for k, result in enumerate(results if by_position(results) else ()):
        keys[k] += " with " + ", ".join(f"{place} = {asset}" for place, asset in enumerate(result.forecast, 1))
    return "; ".join(keys) + "."


def _shared(results: Sequence[FitStatistics], part: Callable[[FitStatistics], Any]) -> list[Any]:
    """Each fit's `part`, a frame or series, under the names by which the fits share rows."""
    renamed = by_position(results)
    return [part(result).rename(index=positional(result)) if renamed else part(result) for result in results]


def _merged(lists: Iterable[Iterable[str]]) -> list[str]:
    """All the names. A new one follows the one before it in its own list, and so stays with its asset's."""
    merged: list[str] = []
    for names in map(list, lists):
        known = set(merged)
        at = next((merged.index(name) for name in names if name in known), len(merged))
        for name in names:
            if name in known:
                at = merged.index(name)
            else:
                merged.insert(at, name)
            at += 1
    return merged


def _two_rows_each(
    frames: Sequence[pd.DataFrame], upper: str, places: int, lower: Callable[[Any], Cell]
) -> list[list[Cell]]:
    """For each name, the starred column `upper` over what `lower` makes of its record."""
    rows: list[list[Cell]] = []
    records: list[Mapping[str, Mapping[str, float]]] = [
        dict(zip(frame.index, frame.to_dict("records"), strict=True)) for frame in frames
    ]
    for name in _merged(records):
        found = [record.get(name) for record in records]
        rows.append([Cell(name), *(number(r[upper], places, r["p_value"]) if r else Cell() for r in found)])
        below = [lower(r) if r else Cell() for r in found]
        if any(cell.text for cell in below):
            rows.append([Cell(), *below])
    return rows


def _wants_remark(parameters: pd.DataFrame) -> pd.Series:
    """The estimates without a standard error, or with one that must be read with its boundary in mind."""
    return parameters["std_error"].isna() | parameters["note"].astype(str).str.contains("boundary")


def _remarks(frames: Sequence[pd.DataFrame], chosen: Callable[[pd.DataFrame], pd.Series]) -> list[str]:
    """The notes of the `chosen` rows, each once, with the rows and columns that it is about."""
    columns: dict[tuple[str, str], list[str]] = {}
    for k, frame in enumerate(frames, 1):
        notes = frame.loc[chosen(frame), "note"].dropna()
        for note, own in notes.groupby(notes, sort=False):
            rows = ", ".join(own.index) if len(own) <= 4 else f"{own.index[0]} and {len(own) - 1} more"
            columns.setdefault((rows, note), []).append(f"({k})")
    return [f"{', '.join(marks)} {rows}: {note}." for (rows, note), marks in columns.items()]
