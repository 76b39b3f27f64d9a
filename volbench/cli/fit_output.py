"""What `volbench fit` writes: the fits, and the further tables and figures that its flags ask for."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle, groupby, product
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from volbench.api.errors import InputError
from volbench.api.model import Model
from volbench.api.periods import period_of
from volbench.cli.options import figure_suffix, numbers_by_name
from volbench.cli.output import PAPER, emit, emit_paper
from volbench.inference import FitResult, tables
from volbench.inference.headings import headings
from volbench.inference.hedges import first_held_out, hedge_table
from volbench.inference.hypotheses.nested import require_fixed
from volbench.inference.hypotheses.row import HypothesisTest
from volbench.inference.hypotheses.spillovers import require_support
from volbench.inference.impulse import Impulse
from volbench.inference.paths import DRAWN, require_pairs
from volbench.inference.summary import in_long_form
from volbench.report.tables.advice import without_advice
from volbench.report.tables.cells import TextTable

Case = TypeVar("Case")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Extras:
    """`response` holds the arguments of `FitResult.impulse_response`, if that is asked for."""

    wald: Sequence[str]
    held: dict[str, float]
    spillovers: bool
    hedge: bool
    hedge_from: str | None
    response: dict[str, Any]
    figures: Path | None
    figure_suffix: str

    @classmethod
    def read(
        cls,
        models: Sequence[Model],
        samples: Sequence[pd.DataFrame],
        *,
        wald: Sequence[str],
        hold: Sequence[str],
        spillovers: bool,
        hedge: bool,
        hedge_from: str | None,
        impulse: str | None,
        impulse_shock: Sequence[str],
        impulse_steps: int | None,
        figures: Path | None,
        figure_format: str | None,
    ) -> "Extras":
        """Refuses whatever none of the models or `samples` of returns can give."""
        hedge = hedge or hedge_from is not None
        for returns in samples if spillovers or hedge else ():
            require_pairs(returns.columns, "spillovers" if spillovers else "hedges")
            first_held_out(returns.index, hedge_from)
        held = numbers_by_name(hold, "--hold", "give each parameter once, with a value, as in k=8")
        shock = numbers_by_name(impulse_shock, "--impulse-shock", "give each asset once, with a size, as in WTI=-3")
        for model in models if held else ():
            require_fixed(model)
        if spillovers:
            _where_possible(models, lambda model: require_support(model, "spillover_test"))
        response: dict[str, Any] = {}
        if impulse is not None or shock or impulse_steps is not None:
            steps = 100 if impulse_steps is None else impulse_steps
            response = {"date": impulse, "shock": shock or None, "steps": steps, "confidence": 0.95}
            _where_possible(list(product(models, samples)), lambda case: _impulse(case[0], case[1], response))
        suffix = figure_suffix(figures, figure_format)
        return cls(wald, held, spillovers, hedge, hedge_from, response, figures, suffix)


def _impulse(model: Model, returns: pd.DataFrame, response: dict[str, Any]) -> Impulse:
    require_support(model, "impulse_response")
    return Impulse.read(returns.index, returns.columns, **response)


def _where_possible(cases: Sequence[Case], work: Callable[[Case], Answer]) -> list[Answer | InputError]:
    """Each case's answer, or why it has none. If no case has one, the first reason is raised."""
    answers: list[Answer | InputError] = []
    for case in cases:
        try:
            answers.append(work(case))
        except InputError as error:
            answers.append(error)
    if isinstance(answers[0], InputError) and all(isinstance(answer, InputError) for answer in answers):
        raise answers[0]
    return answers


class _Further:
    """The extras of one fit, whose `name` tells it from the others. `keys` are its pair and period, if it has them."""

    def __init__(self, result: FitResult, name: str, keys: dict[str, str], extras: Extras) -> None:
        self.result, self.name, self.keys, self.extras = result, name, keys, extras
        self.spillovers: pd.DataFrame | None = None
        self.responses: pd.DataFrame | None = None
        # These come first, so that a mistake in a name is reported before the fit's own bootstraps run.
        try:
            self.restrictions = {"wald": [result.wald(text) for text in extras.wald]}
            self.restrictions["hold"] = [result.likelihood_ratio(extras.held)] if extras.held else []
        except InputError as error:
            raise InputError(f"model {result.label}: {error}") from None

    @cached_property
    def impulse(self) -> Impulse:
        return _impulse(self.result.model, self.result.residuals, self.extras.response)

    def tables(self, daily: bool) -> Iterator[TextTable]:
        result, extras, name = self.result, self.extras, self.name
        if extras.wald or extras.held:
            yield tables.restriction_table(name, self.restrictions["wald"], self.restrictions["hold"])
        if self.spillovers is not None:
            yield tables.spillover_table(name, self.spillovers)
        if self.responses is not None:
            yield tables.impulse_table(name, result, self.impulse, self.responses)
        if extras.hedge:
            yield from tables.hedge_tables(name, result.hedging())
        if extras.hedge and daily:
            yield tables.daily_table(f"Ratios by date: {name}", result.hedge_ratios())
            yield tables.daily_table(f"Weights by date: {name}", result.pair_weights())

    def frame(self, hedges: pd.DataFrame | None) -> pd.DataFrame:
        """`hedges` are the rows of `compare_hedges` for the constant hedge and for this fit."""
        result, sections = self.result, {}
        for section, rows in self.restrictions.items():
            if rows:
                tests = pd.DataFrame(rows, columns=HypothesisTest._fields)
                sections[section] = tests.rename(columns={"test": "name", "statistic": "value"})
        if self.spillovers is not None:
            names = {"channel": "name", "source": "asset_i", "target": "asset_j", "statistic": "value"}
            tests = self.spillovers.reset_index().rename(columns=names)
            sections["spillover"] = tests.assign(note=tests["direction"] + ("; " + tests["note"]).fillna(""))
        if self.responses is not None:
            responses = self.responses.reset_index().rename(columns={"step": "name"}).assign(note=self.impulse.title)
            sections["impulse"] = responses.assign(value=responses["response"])
            for end in ("lower", "upper"):
                sections[f"impulse_{end}"] = responses.assign(value=responses[end], std_error=None)
        if hedges is not None:
            hedging = result.hedging().rename_axis(["asset_i", "asset_j"])
            hedging.columns = hedging.columns.map(" ".join)
            sections["hedge"] = hedging.melt(var_name="name", ignore_index=False).reset_index()
            sections["effectiveness"] = pd.DataFrame(
                [asset, other, f"{kind} {sample} sample", *found[part][["effectiveness", "p_value"]]]
                for ((asset, other, _), found), kind in zip(hedges.iterrows(), cycle(["constant", "model"]))
                for part, sample in (("in", "in"), ("out", "out of"))
            ).set_axis(["asset_i", "asset_j", "name", "value", "p_value"], axis=1)
        return pd.concat([result.to_frame(), *([in_long_form(sections)] if sections else [])], ignore_index=True)

    def save_figures(self, folder: Path, suffix: str) -> None:
        from volbench.inference.figures import responses
        from volbench.report.figures.saving import save_all

        result = self.result
        figures = {"volatilities": result.plot_volatilities()}
        if len(result.forecast) > 1:
            figures["correlations"] = result.plot_correlations()
        if self.extras.hedge:
            figures["hedge-ratios"] = result.plot_hedge_ratios()
        if self.responses is not None:
            period = period_of(result.residuals.index.to_numpy())
            figures["impulse-responses"] = responses(self.responses, period, DRAWN)
        save_all((folder / f"{name}{suffix}", figure) for name, figure in figures.items())


def _serve(further: Sequence[_Further], what: str, work: Callable[[FitResult], pd.DataFrame]) -> list[Any]:
    """For each fit its table, or None with a notice if it cannot have one."""
    answers = _where_possible([one.result for one in further], work)
    for one, answer in zip(further, answers, strict=True):
        if isinstance(answer, InputError):
            logging.getLogger("volbench").warning("The %s leave out %s: %s", what, one.name, answer)
    return [None if isinstance(answer, InputError) else answer for answer in answers]


def write(fits: Sequence[tuple[FitResult, dict[str, str]]], extras: Extras, format: str, output: Path | None) -> None:
    """Each of the `fits` comes with its pair and period by those names, if it has them. A sample's stand together."""
    results, several = [result for result, _ in fits], len(fits) > 1
    names = headings(results) if several else [results[0].label]
    further = [_Further(result, name, keys, extras) for (result, keys), name in zip(fits, names, strict=True)]
    if extras.response:
        found = _serve(further, "impulse responses", lambda result: result.impulse_response(**extras.response))
        for one, table in zip(further, found, strict=True):
            one.responses = table
    if extras.spillovers:
        for one, table in zip(further, _serve(further, "spillovers", FitResult.spillovers), strict=True):
            one.spillovers = table
    samples = [list(group) for _, group in groupby(further, lambda one: one.keys)]
    hedges = [_hedges(sample, extras) for sample in samples]
    if format in PAPER or format == "table":
        alone = format == "table" and not several
        shown = [] if alone else tables.side_by_side(results)
        for (one, *_), table in zip(samples, hedges, strict=True):
            if table is not None:
                shown.append(hedge_table(table, ", ".join(one.keys.values())))
        shown += [table for one in further for table in one.tables(daily=format == "xlsx")]
        shown = without_advice(shown) if format in PAPER else shown
        emit_paper(shown, format, output, before=results[0].summary() if alone else "")
    else:
        frames = [frame for both in zip(samples, hedges, strict=True) for frame in _frames(*both, labelled=several)]
        emit(pd.concat(frames, ignore_index=True), format, output)
    if extras.figures:
        for k, one in enumerate(further, 1):
            one.save_figures(extras.figures, f"-{k}" * several + extras.figure_suffix)


def _hedges(sample: Sequence[_Further], extras: Extras) -> pd.DataFrame | None:
    first, *others = (one.result for one in sample)
    return first.compare_hedges(*others, start=extras.hedge_from) if extras.hedge else None


def _frames(sample: Sequence[_Further], hedges: pd.DataFrame | None, *, labelled: bool) -> Iterator[pd.DataFrame]:
    for k, one in enumerate(sample, 1):
        frame = one.frame(None if hedges is None else hedges.groupby(level=[0, 1], sort=False).nth([0, k]))
        keys = ({"model": one.result.label} if labelled else {}) | one.keys
        yield frame.assign(**keys)[[*keys, *frame]]
