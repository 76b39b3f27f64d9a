"""A covariance that stands for all the days of a refit is stored once. `forecasts` still has a row for each day."""

from alembic import op

revision = "0018"
down_revision = "0017"

# The days are those of the first asset's means.
EVERY_DAY = """(SELECT run_no, fit_no, date, i, j, value FROM _covariances
    UNION ALL SELECT s.run_no, s.fit_no, m.date, s.i, s.j, s.value FROM _standing_covariances s
    JOIN _means m ON m.run_no = s.run_no AND m.fit_no = s.fit_no AND m.asset_no = s.i)"""


def upgrade() -> None:
    script = op.get_context().script
    assert script is not None
    second, eleventh = (script.get_revision(number).module for number in ("0002", "0011"))
    comment, query, comments = eleventh._definition("forecasts")
    op.execute("ALTER TABLE _fits ADD COLUMN n_standing BIGINT")
    op.execute(
        "CREATE TABLE _standing_covariances (run_no INTEGER NOT NULL, fit_no INTEGER NOT NULL, i INTEGER NOT NULL, "
        "j INTEGER NOT NULL, value DOUBLE NOT NULL)"
    )
    second.create_view("forecasts", comment, query.replace("_covariances", EVERY_DAY), comments)
