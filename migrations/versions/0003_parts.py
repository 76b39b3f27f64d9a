"""Each day's portfolio weights, and the keys by which runs find each other's fits."""

from alembic import op

revision = "0003"
down_revision = "0002"

COMMENTS = {"weights.weight": "The asset's weight over the day.", "weights.date": "The day that the weights are held."}


def upgrade() -> None:
    script = op.get_context().script
    assert script is not None
    first, second = (script.get_revision(number).module for number in ("0001", "0002"))
    op.execute("ALTER TABLE _runs ADD COLUMN fit_keys VARCHAR[]")
    op.execute("ALTER TABLE _assessments ADD COLUMN n_holdings BIGINT")
    op.execute(
        """CREATE TABLE _holdings (assessment_no INTEGER NOT NULL, case_no INTEGER NOT NULL, date TIMESTAMP NOT NULL,
        asset_no INTEGER NOT NULL, weight DOUBLE NOT NULL)"""
    )
    second.create_view(
        "weights",
        "One row per portfolio, date and asset of each finished run of a campaign, as last run.",
        f"""SELECT {first.OF_MEMBER}, c.portfolio, x.date, a.asset, x.weight
        FROM {first.MEMBER} JOIN _cases c ON c.assessment_no = m.assessment_no
        JOIN _holdings x ON x.assessment_no = c.assessment_no AND x.case_no = c.case_no
        JOIN _assets a ON a.dataset_no = r.dataset_no AND a.asset_no = x.asset_no WHERE e.latest
        UNION ALL
        SELECT {first.OF_MEMBER}, w.portfolio, x.date, w.asset, w.weight
        FROM {first.MEMBER} JOIN _weights w ON w.execution_no = e.execution_no AND w.dataset = m.dataset
        JOIN _returns x ON x.dataset_no = r.dataset_no AND x.asset_no = 0
        WHERE e.latest AND m.status = 'complete' AND w.weight IS NOT NULL
            AND x.date BETWEEN m.first_date AND m.last_date""",
        first.COMMENTS | COMMENTS,
    )
