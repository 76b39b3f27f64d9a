"""The validator's report: one model's VaR and ES of one portfolio, with no rival and no ranking."""

import json
from collections.abc import Iterator
from datetime import datetime
from typing import TYPE_CHECKING

from volbench.api.errors import InputError, unknown
from volbench.api.wording import count, day
from volbench.report.figures import risk, track_record
from volbench.report.figures.subject import Subject
from volbench.report.html import appendix, evidence
from volbench.report.html.figures import Drawn
from volbench.report.html.templates import render
from volbench.report.ranking.boards import check_name, choose_cases
from volbench.report.ranking.coverage import TEST_SIZE, YEAR, coverage, has_basel_zones, tests_of, zone_of, zone_starts
from volbench.report.results import Results
from volbench.report.stored.conditions import between
from volbench.report.stored.groups import Group
from volbench.report.stored.track_record import TrackRecord
from volbench.report.tables.cells import Cell, TextTable, figure, p_text, places_for
from volbench.report.text import words
from volbench.report.text.data_notes import SUMMED_LOGS
from volbench.report.text.notes import lacking_note
from volbench.report.text.verdict import Finding, faults
from volbench.store.file.connection import literal

if TYPE_CHECKING:
    import pandas as pd

_ROWS, _CONTRIBUTORS = 500, 3
_MARKS = {"green": "", "yellow": "doubt", "red": "alarm"}


def validation_page(results: Results, model: str | None, portfolio: str | None) -> tuple[str, list[Drawn]]:
    """The page and its figures. The model is by default the approved one, and the portfolio the only one."""
    results.show_var()
    group, record = _choose(results, model, portfolio)
    model, days = record.model, record.days()
    if days.empty:
        raise InputError(f"{model} has no VaR of portfolio {record.portfolio} for these dates. Name another.")
    # Basel's line comes first.
    levels = sorted(days["level"].unique().tolist(), key=lambda p: not has_basel_zones(group, (record.portfolio, p)))
    by_level, places = {level: days[days["level"] == level] for level in levels}, places_for(days["var"].tail(YEAR))
    first, run, figures = by_level[levels[0]], group.runs[model], list(_figures(results, group, record, by_level))
    year, basel = first.tail(YEAR), has_basel_zones(group, (record.portfolio, levels[0]))
    cautions = [
        f"{model} is ruled out: {words.condemnation(run)}." if group.condemned(model) else "",
        f"{model} has {words.trouble(run)}." if words.trouble(run) else "",
        f"The forecasts of {model} were made elsewhere, and not checked for look-ahead." if run.outside else "",
        SUMMED_LOGS if group.log else "",
        lacking_note(group),
    ]
    page = render(
        "validation.html",
        results=results,
        record=record,
        zone=_MARKS[zone_of(int(year["hit"].sum()), levels[0], len(year))] if basel else "",
        lines=[_line(group, record, level, own) for level, own in by_level.items()],
        about=_about(results, group, record, first),
        cautions=list(filter(None, cautions)),
        figures=figures,
        issued=list(_issued(record, days, places, group.period)),
        breaches=[_breaches(record, group, own, places) for own in by_level.values()],
        book=_book(record, group),
        sources=evidence.sources(results),
        events=evidence.events(results, _ROWS),
        tests=_tests(group, record, levels),
        health=appendix.fit_health(results, group, [model]),
        runs=appendix.runs(group, [model]),
    )
    return page, figures


def _choose(results: Results, model: str | None, portfolio: str | None) -> tuple[Group, TrackRecord]:
    check_name("model", model)
    if (model := results.settings["evaluation"].get("approved") if model is None else model) is None:
        raise InputError(f"{results.campaign!r} has no approved model. Name the one to validate with --model.")
    if model not in (labels := {run.model for run in results.runs}):
        raise InputError(unknown("model", model, labels))
    if not (groups := [group for group in results.groups if model in group.runs and not group.in_sample]):
        raise InputError(f"{model} has no finished run out of sample to validate. Run the campaign, or name another.")
    check_name("portfolio", portfolio)
    if portfolio in results.settings["portfolios"] and not any(portfolio in group.portfolios for group in groups):
        raise InputError(f"portfolio {portfolio} was held on none of these dates, so there is nothing to validate.")
    group, *more = [group for group in groups if portfolio in group.portfolios] or groups
    names = choose_cases(results, group, portfolio, None)[0]
    if more:
        datasets = words.listed([own.dataset for own in (group, *more)], 10)
        raise InputError(f"{model} ran on {datasets}. Name the one to validate with --dataset.")
    if not names:
        raise InputError("the book was held on none of these dates, so there is nothing to validate yet.")
    if names[1:]:
        raise InputError(f"there are the portfolios {words.listed(names, 10)}. Name one with --portfolio.")
    return group, TrackRecord(results, group.dataset, model, names[0])


def _line(group: Group, record: TrackRecord, level: float, days: "pd.DataFrame") -> Finding:
    case, year = (record.portfolio, level), days.tail(YEAR)
    hits, tested = int(year["hit"].sum()), coverage(group, case)[record.model]
    found = f"{count(hits, 'hit')} in the {count(len(year), group.period)} to {day(year['date'].iloc[-1])}"
    sentences = [f"{level * len(year):.3g} are expected."]
    if basel := has_basel_zones(group, case):
        yellow, red = zone_starts(level, len(year))
        found = f"{zone_of(hits, level, len(year))} zone, with {found}"
        sentences.append(f"Yellow starts at {yellow} and red at {red}.")
        if len(year) < YEAR:
            sentences.append(f"Basel counts {YEAR} days, so these limits are scaled to the days that there are.")
    if own := faults(group, record.model, tested):
        sentences.append(f"Over the whole backtest, it {'; it '.join(own)}.")
    elif tested.state == "holds":
        sentences.append("Over the whole backtest, no test rejects it.")
    return Finding(f"{'Basel, ' * basel}{words.percent(level)} VaR", found, " ".join(sentences))


def _about(results: Results, group: Group, record: TrackRecord, days: "pd.DataFrame") -> str:
    span = f"{count(len(days), group.period)}, from {day(days['date'].iloc[0])} to {day(days['date'].iloc[-1])}"
    approved, issued = results.settings["evaluation"].get("approved"), int(days["issued"].sum())
    role = {None: "", record.model: f" {record.model} is the approved model."}
    others = " The others have the backtest's." if issued < len(days) else ""
    return f"{span}. VaR is as it was issued on {issued:,} of them.{others}" + role.get(
        approved, f" The approved model is {approved}."
    )


def _figures(
    results: Results, group: Group, record: TrackRecord, by_level: dict[float, "pd.DataFrame"]
) -> Iterator[Drawn]:
    subject, (level, days) = Subject(results, group, [record.model], thin=True), next(iter(by_level.items()))
    caption = f"The results of portfolio {record.portfolio} against its VaR. Hits should not come in clusters."
    yield Drawn("var", "Value at risk", caption, track_record.as_issued(subject, days))
    if len(days) > YEAR:
        hits = {record.model: [days["date"].to_numpy(), days["hit"].to_numpy(dtype=float)]}
        caption = f"Hits of the {words.percent(level)} VaR in the {YEAR} {group.period}s up to each date."
        yield Drawn("zones", "Zones", caption, risk.zones_of(subject, hits, level))


def _issued(record: TrackRecord, days: "pd.DataFrame", places: int, period: str) -> Iterator[TextTable]:
    """A table for each horizon and level, with the forecasts that were replaced too."""
    campaign = record.campaign
    rows = campaign.store.sql(
        f"""SELECT *, issued_at < max(issued_at) OVER (PARTITION BY level, horizon, origin) AS replaced FROM outlook
        WHERE {record.issued} AND {between(campaign.start, campaign.end, "coalesce(date, origin)")}
        ORDER BY horizon, level, origin DESC, issued_at DESC"""
    )
    corrected = {(row.level, row.issued_at): row.result for row in days[days["corrected"]].itertuples()}
    headers = ["after", "issued, UTC", "VaR", "ES", "up to", "result", "hit", "remark"]
    for (horizon, level), own in rows.groupby(["horizon", "level"]):
        cells = []
        for row in own.head(_ROWS).itertuples():
            result = corrected.get((level, row.issued_at), row.realized) if horizon == 1 else row.realized
            known = figure(result, places)
            remark = f"Corrected from {figure(row.realized, places)}." if known.text and result != row.realized else ""
            cells.append(
                [
                    Cell(day(row.origin)),
                    Cell(f"{row.issued_at:%Y-%m-%d %H:%M}"),
                    figure(row.var, places),
                    figure(row.es, places),
                    Cell(day(row.date) if known.text else ""),
                    known,
                    Cell("hit", "" if row.replaced else "rejected") if result < row.var else Cell(),
                    Cell("Replaced by a later one." if row.replaced else remark),
                ]
            )
        notes = [f"The latest {_ROWS} are shown. The view outlook holds them all."] if len(own) > _ROWS else []
        if horizon > 1:
            notes.append("Forecasts of successive days overlap, so one fall can make several hits.")
        title = f"{words.percent(level)} VaR and ES over {count(horizon, period)}: {count(len(own), 'forecast')}"
        yield TextTable(title, headers, cells, (0, 1, 7), notes)


def _breaches(record: TrackRecord, group: Group, days: "pd.DataFrame", places: int) -> TextTable:
    hits = days[days["hit"]].iloc[::-1]
    shown = hits.head(_ROWS)
    parts, rows = record.results_by_asset(shown, group.runs[record.model].dataset_id, _wholes(record, group)), []
    for row in shown.itertuples():
        worst = sorted((part, asset) for asset, part in parts.get(row.date, {}).items() if part < 0)[:_CONTRIBUTORS]
        rows.append(
            [
                Cell(day(row.date)),
                *(figure(value, places) for value in (row.result, row.var, row.es)),
                Cell(f"{row.result / row.var:.2f}" if row.var < 0 else "-"),
                Cell("issued" if row.issued else "backtest"),
                Cell("; ".join(f"{asset} {figure(part, places)}" for part, asset in worst)),
            ]
        )
    title = f"{words.percent(days['level'].iloc[0])} VaR: {len(hits):,} {'breach' if len(hits) == 1 else 'breaches'}"
    notes = [f"The latest {_ROWS} are shown. --start and --end choose others."] if len(hits) > _ROWS else []
    headers = ["date", "result", "VaR", "ES", "times VaR", "from", "largest losses"]
    return TextTable(title, headers, rows, (6,), notes)


def _wholes(record: TrackRecord, group: Group) -> dict[str, float]:
    """By asset, the return at which a position earns its own size."""
    if record.portfolio not in group.books:
        return dict.fromkeys(group.assets, 1.0)
    read = json.loads(record.campaign.inputs or "{}")["data"][group.dataset]
    return dict(zip(group.assets, read.get("wholes") or [read["unit"][0]] * len(group.assets), strict=True))


def _book(record: TrackRecord, group: Group) -> TextTable:
    """The latest positions, and the digest of their history. Shares enter it by their number, and not their value."""
    campaign, money = record.campaign, record.portfolio in group.books
    rule, dates = campaign.settings["portfolios"][record.portfolio], between(datetime.min, group.last_date)
    notes = [f"The portfolio is {rule}."] if isinstance(rule, str) else []
    if money:
        held = f"(FROM positions WHERE {campaign.where} AND portfolio = {literal(record.portfolio)} AND {dates})"
    else:
        columns = "date, NULL::VARCHAR AS desk, asset, NULL::DOUBLE AS shares, weight AS amount"
        held = f"(SELECT {columns} FROM weights WHERE {record.run} AND {dates})"
    rows = campaign.store.sql(f"FROM {held} QUALIFY date = max(date) OVER () ORDER BY desk, amount DESC, asset")
    if rows.empty:  # A VaR series made elsewhere.
        return TextTable("No positions are recorded", [], [], (), notes)
    ((digest, changes, first, last),) = campaign.store.rows(
        f"""SELECT sha256(string_agg(printf('%s,%s,%s,%.9e', date, coalesce(desk, ''), asset, size), chr(10)
            ORDER BY date, desk, asset))[:16], count(*), min(date), max(date)
        FROM (
            SELECT *, coalesce(shares, amount) AS size FROM {held}
            QUALIFY size <> lag(size, 1, 0) OVER (PARTITION BY desk, asset ORDER BY date)
        )"""
    )
    notes.append(
        f"Digest {digest}: the start of the SHA-256 of the {count(changes, 'change')} of a position from {day(first)} "
        f"to {day(last)}. The view {'positions' if money else 'weights'} has the history."
    )
    title, rows = f"{'At the close of' if money else 'Over'} {day(rows['date'].iloc[0])}", rows[rows["amount"] != 0]
    texts = {name: list(map(Cell, rows[name].fillna(""))) for name in ("desk", "asset") if rows[name].notna().any()}
    numbers = {
        header: [figure(value, places) for value in rows[name]]
        for name, header in (("shares", "shares"), ("amount", "amount" if money else "weight"))
        if rows[name].notna().any()
        for places in [0 if (rows[name] % 1 == 0).all() else places_for(rows[name])]
    }
    cells = [list(row) for row in zip(*(texts | numbers).values(), strict=True)]
    return TextTable(title, [*texts, *numbers], cells, range(len(texts)), notes)


def _tests(group: Group, record: TrackRecord, levels: list[float]) -> TextTable:
    p_values: dict[str, dict[float, float | None]] = {}
    for level in levels:
        for test in tests_of(group, (record.portfolio, level)):
            p_values.setdefault(words.capital(test.title), {})[level] = test[record.model].p_value
    rows = [
        [
            Cell(title),
            *(Cell(p_text(p), "rejected" if p is not None and p < TEST_SIZE else "") for p in map(own.get, levels)),
        ]
        for title, own in p_values.items()
    ]
    note = f"Over the {count(group.days_of(record.portfolio), group.period)} to {day(group.last_date)}."
    return TextTable("", ["p-value of", *(f"{words.percent(level)} VaR" for level in levels)], rows, (0,), [note])
