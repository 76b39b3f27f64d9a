"""What `volbench.study` returns."""

import pandas as pd

from volbench.api.errors import printable
from volbench.api.wording import count
from volbench.report.tables.advice import without_advice
from volbench.report.tables.cells import TextTable
from volbench.report.tables.latex import latex
from volbench.report.tables.markdown import markdown
from volbench.report.tables.plain_text import plain_text
from volbench.store.file.transaction import storable
from volbench.store.store import Store, kept_open
from volbench.studies import tables


class StudyResult:
    """A simulation study's results, as they stood when it ended. Print it for a summary.

    name, store: the study's name in the store's views, and that store.
    models: by model, how its fits ended, and how often it wins by AIC, BIC and closeness to the true covariances.
    parameters: by (model, name), the truth, bias, RMSE and coverage of 95% intervals, with Monte Carlo errors.
    tests: by (model, test), how often it rejects at 1%, 5% and 10%.
    fits: by (model, sample), the status, message and criteria.
    estimates: by (model, sample, name), the value and its standard error.
    measures: the user's own, with a row for each sample and a column for each name.

    >>> import volbench as vb
    >>> fit = vb.fit(vb.testing.simulate_returns(days=400), "ccc", kind="returns")
    >>> result = vb.study(fit, samples=4, days=300, tests=False, jobs=1)
    >>> result.models["samples"].tolist(), result.parameters.loc["ccc"].shape
    ([4], (12, 10))
    """

    def __init__(self, store: Store, name: str) -> None:
        self.store, self.name = store, name

        def view(name: str, *index: str, order: str = "") -> pd.DataFrame:
            frame = store.sql(f"SELECT * EXCLUDE (study) FROM {name} WHERE study = ? {order}", [storable(self.name)])
            return frame.set_index(list(index)) if index else frame

        with kept_open(store):
            self._heading = tables.heading({"study": name, **view("studies").iloc[0]})
            self.models = view("study_models", "model")
            self.parameters = view("study_parameters", "model", "name")
            self.tests = view("study_tests", "model", "test")
            self.fits = view("study_fits", "model", "sample", order="ORDER BY model, sample")
            self.estimates = view("study_estimates", "model", "sample", "name", order="ORDER BY model, sample, name")
            measured = view("study_measures")
        named = measured.dropna(subset="name")
        self.measures = named.pivot(index="sample", columns="name", values="value").reindex(
            index=measured["sample"].unique(), columns=named["name"].unique()
        )
        self._unmeasured = measured["message"].dropna()

    def to_frame(self) -> pd.DataFrame:
        """All that the summary shows, one number a row: what `volbench study --format csv` writes."""
        sections = {
            "model": self.models.reset_index(),
            "parameter": self.parameters.reset_index(),
            "test": self.tests.reset_index(names=["model", "name"]),
            "measure": self._measure_summary().reset_index(names="name"),
        }
        keys, parts = ["section", "model", "name"], []
        for section, frame in sections.items():
            figures = [column for column in frame if column not in keys]
            wide = frame.assign(section=section).reindex(columns=[*keys, *figures])
            wide = wide.astype(dict.fromkeys(keys, "string") | dict.fromkeys(figures, float))
            parts.append(wide.melt(keys, var_name="figure", ignore_index=False).sort_index(kind="stable"))
        return pd.concat(parts, ignore_index=True)

    def to_latex(self) -> str:
        """The summary as booktabs tables."""
        return latex(without_advice(text_tables(self)))

    def to_markdown(self) -> str:
        """The summary as Markdown tables."""
        return markdown(without_advice(text_tables(self)))

    def summary(self) -> str:
        """The study as text."""
        return f"{printable(self._heading)}\n\n{plain_text(text_tables(self))}".rstrip("\n")

    def __repr__(self) -> str:
        return self.summary()

    def _measure_summary(self) -> pd.DataFrame:
        found = self.measures.astype(float)
        return pd.DataFrame(
            {"samples": found.count(), "mean": found.mean(), "mean_error": found.sem(), "std": found.std()}
        )


def heading(result: StudyResult) -> str:
    return printable(result._heading)


def text_tables(result: StudyResult) -> list[TextTable]:
    return [
        *tables.model_tables(result.models, fit_failures(result)),
        *tables.parameter_tables(result.parameters, next(iter(result.models.index), "")),
        *tables.rejection_tables(result.tests),
        *tables.measure_tables(result._measure_summary(), measure_failures(result)),
    ]


def fit_failures(result: StudyResult) -> list[str]:
    failed = result.fits.loc[result.fits["status"] == "failed", "message"]
    return [_failure(str(model), messages) for model, messages in failed.groupby(level="model")]


def measure_failures(result: StudyResult) -> list[str]:
    return [_failure("The measure", result._unmeasured)] if len(result._unmeasured) else []


def total_failures(result: StudyResult) -> list[str]:
    """A line for each model, and for the measure, that failed in every sample."""
    lost = result.models.index[result.models["failed"].gt(0) & result.models["failed"].eq(result.models["samples"])]
    lines = [_failure(model, result.fits.loc[model, "message"]) for model in lost]
    return lines + (measure_failures(result) if len(result._unmeasured) == len(result.measures) else [])


def _failure(subject: str, messages: pd.Series) -> str:
    return f"{subject} failed in {count(len(messages), 'sample')}, most often so: {messages.mode().iloc[0]}"
