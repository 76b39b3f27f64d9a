"""Checks that a store is whole. Every parent row records how many rows belong to it, so none can go unnoticed."""

from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

import duckdb
import sqlalchemy as sa

from volbench.store.file import tables as t
from volbench.store.file.connection import Connection, damage, first_line, stoppable
from volbench.store.file.transaction import transaction
from volbench.store.records.datasets import load_history
from volbench.store.records.inputs import load_table
from volbench.store.store import Store, reading, temporary

_EXAMPLES = 5


class _Rule(NamedTuple):
    """For each row of `parent`, `table` holds `expected` rows with its `keys`."""

    table: str
    what: str
    keys: str
    parent: str
    expected: str


# Each parent gives the keys, and `owner` for messages.
_DATASETS = "SELECT *, 'dataset ' || name || ' (' || dataset_id || ')' AS owner FROM _datasets"
_INPUTS = "SELECT *, 'input ' || name || ' (' || input_id || ')' AS owner FROM _inputs"
_FITS = """SELECT f.*, d.n_assets AS n, r.source <> 'imported-var' AS matrices,
        'run ' || r.run_id || ' (' || r.model || '), refit ' || fit_no AS owner
    FROM _fits f LEFT JOIN _runs r USING (run_no) LEFT JOIN _datasets d USING (dataset_no)"""
_EXECUTIONS = "SELECT *, 'campaign ' || campaign AS owner FROM _executions"
_ASSESSMENTS = """SELECT a.*, owner FROM _assessments a LEFT JOIN (
    SELECT unnest([assessment_no, comparison_no]) AS assessment_no, 'campaign ' || campaign || ', ' || model AS owner
    FROM (SELECT execution_no, position, assessment_no, comparison_no FROM _members
        UNION ALL SELECT execution_no, position, assessment_no, comparison_no FROM _horizons)
    JOIN (SELECT execution_no, position, model FROM _members) USING (execution_no, position)
    JOIN _executions USING (execution_no)) USING (assessment_no)
    QUALIFY row_number() OVER (PARTITION BY a.rowid ORDER BY owner) = 1"""
_OUTLOOK = "SELECT *, 'the forecast of ' || model || ' after ' || origin AS owner FROM _outlook"
_TALLIES = "SELECT *, 'campaign ' || campaign AS owner FROM _tallies"
_SCENARIOS = "SELECT *, 'the scenario ' || scenario || ' of campaign ' || campaign AS owner FROM _scenarios"
_STUDIES = "SELECT *, 'study ' || study AS owner FROM _studies"
_STUDY_KEYS = """SELECT * FROM _study_keys LEFT JOIN (
    SELECT key, min('study ' || study || ', ' || coalesce(model, 'its measures')) AS owner FROM _study_members
    GROUP BY key) USING (key)"""
_OUTCOMES = f"""SELECT o.*, owner || ', sample ' || sample AS owner
    FROM _study_outcomes o LEFT JOIN ({_STUDY_KEYS}) USING (key)"""
_WINDOW = "run_no, fit_no"
_MEANS = "coalesce(n_means, n::BIGINT * n_days)"


def _cited(table: str, owners: str, column: str = "timeline_no") -> str:
    """The table's rows, once for each assessment that shows them."""
    return f"(SELECT assessment_no FROM {owners} o JOIN {table} x ON x.timeline_no = o.{column} AND date <= last_date)"


def _of_timelines(table: str) -> _Rule:
    parent = f"SELECT *, 'timeline ' || timeline_no AS owner FROM _timelines WHERE kind = '{table}'"
    return _Rule(table, table.removeprefix("_").replace("_", " "), "timeline_no", parent, "n_rows")


_RULES = (
    _Rule("_assets", "assets", "dataset_no", _DATASETS, "n_assets"),
    _Rule("_returns", "returns", "dataset_no", _DATASETS, "n_assets::BIGINT * n_rows"),
    _Rule("_input_values", "inputs", "input_no", _INPUTS, "width::BIGINT * n_rows"),
    _Rule("_parameters", "parameters", _WINDOW, _FITS, "n_named"),
    _Rule("_fit_assets", "assets", _WINDOW, _FITS, "coalesce(n_assets, 0)"),
    _Rule("_means", "forecast means", _WINDOW, _FITS, _MEANS),
    _Rule(
        "_covariances", "forecasts", _WINDOW, _FITS, f"coalesce(n_covariances, matrices::INT * {_MEANS} * (n + 1) // 2)"
    ),
    _Rule("_standing_covariances", "standing forecasts", _WINDOW, _FITS, "coalesce(n_standing, 0)"),
    _Rule("_transmission", "transmission", _WINDOW, _FITS, f"structural::INT * {_MEANS} * coalesce(n_assets, n)"),
    _Rule("_members", "runs", "execution_no", _EXECUTIONS, "n_runs"),
    _Rule("_weights", "portfolio weights", "execution_no", _EXECUTIONS, "n_weights"),
    _Rule("_horizons", "runs at longer horizons", "execution_no", _EXECUTIONS, "n_horizons"),
    _Rule("_cases", "portfolios and levels", "assessment_no", _ASSESSMENTS, "n_cases"),
    _Rule(
        _cited("_risk", "_cases"), "risk", "assessment_no", _ASSESSMENTS, "coalesce(n_risk, n_cases::BIGINT * n_days)"
    ),
    _Rule(
        _cited("_holdings", "_cases", "holdings_no"),
        "daily weights",
        "assessment_no",
        _ASSESSMENTS,
        "coalesce(n_holdings, 0)",
    ),
    _Rule("_series", "loss names", "assessment_no", _ASSESSMENTS, "n_series"),
    _Rule(
        _cited("_losses", "_series"),
        "losses",
        "assessment_no",
        _ASSESSMENTS,
        "coalesce(n_losses, n_series::BIGINT * n_days)",
    ),
    _Rule("_scores", "scores", "assessment_no", _ASSESSMENTS, "n_scores"),
    _Rule("_ledgers", "ledgers", "assessment_no", _ASSESSMENTS, "coalesce(n_ledgers, 0)"),
    _Rule(
        _cited("_ledger_days", "_ledgers"), "ledger days", "assessment_no", _ASSESSMENTS, "coalesce(n_ledger_days, 0)"
    ),
    _Rule("_ledger_scores", "ledger scores", "assessment_no", _ASSESSMENTS, "coalesce(n_ledger_scores, 0)"),
    *(_of_timelines(table.name) for table in t.DATED),
    _Rule("_contributions", "contributions", "outlook_no", _OUTLOOK, "n_assets"),
    _Rule("_events", "data events", "campaign", _TALLIES, "n_events"),
    _Rule("_books", "books", "campaign", _TALLIES, "n_amounts"),
    _Rule("_stress", "stress results", "scenario_no", _SCENARIOS, "n_assets"),
    _Rule("_study_members", "models in a study", "study", _STUDIES, "n_members"),
    _Rule("_study_truths", "true values", "study", _STUDIES, "n_truths"),
    _Rule("_study_outcomes", "samples", "key", _STUDY_KEYS, "n_outcomes"),
    _Rule("_study_values", "results of a sample", "key, sample", _OUTCOMES, "n_values"),
)

# Each query gives one message for each fault.
_RUN = "'run ' || run_id || ' (' || model || ')'"
_FAULTS = (
    "SELECT 'dataset ' || dataset_id || ' is stored twice' FROM _datasets GROUP BY dataset_id HAVING count(*) > 1",
    "SELECT 'run ' || run_id || ' is stored twice' FROM _runs GROUP BY run_id HAVING count(*) > 1",
    f"SELECT owner || ' is stored twice' FROM ({_FITS}) GROUP BY run_no, fit_no, owner HAVING count(*) > 1",
    f"SELECT owner || ' has lost its digest' FROM ({_DATASETS}) ANTI JOIN _snapshots USING (dataset_no, n_rows)",
    f"SELECT {_RUN} || ' has lost its dataset' FROM _runs ANTI JOIN _datasets USING (dataset_no)",
    "SELECT 'input ' || input_id || ' is stored twice' FROM _inputs GROUP BY input_id HAVING count(*) > 1",
    f"SELECT owner || ' has lost its dataset' FROM ({_INPUTS}) ANTI JOIN _datasets USING (dataset_no)",
    f"""SELECT DISTINCT owner || ' has lost an input'
        FROM (SELECT execution_no, unnest(input_nos) AS input_no FROM _members)
        JOIN ({_EXECUTIONS}) USING (execution_no) ANTI JOIN _inputs USING (input_no)""",
    "SELECT DISTINCT 'there are fits of a run that is missing' FROM _fits ANTI JOIN _runs USING (run_no)",
    f"""SELECT {_RUN} || ' is ' || status || ' but has ' || coalesce(fits, 0) || ' of ' || n_fits || ' fits and '
            || coalesce(days, 0) || ' of ' || n_days || ' days'
        FROM _runs LEFT JOIN (SELECT run_no, count(*) AS fits, sum(n_days) AS days FROM _fits GROUP BY ALL)
            USING (run_no)
        WHERE (status = 'complete') <> coalesce(fits = n_fits AND days = n_days, false)""",
    f"""SELECT {_RUN} || ' has lost the reason it failed' FROM _runs ANTI JOIN _failures USING (run_no)
        WHERE status = 'failed'""",
    f"""SELECT owner || ' has lost the run of ' || model
        FROM _members JOIN ({_EXECUTIONS}) USING (execution_no) ANTI JOIN _runs USING (run_no)""",
    f"""SELECT owner || ' has lost the scores of ' || model FROM _members JOIN ({_EXECUTIONS}) USING (execution_no)
        WHERE assessment_no NOT IN (SELECT assessment_no FROM _assessments) AND assessment_no IS NOT NULL
            OR comparison_no NOT IN (SELECT assessment_no FROM _assessments) AND comparison_no IS NOT NULL
            OR (status = 'complete') <> (assessment_no IS NOT NULL)""",
    f"""SELECT DISTINCT owner || ' has lost scores at the horizon ' || horizon
        FROM _horizons JOIN ({_EXECUTIONS}) USING (execution_no)
        WHERE assessment_no NOT IN (SELECT assessment_no FROM _assessments) AND assessment_no IS NOT NULL
            OR comparison_no NOT IN (SELECT assessment_no FROM _assessments) AND comparison_no IS NOT NULL""",
    """SELECT 'campaign ' || campaign || ' has ' || count(*) FILTER (latest) || ' latest executions, not 1'
        FROM _executions GROUP BY campaign HAVING count(*) FILTER (latest) <> 1""",
    "SELECT 'study ' || study || ' is stored twice' FROM _studies GROUP BY study HAVING count(*) > 1",
    "SELECT 'the samples under ' || key || ' are counted twice' FROM _study_keys GROUP BY key HAVING count(*) > 1",
    """SELECT DISTINCT 'study ' || study || ' has lost its samples'
        FROM _study_members ANTI JOIN _study_keys USING (key)""",
)

_COLUMNS = """SELECT table_name, column_name, data_type FROM duckdb_columns()
    WHERE NOT internal AND schema_name = 'main' AND database_name = current_database()"""
_MACROS = "SELECT function_name FROM duckdb_functions() WHERE NOT internal AND function_type = 'table_macro'"


@cache
def _schema() -> tuple[frozenset[tuple[str, ...]], frozenset[tuple[str, ...]]]:
    """The columns and macros of an empty store, which takes longer to build than a small one takes to check."""
    empty = temporary()
    return frozenset(empty.rows(_COLUMNS)), frozenset(empty.rows(_MACROS))


def verify(store: Store) -> list[str]:
    """What is wrong with the store, in words; nothing if it is whole. Tables and views that a user added are fine."""
    expected, macros = _schema()
    with reading(store) as connection:
        found = set(connection.execute(_COLUMNS).fetchall())
        if altered := sorted({column[0] for column in expected if column not in found}):
            return [f"the table or view {name} is missing or was altered" for name in altered]
        lost = macros - {*connection.execute(_MACROS).fetchall()}
        problems = [f"the macro {name} is missing" for (name,) in sorted(lost)]
        try:
            for query in (*map(_count_query, _RULES), *_FAULTS):
                answer = stoppable(connection, partial(connection.execute, f"FROM ({query}) ORDER BY 1"))
                faults = [text for (text,) in answer.fetchall() if text]
                problems += faults[:_EXAMPLES]
                if len(faults) > _EXAMPLES:
                    problems.append(f"and {len(faults) - _EXAMPLES:,} more of that kind")
            problems += _altered_data(connection)
        except (duckdb.IOException, duckdb.SerializationException) as error:
            if damaged := damage(store.path, error):  # No `delete` could mend that.
                raise damaged from error
            problems.append(f"part of the file cannot be read: {first_line(error)}")
        return problems


def _count_query(rule: _Rule) -> str:
    return f"""
        SELECT DISTINCT CASE WHEN owned IS NULL THEN 'there are rows of {rule.what} that belong to nothing'
            ELSE coalesce(owner, 'an unknown run') || ' has ' || coalesce(held, 0)
                || ' rows of {rule.what}, not ' || due END
        FROM (SELECT {rule.keys}, owner, {rule.expected} AS due, true AS owned FROM ({rule.parent}))
        FULL JOIN (SELECT {rule.keys}, count(*) AS held FROM {rule.table} GROUP BY ALL) USING ({rule.keys})
        WHERE owned IS NULL OR coalesce(held, 0) <> due"""


def _altered_data(connection: Connection) -> Iterator[str]:
    with transaction(connection) as db:
        for dataset in db.all(sa.select(t.datasets)):
            last = t.snapshots.c.dataset_no == dataset.dataset_no, t.snapshots.c.n_rows == dataset.n_rows
            digest = db.execute(sa.select(t.snapshots.c.digest).where(*last)).scalar()
            if digest and load_history(db, dataset.dataset_no).digest() != digest:
                yield f"dataset {dataset.name} ({dataset.dataset_id}) no longer has the returns it was saved with"
        for version in db.all(sa.select(t.inputs)):
            if load_table(db, version).digest != version.digest:
                yield f"input {version.name} ({version.input_id}) no longer has the values it was saved with"
