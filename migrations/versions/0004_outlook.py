"""Issued forecasts, results over several days, books of positions, and where a campaign's data came from."""

from alembic import op

revision = "0004"
down_revision = "0003"

COLUMNS = {
    "_executions": {"inputs": "VARCHAR", "n_horizons": "INTEGER"},
    "_weights": {"money": "BOOLEAN"},
    "_assessments": {"n_risk": "BIGINT", "n_losses": "BIGINT", "method": "VARCHAR"},
}
TABLES = {
    "_horizons": """execution_no INTEGER NOT NULL, position INTEGER NOT NULL, horizon INTEGER NOT NULL,
        assessment_no INTEGER, comparison_no INTEGER, message VARCHAR""",
    "_outlook": """outlook_no INTEGER NOT NULL, campaign VARCHAR NOT NULL, run_id VARCHAR NOT NULL,
        dataset VARCHAR NOT NULL, model VARCHAR NOT NULL, portfolio VARCHAR NOT NULL, level DOUBLE NOT NULL,
        horizon INTEGER NOT NULL, origin TIMESTAMP NOT NULL, issued_at TIMESTAMP NOT NULL, mean DOUBLE NOT NULL,
        sigma DOUBLE NOT NULL, var DOUBLE NOT NULL, es DOUBLE NOT NULL, method VARCHAR NOT NULL,
        recommended BOOLEAN NOT NULL, whole DOUBLE, log BOOLEAN, n_assets INTEGER NOT NULL, date TIMESTAMP,
        realized DOUBLE""",
    "_contributions": """outlook_no INTEGER NOT NULL, asset VARCHAR NOT NULL, position DOUBLE NOT NULL,
        var DOUBLE NOT NULL, es DOUBLE NOT NULL""",
}
COMMENTS = {
    "horizon": "The number of days, or other rows of the data, that the result is summed over.",
    "method": "How the numbers were made: which by formula, and which from simulated paths.",
    "issued_at": "When the forecast was issued, in UTC.",
    "recommended": "Whether the verdict named this model for this VaR when the forecast was issued.",
    "latest": "False if a forecast with the same keys and origin was issued later, after the data or the book changed.",
    "money": "True for a book of positions, whose results and weights are in money.",
    "inputs": "As JSON, each dataset's files, reading and digest, and each book's latest row. NULL before format 0004.",
    "outlook.date": "The last day of the horizon. NULL until it is known.",
    "outlook.realized": "The result of the forecast's positions over the horizon. NULL until it is known.",
    "outlook.mean": "The forecast mean of the portfolio's result.",
    "contributions.position": "The asset's weight, or in a book its amount of money.",
    "contributions.var": "The asset's part of VaR. The parts add up to it.",
    "contributions.es": "The asset's part of expected shortfall. The parts add up to it.",
    "horizon_runs.status": "complete, or unavailable with a message.",
    "horizon_runs.message": "Why the run has no results at this horizon.",
    "horizon_risk.date": "The last day of the period.",
    "horizon_risk.mean": "The forecast mean of the portfolio's result.",
    "horizon_losses.date": "The last day of the period.",
    "horizon_losses.value": "The period's loss.",
}
KEYS = "campaign, dataset, model, portfolio, level, horizon, origin, issued_at"
LATEST = f"outlook_no = max(outlook_no) OVER (PARTITION BY {KEYS.removesuffix(', issued_at')}) AS latest"


def upgrade() -> None:
    script = op.get_context().script
    assert script is not None
    first, second = (script.get_revision(number).module for number in ("0001", "0002"))
    for table, columns in COLUMNS.items():
        for column, kind in columns.items():
            op.execute(f"ALTER TABLE {table} ADD COLUMN {column} {kind}")
    for table, definition in TABLES.items():
        op.execute(f"CREATE TABLE {table} ({definition})")

    member = f"""{first.MEMBER} JOIN _horizons h ON h.execution_no = m.execution_no AND h.position = m.position
        AND e.latest"""
    scores = f"""SELECT {first.OF_MEMBER}, {first.SCORE}, s.model IS NOT NULL AS across, s.role, s.header, s.title,
        h.horizon FROM {member} JOIN _scores s ON NOT s.shared AND"""
    (of_campaigns, campaigns), (of_portfolios, portfolios) = first.VIEWS["campaigns"], first.VIEWS["portfolios"]
    views = {
        "campaigns": (of_campaigns, campaigns.replace("e.versions", "e.versions, e.inputs")),
        "portfolios": (
            of_portfolios,
            portfolios.replace("w.weight\n", "w.weight, coalesce(w.money, false) AS money\n"),
        ),
        "outlook": (
            "One row per forecast issued by volbench forecast. It is never rewritten, and gains its outcome.",
            f"""SELECT {KEYS}, mean, sigma, var, es, method, realized, date, realized < var AS hit, recommended,
                whole IS NOT NULL AS money, {LATEST}, run_id FROM _outlook""",
        ),
        "contributions": (
            "One row per issued forecast and asset.",
            f"""SELECT {KEYS}, c.asset, c.position, c.var, c.es, latest
            FROM (SELECT outlook_no, {KEYS}, {LATEST} FROM _outlook) JOIN _contributions c USING (outlook_no)""",
        ),
        "horizon_runs": (
            "One row per finished run of a campaign, as last run, and horizon of more than one day.",
            f"""SELECT {first.OF_MEMBER}, h.horizon,
                CASE WHEN h.assessment_no IS NULL THEN 'unavailable' ELSE 'complete' END AS status, h.message, a.method
            FROM {member} LEFT JOIN _assessments a ON a.assessment_no = h.assessment_no""",
        ),
        "horizon_risk": (
            "One row per portfolio, level and period of more than one day. The periods of a horizon do not overlap.",
            f"""SELECT {first.OF_MEMBER}, c.portfolio, c.level, h.horizon, o.date AS origin, x.date, x.realized, x.mean,
                x.sigma, x.var, x.es, x.realized < x.var AS hit, a.method, x.es - x.var AS excess_shortfall, x.tail_q1,
                x.tail_q3, {first.FINITE}, r.scheme
            FROM {member} JOIN _assessments a ON a.assessment_no = h.assessment_no
            JOIN _cases c ON c.assessment_no = h.assessment_no
            JOIN _risk x ON x.assessment_no = c.assessment_no AND x.case_no = c.case_no
            JOIN days d ON d.dataset_no = r.dataset_no AND d.date = x.date
            JOIN days o ON o.dataset_no = r.dataset_no AND o.place = d.place - h.horizon""",
        ),
        "horizon_losses": (
            "As losses, for periods of more than one day.",
            f"""SELECT {first.OF_MEMBER}, s.portfolio, s.level, s.evaluator, s.metric, x.date, x.value, s.consistent,
                r.scheme, h.horizon
            FROM {member} JOIN _series s ON s.assessment_no = h.assessment_no
            JOIN _losses x ON x.assessment_no = s.assessment_no AND x.series_no = s.series_no""",
        ),
        "horizon_scores": (
            "As scores, for periods of more than one day.",
            f"""{scores} s.assessment_no = h.assessment_no
            UNION ALL {scores} s.assessment_no = h.comparison_no AND s.model = m.model""",
        ),
    }
    days = """WITH days AS (SELECT dataset_no, date, row_number() OVER (PARTITION BY dataset_no ORDER BY date) AS place
        FROM _returns WHERE asset_no = 0) """
    for view, (comment, query) in views.items():
        query = days + query if view == "horizon_risk" else query
        second.create_view(view, comment, query, first.COMMENTS | second.COMMENTS | COMMENTS)
