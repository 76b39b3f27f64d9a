"""The terms on which each execution scored its runs. Losses of two executions compare only where these agree."""

from collections import defaultdict
from datetime import datetime
from typing import Any, NamedTuple

from volbench.store.file.connection import literal
from volbench.store.store import Store


class Terms(NamedTuple):
    """Of one dataset.

    schedules: the windows and refits of all its runs. On ragged data they decide which assets are scored.
    portfolios: by name, the rule and the weights.
    """

    schedules: set[tuple[Any, ...]]
    portfolios: dict[str, set[tuple[Any, ...]]]


def read(store: Store, campaign: str, times: list[datetime]) -> dict[tuple[datetime, str], Terms]:
    """Those of the campaign's executions that began at these `times`, by that time and the `dataset_id`."""
    began = ", ".join(f"TIMESTAMP '{time}'" for time in times)
    own = f"""(SELECT DISTINCT execution_no, executed_at, m.dataset, dataset_id, scheme, window_size, refit_every,
            m.first_date
        FROM _executions JOIN _members m USING (execution_no) JOIN _runs USING (run_no)
        JOIN _datasets USING (dataset_no) WHERE campaign = {literal(campaign)} AND executed_at IN ({began}))"""
    found: dict[tuple[datetime, str], Terms] = defaultdict(lambda: Terms(set(), {}))
    query = f"SELECT executed_at, dataset_id, scheme, window_size, refit_every, first_date FROM {own}"
    for time, data, *schedule in store.rows(query):
        found[time, data].schedules.add(tuple(schedule))
    query = f"""SELECT DISTINCT executed_at, dataset_id, portfolio, rule, asset, weight
        FROM {own} JOIN _weights USING (execution_no, dataset)"""
    for time, data, portfolio, *holding in store.rows(query):
        found[time, data].portfolios.setdefault(portfolio, set()).add(tuple(holding))
    return found
