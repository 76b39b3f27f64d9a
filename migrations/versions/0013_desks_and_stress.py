"""Books with desks and in shares, and the results of stress scenarios."""

from alembic import op

revision = "0013"
down_revision = "0012"

TABLES = {
    "_scenarios": """scenario_no BIGINT NOT NULL, campaign VARCHAR NOT NULL, dataset VARCHAR NOT NULL,
        model VARCHAR NOT NULL, portfolio VARCHAR NOT NULL, origin TIMESTAMP NOT NULL, scenario VARCHAR NOT NULL,
        kind VARCHAR NOT NULL, level DOUBLE, horizon INTEGER NOT NULL, first_date TIMESTAMP, last_date TIMESTAMP,
        money BOOLEAN NOT NULL, method VARCHAR NOT NULL, n_assets INTEGER NOT NULL""",
    "_stress": """scenario_no BIGINT NOT NULL, asset VARCHAR NOT NULL, position DOUBLE NOT NULL, move DOUBLE NOT NULL,
        result DOUBLE NOT NULL""",
}
COMMENTS = {
    "amount": "The position, in money. For a series in differences, the money gained when it rises by one unit.",
    "positions.date": "The close from which the position is held, until the book's next row.",
    "desk": "The desk that holds it. NULL if the book names none.",
    "shares": "The number of shares. NULL for a book in money.",
    "stress.origin": "The last day of the data. The positions are those held from its close.",
    "scenario": "What was asked, in words, such as period 2008-09-15:2008-10-10 or shock SP500=-10.",
    "stress.position": "The weight, or for a book the amount of money or the sensitivity.",
    "move": "The asset's return in the scenario, in the unit of the returns, or the change of a series in differences.",
    "stress.result": "The position times the move: money for a book, and otherwise in the unit of the returns.",
    "stress.kind": "period, worst, shock, mes, covar, standalone-covar, stressed-var or stressed-es.",
    "stress.level": "The tail probability of CoVaR, MES, and stressed VaR and ES. Otherwise NULL.",
    "stress.horizon": "The number of days that a move spans.",
    "stress.first_date": "The first day of a past period whose returns were used. Otherwise NULL.",
    "stress.last_date": "The last day of that period.",
    "stress.money": "True for a book, whose position and result are money.",
    "stress.method": "How the moves were found: from history, by formula, or by simulation.",
}


def upgrade() -> None:
    script = op.get_context().script
    assert script is not None
    first, second, fourth, eighth = (script.get_revision(f"000{number}").module for number in (1, 2, 4, 8))
    op.execute("ALTER TABLE _books ADD COLUMN desk VARCHAR")
    op.execute("ALTER TABLE _books ADD COLUMN shares DOUBLE")
    for table, definition in TABLES.items():
        op.execute(f"CREATE TABLE {table} ({definition})")
    views = {
        "books": (
            "One row per date and asset of each book of positions, with the rows that its file no longer has.",
            "SELECT campaign, portfolio, date, asset, sum(amount) AS amount FROM _books GROUP BY ALL",
        ),
        "positions": (
            "One row per date, desk and asset of each book. A book in shares has its value at every close.",
            "SELECT campaign, portfolio, date, desk, asset, shares, amount FROM _books",
        ),
        "stress": (
            "One row per scenario, model, portfolio and asset. Asking again on the same origin replaces the rows.",
            """SELECT campaign, model, portfolio, origin, scenario, asset, position, move, result, dataset, kind, level,
                horizon, first_date, last_date, money, method FROM _scenarios JOIN _stress USING (scenario_no)""",
        ),
    }
    comments = first.COMMENTS | second.COMMENTS | fourth.COMMENTS | eighth.COMMENTS | COMMENTS
    for view, (comment, query) in views.items():
        second.create_view(view, comment, query, comments)
