"""What stands behind a report: the latest forecasts, the source of the data and its events, and each breach of VaR."""

import json
from collections.abc import Iterator, Sequence

from volbench.api import wording
from volbench.api.metric import Scope
from volbench.report.results import Results
from volbench.report.stored.conditions import among, in_scope
from volbench.report.stored.groups import Group
from volbench.report.tables.cells import Cell, TextTable
from volbench.report.text import words
from volbench.report.text.outlook import amounts, outlook_tables
from volbench.store.file.connection import literal

_BREACHES, _EVENTS = 500, 100


def outlook(results: Results, group: Group, models: Sequence[str]) -> tuple[list[TextTable], str]:
    """The tables of the forecasts that were issued last, and a sentence on them."""
    own = f"{results.where} AND dataset = {literal(group.dataset)} AND model {among(models)} AND latest"
    last = f"{own} AND origin = (SELECT max(origin) FROM outlook WHERE {own})"
    if not results.store.rows(f"SELECT 1 FROM outlook WHERE {own} LIMIT 1"):  # Before pandas is loaded for nothing.
        return [], "No forecast has been issued. `volbench forecast` issues one."
    rows = results.store.sql(f"FROM outlook WHERE {last} ORDER BY portfolio")
    rows = rows.sort_values("model", key=lambda names: names.map(list(models).index), kind="stable")
    parts = results.store.sql(f"FROM contributions WHERE {last} ORDER BY list_position(?, asset)", [group.assets])
    origin, end = rows["origin"].max(), results.last_dates[group.dataset]
    old = f" The data has since gone on to {wording.day(end)}." if origin < end else ""
    issued = f"Issued on {rows['issued_at'].max():%Y-%m-%d at %H:%M} UTC, from the data up to {wording.day(origin)}."
    return list(outlook_tables(rows, parts)), issued + old


def sources(results: Results) -> TextTable:
    """Each dataset's files, how they were read, and the digest of the returns that were used."""
    known, rows = json.loads(results.inputs or "{}").get("data", {}), []
    for dataset, dataset_id in {run.dataset: run.dataset_id for run in results.runs}.items():
        facts = {"source": "not recorded by the release that ran the campaign"}
        if own := known.get(dataset):
            facts = {"source": ", ".join(own["files"]) or "a frame in Python", "read as": own["reading"]}
            facts["digest"] = own["digest"]
            for name, record in own.get("inputs", {}).items():
                files = ", ".join(record["table"].get("path", ()))
                facts[f"input {name}"] = "; ".join(filter(None, [files, f"digest {record['digest']}"]))
        rows += [[Cell(dataset), Cell(name), Cell(text)] for name, text in (facts | {"version": dataset_id}).items()]
    note = "The digest is the start of the SHA-256 of the names, dates and returns. The version is its dataset_id."
    return TextTable("", ["dataset", "", ""], rows, (0, 1, 2), [note])


def events(results: Results, most: int = _EVENTS) -> TextTable:
    """The accepted doubts, and then the latest values that were filled, revised or restated."""
    found = results.store.rows(
        f"""SELECT dataset, date, asset, if(accepted, 'accepted ' || kind, kind), detail, count(*) OVER ()
        FROM data_events WHERE {results.where}
        ORDER BY accepted DESC, kind = 'filled', date DESC, asset LIMIT {most}"""
    )
    rows = [
        [Cell(dataset), Cell(wording.day(date) if date else ""), *(Cell(text or "") for text in texts)]
        for dataset, date, *texts, _ in found
    ]
    more = (
        [f"These are {most} of {found[0][-1]:,}. The view data_events holds them all."]
        if found and found[0][-1] > most
        else []
    )
    headers = ["dataset", "date", "asset", "event", "detail"]
    return TextTable("Accepted, filled, revised and restated values", headers, rows, (0, 1, 2, 3, 4), more)


def breaches(results: Results, group: Group, case: Scope, models: Sequence[str]) -> Iterator[TextTable]:
    """For each model, the days on which the result fell below VaR, the latest first."""
    found = results.store.rows(
        f"""SELECT model, date, realized, var, es, realized - var FROM risk
        WHERE {results.shared_days(group)} AND {in_scope(case)} AND model {among(models)} AND hit
        ORDER BY date DESC"""
    )
    view = "horizon_risk" if results.horizon > 1 else "risk"
    for model in models:
        own = [row[1:] for row in found if row[0] == model]
        shown = own[:_BREACHES]
        columns = [amounts([row[i] for row in shown], case[0] in group.books) for i in range(1, 5)]
        rows = [
            [Cell(wording.day(date)), *map(Cell, texts), Cell(f"{realized / var:.2f}" if var < 0 else "-")]
            for (date, realized, var, *_), *texts in zip(shown, *columns, strict=True)
        ]
        more = f"The latest {_BREACHES} are shown. The view {view} holds them all."
        title = f"{model}, {words.case_words(case)}: {len(own):,} {'breach' if len(own) == 1 else 'breaches'}"
        headers = ["date", "result", "VaR", "ES", "beyond VaR", "times VaR"]
        yield TextTable(title, headers, rows, (), [more] if len(own) > len(shown) else [])
