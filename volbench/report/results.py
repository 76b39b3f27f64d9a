"""A campaign's runs and scores, read from the store's views. Nothing here imports pandas, so `compare` starts fast."""

import json
import logging
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from volbench.api.errors import InputError, unknown
from volbench.store import Store

StoreLike = str | Path | Store | None
#: A portfolio and a level; (None, None) is the whole covariance.
Scope = tuple[str | None, float | None]
COVARIANCE: Scope = (None, None)
VARIANCE = "realized-variance"


class Value(NamedTuple):
    value: float | None = None
    p_value: float | None = None
    n: int | None = None
    note: str | None = None


class Run(NamedTuple):
    model: str
    run_id: str
    dataset: str
    status: str
    message: str | None
    plugin: str
    options: str
    scheme: str
    window_size: int | None
    refit_every: int | None
    mean: str
    first_date: datetime
    last_date: datetime
    n_days: int
    n_fits: int
    not_converged: int
    carried: int
    dataset_id: str
    assets: list[str]


@dataclass(eq=False)
class Group:
    """The finished runs that may be compared: on one dataset, and all in sample or all out of sample.

    scores: by (scope, evaluator, metric), then by model.
    losses: the consistent losses of each scope, from the name that `--by` takes to (evaluator, metric).
    """

    dataset: str
    in_sample: bool
    runs: dict[str, Run] = field(default_factory=dict)
    portfolios: dict[str, str] = field(default_factory=dict)
    scores: dict[tuple[Scope, str, str], dict[str, Value]] = field(default_factory=dict)
    losses: dict[Scope, dict[str, tuple[str, str]]] = field(default_factory=dict)

    @property
    def days(self) -> int:
        """The days that all runs share. They end together, so these are the shortest run's."""
        return min(run.n_days for run in self.runs.values())

    @property
    def ragged(self) -> bool:
        return len({run.n_days for run in self.runs.values()}) > 1

    @property
    def first_date(self) -> datetime:
        return max(run.first_date for run in self.runs.values())

    @property
    def last_date(self) -> datetime:
        return min(run.last_date for run in self.runs.values())

    @property
    def assets(self) -> list[str]:
        return next(iter(self.runs.values())).assets

    @property
    def sample(self) -> str:
        return "in sample" if self.in_sample else "out of sample"

    def score(self, scope: Scope, evaluator: str, metric: str) -> dict[str, Value]:
        """By model. An evaluator that was given options is stored as "name:options" and found by its name."""
        if (scope, evaluator, metric) in self.scores:
            return self.scores[scope, evaluator, metric]
        variants = (key for key in self.scores if key[::2] == (scope, metric) and key[1].startswith(f"{evaluator}:"))
        return self.scores[key] if (key := min(variants, default=None)) else {}


def literal(text: str) -> str:
    """`text` as an SQL string. Binding it as a parameter would make DuckDB import pandas, which takes 0.4 s."""
    return "'" + text.replace("'", "''") + "'"


def among(texts: Iterable[str]) -> str:
    return "IN (" + ", ".join(map(literal, texts)) + ")"


def in_scope(scope: Scope) -> str:
    portfolio, level = scope
    return "portfolio IS NULL" if portfolio is None else f"portfolio = {literal(portfolio)} AND level = '{level!r}'"


def loss_name(evaluator: str, metric: str) -> str:
    """The name of a consistent loss in `--by` and in the scores across runs."""
    return evaluator if metric == "loss" or evaluator == VARIANCE else f"{evaluator}/{metric}"


class Results:
    """A campaign as last run: by default the one that ran last. `dataset` keeps one of its datasets."""

    def __init__(self, store: StoreLike, campaign: str | None = None, dataset: str | None = None) -> None:
        self.store = Store(store)
        columns = "campaign, status, executed_at, levels, settings, source, versions"
        known = {row[0]: row for row in self.store.rows(f"SELECT {columns} FROM campaigns ORDER BY executed_at")}
        if not known:
            raise InputError(f"{self.store.path} holds no campaign. Fill it with `volbench run` or `volbench demo`.")
        if campaign is None:
            campaign = list(known)[-1]
            if len(known) > 1:
                logging.getLogger("volbench").warning(
                    f"Showing {campaign!r}, the latest of {len(known)} campaigns. `volbench list` names the others."
                )
        if campaign not in known:
            raise InputError(unknown("campaign", campaign, known))
        self.campaign, self.status, self.executed_at, self.levels, settings, self.source, versions = known[campaign]
        self.settings: dict[str, Any] = json.loads(settings)
        self.versions: dict[str, str] = json.loads(versions)
        self.where = f"campaign = {literal(campaign)}"
        self.runs = self._read_runs()
        if dataset is not None:
            if dataset not in (names := {run.dataset for run in self.runs}):
                raise InputError(unknown("dataset", dataset, names))
            self.runs = [run for run in self.runs if run.dataset == dataset]
        self.groups = self._read_groups()

    def of(self, group: Group) -> str:
        """The SQL condition for a group's rows in `risk`, `losses` and `scores`."""
        sample = "=" if group.in_sample else "<>"
        return f"{self.where} AND dataset = {literal(group.dataset)} AND scheme {sample} 'in-sample'"

    def _read_runs(self) -> list[Run]:
        rows = self.store.rows(
            f"""SELECT model, run_id, r.dataset, status, message, plugin, options, scheme, window_size, refit_every,
                mean, r.first_date, r.last_date, n_days, n_fits, coalesce(not_converged, 0), coalesce(carried, 0),
                dataset_id, assets
            FROM campaign_runs r JOIN datasets USING (dataset_id) LEFT JOIN (
                SELECT position, count(*) FILTER (f.status = 'not-converged') AS not_converged,
                    count(*) FILTER (f.status = 'carried') AS carried
                FROM campaign_runs c JOIN fits f USING (run_id)
                WHERE {self.where} AND fit_no < n_fits AND f.status IN ('not-converged', 'carried') GROUP BY ALL
            ) USING (position) WHERE {self.where} ORDER BY position"""
        )
        return [Run(*row) for row in rows]

    def _read_groups(self) -> list[Group]:
        groups: dict[tuple[str, bool], Group] = {}
        for run in self.runs:
            if run.status == "complete":
                key = (run.dataset, run.scheme == "in-sample")
                groups.setdefault(key, Group(*key)).runs[run.model] = run
        order = defaultdict(int, {name: i for i, name in enumerate(self.settings.get("portfolios") or ())})
        rules = self.store.rows(f"SELECT DISTINCT portfolio, dataset, rule FROM portfolios WHERE {self.where}")
        for portfolio, dataset, rule in sorted(rules, key=lambda row: (order[row[0]], row[0])):
            for group in groups.values():
                if group.dataset == dataset:
                    group.portfolios[portfolio] = rule
        # One row per score, with the models in lists: Python then makes a few dozen rows, however many runs there are.
        scores = self.store.rows(
            f"""SELECT dataset, scheme = 'in-sample', portfolio, level, evaluator, metric, bool_or(consistent),
                list(model), list(value), list(p_value), list(n), list(note)
            FROM scores WHERE {self.where} AND versus IS NULL GROUP BY ALL ORDER BY evaluator, metric"""
        )
        for dataset, in_sample, portfolio, level, evaluator, metric, consistent, models, *values in scores:
            if (dataset, in_sample) in groups:
                group, scope = groups[dataset, in_sample], (portfolio, level)
                group.scores[scope, evaluator, metric] = dict(zip(models, map(Value, *values), strict=True))
                if consistent:
                    group.losses.setdefault(scope, {})[loss_name(evaluator, metric)] = (evaluator, metric)
        datasets = list(dict.fromkeys(dataset for dataset, _ in groups))
        return sorted(groups.values(), key=lambda group: (datasets.index(group.dataset), group.in_sample))
