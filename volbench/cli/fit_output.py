"""What `volbench fit` writes: the fits, and the further tables and figures that its flags ask for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from volbench.api.errors import InputError
from volbench.api.model import Model
from volbench.api.periods import period_of
from volbench.cli.options import numbers_by_name
from volbench.cli.output import PAPER, emit, emit_paper
from volbench.inference import FitResult, tables
from volbench.inference.hypotheses.nested import require_fixed
from volbench.inference.hypotheses.row import HypothesisTest
from volbench.inference.hypotheses.spillovers import require_support
from volbench.inference.impulse import Impulse
from volbench.inference.paths import DRAWN, require_pairs
from volbench.inference.summary import in_long_form
from volbench.report.tables.cells import TextTable


@dataclass(frozen=True)
class Extras:
    """`response` holds the arguments of `FitResult.impulse_response`, and `impulse` what they stand for."""

    wald: Sequence[str]
    held: dict[str, float]
    spillovers: bool
    hedge: bool
    impulse: Impulse | None
    response: dict[str, Any]
    figures: Path | None
    figure_format: str

    @classmethod
    def read(
        cls,
        models: Sequence[Model],
        returns: pd.DataFrame,
        *,
        wald: Sequence[str],
        hold: Sequence[str],
        spillovers: bool,
        hedge: bool,
        impulse: str | None,
        impulse_shock: Sequence[str],
        impulse_steps: int | None,
        figures: Path | None,
        figure_format: str | None,
    ) -> "Extras":
        """Refuses whatever the models or the data cannot give."""
        if figure_format and figures is None:
            raise InputError("--figure-format needs a place for the files. Add --figures FOLDER.")
        if spillovers or hedge:
            require_pairs(returns.columns, "spillovers" if spillovers else "hedges")
        responds = impulse is not None or bool(impulse_shock) or impulse_steps is not None
        held = numbers_by_name(hold, "--hold", "give each parameter once, with a value, as in k=8")
        shock = numbers_by_name(impulse_shock, "--impulse-shock", "give each asset once, with a size, as in WTI=-3")
        for model in models:
            if held:
                require_fixed(model)
            if spillovers:
                require_support(model, "spillover_test")
            if responds:
                require_support(model, "impulse_response")
        steps = 100 if impulse_steps is None else impulse_steps
        response: dict[str, Any] = {"date": impulse, "shock": shock or None, "steps": steps, "confidence": 0.95}
        found = Impulse.read(returns.index, returns.columns, **response) if responds else None
        if figures:
            try:
                figures.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"cannot make the folder {figures}: {error.strerror}. Give another.") from None
        return cls(wald, held, spillovers, hedge, found, response, figures, figure_format or "pdf")


class _Further:
    """The extras of one fit."""

    def __init__(self, result: FitResult, extras: Extras) -> None:
        self.result, self.extras = result, extras
        # These come first, so that a mistake in a name is reported before the fit's own bootstraps run.
        try:
            self.restrictions = {"wald": [result.wald(text) for text in extras.wald]}
            self.restrictions["hold"] = [result.likelihood_ratio(extras.held)] if extras.held else []
        except InputError as error:
            raise InputError(f"model {result.label}: {error}") from None

    @cached_property
    def responses(self) -> pd.DataFrame:
        return self.result.impulse_response(**self.extras.response)

    def tables(self, daily: bool) -> Iterator[TextTable]:
        result, extras = self.result, self.extras
        if extras.wald or extras.held:
            yield tables.restriction_table(result.label, self.restrictions["wald"], self.restrictions["hold"])
        if extras.spillovers:
            yield tables.spillover_table(result.label, result.spillovers())
        if extras.impulse:
            yield tables.impulse_table(result, extras.impulse, self.responses)
        if extras.hedge:
            yield from tables.hedge_tables(result.label, result.hedging())
        if extras.hedge and daily:
            yield tables.daily_table(f"Hedge ratios by date: {result.label}", result.hedge_ratios())
            yield tables.daily_table(f"Weights by date: {result.label}", result.pair_weights())

    def frame(self) -> pd.DataFrame:
        result, extras, sections = self.result, self.extras, {}
        for section, rows in self.restrictions.items():
            if rows:
                tests = pd.DataFrame(rows, columns=HypothesisTest._fields)
                sections[section] = tests.rename(columns={"test": "name", "statistic": "value"})
        if extras.spillovers:
            names = {"channel": "name", "source": "asset_i", "target": "asset_j", "statistic": "value"}
            tests = result.spillovers().reset_index().rename(columns=names)
            sections["spillover"] = tests.assign(note=tests["direction"] + ("; " + tests["note"]).fillna(""))
        if extras.impulse:
            responses = self.responses.reset_index().rename(columns={"step": "name", "response": "value"})
            sections["impulse"] = responses.assign(note=extras.impulse.title)
        if extras.hedge:
            hedging = result.hedging().rename_axis(["asset_i", "asset_j"])
            hedging.columns = hedging.columns.map(" ".join)
            sections["hedge"] = hedging.melt(var_name="name", ignore_index=False).reset_index()
        return pd.concat([result.to_frame(), *([in_long_form(sections)] if sections else [])], ignore_index=True)

    def save_figures(self, folder: Path, suffix: str) -> None:
        from volbench.inference.figures import responses
        from volbench.report.figures.saving import save_all

        result, extras = self.result, self.extras
        figures = {"volatilities": result.plot_volatilities()}
        if len(result.forecast) > 1:
            figures["correlations"] = result.plot_correlations()
        if extras.hedge:
            figures["hedge-ratios"] = result.plot_hedge_ratios()
        if extras.impulse:
            period = period_of(result.residuals.index.to_numpy())
            figures["impulse-responses"] = responses(self.responses, period, DRAWN)
        save_all((folder / f"{name}{suffix}", figure) for name, figure in figures.items())


def write(results: Sequence[FitResult], extras: Extras, format: str, output: Path | None) -> None:
    further, several = [_Further(result, extras) for result in results], len(results) > 1
    if format in PAPER or format == "table":
        alone = format == "table" and not several
        shown = [] if alone else tables.side_by_side(results)
        shown += [table for one in further for table in one.tables(daily=format == "xlsx")]
        emit_paper(shown, format, output, before=results[0].summary() if alone else "")
    elif several:
        frames = pd.concat([one.frame() for one in further], keys=[r.label for r in results], names=["model", None])
        emit(frames.reset_index(level="model").reset_index(drop=True), format, output)
    else:
        emit(further[0].frame(), format, output)
    if extras.figures:
        for k, one in enumerate(further, 1):
            one.save_figures(extras.figures, f"-{k}.{extras.figure_format}" if several else f".{extras.figure_format}")
