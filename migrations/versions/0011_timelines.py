"""Daily rows belong to timelines, which assessments share and extend. Until now each assessment had its own copy."""

from alembic import op

revision = "0011"
down_revision = "0010"

# Each table of daily rows, with the table that owns them, the key within an assessment, and the owner's new column.
DAILY = {
    "_risk": ("_cases", "case_no", "timeline_no"),
    "_holdings": ("_cases", "case_no", "holdings_no"),
    "_losses": ("_series", "series_no", "timeline_no"),
    "_ledger_days": ("_ledgers", "ledger_no", "timeline_no"),
}
# Each view of daily rows, with its alias of their owner, and their table.
VIEWS = {
    "risk": ("c", "_risk"),
    "horizon_risk": ("c", "_risk"),
    "weights": ("c", "_holdings"),
    "losses": ("s", "_losses"),
    "horizon_losses": ("s", "_losses"),
    "ledger": ("l", "_ledger_days"),
}


def upgrade() -> None:
    script = op.get_context().script
    assert script is not None
    second, execute = script.get_revision("0002").module, op.get_bind().exec_driver_sql
    views = {view: _definition(view) for view in VIEWS}
    op.execute(
        "CREATE TABLE _timelines (timeline_no INTEGER NOT NULL, kind VARCHAR NOT NULL, n_rows BIGINT NOT NULL, "
        "digest VARCHAR)"
    )
    for table, (_, key, _) in DAILY.items():
        execute(
            f"""CREATE TEMP TABLE numbers{table} AS
            SELECT *, (SELECT last_no FROM _volbench) + row_number() OVER (ORDER BY assessment_no, {key})::INT AS no
            FROM (SELECT assessment_no, {key}, count(*) AS n, max(date) AS last FROM {table} GROUP BY ALL);
            UPDATE _volbench SET last_no = last_no + (SELECT count(*) FROM numbers{table});
            INSERT INTO _timelines SELECT no, '{table}', n, NULL FROM numbers{table}"""
        )
        _rebuild(
            table,
            f"""SELECT no AS timeline_no, x.* EXCLUDE (assessment_no, {key})
            FROM {table} x JOIN numbers{table} USING (assessment_no, {key}) ORDER BY no, date""",
        )
    _rebuild(
        "_cases",
        """SELECT c.*, r.no AS timeline_no, h.no AS holdings_no, r.last AS last_date FROM _cases c
        LEFT JOIN numbers_risk r USING (assessment_no, case_no)
        LEFT JOIN numbers_holdings h USING (assessment_no, case_no)""",
    )
    _rebuild(
        "_series",
        """SELECT s.*, NULL::VARCHAR AS summary, no AS timeline_no, last AS last_date
        FROM _series s LEFT JOIN numbers_losses USING (assessment_no, series_no)""",
    )
    _rebuild(
        "_ledgers",
        """SELECT l.*, no AS timeline_no, last AS last_date
        FROM _ledgers l LEFT JOIN numbers_ledger_days USING (assessment_no, ledger_no)""",
    )
    for table in DAILY:
        execute(f"DROP TABLE numbers{table}")
    _rebuild(
        "_assessments",
        "SELECT *, NULL::VARCHAR AS basis, NULL::VARCHAR AS loss_basis, NULL::INTEGER AS data_rows FROM _assessments",
    )

    for view, (owner, table) in VIEWS.items():
        (comment, query, comments), (_, key, column) = views[view], DAILY[table]
        query = query.replace(f"x.assessment_no = {owner}.assessment_no", f"x.timeline_no = {owner}.{column}")
        query = query.replace(f"x.{key} = {owner}.{key}", f"x.date <= {owner}.last_date")
        second.create_view(view, comment, query, comments)


def _rebuild(table: str, query: str) -> None:
    """Replace the table by the result of a query, which may read it."""
    execute = op.get_bind().exec_driver_sql
    execute(f"CREATE TABLE _rebuilt AS {query}; DROP TABLE {table}; ALTER TABLE _rebuilt RENAME TO {table}")


def _definition(view: str) -> tuple[str, str, dict[str, str]]:
    """Its comment, its query and its columns' comments, as the revisions so far have left them."""
    execute, own = op.get_bind().exec_driver_sql, "database_name = current_database() AND schema_name = 'main'"
    comment, sql = execute(f"SELECT comment, sql FROM duckdb_views() WHERE view_name = '{view}' AND {own}").one()
    columns = execute(f"SELECT column_name, comment FROM duckdb_columns() WHERE table_name = '{view}' AND {own}")
    return comment, sql.partition(" AS ")[2].rstrip(";\n"), dict(map(tuple, columns))
