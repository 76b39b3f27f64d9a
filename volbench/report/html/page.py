"""Writes a campaign's report as one HTML file that runs no script and asks nothing of the network."""

import base64
import json
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jinja2
from matplotlib.figure import Figure

from volbench import __version__
from volbench.api.errors import InputError, unknown
from volbench.report.comparison import Files, compare
from volbench.report.dates import DateLike
from volbench.report.figures import canvas, drawing, zones
from volbench.report.figures.drawing import MOST, Subject
from volbench.report.groups import COVARIANCE, Group, Scope
from volbench.report.html import appendix, validation
from volbench.report.outlook import KEY
from volbench.report.ranking.boards import Board, overall_order, rankings_of
from volbench.report.results import Results, StoreLike
from volbench.report.text import words
from volbench.report.text.notes import cautions, group_notes
from volbench.report.text.tables import Table, group_tables, spelt_out
from volbench.report.text.verdict import Verdict, group_verdict

# These bound the page's size, whatever the campaign's. The page says what each leaves out.
_ROWS, _COLUMNS, _PORTFOLIOS, _GROUPS, _CASES = 40, 12, 3, 4, 12
_FORMATS = ("png", "pdf", "svg")


class Drawn(NamedTuple):
    name: str
    topic: str
    caption: str
    figure: Figure

    @property
    def source(self) -> str:
        """As an image, an SVG can run nothing and shares no identifiers with the page."""
        return "data:image/svg+xml;base64," + base64.b64encode(canvas.to_svg(self.figure).encode()).decode()


@dataclass
class Chapter:
    """All that the page says of one group."""

    group: Group
    about: str
    verdict: Verdict
    tests: dict[str, str]
    notes: list[str]
    boards: list[Table]
    health: Table
    runs: Table
    details: list[Table]
    outlook: tuple[list[Table], str]
    breaches: list[Table]
    further: list["Further"] = field(default_factory=list)
    figures: list[Drawn] = field(default_factory=list)


class Further(NamedTuple):
    """A group's verdict and leaderboard at a longer horizon."""

    horizon: int
    about: str
    verdict: Verdict
    notes: list[str]
    boards: list[Table]


def write_html(
    store: StoreLike,
    path: str | Path,
    campaign: str | None = None,
    *,
    by: str | None = None,
    dataset: str | None = None,
    confidence: float = 0.9,
    figures: str | Path | None = None,
    figure_format: str = "png",
    against: str | None = None,
    start: DateLike = None,
    end: DateLike = None,
    plugins: Files = (),
    horizon: int = 1,
) -> Path:
    """Write the report to `path`, and each figure to the folder `figures` if one is given. Returns the page's path.

    The page of one day ahead also has the verdict and leaderboard of each longer horizon.
    """
    path = Path(path)
    if figure_format not in _FORMATS:
        raise InputError(unknown("figure format", figure_format, _FORMATS))
    chosen = partial(compare, by=by, dataset=dataset, confidence=confidence, start=start, end=end, plugins=plugins)
    results, tables = chosen(store, campaign, against=against, horizon=horizon)
    if path.resolve() == results.store.path:
        raise InputError(f"{path} is the store, and writing there would destroy it. Choose another name.")
    chapters = [_chapter(results, boards, against, draw=i < _GROUPS) for i, boards in enumerate(tables)]
    notes = cautions(results, most=_ROWS)
    for days in results.horizons[1:] if horizon == 1 else ():
        try:
            _add_horizon(chapters, *chosen(store, results.campaign, horizon=days), against)
        except InputError as error:
            notes.append(f"The horizon {days} is left out: {error}")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8")).render(
        results=results,
        chapters=chapters,
        cautions=notes,
        sources=validation.sources(results),
        outlook_key=KEY,
        confidence=words.percent(confidence),
        settings=results.source or json.dumps(results.settings, indent=2, ensure_ascii=False),
        version=__version__,
    )
    try:
        if figures is not None:
            _save_figures(chapters, Path(figures), figure_format)
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {error.filename or path}: {error.strerror}. Choose another place.") from None
    return path


def _add_horizon(chapters: list[Chapter], results: Results, tables: list[list[Board]], against: str | None) -> None:
    own = {chapter.group.dataset: chapter for chapter in chapters if not chapter.group.in_sample}
    for boards in tables:
        group, notes = boards[0].ranking.group, group_notes(boards) + results.left_out[:_ROWS]
        shown = group_tables(results, boards, _ROWS, against)
        further = Further(results.horizon, words.describe_group(group), group_verdict(boards), notes, shown)
        own[group.dataset].further.append(further)


def _save_figures(chapters: list[Chapter], folder: Path, suffix: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    taken: set[str] = set()
    legible = True
    for chapter in chapters:
        prefix = f"{chapter.group.dataset} {chapter.group.sample} " if len(chapters) > 1 else ""
        for drawn in chapter.figures:
            name = re.sub(r"\W+", "-", prefix + drawn.name).strip("-")[:100]
            while name.lower() in taken:
                name += "_"
            taken.add(name.lower())
            legible &= canvas.save(drawn.figure, folder / f"{name}.{suffix}")
    if not legible:
        logging.getLogger("volbench").warning(
            "matplotlib's font lacks some characters of the labels, so the saved figures show boxes for them. "
            "Save them as svg, or set font.family in a matplotlibrc file."
        )


def _chapter(results: Results, boards: list[Board], against: str | None, draw: bool) -> Chapter:
    group, order, rankings = boards[0].ranking.group, overall_order(boards), rankings_of(boards)
    few, notes = order[:_COLUMNS], group_notes(boards)
    cases = [(portfolio, level) for portfolio in group.portfolios for level in results.levels]
    pairs = appendix.Pairs(results, group, few)
    details = [
        *(appendix.hits_across_levels(results, group, name, order[:_ROWS]) for name in group.portfolios),
        *(table for scope in [COVARIANCE, *cases[:_CASES]] for table in appendix.all_scores(group, scope, few)),
        *(table for ranking in rankings[:_CASES] for table in pairs.tests(ranking)),
        *(table for scope in [COVARIANCE, *cases[:_CASES]] for table in pairs.others(scope)),
    ]
    if len(order) > _COLUMNS or len(cases) > _CASES:
        notes.append(
            f"The tables of scores and pairs stop at the best {_COLUMNS} models and the first {_CASES} cases of "
            f"portfolio and level, and the others at the best {_ROWS} models. The view scores holds them all."
        )
    if not draw:
        notes.append("The figures are left out to keep the page small. `volbench report --dataset NAME` draws them.")
    return Chapter(
        group=group,
        about=words.describe_group(group),
        verdict=group_verdict(boards),
        tests=spelt_out(boards),
        notes=notes,
        boards=group_tables(results, boards, _ROWS, against),
        health=appendix.fit_health(results, group, order[:_ROWS]),
        runs=appendix.runs(group, order[:_ROWS]),
        details=[table for table in details if table and table.rows],
        outlook=([], "") if group.in_sample else validation.outlook(results, group, few),
        breaches=[
            table
            for case, models in _cases(results, group, order[:MOST]).items()
            for table in validation.breaches(results, group, case, models)
        ],
        figures=list(_figures(Subject(results, group, order[:MOST], thin=True), boards, order)) if draw else [],
    )


def _cases(results: Results, group: Group, models: Sequence[str]) -> dict[Scope, list[str]]:
    """The VaRs to show in detail, each with its models: those at the lowest level, and any series made elsewhere."""
    cases: dict[Scope, list[str]] = {}
    for portfolio in list(group.portfolios)[:_PORTFOLIOS]:
        for level in sorted(results.levels):
            own = [model for model in models if group.has(model, (portfolio, level))]
            if own and (level == min(results.levels) or any(group.runs[model].var_only for model in own)):
                cases[portfolio, level] = own
    return cases


def _figures(subject: Subject, boards: list[Board], order: list[str]) -> Iterator[Drawn]:
    results, group = subject.results, subject.group
    assets = group.assets
    cases = {
        case: case[0] if case[1] == min(results.levels) else f"{case[0]}-{case[1]}"
        for case in _cases(results, group, subject.models)
    }

    def part(shown: int, of: int, noun: str, which: str = "first") -> str:
        return f" Shown: the {which} {shown} of {of:,} {noun}." if of > shown else ""

    best = part(MOST, len(order), "models", "best")
    if len(order) > 1 and (rankings := rankings_of(boards)):
        caption = (
            "Cumulative loss, less that of the ranking's best model. A rising line is losing ground: a steady slope is "
            f"a lasting weakness, and a step a single episode.{best}{part(MOST, len(rankings), 'rankings')}"
        )
        yield Drawn("loss-differences", "Losses over time", caption, drawing.loss_differences(subject, rankings[:MOST]))
    for (portfolio, level), name in cases.items():
        caption = (
            f"Returns of portfolio {portfolio} against each model's {words.percent(level or 0)} VaR. Hits should be as "
            f"many as expected, and not come in clusters.{best}{part(_PORTFOLIOS, len(group.portfolios), 'portfolios')}"
        )
        yield Drawn(f"var-{name}", "Value at risk", caption, drawing.var(subject, (portfolio, level)))
    for (portfolio, level), name in cases.items():
        if group.days_of(portfolio) < zones.YEAR:
            continue
        caption = (
            f"Hits of the {words.percent(level or 0)} VaR of portfolio {portfolio} in the {zones.YEAR} "
            f"{group.period}s up to each date, against the Basel Committee's zones.{best}"
        )
        yield Drawn(f"zones-{name}", "Basel zones", caption, zones.zones(subject, (portfolio, level)))
    if all(group.runs[model].var_only for model in subject.models):
        return
    topic = "Volatilities and correlations" if len(assets) > 1 else "Volatilities"
    caption = f"Forecast standard deviations, in the unit of the returns.{best}{part(MOST, len(assets), 'assets')}"
    yield Drawn("volatilities", topic, caption, drawing.volatilities(subject, assets[:MOST]))
    if len(assets) > 1:
        yield Drawn("correlations", topic, f"Forecast correlations.{best}", drawing.correlations(subject, None))
    paths = {
        model: moving
        for model, found in drawing.parameter_paths(subject).items()
        if (moving := {family: table for family, table in found.items() if (table.max() > table.min()).any()})
    }
    if paths:
        caption = (
            "Estimates at each refit, dated by the last day of its window: for each model, up to four kinds of "
            f"parameter that move. Jumps back and forth point to a likelihood with several maxima.{best}"
        )
        yield Drawn("parameters", "Parameters", caption, drawing.parameters(subject, paths))
    if structural := drawing.structural_models(results, group):
        model = min(structural, key=order.index)
        caption = (
            f"Structural transmission in {model}: the entries of W, where WW' is the covariance, and the share of each "
            f"shock in each asset's variance.{part(1, len(structural), 'structural models', 'best')}"
            f"{part(MOST, len(assets), 'assets')}"
        )
        yield Drawn("transmission", "Transmission", caption, drawing.transmission(subject, model))
