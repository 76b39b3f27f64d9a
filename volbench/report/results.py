"""A campaign's runs and scores, read from the store's views. Nothing here imports pandas, so `compare` starts fast."""

from collections import defaultdict
from datetime import datetime
from typing import Any

from volbench.api.date_ranges import DateLike
from volbench.api.errors import InputError, unknown
from volbench.api.metric import Metric, Scope
from volbench.api.periods import period_name
from volbench.api.plugin_paths import Files
from volbench.api.wording import day
from volbench.report.stored.campaign import Periods, StoredCampaign
from volbench.report.stored.campaign_row import Campaigns
from volbench.report.stored.conditions import between
from volbench.report.stored.groups import Group, RunRow
from volbench.report.stored.redefined import at_horizon
from volbench.report.stored.scores import Scores, Value
from volbench.store.file.connection import literal
from volbench.store.store import StoreLike


class Results(StoredCampaign):
    """A campaign's runs and scores as last run: by default the one that ran last.

    `dataset` keeps one of its datasets, and `start` and `end` a part of its days, which are then scored again with
    the installed evaluators and those in the files `plugins`. With a `horizon` above 1, its periods take the
    place of the days.
    """

    def __init__(
        self,
        store: StoreLike,
        campaign: Campaigns = None,
        dataset: str | None = None,
        start: DateLike = None,
        end: DateLike = None,
        plugins: Files = (),
        horizon: int = 1,
        period: Periods = None,
    ) -> None:
        super().__init__(store, campaign, start, end, plugins, period, horizon)
        self.runs = self._read_runs()
        if dataset is not None:
            if dataset not in (names := {run.dataset for run in self.runs}):
                raise InputError(unknown("dataset", dataset, names))
            self.runs = [run for run in self.runs if run.dataset == dataset]
        self.last_dates = {run.dataset: run.last_date for run in self.runs}
        self.horizons = self.settings.get("evaluation", {}).get("horizons", [1])
        if horizon != 1:
            self._take_periods()
        self.outside: list[str] = []
        self.errors: list[str] = []
        self.groups = self._read_groups()
        self._read_scores()

    def _read_runs(self) -> list[RunRow]:
        rows = self.store.rows(
            f"""SELECT model, r.run_id, r.dataset, status, message, plugin, options, scheme, window_size, refit_every,
                mean, r.first_date, r.last_date, n_days, n_fits, coalesce(not_converged, 0), coalesce(carried, 0),
                dataset_id, assets, collapsed, exploded, condemned_from, condemned_for, plugin_version,
                keep_forecasts, source
            FROM campaign_runs r LEFT JOIN screen USING (campaign, dataset, model) JOIN datasets USING (dataset_id)
            JOIN (SELECT run_id AS own_id, plugin_version, source FROM runs) ON own_id = r.run_id
            LEFT JOIN (
                SELECT position, count(*) FILTER (f.status = 'not-converged') AS not_converged,
                    count(*) FILTER (f.status = 'carried') AS carried
                FROM campaign_runs c JOIN fits f USING (run_id)
                WHERE {self.where} AND fit_no < n_fits AND f.status IN ('not-converged', 'carried') GROUP BY ALL
            ) USING (position) WHERE {self.where} ORDER BY position"""
        )
        return [RunRow(*row) for row in rows]

    def _take_periods(self) -> None:
        if isinstance(self.horizon, bool) or self.horizon not in self.horizons:
            raise InputError(
                f"{self.campaign!r} was not run at the horizon {self.horizon}. Choose from: "
                f"{', '.join(map(str, self.horizons))}, or run it again with --horizon."
            )
        own = f"{self.where} AND horizon = {int(self.horizon)}"
        self.left_out += [
            f"{model} on {dataset} has no results at this horizon: {why.removeprefix(f'{model}: ')}"
            for dataset, model, why in self.store.rows(
                f"SELECT dataset, model, message FROM horizon_runs WHERE {own} AND message IS NOT NULL ORDER BY ALL"
            )
        ]
        self._periods = f"""(SELECT dataset, model, date FROM horizon_risk WHERE {own}
            UNION SELECT dataset, model, date FROM horizon_losses WHERE {own})"""
        spans = self.store.rows(
            f"SELECT dataset, model, min(date), max(date), count(*) FROM {self._periods} GROUP BY ALL"
        )
        found = {row[:2]: dict(zip(("first_date", "last_date", "n_days"), row[2:], strict=True)) for row in spans}
        self.runs = [
            run._replace(**found.get((run.dataset, run.model), {}))
            for run in self.runs
            if (run.dataset, run.model) in found or run.status != "complete"
        ]
        if not any(run.status == "complete" for run in self.runs):
            raise InputError(
                f"no run of {self.campaign!r} has results at the horizon {self.horizon}.", *self.left_out[:5]
            )
        self.store = at_horizon(self.store, int(self.horizon))

    def _read_groups(self) -> list[Group]:
        finished: dict[tuple[str, bool], dict[str, RunRow]] = {}
        for run in self.runs:
            if run.status == "complete":
                finished.setdefault((run.dataset, run.scheme == "in-sample"), {})[run.model] = run
        datasets = list(dict.fromkeys(dataset for dataset, _ in finished))
        keys = sorted(finished, key=lambda key: (datasets.index(key[0]), key[1]))
        groups = [group for key in keys if (group := self._group(*key, finished[key]))]
        if self.outside and not groups:
            wanted = "a period that takes" if self.period else "a start and an end that take"
            raise InputError(f"{self.outside[0]} Choose {wanted} in some of them.")
        order = defaultdict(int, {name: i for i, name in enumerate(self.settings.get("portfolios") or ())})
        rules = self.store.rows(
            f"SELECT portfolio, dataset, rule, follows_forecasts, money FROM portfolios WHERE {self.where} GROUP BY ALL"
        )
        for portfolio, dataset, rule, own_weights, money in sorted(rules, key=lambda row: (order[row[0]], row[0])):
            for group in groups:
                if group.dataset == dataset and (not money or self._count_book(group, portfolio)):
                    group.portfolios[portfolio] = rule
                    if own_weights and not money:
                        group.own_weights.add(portfolio)
        return groups

    def _count_book(self, group: Group, book: str) -> int:
        query = f"SELECT count(DISTINCT date) FROM risk WHERE {self.shared_days(group)} AND portfolio = {literal(book)}"
        if days := self.store.rows(query)[0][0]:
            group.books[book] = days
        else:
            self.left_out.append(f"Portfolio {book} is not scored: it was held on none of the {group.period}s.")
        return int(days)

    def _group(self, dataset: str, in_sample: bool, runs: dict[str, RunRow]) -> Group | None:
        shortest = min(runs.values(), key=lambda run: run.n_days)
        first, last = max(run.first_date for run in runs.values()), min(run.last_date for run in runs.values())
        wanted = between(max(first, self.start), min(last, self.end))
        ((*shared, step),) = self.store.rows(
            f"""SELECT min(shared), max(shared), count(shared), median(step)
            FROM (SELECT CASE WHEN {wanted} THEN date END AS shared,
                    (epoch(date) - epoch(lag(date) OVER (ORDER BY date))) / 86400 AS step
                FROM returns WHERE dataset_id = {literal(shortest.dataset_id)}
                    AND asset = {literal(shortest.assets[0])})"""
        )
        period = period_name(step)
        if self.horizon > 1:
            own = f"dataset = {literal(dataset)} AND model = {literal(shortest.model)} AND {wanted}"
            shared = [*self.store.rows(f"SELECT min(date), max(date), count(*) FROM {self._periods} WHERE {own}")[0]]
            period = f"{self.horizon}-{'row' if period == 'period' else period} period"
        if shared[2]:
            group = Group(dataset, in_sample, runs, shared[0], shared[1], shared[2], period, joined=bool(self.origins))
            read = self.row.data(dataset)
            group.assets_in, group.log = self._assets_in(group), bool(read.get("log", read.get("unit", [0, 0])[1]))
            return group
        sample = " in sample" if in_sample else ""
        self.outside.append(
            f"The runs on {dataset}{sample} share the dates from {day(first)} to {day(last)}, "
            "and none of those was asked for."
        )
        return None

    def _assets_in(self, group: Group) -> tuple[int, int] | None:
        dataset_id = literal(next(iter(group.runs.values())).dataset_id)
        gaps = (
            f"dataset_id = {dataset_id} AND value IS NULL AND {between(datetime.min, self.last_dates[group.dataset])}"
        )
        if not self.store.rows(f"SELECT 1 FROM returns WHERE {gaps} LIMIT 1"):
            return None
        refits = " UNION ALL ".join(self.refits(group, run) for run in group.schedules)
        ((fewest, most),) = self.store.rows(f"SELECT min(assets), max(assets) FROM ({refits})")
        return fewest, most

    def _read_scores(self) -> None:
        groups = {(group.dataset, group.in_sample): group for group in self.groups}
        about = "bool_or(consistent), bool_or(across), max(role), max(header), max(title)"
        for key, scope, scores, (consistent, across, role, header, title) in self._score_rows("scores", about):
            if key in groups:
                scores.consistent, scores.across = consistent, across
                scores.declared = Metric(scores.metric, role, header or "", title or "") if role else None
                groups[key].scores.setdefault(scope, {})[scores.evaluator, scores.metric] = scores
                if scores.metric == "error":
                    self.errors += [score.note or "" for score in scores.by_model.values() if score.value is None]
        cut = [group for group in self.groups if group.rescored]
        stored = self._score_rows("shared_scores", "NULL") if cut else []
        for group in cut:
            shared = [(scope, scores) for key, scope, scores, _ in stored if groups.get(key) is group]
            if not shared or group.compared_afresh:
                from volbench.report.rescoring import rescore

                shared = rescore(self, group)
            _replace_scores(group, shared)

    def _score_rows(self, view: str, more: str) -> list[tuple[tuple[str, bool], Scope, Scores, list[Any]]]:
        # One row per score, with the models in lists: Python then makes a few dozen rows, however many runs there are.
        rows = self.store.rows(
            f"""SELECT dataset, scheme = 'in-sample', portfolio, level, evaluator, metric,
                list(model), list(value), list(p_value), list(n), list(note), {more}
            FROM {view} WHERE {self.where} {"AND versus IS NULL" if view == "scores" else ""}
            GROUP BY ALL ORDER BY evaluator, metric"""
        )
        found = []
        for dataset, in_sample, portfolio, level, evaluator, metric, models, *rest in rows:
            scores = Scores(evaluator, metric, by_model=dict(zip(models, map(Value, *rest[:4]), strict=True)))
            found.append(((dataset, in_sample), (portfolio, level), scores, rest[4:]))
        return found


def _replace_scores(group: Group, shared: list[tuple[Scope, Scores]]) -> None:
    """Put scores over the shared days in the place of those over more."""
    longer = {model for model, run in group.runs.items() if run.n_days > group.days}
    fresh = {(scope, scores.evaluator, scores.metric): scores for scope, scores in shared}
    for scope, table in group.scores.items():
        for key, scores in list(table.items()):
            if scores.across and not group.compared_afresh:
                continue
            kept = {model: value for model, value in scores.by_model.items() if model not in longer}
            if new := fresh.get((scope, *key)):
                kept |= new.by_model
            elif scores.metric != "error" and scores.evaluator not in group.lacking:
                group.lacking.append(scores.evaluator)
            scores.by_model = kept
            if not kept:
                del table[key]
    for scope, scores in shared if group.joined else ():
        if scores.across:
            group.scores[scope][scores.evaluator, scores.metric] = scores
