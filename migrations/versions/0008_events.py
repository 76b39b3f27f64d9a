"""What was filled, revised, restated or accepted; each book's history; and the verdict behind an issued forecast."""

import json
from collections import defaultdict

from alembic import op

revision = "0008"
down_revision = "0007"

COLUMNS = {"holding": "VARCHAR", "outcome": "VARCHAR", "verdict_horizon": "INTEGER", "coverage": "VARCHAR"}
TABLES = {
    "_events": """campaign VARCHAR NOT NULL, dataset VARCHAR NOT NULL, date TIMESTAMP, asset VARCHAR,
        kind VARCHAR NOT NULL, noticed_at TIMESTAMP NOT NULL, doubt VARCHAR, detail VARCHAR""",
    "_books": """campaign VARCHAR NOT NULL, portfolio VARCHAR NOT NULL, date TIMESTAMP NOT NULL, asset VARCHAR NOT NULL,
        amount DOUBLE NOT NULL""",
    "_tallies": "campaign VARCHAR NOT NULL, n_events BIGINT NOT NULL, n_amounts BIGINT NOT NULL",
}
COMMENTS = {
    "holding": "What stays the same over the horizon: shares, or amounts that are restored each day.",
    "outlook.outcome": "The verdict on this VaR: use, doubtful (none passes), none (all fail), too-few or untested.",
    "verdict_horizon": "The horizon whose backtest gave outcome, coverage and recommended.",
    "outlook.coverage": "Whether this model's own VaR holds, is doubtful, fails or is untested.",
    "data_events.date": "The day of the value. NULL if the event is of a whole series.",
    "data_events.asset": "The asset, or the portfolio or model that was in doubt. NULL for a whole row.",
    "data_events.kind": "filled, revised (the stored value stands), restated (it was replaced), or a doubt's kind.",
    "noticed_at": "When the event was first recorded, in UTC.",
    "accepted": "True for a doubt that the user accepted.",
    "doubt": "For an accepted doubt, the name by which accept knows it.",
    "detail": "The evidence, or the old and the new value.",
    "books.date": "The close from which the amount is held, until the book's next row.",
    "amount": "The position, in money.",
}
# A book's past was kept only as the amounts held over each day that was scored, and so from the close before it.
HELD = """
WITH held AS (SELECT DISTINCT campaign, dataset, portfolio, date, asset, w.weight FROM weights w
        SEMI JOIN (FROM portfolios WHERE money) USING (campaign, dataset, portfolio)),
    books AS (SELECT campaign, portfolio, min(dataset) AS dataset, min(date) AS first_date FROM held GROUP BY ALL),
    days AS (SELECT DISTINCT campaign, c.dataset, date, asset FROM campaign_runs c JOIN returns USING (dataset_id)
        WHERE date <= last_date AND campaign IN (SELECT campaign FROM books))
SELECT campaign, portfolio, origin, asset, coalesce(weight, 0)
FROM (SELECT *, lag(date) OVER (PARTITION BY campaign, dataset, asset ORDER BY date) AS origin FROM days)
JOIN books USING (campaign, dataset) LEFT JOIN held USING (campaign, dataset, portfolio, date, asset)
WHERE date >= first_date AND origin IS NOT NULL"""
LATEST = """SELECT DISTINCT campaign, inputs, c.dataset, c.last_date, assets
    FROM campaigns JOIN campaign_runs c USING (campaign) JOIN datasets USING (dataset_id)
    WHERE inputs IS NOT NULL ORDER BY c.dataset DESC"""


def upgrade() -> None:
    script = op.get_context().script
    assert script is not None
    first, second, fourth = (script.get_revision(f"000{number}").module for number in (1, 2, 4))
    for column, kind in COLUMNS.items():
        op.execute(f"ALTER TABLE _outlook ADD COLUMN {column} {kind}")
    for table, definition in TABLES.items():
        op.execute(f"CREATE TABLE {table} ({definition})")
    _recover_books()
    op.execute("INSERT INTO _tallies SELECT campaign, 0, count(*) FROM _books GROUP BY campaign")
    views = {
        "outlook": (
            "One row per forecast issued by volbench forecast. It is never rewritten, and gains its result.",
            f"""SELECT {fourth.KEYS}, mean, sigma, var, es, method, realized, date, realized < var AS hit, recommended,
                whole IS NOT NULL AS money, {fourth.LATEST}, run_id, coalesce(holding, 'amounts') AS holding, outcome,
                verdict_horizon, coverage FROM _outlook""",
        ),
        "data_events": (
            "One row per value of a campaign's data or books that was filled, revised, restated or accepted.",
            """SELECT campaign, dataset, date, asset, kind, noticed_at, doubt IS NOT NULL AS accepted, doubt, detail
            FROM _events""",
        ),
        "books": (
            "One row per date and asset of each book of positions, with the rows that its file no longer has.",
            "SELECT campaign, portfolio, date, asset, amount FROM _books",
        ),
    }
    comments = first.COMMENTS | second.COMMENTS | fourth.COMMENTS | COMMENTS
    for view, (comment, query) in views.items():
        second.create_view(view, comment, query, comments)


def _recover_books() -> None:
    execute = op.get_bind().exec_driver_sql
    books: dict[tuple[str, str], dict[object, dict[str, float]]] = defaultdict(lambda: defaultdict(dict))
    for campaign, portfolio, date, asset, amount in execute(f"{HELD} ORDER BY ALL").fetchall():
        books[campaign, portfolio][date][asset] = amount
    for campaign, inputs, dataset, date, assets in execute(LATEST).fetchall():
        for row in json.loads(inputs).get("books", ()):
            if row["dataset"] == dataset:
                books[campaign, row["portfolio"]][date] = dict(zip(assets, row["amounts"], strict=True))
    for key, rows in books.items():
        held, before = {asset for row in rows.values() for asset, amount in row.items() if amount}, None
        changes: list[tuple[object, str, float]] = []
        for date, row in rows.items():
            if (amounts := {asset: round(row.get(asset, 0.0), 8) for asset in held}) != before:
                changes += [(date, *position) for position in amounts.items()]
            before = amounts
        if changes:
            lists = map(list, zip(*changes, strict=True))
            execute("INSERT INTO _books SELECT ?, ?, unnest(?), unnest(?), unnest(?)", (*key, *lists))
