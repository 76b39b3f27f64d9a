"""A study's results as tables for reading."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from volbench.api.wording import count
from volbench.report.tables.cells import Cell, TextTable, number

# By column: its header and its decimals.
_MODELS = {
    "samples": ("Samples", 0),
    "converged": ("Converged", 0),
    "boundary": ("Boundary", 0),
    "not_converged": ("Not conv.", 0),
    "failed": ("Failed", 0),
}
_WINS = {
    "wins_aic": ("By AIC", 3),
    "wins_bic": ("By BIC", 3),
    "wins_stein": ("By closeness", 3),
    "stein_loss": ("Stein's loss", 4),
}
_PARAMETERS = {
    "truth": ("Truth", 4),
    "bias": ("Bias", 4),
    "bias_error": ("s.e.", 4),
    "rmse": ("RMSE", 4),
    "coverage": ("Coverage", 3),
    "coverage_error": ("s.e.", 3),
    "intervals": ("Intervals", 0),
}
_ESTIMATES = {"mean": ("Mean", 4), "std": ("Std. dev.", 4), "samples": ("Samples", 0)}
_TESTS = {
    "rejects_1": ("At 1%", 3),
    "rejects_5": ("At 5%", 3),
    "rejects_5_error": ("s.e.", 3),
    "rejects_10": ("At 10%", 3),
    "samples": ("Samples", 0),
}
_MEASURES = {"mean": ("Mean", 4), "mean_error": ("s.e.", 4), "std": ("Std. dev.", 4), "samples": ("Samples", 0)}
_ERROR = "Each s.e. is the Monte Carlo standard error of the figure before it."


def heading(settings: Mapping[str, Any]) -> str:
    days = "" if pd.isna(settings["days"]) else f" of {settings['days']:,} days"
    samples = count(settings["samples"], "sample")
    return f"Study {settings['study']}: {samples}{days} from {settings['truth']}, seed {settings['seed']}"


def model_tables(models: pd.DataFrame, failures: list[str]) -> Iterator[TextTable]:
    if len(models):
        notes = ["Every fit that did not fail counts in the other tables, converged or not.", *failures]
        yield _table("Fits", "Model", models, _MODELS, notes)
    if len(models) > 1:
        note = (
            "The share of the samples in which a model is best. Closeness is to the true covariances, by Stein's loss."
        )
        yield _table("Wins", "Model", models, _WINS, [note])


def parameter_tables(parameters: pd.DataFrame, first: str) -> Iterator[TextTable]:
    """Without a truth there is no bias. Only the `first` model's estimates are then shown."""
    for model in parameters.index.unique("model"):
        own = parameters.loc[model]
        known = own["truth"].notna()
        if known.any():
            note = f"Coverage is of 95% intervals, among the samples that had one. {_ERROR}"
            yield _table(f"Parameters: {model}", "Parameter", own[known], _PARAMETERS, [note])
        if not known.all() and (known.any() or model == first):
            yield _table(f"Parameters without a true value: {model}", "Parameter", own[~known], _ESTIMATES, [])


def rejection_tables(tests: pd.DataFrame) -> Iterator[TextTable]:
    for model in tests.index.unique("model"):
        own = tests.loc[model]
        notes = ["The share of rejections, among the samples that had a p-value."]
        if not own["samples"].all():
            notes.append("The view study_p_values says why a test has none. Some need --bootstrap-draws.")
        yield _table(f"Tests: {model}", "Test", own, _TESTS, notes)


def measure_tables(summary: pd.DataFrame, failures: list[str]) -> Iterator[TextTable]:
    if len(summary) or failures:
        yield _table("Measures", "Measure", summary, _MEASURES, failures)


def _table(
    title: str, subject: str, frame: pd.DataFrame, columns: Mapping[str, tuple[str, int]], notes: list[str]
) -> TextTable:
    shown = [column for column in columns if frame[column].notna().any()]
    rows = [
        [Cell(name), *(number(value, columns[column][1]) for column, value in zip(shown, values, strict=True))]
        for name, *values in frame[shown].astype(float).itertuples()
    ]
    return TextTable(title, [subject, *(columns[column][0] for column in shown)], rows, notes=notes)
