"""Writes a campaign's report as one HTML file that runs no script and asks nothing of the network."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from volbench.api.date_ranges import DateLike
from volbench.api.errors import InputError, unknown
from volbench.api.plugin_paths import Files
from volbench.report.comparison import compare
from volbench.report.figures.saving import save_all
from volbench.report.figures.subject import MOST, Subject
from volbench.report.html import appendix, evidence
from volbench.report.html.figures import Drawn, asset_figure, model_figures, portfolio_figures, var_cases
from volbench.report.html.follow_up import Asked, follow_up_sections
from volbench.report.html.templates import render
from volbench.report.html.validation import validation_page
from volbench.report.ranking.boards import Board, overall_order, rankings_of
from volbench.report.ranking.explanation import Given
from volbench.report.results import Results
from volbench.report.stored.campaign import Periods
from volbench.report.stored.campaign_row import Campaigns
from volbench.report.stored.groups import Group
from volbench.report.stored.scores import COVARIANCE
from volbench.report.tables.cells import TextTable
from volbench.report.text import words
from volbench.report.text.data_notes import event_notes
from volbench.report.text.leaderboard import group_tables, spelt_out
from volbench.report.text.notes import cautions, group_notes
from volbench.report.text.outlook import KEY
from volbench.report.text.portfolios import performance_tables
from volbench.report.text.verdict import Verdict, group_verdict
from volbench.store.store import StoreLike, kept_open

# These bound the page's size, whatever the campaign's. The page says what each leaves out.
_ROWS, _COLUMNS, _GROUPS, _CASES = 40, 12, 4, 12
_FORMATS = ("png", "pdf", "svg")
_UNDRAWN = (
    "Forecast volatilities and correlations are not drawn for runs with keep_forecasts = false, whose daily matrices "
    "were not kept: run the campaign again with keep_forecasts = true to see them."
)


@dataclass
class Chapter:
    """All that the page says of one group."""

    group: Group
    about: str
    verdict: Verdict
    tests: dict[str, str]
    notes: list[str]
    boards: list[TextTable]
    health: TextTable
    runs: TextTable
    details: list[TextTable]
    outlook: tuple[list[TextTable], str]
    breaches: list[TextTable]
    performance: list[TextTable]
    gaps: TextTable | None
    undrawn: str
    further: list["Further"] = field(default_factory=list)
    figures: list[Drawn] = field(default_factory=list)
    portfolio_figures: list[Drawn] = field(default_factory=list)
    asset_figures: list[Drawn] = field(default_factory=list)


class Further(NamedTuple):
    """A group's verdict and leaderboard at a longer horizon."""

    horizon: int
    about: str
    verdict: Verdict
    notes: list[str]
    boards: list[TextTable]


def write_html(
    store: StoreLike,
    path: str | Path,
    campaign: Campaigns = None,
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
    model: str | None = None,
    portfolio: str | None = None,
    period: Periods = None,
    given: Given = None,
    versions: bool = False,
) -> Path:
    """Write the report, one HTML file that needs no network, and return its path.

    The page of one day ahead also has the verdict and leaderboard of each longer horizon.

    store: a path or a `Store`; None for $VOLBENCH_STORE, else volbench.duckdb.
    path: of the page.
    campaign: its name, by default the one that ran last; or a list of several, whose data must agree.
    figures: a folder in which to save each figure too.
    figure_format: of those files: "png", "pdf" or "svg".
    by, dataset, confidence, against, start, end, plugins, horizon, period: as in `leaderboard`.
    given: the conditions on which the best model's gain over `against` is tested, as in `explain`.
    versions: add the versions of each model that has several, or of `model` alone.
    model, portfolio: with either, the page validates one model's VaR of one portfolio, and compares nothing. The model
        is by default the approved one, and the portfolio may be left out if there is only one.

    >>> import volbench as vb
    >>> store = vb.backtest(vb.testing.simulate_returns(days=200), ["ewma"], window=100, kind="returns", jobs=1).store
    >>> "Verdict" in vb.report.write_html(store, "report.html").read_text(encoding="utf-8")
    True
    """
    path = Path(path)
    if figure_format not in _FORMATS:
        raise InputError(unknown("figure format", figure_format, _FORMATS))
    with kept_open(store) as opened:
        if path.resolve() == opened.path:
            raise InputError(f"{path} is the store, and writing there would destroy it. Choose another name.")
        if (model is None or versions) and portfolio is None:
            chosen = partial(
                compare,
                opened,
                by=by,
                dataset=dataset,
                confidence=confidence,
                start=start,
                end=end,
                plugins=plugins,
                period=period,
                side_by_side=True,
            )
            page, drawn = _race_page(chosen, campaign, Asked(against, given, versions, model), horizon, confidence)
        elif (by, against, horizon) != (None, None, 1) or given or versions:
            raise InputError(
                "--model and --portfolio ask for a validation, which ranks nothing and shows every horizon that was "
                "issued. Leave out --by, --against and --horizon, and --given and --versions."
            )
        else:
            results = Results(opened, campaign, dataset, start, end, plugins, period=period)
            results.require_one_period()
            if len(results.campaigns) > 1:
                raise InputError("a validation is that of one campaign's forecasts. Name one.")
            page, own = validation_page(results, model, portfolio)
            drawn = [(one.name, one) for one in own]
    try:
        if figures is not None:
            _save_figures(drawn, Path(figures), figure_format)
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {error.filename or path}: {error.strerror}. Choose another place.") from None
    return path


def _race_page(
    chosen: Callable[..., tuple[Results, list[list[Board]]]],
    campaign: Campaigns,
    asked: Asked,
    horizon: int,
    confidence: float,
) -> tuple[str, list[tuple[str, Drawn]]]:
    """The page, and its figures with their names."""
    results, tables = chosen(campaign, against=(against := asked.against), horizon=horizon)
    chapters = [_chapter(results, boards, against, draw=i < _GROUPS) for i, boards in enumerate(tables)]
    notes, sections = cautions(results, most=_ROWS), list(follow_up_sections(results, tables, asked, _ROWS, _GROUPS))
    for days in results.horizons[1:] if horizon == 1 else ():
        try:
            _add_horizon(chapters, *chosen(results.campaigns, horizon=days), against)
        except InputError as error:
            notes.append(f"The horizon {days} is left out: {error}")
    page = render(
        "page.html",
        results=results,
        chapters=chapters,
        cautions=notes,
        sections=sections,
        sources=evidence.sources(results),
        events=evidence.events(results),
        outlook_key=KEY,
        confidence=words.percent(confidence),
    )
    return page, [
        (f"{own.group.dataset} {own.group.sample} {drawn.name}" if len(chapters) > 1 else drawn.name, drawn)
        for own in chapters
        for drawn in [*own.asset_figures, *own.portfolio_figures, *own.figures]
    ] + [(drawn.name, drawn) for section in sections for drawn in section.figures]


def _add_horizon(chapters: list[Chapter], results: Results, tables: list[list[Board]], against: str | None) -> None:
    own = {chapter.group.dataset: chapter for chapter in chapters if not chapter.group.in_sample}
    for boards in tables:
        group, notes = boards[0].ranking.group, group_notes(boards) + results.left_out[:_ROWS]
        shown = group_tables(results, boards, _ROWS, against)
        further = Further(results.horizon, words.describe_group(group), group_verdict(boards), notes, shown)
        own[group.dataset].further.append(further)


def _save_figures(named: list[tuple[str, Drawn]], folder: Path, suffix: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    taken: dict[str, tuple[Path, Drawn]] = {}
    for given, drawn in named:
        name = re.sub(r"\W+", "-", given).strip("-")[:100]
        while name.lower() in taken:
            name += "_"
        taken[name.lower()] = folder / f"{name}.{suffix}", drawn
    save_all((path, drawn.figure) for path, drawn in taken.values())


def _chapter(results: Results, boards: list[Board], against: str | None, draw: bool) -> Chapter:
    group, order, rankings = boards[0].ranking.group, overall_order(boards), rankings_of(boards)
    few, notes = order[:_COLUMNS], [*group_notes(boards), *event_notes(results.store, results.campaign, group.dataset)]
    cases = [(portfolio, level) for portfolio in group.portfolios for level in results.levels]
    pairs, subject = appendix.Pairs(results, group, few), Subject(results, group, order[:MOST], thin=True)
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
        outlook=([], "") if group.in_sample or not results.levels else evidence.outlook(results, group, few),
        breaches=[
            table
            for case, models in var_cases(results, group, order[:MOST]).items()
            for table in evidence.breaches(results, group, case, models)
        ],
        performance=list(performance_tables(boards, _ROWS)),
        gaps=appendix.holes_and_exits(results, group, few) if group.ragged and results.horizon == 1 else None,
        undrawn=_UNDRAWN if draw and not all(group.runs[model].keep_forecasts for model in subject.models) else "",
        figures=list(model_figures(subject, boards, order)) if draw else [],
        portfolio_figures=list(portfolio_figures(subject, order)) if draw else [],
        asset_figures=[asset_figure(subject)] if draw and group.ragged else [],
    )
