"""Removes a campaign or a study, or whatever none of them shows. Issued forecasts are never removed."""

from typing import Any

import sqlalchemy as sa

from volbench.api.errors import InputError, unknown
from volbench.store.file import tables as t
from volbench.store.file.transaction import Transaction, transaction
from volbench.store.records import executions, studies, timelines
from volbench.store.store import Store, reading, writing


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
        for table in (t.executions, t.events, t.books, t.tallies, t.scenarios):
            db.execute(sa.delete(table).where(table.c.campaign == campaign))
        runs, datasets = _remove_orphans(db)
    return {"runs": runs, "shared": max(used - runs, 0), "datasets": datasets}


def check_study(store: Store, study: str) -> None:
    names = [name for (name,) in store.rows("SELECT study FROM _studies")]
    if study not in names:
        raise InputError(unknown("study", study, names))


def delete_study(store: Store, study: str) -> int:
    """Remove a study, and the fits that no other study shows. Returns how many those were."""
    check_study(store, study)
    with writing(store) as connection, transaction(connection) as db:
        studies.remove(db, study)
        return studies.remove_unused(db)


def versions_at_stake(store: Store) -> list[tuple[str, str, str, int]]:
    """What `prune` would take from the view `versions`: the campaign, dataset and model, and how many versions."""
    e, v = t.executions.c, sa.table("versions", *map(sa.column, ("campaign", "dataset", "model", "executed_at"))).c
    past = v.campaign == e.campaign, v.executed_at == e.executed_at, e.execution_no.not_in(executions.alive())
    model = v.campaign, v.dataset, v.model
    with reading(store) as connection, transaction(connection) as db:
        return list(
            map(tuple, db.all(sa.select(*model, sa.func.count()).where(*past).group_by(*model).order_by(*model)))
        )


def prune(store: Store, *, dry_run: bool = False) -> dict[str, int]:
    """Remove past executions, and the runs and data that only they used, and the fits that no study shows.

    Returns counts.
    """
    e, m, r = t.executions.c, t.members.c, t.runs.c
    shown = sa.select(m.run_no).where(m.execution_no.in_(executions.alive()))
    gone = {
        "executions": e.execution_no.not_in(executions.alive()),
        "runs": r.run_no.not_in(shown),
        "datasets": t.datasets.c.dataset_no.not_in(sa.select(r.dataset_no).where(r.run_no.in_(shown))),
        "study_fits": t.study_outcomes.c.key.not_in(sa.select(t.study_members.c.key)),
    }
    with (reading if dry_run else writing)(store) as connection, transaction(connection) as db:
        counts = {name: db.execute(sa.select(sa.func.count()).where(test)).scalar_one() for name, test in gone.items()}
        if not dry_run:
            db.execute(sa.delete(t.executions).where(gone["executions"]))
            _remove_orphans(db)
            studies.remove_unused(db)
    return counts


def _remove_orphans(db: Transaction) -> tuple[int, int]:
    """Remove what no execution uses. Returns how many runs and datasets that was."""

    def keep(column: str, parents: Any, *tables: sa.TableClause) -> int:
        counts = [db.execute(sa.delete(table).where(table.c[column].not_in(parents))).rowcount for table in tables]
        return counts[0]

    keep("execution_no", sa.select(t.executions.c.execution_no), t.members, t.weights, t.horizons)
    numbers = [table.c[name] for table in (t.members, t.horizons) for name in ("assessment_no", "comparison_no")]
    cited = sa.union(*(sa.select(no).where(no.is_not(None)) for no in numbers))
    keep("assessment_no", cited, t.assessments, t.scores, *t.DAILY)
    runs = keep("run_no", sa.select(t.members.c.run_no), t.runs, t.failures, *t.OF_FITS)
    datasets = keep("dataset_no", sa.select(t.runs.c.dataset_no), t.datasets, t.snapshots, t.assets, t.returns)
    keep("scenario_no", sa.select(t.scenarios.c.scenario_no), t.stress)
    keep("input_no", sa.select(sa.func.unnest(t.members.c.input_nos)), t.inputs, t.input_values)
    executions.drop_stale_days(db)
    timelines.drop_uncited(db)
    return runs, datasets
