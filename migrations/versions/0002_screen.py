"""The screen's counts, what evaluators declare of their scores, and scores over the days that runs share."""

from collections.abc import Mapping

from alembic import op

revision = "0002"
down_revision = "0001"

COLUMNS = {"collapsed": "INTEGER", "exploded": "INTEGER", "condemned_from": "TIMESTAMP", "condemned_for": "VARCHAR"}
COMMENTS = {
    "collapsed": "Forecasts far too small for the returns before them. NULL if the run was stored without the screen.",
    "exploded": "Forecasts far too large for the returns before them. NULL if the run was stored without the screen.",
    "condemned_from": "The date of the first forecast that collapsed or exploded; NULL if none did.",
    "condemned_for": "What was wrong with that forecast.",
    "across": "True for a score from the comparison of runs, which covers the days that they share.",
    "role": "What the evaluator declares the score to be, such as test or main-loss; NULL if nothing.",
    "header": "The declared name of its column in a table.",
    "title": "The declared name of it in a sentence.",
}

# What the built-in evaluators would have declared of the scores that are stored already: evaluator and metric first.
DECLARED = [
    ("coverage", "hits", "hits", "", ""),
    ("coverage", "rate", "hit-rate", "", ""),
    ("kupiec-pof", "lr", "coverage-test", "Kupiec", "Kupiec's test of the hit rate"),
    ("christoffersen", "conditional", "coverage-test", "CC", "the test of conditional coverage"),
    ("dynamic-quantile", "dq", "test", "DQ", "the dynamic quantile test"),
    ("expected-shortfall", "acerbi-szekely", "test", "ES", "the test of expected shortfall"),
    ("traffic-light", "zone", "zone", "", "full"),
    ("traffic-light", "latest", "zone", "", "latest"),
    ("traffic-light", "worst", "past-zone", "", "worst"),
    ("tick", "loss", "main-loss", "tick", "tick loss"),
    ("fz0", "loss", "loss", "FZ0", "FZ0 loss"),
    ("qlike", "loss", "main-loss", "QLIKE", "QLIKE loss"),
    ("frobenius", "loss", "loss", "Frobenius", "Frobenius loss"),
    ("realized-variance", "variance", "portfolio-loss", "variance", "realised variance"),
    ("mcs", "*", "confidence-set", "MCS", "model confidence set"),
    ("diebold-mariano", "*", "pairwise-test", "", "Diebold-Mariano tests"),
    ("model-correlation", "var", "pairwise", "", "Correlations of the VaRs"),
    ("model-correlation", "hit", "pairwise", "", "Correlations of the hits"),
]
BUILT_IN = {row[0] for row in DECLARED} | {"iqr-coverage", "kar-coverage", "kupiec-tuff", "duration", "shared-loss"}


def quoted(*texts: str) -> str:
    return ", ".join("'" + text.replace("'", "''") + "'" for text in texts)


def create_view(view: str, comment: str, query: str, comments: Mapping[str, str]) -> None:
    """Create or replace a view. `comments` are by column name, or by view.column."""
    execute = op.get_bind().exec_driver_sql
    execute(f"CREATE OR REPLACE VIEW {view} AS {query}")
    texts = {f"VIEW {view}": comment}
    for column, *_ in execute(f"DESCRIBE {view}").fetchall():
        texts[f'COLUMN {view}."{column}"'] = comments.get(f"{view}.{column}") or comments[column]
    execute(";".join(f"COMMENT ON {place} IS {quoted(text)}" for place, text in texts.items()))


def _declare_scores() -> None:
    """`shared` marks a score over the days that the runs of a comparison share, in place of the run's own."""
    execute, plugin = op.get_bind().exec_driver_sql, "split_part(s.evaluator, ':', 1)"
    rows = ", ".join(f"({quoted(*row)})" for row in DECLARED)
    strangers_test = f"s.p_value IS NOT NULL AND s.model IS NULL AND {plugin} NOT IN ({quoted(*sorted(BUILT_IN))})"
    execute("ALTER TABLE _scores RENAME TO _old_scores")
    execute(
        f"""CREATE TABLE _scores AS SELECT s.*, coalesce(d.role, CASE WHEN {strangers_test} THEN 'test' END) AS role,
            d.header, d.title, false AS shared
        FROM _old_scores s LEFT JOIN (VALUES {rows}) d(evaluator, metric, role, header, title)
            ON d.evaluator = {plugin} AND d.metric IN (s.metric, '*') AND s.metric <> 'error'"""
    )
    execute("DROP TABLE _old_scores")


def upgrade() -> None:
    script = op.get_context().script
    assert script is not None
    first = script.get_revision("0001").module
    comments = first.COMMENTS | COMMENTS
    for column, kind in COLUMNS.items():
        op.execute(f"ALTER TABLE _assessments ADD COLUMN {column} {kind}")
    added = ", ".join(f"a.{column}" for column in COLUMNS)
    create_view(
        "screen",
        "One row per finished run of a campaign, as last run, with its forecasts that collapsed or exploded.",
        f"""SELECT {first.OF_MEMBER}, {added}
        FROM {first.MEMBER} JOIN _assessments a ON a.assessment_no = m.assessment_no WHERE e.latest""",
        comments,
    )
    _declare_scores()
    declared, own = ", s.model IS NOT NULL AS across, s.role, s.header, s.title", "NOT s.shared"
    for view, query in (
        ("scores", first._scores(declared, f"WHERE e.latest AND {own}")),
        ("score_history", first._scores(", e.executed_at", f"WHERE {own}")),
    ):
        create_view(view, first.VIEWS[view][0], query, comments)
    create_view(
        "shared_scores",
        "One row per score of a run that starts before others of its campaign, over only the days that they share.",
        f"""SELECT {first.OF_MEMBER}, s.portfolio, s.level, s.evaluator, s.metric, s.value, s.p_value, s.n, s.note,
            r.scheme
        FROM {first.MEMBER} JOIN _scores s ON s.assessment_no = m.comparison_no AND s.model = m.model
        WHERE e.latest AND s.shared""",
        comments,
    )
    comment, query = first.VIEWS["leaderboard"]
    create_view("leaderboard", comment, query.replace("AS troubled_fits", f"AS troubled_fits, {added}"), comments)
