"""Second inputs, such as realised covariances and regressors."""

from alembic import op

revision = "0015"
down_revision = "0014"

TABLES = {
    "_inputs": """input_no INTEGER, input_id VARCHAR, dataset_no INTEGER, name VARCHAR, kind VARCHAR, known VARCHAR,
        series VARCHAR[], width INTEGER, n_rows INTEGER, digest VARCHAR, created_at TIMESTAMP""",
    "_input_values": "input_no INTEGER, date TIMESTAMP, i INTEGER, j INTEGER, value DOUBLE",
}
VIEW = """SELECT d.dataset_id, d.name AS dataset, v.input_id, v.name AS input, v.kind, v.known, x.date,
        v.series[x.i + 1] || CASE v.kind WHEN 'covariance' THEN ',' || v.series[x.j + 1]
            WHEN 'ohlc' THEN ',' || ['open', 'high', 'low', 'close'][x.j + 1] ELSE '' END AS series,
        nullif(x.value, 'NaN'::DOUBLE) AS value,
        CASE WHEN v.kind <> 'series' THEN v.series[x.i + 1] END AS asset_i,
        CASE WHEN v.kind = 'covariance' THEN v.series[x.j + 1] END AS asset_j,
        coalesce(shown.campaigns, []) AS campaigns
    FROM _input_values x JOIN _inputs v USING (input_no) JOIN _datasets d USING (dataset_no)
    LEFT JOIN (
        SELECT input_no, list_sort(list(DISTINCT campaign)) AS campaigns
        FROM (SELECT campaign, unnest(input_nos) AS input_no FROM _members JOIN _executions USING (execution_no)
            WHERE latest)
        GROUP BY input_no) shown USING (input_no)"""
COMMENTS = {
    "input_id": "Identifies a version of the input. Appended days keep it, and a revised value makes another.",
    "input": "The input's name in the campaign.",
    "kind": "series, covariance or ohlc. Intraday prices are stored as each day's covariance.",
    "known": "close if the value is known at the close of date, or ahead if before that day.",
    "date": "The day of the returns that the value goes with, after any lag.",
    "series": "The column's name; of a covariance, two assets; of a bar, the asset and its field.",
    "value": "A covariance is in the square of the returns' unit, and a bar's field is the log of its price over the "
    "previous close, in their unit. NULL if there was none.",
    "asset_i": "The asset of a bar, or the first of a covariance. Each pair is listed once.",
    "asset_j": "The second asset of a covariance.",
    "campaigns": "The campaigns that show this version.",
}


def upgrade() -> None:
    script = op.get_context().script
    assert script is not None
    first, second = (script.get_revision(f"000{number}").module for number in (1, 2))
    for table, columns in TABLES.items():
        op.execute(f"CREATE TABLE {table} ({columns})")
    op.execute("ALTER TABLE _members ADD COLUMN input_nos INTEGER[]")
    comment = "One row per version of a second input, date and series."
    second.create_view("inputs", comment, VIEW, first.COMMENTS | COMMENTS)
