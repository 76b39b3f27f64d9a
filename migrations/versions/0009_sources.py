"""Where each run's forecasts come from. Until now only its plugin's version told."""

from alembic import op

revision = "0009"
down_revision = "0008"

COMMENTS = {
    "runs.source": "model; imported, if some covariances were made elsewhere; or imported-var for a VaR series."
}


def upgrade() -> None:
    script = op.get_context().script
    assert script is not None
    first, second, seventh = (script.get_revision(f"000{number}").module for number in (1, 2, 7))
    op.execute("ALTER TABLE _runs ADD COLUMN source VARCHAR")
    op.execute(
        """UPDATE _runs SET source = CASE WHEN contains(plugin_version, '+outside-var.') THEN 'imported-var'
        WHEN contains(plugin_version, '+outside.') THEN 'imported' ELSE 'model' END"""
    )
    comment, query = first.VIEWS["runs"]
    query = query.replace("f.message", "f.message, coalesce(r.keep_forecasts, true) AS keep_forecasts, r.source")
    second.create_view("runs", comment, query, first.COMMENTS | second.COMMENTS | seventh.COMMENTS | COMMENTS)
