"""Each day's probability integral transform, beside its risk measures."""

from alembic import op

revision = "0014"
down_revision = "0013"

COMMENT = (
    "The forecast probability of a result at most as high as realized; uniform if the forecasts are right. "
    "NULL for a VaR made elsewhere, or if stored before format 0014."
)


def upgrade() -> None:
    script = op.get_context().script
    assert script is not None
    second, eleventh = (script.get_revision(number).module for number in ("0002", "0011"))
    views = {view: eleventh._definition(view) for view in ("risk", "horizon_risk")}
    op.execute("ALTER TABLE _risk ADD COLUMN pit DOUBLE DEFAULT 'NaN'")
    for view, (comment, query, comments) in views.items():
        # In both, the outer query's FROM is the first after the column scheme.
        place = query.index(" FROM ", query.index("r.scheme"))
        query = f"{query[:place]}, nullif(x.pit, 'NaN') AS pit{query[place:]}"
        second.create_view(view, comment, query, comments | {"pit": COMMENT})
