"""The standard errors that simulation leaves in VaR and ES."""

from alembic import op

revision = "0012"
down_revision = "0011"

UNKNOWN = "NULL if stored before format 0012."
COMMENTS = {
    "var_error": f"The standard error that simulation leaves in var, in its unit; 0 for a formula. {UNKNOWN}",
    "es_error": f"The standard error that simulation leaves in es, in its unit; 0 for a formula. {UNKNOWN}",
}


def upgrade() -> None:
    script = op.get_context().script
    assert script is not None
    first, second, fourth, eighth = (script.get_revision(f"000{number}").module for number in (1, 2, 4, 8))
    for column in COMMENTS:
        op.execute(f"ALTER TABLE _outlook ADD COLUMN {column} DOUBLE")
        # As for the table's other measures, NaN stands for one that a case lacks.
        op.execute(f"ALTER TABLE _risk ADD COLUMN {column} DOUBLE DEFAULT 'NaN'")
    views = {
        "outlook": (
            "One row per forecast issued by volbench forecast. It is never rewritten, and gains its result.",
            f"""SELECT {fourth.KEYS}, mean, sigma, var, es, method, realized, date, realized < var AS hit, recommended,
                whole IS NOT NULL AS money, {fourth.LATEST}, run_id, coalesce(holding, 'amounts') AS holding, outcome,
                verdict_horizon, coverage, var_error, es_error FROM _outlook""",
        ),
        "horizon_risk": (
            "One row per portfolio, level and period of more than one day. The periods of a horizon do not overlap.",
            f"""WITH days AS (
                SELECT dataset_no, date, row_number() OVER (PARTITION BY dataset_no ORDER BY date) AS place
                FROM _returns WHERE asset_no = 0)
            SELECT {first.OF_MEMBER}, c.portfolio, c.level, h.horizon, o.date AS origin, x.date, x.realized, x.mean,
                x.sigma, x.var, x.es, x.realized < x.var AS hit, a.method, x.es - x.var AS excess_shortfall, x.tail_q1,
                x.tail_q3, {first.FINITE}, r.scheme, nullif(x.var_error, 'NaN') AS var_error,
                nullif(x.es_error, 'NaN') AS es_error
            FROM {first.MEMBER}
            JOIN _horizons h ON h.execution_no = m.execution_no AND h.position = m.position AND e.latest
            JOIN _assessments a ON a.assessment_no = h.assessment_no
            JOIN _cases c ON c.assessment_no = h.assessment_no
            JOIN _risk x ON x.timeline_no = c.timeline_no AND x.date <= c.last_date
            JOIN days d ON d.dataset_no = r.dataset_no AND d.date = x.date
            JOIN days o ON o.dataset_no = r.dataset_no AND o.place = d.place - h.horizon""",
        ),
    }
    comments = first.COMMENTS | second.COMMENTS | fourth.COMMENTS | eighth.COMMENTS | COMMENTS
    for view, (comment, query) in views.items():
        second.create_view(view, comment, query, comments)
