"""Assets that enter and leave, runs that keep no forecasts, and portfolios' ledgers with their scores."""

import re

from alembic import op

revision = "0007"
down_revision = "0006"

COLUMNS = {
    "_runs": {"keep_forecasts": "BOOLEAN"},
    "_fits": {"n_assets": "INTEGER", "n_means": "BIGINT", "n_covariances": "BIGINT"},
    "_weights": {"follows_forecasts": "BOOLEAN"},
    "_assessments": {"n_ledgers": "INTEGER", "n_ledger_days": "BIGINT", "n_ledger_scores": "INTEGER"},
}
TABLES = {
    "_fit_assets": "run_no INTEGER NOT NULL, fit_no INTEGER NOT NULL, asset_no INTEGER NOT NULL",
    "_ledgers": """assessment_no INTEGER NOT NULL, ledger_no INTEGER NOT NULL, portfolio VARCHAR NOT NULL,
        days INTEGER NOT NULL, holes BIGINT NOT NULL, exits BIGINT NOT NULL, rebalance_every INTEGER NOT NULL,
        cost DOUBLE NOT NULL, method VARCHAR, whole DOUBLE, money BOOLEAN NOT NULL, varies BOOLEAN NOT NULL""",
    "_ledger_days": """assessment_no INTEGER NOT NULL, ledger_no INTEGER NOT NULL, date TIMESTAMP NOT NULL,
        gross DOUBLE NOT NULL, net DOUBLE NOT NULL, leverage DOUBLE NOT NULL, turnover DOUBLE NOT NULL,
        unhedged DOUBLE NOT NULL, holes INTEGER NOT NULL, exits INTEGER NOT NULL""",
    "_ledger_scores": """assessment_no INTEGER NOT NULL, model VARCHAR, versus VARCHAR, portfolio VARCHAR NOT NULL,
        evaluator VARCHAR NOT NULL, metric VARCHAR NOT NULL, value DOUBLE, p_value DOUBLE, n BIGINT, note VARCHAR,
        role VARCHAR, header VARCHAR, title VARCHAR""",
}
# The columns of `performance`, each with the metric of that evaluator.
PERFORMANCE = {
    "volatility": "volatility",
    "net_return": "return",
    "gross_return": "gross-return",
    "sharpe": "sharpe",
    "drawdown": "drawdown",
    "turnover": "turnover",
    "leverage": "leverage",
    "hedging_effectiveness": "hedging-effectiveness",
}
COMMENTS = {
    "keep_forecasts": "False if the run's daily matrices were not kept, so that forecasts has no rows of it.",
    "follows_forecasts": "True if the weights come from each model's own forecasts.",
    "gross": "The portfolio's simple return before costs, in the unit of the data; for a book, money.",
    "net": "The same after costs.",
    "unhedged": "For a hedge, the return of the hedged position alone.",
    "whole": "The return that stands for 100%: 100 or 1. NULL for a book, and if the data's unit is unknown.",
    "rebalance_every": "Days between trades.",
    "volatility": "The standard deviation of the return after costs, over a year.",
    "net_return": "The mean return after costs, over a year.",
    "gross_return": "The mean return before costs, over a year.",
    "sharpe": "net_return / volatility, with no risk-free rate.",
    "drawdown": "The worst fall of wealth from a peak, after costs.",
    "hedging_effectiveness": "For a hedge, the share of the hedged position's variance that it removed.",
    "portfolios.rule": "The name of the rule, or fixed.",
    "portfolios.weight": "The asset's weight. NULL where the weights vary: see the view weights.",
    "returns.value": "The return. NULL where an asset of ragged data has none.",
    "ledger.date": "The day that the portfolio is held.",
    "ledger.cost": "gross - net.",
    "ledger.turnover": "The share of wealth traded at the close before; for a book, money. NULL without a unit.",
    "ledger.leverage": "The sum of the absolute weights; for a book, of the absolute amounts.",
    "ledger.holes": "Assets held that had no return that day.",
    "ledger.exits": "Positions closed at the close before, because their asset had left.",
    "performance.days": "The number of days in the ledger.",
    "performance.cost": "The cost of a trade, in basis points of its size.",
    "performance.turnover": "The share of wealth traded in a year, without the first purchase.",
    "performance.leverage": "The mean sum of the absolute weights.",
    "performance.holes": "The sum of the ledger's holes: days on which a held asset had no return.",
    "performance.exits": "The sum of the ledger's exits: positions closed because their asset had left.",
    "performance.method": "How the covariance until the next trade was found. NULL if one day's was enough.",
}


def upgrade() -> None:
    script = op.get_context().script
    assert script is not None
    first, second, third, fourth = (script.get_revision(f"000{number}").module for number in range(1, 5))
    for table, columns in COLUMNS.items():
        for column, kind in columns.items():
            op.execute(f"ALTER TABLE {table} ADD COLUMN {column} {kind}")
    for table, definition in TABLES.items():
        op.execute(f"CREATE TABLE {table} ({definition})")

    def changed(view: str, old: str, new: str) -> tuple[str, str]:
        comment, query = first.VIEWS[view]
        return comment, re.sub(old, new, query, count=1)

    kept = "coalesce(r.keep_forecasts, true) AS keep_forecasts"
    ledgers = f"{first.MEMBER} JOIN _ledgers l ON l.assessment_no = m.assessment_no AND e.latest"
    scores = f"""SELECT {first.OF_MEMBER}, s.portfolio, s.evaluator, s.metric, s.value, s.p_value, s.n, s.note,
        s.versus, s.role, s.header, s.title, r.scheme FROM {first.MEMBER} JOIN _ledger_scores s ON e.latest AND"""
    # An evaluator's options follow its name after a colon. Of several variants the first by name is shown.
    cells = ", ".join(
        f"arg_min_null(value, evaluator) FILTER (metric = '{metric}') AS {name}" for name, metric in PERFORMANCE.items()
    )
    views = {
        "returns": changed("returns", r"x\.value", "nullif(x.value, 'NaN'::DOUBLE) AS value"),
        "runs": changed("runs", r"f\.message", f"f.message, {kept}"),
        "campaign_runs": changed("campaign_runs", r"m\.n_fits", f"m.n_fits, {kept}"),
        "portfolios": changed(
            "portfolios",
            r"w\.weight",
            """w.weight, coalesce(w.money, false) AS money,
            coalesce(w.follows_forecasts, w.weight IS NULL AND w.money IS NOT TRUE) AS follows_forecasts""",
        ),
        "weights": (
            "One row per portfolio, date and asset of each finished run of a campaign, as last run. An asset of ragged "
            "data has none while it is out, unless all the portfolio's weights are fixed.",
            f"""SELECT {first.OF_MEMBER}, c.portfolio, x.date, a.asset, x.weight
            FROM {first.MEMBER} JOIN _cases c ON c.assessment_no = m.assessment_no
            JOIN _holdings x ON x.assessment_no = c.assessment_no AND x.case_no = c.case_no
            JOIN _assets a ON a.dataset_no = r.dataset_no AND a.asset_no = x.asset_no WHERE e.latest
            UNION ALL
            SELECT {first.OF_MEMBER}, w.portfolio, x.date, w.asset, w.weight
            FROM {first.MEMBER} JOIN _weights w ON w.execution_no = e.execution_no AND w.dataset = m.dataset
            LEFT JOIN _ledgers l ON l.assessment_no = m.assessment_no AND l.portfolio = w.portfolio
            JOIN _returns x ON x.dataset_no = r.dataset_no AND x.asset_no = 0
            WHERE e.latest AND m.status = 'complete' AND w.weight IS NOT NULL AND l.varies IS NOT TRUE
                AND x.date BETWEEN m.first_date AND m.last_date""",
        ),
        "fit_assets": (
            "One row per refit and asset that it covers.",
            f"""SELECT {first.OF_RUN}, f.fit_no, a.asset FROM _fits f {first.RUN}
            JOIN _assets a ON a.dataset_no = r.dataset_no WHERE f.n_assets IS NULL
            UNION ALL
            SELECT {first.OF_RUN}, x.fit_no, a.asset FROM _fit_assets x {first.RUN}
            JOIN _assets a ON a.dataset_no = r.dataset_no AND a.asset_no = x.asset_no""",
        ),
        "ledger": (
            "One row per portfolio and date of each finished run of a campaign, as last run, with its costs.",
            f"""SELECT {first.OF_MEMBER}, l.portfolio, x.date, x.gross, x.gross - x.net AS cost, x.net,
                nullif(x.turnover, 'NaN'::DOUBLE) AS turnover, x.leverage,
                nullif(x.unhedged, 'NaN'::DOUBLE) AS unhedged, x.holes, x.exits, l.whole, l.money, r.scheme
            FROM {ledgers} JOIN _ledger_days x ON x.assessment_no = l.assessment_no AND x.ledger_no = l.ledger_no""",
        ),
        "portfolio_scores": (
            "One row per summary or test of a portfolio's ledger, for each finished run of a campaign, as last run.",
            f"""{scores} s.assessment_no = m.assessment_no
            UNION ALL {scores} s.assessment_no = m.comparison_no AND s.model = m.model""",
        ),
        "performance": (
            "One row per finished run of a campaign and portfolio, with its risk, return and trading side by side.",
            f"""SELECT {first.OF_MEMBER}, l.portfolio, l.days, {", ".join(f"p.{name}" for name in PERFORMANCE)},
                l.holes, l.exits, l.rebalance_every, l.cost, l.method, l.whole, l.money, r.scheme
            FROM {ledgers} LEFT JOIN (
                SELECT assessment_no, portfolio, {cells} FROM _ledger_scores
                WHERE split_part(evaluator, ':', 1) = 'performance' GROUP BY ALL) p
            ON p.assessment_no = l.assessment_no AND p.portfolio = l.portfolio""",
        ),
    }
    comments = first.COMMENTS | second.COMMENTS | third.COMMENTS | fourth.COMMENTS | COMMENTS
    for view, (comment, query) in views.items():
        second.create_view(view, comment, query, comments)
