"""Which figures the page has, with their captions."""

import base64
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from matplotlib.figure import Figure

from volbench.api import wording
from volbench.api.metric import Scope
from volbench.report.figures import calibration, matrices, parameters, portfolios, risk
from volbench.report.figures.saving import to_svg
from volbench.report.figures.subject import MOST, Subject
from volbench.report.ranking.boards import Board, rankings_of
from volbench.report.ranking.coverage import YEAR, has_basel_zones
from volbench.report.results import Results
from volbench.report.stored.groups import Group
from volbench.report.text import words

#: The page draws the VaR and the weights of this many portfolios.
PORTFOLIOS = 3


class Drawn(NamedTuple):
    name: str
    topic: str
    caption: str
    figure: Figure

    @property
    def source(self) -> str:
        """As an image, an SVG can run nothing and shares no identifiers with the page."""
        return "data:image/svg+xml;base64," + base64.b64encode(to_svg(self.figure).encode()).decode()


def _part(shown: int, of: int, noun: str, which: str = "first") -> str:
    return f" Shown: the {which} {shown} of {of:,} {noun}." if of > shown else ""


def var_cases(results: Results, group: Group, models: Sequence[str]) -> dict[Scope, list[str]]:
    """The VaRs to show in detail, each with its models: those at the lowest level, and any series made elsewhere."""
    cases: dict[Scope, list[str]] = {}
    for portfolio in list(group.portfolios)[:PORTFOLIOS]:
        for level in sorted(results.levels):
            own = [model for model in models if group.has(model, (portfolio, level))]
            if own and (level == min(results.levels) or any(group.runs[model].var_only for model in own)):
                cases[portfolio, level] = own
    return cases


def model_figures(subject: Subject, boards: list[Board], order: list[str]) -> Iterator[Drawn]:
    results, group = subject.results, subject.group
    assets = group.assets
    cases = {
        case: case[0] if case[1] == min(results.levels) else f"{case[0]}-{case[1]}"
        for case in var_cases(results, group, subject.models)
    }

    best = _part(MOST, len(order), "models", "best")
    if len(order) > 1 and (rankings := rankings_of(boards)):
        caption = (
            "Cumulative loss, less that of the ranking's best model. A rising line is losing ground: a steady slope is "
            f"a lasting weakness, and a step a single episode.{best}{_part(MOST, len(rankings), 'rankings')}"
        )
        yield Drawn("loss-differences", "Losses over time", caption, risk.loss_differences(subject, rankings[:MOST]))
    for (portfolio, level), name in cases.items():
        caption = (
            f"Returns of portfolio {portfolio} against each model's {words.percent(level or 0)} VaR. Hits should be as "
            f"many as expected, and not come in clusters.{best}{_part(PORTFOLIOS, len(group.portfolios), 'portfolios')}"
        )
        yield Drawn(f"var-{name}", "Value at risk", caption, risk.var(subject, (portfolio, level)))
    for (portfolio, level), name in cases.items():
        if group.days_of(portfolio) < YEAR:
            continue
        whose = "Basel Committee's" if has_basel_zones(group, (portfolio, level)) else "binomial"
        caption = (
            f"Hits of the {words.percent(level or 0)} VaR of portfolio {portfolio} in the {YEAR} "
            f"{group.period}s up to each date, against the {whose} zones.{best}"
        )
        yield Drawn(f"zones-{name}", "Zones", caption, risk.zones(subject, (portfolio, level)))
    for case, name in cases.items():
        if case[1] == min(results.levels) and (found := calibration.transforms(subject, case)):
            caption = (
                f"The probability integral transform (PIT) of portfolio {case[0]}: the forecast probability of a "
                "return as low as the one that came. Its density should be flat. In the second panel, dots below the "
                f"band on the left, or above it on the right, mean that the law's tail is too thin.{best}"
            )
            yield Drawn(f"pit-{name}", "Calibration", caption, calibration.pit(subject, case, found))
    if all(group.runs[model].var_only for model in subject.models):
        return
    topic = "Volatilities and correlations" if len(assets) > 1 else "Volatilities"
    if any(group.runs[model].keep_forecasts and not group.runs[model].var_only for model in subject.models):
        shown = _part(MOST, len(assets), "assets", "longest listed" if group.ragged else "first")
        caption = f"Forecast standard deviations, in the unit of the returns.{best}{shown}"
        yield Drawn("volatilities", topic, caption, matrices.volatilities(subject, None))
        if len(assets) > 1:
            yield Drawn("correlations", topic, f"Forecast correlations.{best}", matrices.correlations(subject, None))
    if paths := parameters.moving(parameters.paths(subject)):
        caption = (
            "Estimates at each refit, dated by the last day of its window: for each model, up to four kinds of "
            f"parameter that move. Jumps back and forth point to a likelihood with several maxima.{best}"
        )
        yield Drawn("parameters", "Parameters", caption, parameters.parameters(subject, paths))
    if structural := matrices.structural_models(results, group):
        model = min(structural, key=order.index)
        caption = (
            f"Structural transmission in {model}: the entries of W, where WW' is the covariance, and the share of each "
            f"shock in each asset's variance.{_part(1, len(structural), 'structural models', 'best')}"
            f"{_part(MOST, len(assets), 'assets')}"
        )
        yield Drawn("transmission", "Transmission", caption, matrices.transmission(subject, model))


def portfolio_figures(subject: Subject, order: list[str]) -> Iterator[Drawn]:
    """They are daily, so the page of a longer horizon has none."""
    group, best = subject.group, _part(MOST, len(order), "models", "best")
    if ledgers := list(group.performance or ()):
        figure = portfolios.net_returns(subject, ledgers, MOST)
        more = f" The first {MOST} portfolios are drawn." if len(ledgers) > MOST + 1 else ""
        yield Drawn(
            "net-returns",
            "Return after costs",
            f"The return after costs since {wording.day(group.first_date)}.{best}{more}",
            figure,
        )
    moving = [name for name in group.portfolios if name in group.own_weights or name in group.books]
    models = [model for model in subject.models if not group.runs[model].var_only]
    for name in moving[:PORTFOLIOS] if models and subject.results.horizon == 1 else ():
        caption = f"The {'positions, in money,' if name in group.books else 'weights'} of portfolio {name}."
        if len(group.assets) > portfolios.LINES:
            caption += (
                " Long positions are stacked above zero and any short ones below. The assets in colour are the "
                "largest on average."
            )
        caption += best + _part(PORTFOLIOS, len(moving), "portfolios")
        yield Drawn(f"weights-{name}", "Weights", caption, portfolios.weights(replace(subject, models=models), name))


def asset_figure(subject: Subject) -> Drawn:
    caption = "An asset enters at a refit once it has a window of returns, and leaves when its returns end."
    return Drawn("assets", "Assets", caption, portfolios.assets_in(subject))
