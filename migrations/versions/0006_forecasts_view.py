"""The `forecasts` view with the same rows, and a plan that reads each covariance once."""

from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    script = op.get_context().script
    assert script is not None
    first, second = (script.get_revision(number).module for number in ("0001", "0002"))
    # Every covariance has both its variances, so the outer joins add no row. They fix the order: given inner joins of
    # all six tables, DuckDB pairs the assets first and builds a hash table as large as the covariances.
    variances = f"""(SELECT {first.OF_RUN}, m.run_no, m.date, m.origin, m.asset_no, a.asset, m.variance
        FROM _means m {first.RUN} JOIN _assets a ON a.dataset_no = r.dataset_no AND a.asset_no = m.asset_no)"""
    second.create_view(
        "forecasts",
        first.VIEWS["forecasts"][0],
        f"""SELECT x.run_id, x.dataset, x.model, c.date, x.origin, c.fit_no, x.asset AS asset_i, y.asset AS asset_j,
            c.value AS covariance,
            CASE WHEN c.i = c.j THEN 1 ELSE c.value / sqrt(x.variance) / sqrt(y.variance) END AS correlation
        FROM _covariances c
        LEFT JOIN {variances} x ON x.run_no = c.run_no AND x.date = c.date AND x.asset_no = c.i
        LEFT JOIN {variances} y ON y.run_no = c.run_no AND y.date = c.date AND y.asset_no = c.j""",
        first.COMMENTS,
    )
