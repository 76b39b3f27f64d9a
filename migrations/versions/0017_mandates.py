"""Ledgers' calendars, benchmarks and holdings, and their compounded return."""

from alembic import op

revision = "0017"
down_revision = "0016"

DAILY = ("benchmark", "max_weight", "holdings")
# The new columns of `performance`, each with the metric of that evaluator.
PERFORMANCE = {
    "compound_return": "compound-return",
    "max_weight": "max-weight",
    "holdings": "holdings",
    "tracking_error": "tracking-error",
}
OF_LEDGER = {
    "benchmark": "For a rule that follows a benchmark, its return.",
    "max_weight": "The largest absolute weight; for a book, money. NULL if stored before format 0017.",
    "holdings": "The number of assets held, without weights below a basis point. NULL if stored before format 0017.",
}
OF_PERFORMANCE = {
    "compound_return": "The yearly return after costs that, compounded, ends in the same wealth.",
    "max_weight": "The largest absolute weight on any day; for a book, money.",
    "holdings": "The mean number of assets held.",
    "tracking_error": "For a rule that follows a benchmark, the root mean square of the gap to it, over a year.",
    "calendar": "week, month or quarter, if the rule trades at the end of each. Otherwise NULL.",
    "rebalance_every": "Days between trades. Under a calendar, the usual number.",
}


def upgrade() -> None:
    script = op.get_context().script
    assert script is not None
    second, eleventh = (script.get_revision(number).module for number in ("0002", "0011"))
    ledger, performance = map(eleventh._definition, ("ledger", "performance"))
    op.execute("ALTER TABLE _ledgers ADD COLUMN calendar VARCHAR")
    for column in DAILY:
        op.execute(f"ALTER TABLE _ledger_days ADD COLUMN {column} DOUBLE DEFAULT 'NaN'")

    comment, query, comments = ledger
    columns = ", ".join(f"nullif(x.{column}, 'NaN') AS {column}" for column in DAILY)
    second.create_view("ledger", comment, query.replace(" FROM ", f", {columns} FROM ", 1), comments | OF_LEDGER)

    comment, query, comments = performance
    columns = ", ".join([*(f"p.{name}" for name in PERFORMANCE), "l.calendar"])
    cells = ", ".join(
        f"arg_min_null(value, evaluator) FILTER (metric = '{metric}') AS {name}" for name, metric in PERFORMANCE.items()
    )
    query = query.replace(" FROM ", f", {columns} FROM ", 1)
    query = query.replace(" FROM _ledger_scores", f", {cells} FROM _ledger_scores", 1)
    second.create_view("performance", comment, query, comments | OF_PERFORMANCE)
