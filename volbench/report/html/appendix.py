"""The page's further tables: all scores, pairs of models, fit health and the runs."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from volbench.api.metric import Scope
from volbench.report.ranking.boards import Ranking
from volbench.report.ranking.coverage import TEST_SIZE
from volbench.report.ranking.gains import ledgers_test
from volbench.report.results import Results
from volbench.report.stored.conditions import among
from volbench.report.stored.groups import Group
from volbench.report.stored.scores import Value
from volbench.report.tables.cells import Cell, TextTable, number_texts, p_text
from volbench.report.text import words
from volbench.store.file.connection import literal

_ZONES: dict[float | None, str] = {0: "green", 1: "yellow", 2: "red"}
_STATUSES = ("converged", "boundary", "not-converged", "carried")
_ACROSS = 6


def _model_rows(models: Sequence[str], columns: Sequence[Sequence[Cell]]) -> list[list[Cell]]:
    return [[Cell(model), *cells] for model, *cells in zip(models, *columns, strict=True)]


def hits_across_levels(results: Results, group: Group, portfolio: str, models: Sequence[str]) -> TextTable | None:
    """Table 8 of Billio and Caporin's QFDCC paper."""
    columns = []
    for level in results.levels:
        counts, rates = (group.with_role((portfolio, level), role) for role in ("hits", "hit-rate"))
        if not counts or not rates or not all(model in counts[0].by_model for model in models):
            return None
        cells = []
        for model in models:
            rejected = (p := rates[0][model].p_value) is not None and p < TEST_SIZE
            text = f"{counts[0][model].value:,.0f} / {level * group.days_of(portfolio):,.1f}"
            cells.append(Cell(text, "rejected" if rejected else "", f"p: {p_text(p)}"))
        columns.append(cells)
    if not columns:
        return None
    headers = ["model", *map(words.percent, results.levels)]
    note = "Hits / expected hits, marked where the exact binomial test rejects."
    return TextTable(f"Hits across levels, portfolio {portfolio}", headers, _model_rows(models, columns), notes=[note])


def all_scores(group: Group, scope: Scope, models: Sequence[str]) -> Iterator[TextTable]:
    """Every score of a portfolio and level, or of the whole covariance, with a column for each of a few models."""
    rows = {}
    for (evaluator, metric), scores in group.scores.get(scope, {}).items():
        found = [scores[model] for model in models]
        whole = all(score.value is None or (score.value.is_integer() and abs(score.value) < 1e9) for score in found)
        texts = number_texts((score.value for score in found), 0 if whole else 4)
        if scores.role in ("zone", "past-zone"):
            texts = [_ZONES.get(score.value, text) for score, text in zip(found, texts, strict=True)]
        # The confidence set has a threshold of its own, so 5% marks nothing there.
        test = scores.role != "confidence-set"
        rows[f"{evaluator}/{metric}"] = [_score_cell(*pair, test) for pair in zip(texts, found, strict=True)]
    title = "All scores, " + ("whole covariance" if scope[0] is None else words.case_words(scope))
    note = "p-values are in brackets. Point at a cell for its note."
    for start in range(0, len(models), _ACROSS):
        part = slice(start, start + _ACROSS)
        which = f": models {start + 1} to {start + len(models[part])}" if len(models) > _ACROSS else ""
        cells = [[Cell(name), *row[part]] for name, row in rows.items()]
        yield TextTable(title + which, ["", *models[part]], cells, notes=[note])


def _score_cell(text: str, score: Value, test: bool) -> Cell:
    if score.p_value is None:
        return Cell(text, "", score.note)
    return Cell(
        f"{text} ({p_text(score.p_value)})", "rejected" if test and score.p_value < TEST_SIZE else "", score.note
    )


class Pairs:
    """The scores of pairs among `models`, read once and shown as matrices."""

    def __init__(self, results: Results, group: Group, models: Sequence[str]) -> None:
        self._models = models
        self._scores: dict[tuple[Scope, str, str, str], dict[tuple[str, str], Value]] = defaultdict(dict)
        rows: Sequence[Any] | None = group.pairs
        if rows is None:
            rows = results.store.rows(
                f"""SELECT portfolio, level, role, title, metric, model, versus, value, p_value, n, note FROM scores
                WHERE {results.of(group)} AND role IS NOT NULL AND model {among(models)} AND versus {among(models)}
                ORDER BY evaluator DESC, metric DESC"""
            )
        for portfolio, level, role, title, metric, model, versus, *value in rows:
            if model in models and versus in models:
                self._scores[(portfolio, level), role, title or metric, metric][model, versus] = Value(*value)

    def tests(self, ranking: Ranking) -> Iterator[TextTable]:
        if ledgers_test(ranking):
            return
        note = (
            "A statistic is positive if the row's model has the higher loss. The marks are for single tests at 5%; "
            "only the confidence set allows for testing many pairs."
        )
        for (scope, role, title, metric), scores in self._scores.items():
            if ranking.by and (scope, role, metric) == (ranking.scope, "pairwise-test", ranking.by.name):
                yield self._matrix(scores, f"{title}, {words.subject(ranking)}, {ranking.by.title}", ".2f", [note])

    def others(self, wanted: Scope) -> Iterator[TextTable]:
        """Such as the correlations in Table 7 of Billio and Caporin's QFDCC paper."""
        where = "whole covariance" if wanted[0] is None else words.case_words(wanted)
        for (scope, role, title, _), scores in self._scores.items():
            if (scope, role) == (wanted, "pairwise"):
                yield self._matrix(scores, f"{title}, {where}", ".3f", [])

    def _matrix(self, scores: dict[tuple[str, str], Value], title: str, pattern: str, notes: list[str]) -> TextTable:
        numbers = {model: f"[{i}]" for i, model in enumerate(self._models, 1)}
        rivals = [model for model in self._models if any(versus == model for _, versus in scores)]

        def cell(score: Value | None) -> Cell:
            if score is None or score.value is None:
                return Cell("-" if score else "", "", score.note if score else None)
            if score.p_value is None:
                return Cell(format(score.value, pattern))
            mark = score.p_value < TEST_SIZE
            return Cell(format(score.value, pattern), "rejected" if mark else "", f"p: {p_text(score.p_value)}")

        rows = [
            [Cell(f"{number} {model}"), *(cell(scores.get((model, rival))) for rival in rivals)]
            for model, number in numbers.items()
        ]
        return TextTable(title, ["", *(numbers[rival] for rival in rivals)], rows, notes=notes)


def fit_health(results: Results, group: Group, models: Sequence[str]) -> TextTable:
    counts = ", ".join(f"count(*) FILTER (f.status = '{status}')" for status in _STATUSES)
    found = results.store.rows(
        f"""SELECT c.model, max(n_params), sum(seconds), {counts},
            arg_min(f.message, (f.status NOT IN ('carried', 'not-converged'), fit_no))
        FROM campaign_runs c JOIN fits f USING (run_id)
        WHERE {results.where} AND c.dataset = {literal(group.dataset)} AND fit_no < n_fits GROUP BY ALL"""
    )
    by_model, rows = {model: rest for model, *rest in found}, []
    for model in models:
        n_params, seconds, *numbers, message = by_model[model]
        cells = [Cell(f"{n:,}", "troubled" if n and i >= 2 else "") for i, n in enumerate(numbers)]
        remark = (
            Cell(message if len(message or "") <= 200 else f"{message[:200]}…", "", message) if message else Cell("")
        )
        rows.append([Cell(model), Cell(f"{n_params:,}"), *cells, Cell(f"{seconds:,.2f}"), remark])
    headers = ["model", "parameters", *(status.replace("-", " ") for status in _STATUSES), "seconds", "a remark"]
    note = "A fit on a boundary is a valid optimum. A carried fit failed and kept the previous window's parameters."
    return TextTable("", headers, rows, (0, 7), [note])


def holes_and_exits(results: Results, group: Group, models: Sequence[str]) -> TextTable:
    found = results.store.rows(
        f"SELECT portfolio, model, sum(holes), sum(exits) FROM ledger WHERE {results.shared_days(group)} GROUP BY ALL"
    )
    counts, rows = {(portfolio, model): numbers for portfolio, model, *numbers in found}, []
    for portfolio in group.portfolios:
        own = [model for model in models if (portfolio, model) in counts]
        by_model = portfolio in group.own_weights
        for model in own if by_model else sorted(own, key=lambda model: group.runs[model].n_days)[:1]:
            numbers = [Cell(f"{number:,}") for number in counts[portfolio, model]]
            rows.append([Cell(portfolio), Cell(model if by_model else "any"), *numbers])
    note = (
        f"A hole is a {group.period} on which an asset that is held has no return. An exit is a position that was "
        "closed because its asset had left."
    )
    return TextTable("Holes and exits", ["portfolio", "model", "holes", "exits"], rows, (0, 1), [note])


def runs(group: Group, models: Sequence[str]) -> TextTable:
    rows = []
    for run in map(group.runs.__getitem__, models):
        scheme = run.scheme if group.in_sample else f"{run.scheme} {run.window_size}, refit every {run.refit_every}"
        texts = (run.model, f"{run.plugin} {run.options}", f"{scheme}, {run.mean} mean", run.run_id)
        rows.append([Cell(text) for text in texts])
    dataset_ids = ", ".join(dict.fromkeys(run.dataset_id for run in group.runs.values()))
    note = f"Dataset {dataset_ids}: {', '.join(group.assets)}."
    return TextTable(
        f"Runs on {group.dataset}, {group.sample}",
        ["model", "options", "backtest", "run_id"],
        rows,
        (0, 1, 2, 3),
        [note],
    )
