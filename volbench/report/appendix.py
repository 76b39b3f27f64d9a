"""The page's further tables: all scores, pairs of models, fit health and the runs."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from volbench.report import wording
from volbench.report.ranking import TEST_SIZE, Ranking
from volbench.report.results import Group, Results, Scope, Value, among, literal
from volbench.report.tables import Cell, Table, number_texts, p_text

_STATUSES = ("converged", "boundary", "not-converged", "carried")
_ACROSS = 6


def _model_rows(models: Sequence[str], columns: Sequence[Sequence[Cell]]) -> list[list[Cell]]:
    return [[Cell(model), *cells] for model, *cells in zip(models, *columns, strict=True)]


def hits_across_levels(results: Results, group: Group, portfolio: str, models: Sequence[str]) -> Table | None:
    """Table 8 of Billio and Caporin's QFDCC paper."""
    columns = []
    for level in results.levels:
        hits, rates = (group.score((portfolio, level), "coverage", metric) for metric in ("hits", "rate"))
        if not all(model in hits for model in models):
            return None
        cells = []
        for model in models:
            expected = f" / {level * group.runs[model].n_days:,.1f}"
            rejected = (p := rates[model].p_value) is not None and p < TEST_SIZE
            cells.append(Cell(f"{hits[model].value:,.0f}{expected}", "rejected" if rejected else "", f"p: {p_text(p)}"))
        columns.append(cells)
    headers = ["model", *map(wording.percent, results.levels)]
    note = "Hits / expected hits, marked where the exact binomial test rejects."
    return Table(f"Hits across levels, portfolio {portfolio}", headers, _model_rows(models, columns), notes=[note])


def all_scores(group: Group, scope: Scope, models: Sequence[str]) -> Iterator[Table]:
    """Every score of a portfolio and level, or of the whole covariance, with a column for each of a few models."""
    rows = {}
    for (where, evaluator, metric), scores in group.scores.items():
        if where == scope:
            found = [scores.get(model, Value()) for model in models]
            whole = all(score.value is None or (score.value.is_integer() and abs(score.value) < 1e9) for score in found)
            texts = number_texts((score.value for score in found), 0 if whole else 4)
            if evaluator == "traffic-light":
                texts = [(s.note or "").partition(":")[0] if s.value is not None else "-" for s in found]
            # The confidence set has a threshold of its own, so 5% marks nothing there.
            test = evaluator.partition(":")[0] != "mcs"
            rows[f"{evaluator}/{metric}"] = [_score_cell(*pair, test) for pair in zip(texts, found, strict=True)]
    title = "All scores, " + ("whole covariance" if scope[0] is None else wording.case_words(scope))
    note = "p-values are in brackets. Point at a cell for its note."
    for start in range(0, len(models), _ACROSS):
        part = slice(start, start + _ACROSS)
        which = f": models {start + 1} to {start + len(models[part])}" if len(models) > _ACROSS else ""
        cells = [[Cell(name), *row[part]] for name, row in rows.items()]
        yield Table(title + which, ["", *models[part]], cells, notes=[note])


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
        self._scores: dict[tuple[Scope, str, str], dict[tuple[str, str], Value]] = defaultdict(dict)
        for portfolio, level, evaluator, metric, model, versus, *value in results.store.rows(
            f"""SELECT portfolio, level, split_part(evaluator, ':', 1), metric, model, versus, value, p_value, n, note
            FROM scores WHERE {results.of(group)} AND model {among(models)} AND versus {among(models)}
            ORDER BY evaluator DESC"""
        ):
            self._scores[(portfolio, level), evaluator, metric][model, versus] = Value(*value)

    def tests(self, ranking: Ranking) -> Table | None:
        title = f"Diebold-Mariano tests, {wording.subject(ranking)}, {wording.loss_words(ranking.by or '')}"
        note = (
            "t-statistics: positive if the row's model has the higher loss. The marks are for single tests at 5%; "
            "only the confidence set allows for testing many pairs."
        )
        return self._matrix((ranking.scope, "diebold-mariano", ranking.by or ""), title, ".2f", [note])

    def correlations(self, case: Scope) -> list[Table | None]:
        """Table 7 of Billio and Caporin's QFDCC paper."""
        return [
            self._matrix(
                (case, "model-correlation", metric), f"Correlations of the {words}, {wording.case_words(case)}"
            )
            for metric, words in (("var", "VaRs"), ("hit", "hits"))
        ]

    def _matrix(
        self, key: tuple[Scope, str, str], title: str, pattern: str = ".3f", notes: Sequence[str] = ()
    ) -> Table | None:
        if not (scores := self._scores.get(key)):
            return None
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
        return Table(title, ["", *(numbers[rival] for rival in rivals)], rows, notes=list(notes))


def fit_health(results: Results, group: Group, models: Sequence[str]) -> Table:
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
    return Table("", headers, rows, (0, 7), [note])


def runs(group: Group, models: Sequence[str]) -> Table:
    rows = []
    for run in map(group.runs.__getitem__, models):
        scheme = run.scheme if group.in_sample else f"{run.scheme} {run.window_size}, refit every {run.refit_every}"
        texts = (run.model, f"{run.plugin} {run.options}", f"{scheme}, {run.mean} mean", run.run_id)
        rows.append([Cell(text) for text in texts])
    dataset_ids = ", ".join(dict.fromkeys(run.dataset_id for run in group.runs.values()))
    note = f"Dataset {dataset_ids}: {', '.join(group.assets)}."
    return Table(
        f"Runs on {group.dataset}, {group.sample}",
        ["model", "options", "backtest", "run_id"],
        rows,
        (0, 1, 2, 3),
        [note],
    )
