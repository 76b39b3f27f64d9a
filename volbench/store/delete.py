"""Removes a campaign."""

from typing import Any

import sqlalchemy as sa

from volbench.api.errors import InputError, unknown
from volbench.store import executions
from volbench.store import tables as t
from volbench.store.store import Store, writing
from volbench.store.transaction import transaction


def check_campaign(store: Store, campaign: str) -> None:
    names = [name for (name,) in store.rows("SELECT DISTINCT campaign FROM _executions")]
    if campaign not in names:
        raise InputError(unknown("campaign", campaign, names))


def delete(store: Store, campaign: str) -> dict[str, int]:
    """Remove a campaign with its history, and the runs and data that no other campaign has used. Returns counts."""
    check_campaign(store, campaign)
    e, m = t.executions.c, t.members.c
    with writing(store) as connection, transaction(connection) as db:
        own = m.execution_no.in_(sa.select(e.execution_no).where(e.campaign == campaign))
        used = db.execute(sa.select(sa.func.count(m.run_no.distinct())).where(own)).scalar_one()
        db.execute(sa.delete(t.executions).where(e.campaign == campaign))

        def keep(column: str, parents: Any, *tables: sa.TableClause) -> int:
            counts = [db.execute(sa.delete(table).where(table.c[column].not_in(parents))).rowcount for table in tables]
            return counts[0]

        keep("execution_no", sa.select(e.execution_no), t.members, t.weights)
        cited = sa.union(*(sa.select(no).where(no.is_not(None)) for no in (m.assessment_no, m.comparison_no)))
        keep("assessment_no", cited, t.assessments, t.scores, *t.DAILY)
        runs = keep("run_no", sa.select(m.run_no), t.runs, t.failures, t.fits, t.parameters, *t.FORECASTS)
        datasets = keep("dataset_no", sa.select(t.runs.c.dataset_no), t.datasets, t.snapshots, t.assets, t.returns)
        executions.prune(db)
    return {"runs": runs, "shared": max(used - runs, 0), "datasets": datasets}
