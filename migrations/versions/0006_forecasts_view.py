"""The `forecasts` view with the same rows, and a plan that reads each covariance once."""

from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    script = op.get_context().script
    assert script is not None
    first, second = (script.get_revision(number).module for number in ("0001", "0002"))
    # Every covariance has both its variances, so the outer joins add no row. They fix the order: given inner joins,
    # DuckDB pairs the assets' days first and builds a hash table as large as the covariances. The names must not come
    # through _means: a filter on asset_i = asset_j would then pair every day with every other.
    comment, query = first.VIEWS["forecasts"]
    second.create_view(
        "forecasts",
        comment,
        f"""{query.partition("JOIN _means")[0]}
        JOIN _assets a ON a.dataset_no = r.dataset_no AND a.asset_no = c.i
        JOIN _assets b ON b.dataset_no = r.dataset_no AND b.asset_no = c.j
        LEFT JOIN _means x ON x.run_no = c.run_no AND x.date = c.date AND x.asset_no = c.i
        LEFT JOIN _means y ON y.run_no = c.run_no AND y.date = c.date AND y.asset_no = c.j""",
        first.COMMENTS,
    )
