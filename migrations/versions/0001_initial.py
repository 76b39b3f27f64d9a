"""The private tables and the public views.

A released revision never changes: it describes stores that exist. Tables have no keys or indexes, because DuckDB's
get in the way of later migrations and of deleting; transactions and `volbench store verify` keep them consistent.
Views use only SQL that DuckDB 1.2 runs without an extension.
"""

from alembic import op

revision = "0001"
down_revision = None

TABLES = {
    "_volbench": "created_by VARCHAR NOT NULL, migrated_by VARCHAR NOT NULL, last_no INTEGER NOT NULL",
    "_datasets": """dataset_no INTEGER NOT NULL, dataset_id VARCHAR NOT NULL, name VARCHAR NOT NULL,
        n_assets INTEGER NOT NULL, n_rows INTEGER NOT NULL, first_date TIMESTAMP NOT NULL,
        last_date TIMESTAMP NOT NULL, created_at TIMESTAMP NOT NULL""",
    "_snapshots": "dataset_no INTEGER NOT NULL, n_rows INTEGER NOT NULL, digest VARCHAR NOT NULL",
    "_assets": "dataset_no INTEGER NOT NULL, asset_no INTEGER NOT NULL, asset VARCHAR NOT NULL",
    "_returns": """dataset_no INTEGER NOT NULL, date TIMESTAMP NOT NULL, asset_no INTEGER NOT NULL,
        value DOUBLE NOT NULL""",
    "_runs": """run_no INTEGER NOT NULL, run_id VARCHAR NOT NULL, dataset_no INTEGER NOT NULL, recipe VARCHAR NOT NULL,
        model VARCHAR NOT NULL, plugin VARCHAR NOT NULL, plugin_version VARCHAR NOT NULL, options VARCHAR NOT NULL,
        scheme VARCHAR NOT NULL, window_size INTEGER, refit_every INTEGER, mean VARCHAR NOT NULL,
        first_forecast TIMESTAMP, standard_errors BOOLEAN NOT NULL, n_fits INTEGER NOT NULL, n_days INTEGER NOT NULL,
        status VARCHAR NOT NULL, created_at TIMESTAMP NOT NULL, versions VARCHAR NOT NULL""",
    "_failures": """run_no INTEGER NOT NULL, fit_no INTEGER NOT NULL, train_start TIMESTAMP NOT NULL,
        train_end TIMESTAMP NOT NULL, message VARCHAR NOT NULL""",
    "_fits": """run_no INTEGER NOT NULL, fit_no INTEGER NOT NULL, train_start TIMESTAMP NOT NULL,
        train_end TIMESTAMP NOT NULL, n_obs INTEGER NOT NULL, loglik DOUBLE NOT NULL, n_params INTEGER NOT NULL,
        n_moments INTEGER NOT NULL, nu DOUBLE, status VARCHAR NOT NULL, iterations BIGINT, seconds DOUBLE NOT NULL,
        message VARCHAR NOT NULL, n_days INTEGER NOT NULL, n_named INTEGER NOT NULL, structural BOOLEAN NOT NULL,
        payload BLOB NOT NULL""",
    "_parameters": """run_no INTEGER NOT NULL, fit_no INTEGER NOT NULL, name VARCHAR NOT NULL, value DOUBLE,
        std_error DOUBLE, note VARCHAR""",
    "_means": """run_no INTEGER NOT NULL, fit_no INTEGER NOT NULL, date TIMESTAMP NOT NULL, origin TIMESTAMP NOT NULL,
        asset_no INTEGER NOT NULL, mean DOUBLE NOT NULL, variance DOUBLE NOT NULL""",
    "_covariances": """run_no INTEGER NOT NULL, fit_no INTEGER NOT NULL, date TIMESTAMP NOT NULL, i INTEGER NOT NULL,
        j INTEGER NOT NULL, value DOUBLE NOT NULL""",
    "_transmission": """run_no INTEGER NOT NULL, fit_no INTEGER NOT NULL, date TIMESTAMP NOT NULL, i INTEGER NOT NULL,
        j INTEGER NOT NULL, value DOUBLE NOT NULL""",
    "_executions": """execution_no INTEGER NOT NULL, campaign VARCHAR NOT NULL, latest BOOLEAN NOT NULL,
        fingerprint VARCHAR NOT NULL, n_runs INTEGER NOT NULL, n_weights INTEGER NOT NULL,
        executed_at TIMESTAMP NOT NULL, finished_at TIMESTAMP, settings VARCHAR NOT NULL, source VARCHAR,
        levels DOUBLE[] NOT NULL, versions VARCHAR NOT NULL""",
    "_weights": """execution_no INTEGER NOT NULL, dataset VARCHAR NOT NULL, portfolio VARCHAR NOT NULL,
        rule VARCHAR NOT NULL, asset VARCHAR NOT NULL, weight DOUBLE""",
    "_members": """execution_no INTEGER NOT NULL, position INTEGER NOT NULL, run_no INTEGER NOT NULL,
        dataset VARCHAR NOT NULL, model VARCHAR NOT NULL, first_date TIMESTAMP NOT NULL, last_date TIMESTAMP NOT NULL,
        n_days INTEGER NOT NULL, n_fits INTEGER NOT NULL, status VARCHAR NOT NULL, message VARCHAR,
        assessment_no INTEGER, comparison_no INTEGER""",
    "_assessments": """assessment_no INTEGER NOT NULL, key VARCHAR, n_cases INTEGER NOT NULL, n_series INTEGER NOT NULL,
        n_days INTEGER NOT NULL, n_scores INTEGER NOT NULL, not_converged INTEGER NOT NULL, carried INTEGER NOT NULL,
        boundary INTEGER NOT NULL""",
    "_cases": """assessment_no INTEGER NOT NULL, case_no INTEGER NOT NULL, portfolio VARCHAR NOT NULL,
        level DOUBLE NOT NULL""",
    "_risk": """assessment_no INTEGER NOT NULL, case_no INTEGER NOT NULL, date TIMESTAMP NOT NULL,
        realized DOUBLE NOT NULL, mean DOUBLE NOT NULL, sigma DOUBLE NOT NULL, var DOUBLE NOT NULL, es DOUBLE NOT NULL,
        tail_q1 DOUBLE NOT NULL, tail_q3 DOUBLE NOT NULL, kurtosis DOUBLE NOT NULL, kar DOUBLE NOT NULL,
        eks DOUBLE NOT NULL, kar_q1 DOUBLE NOT NULL, kar_q3 DOUBLE NOT NULL""",
    "_series": """assessment_no INTEGER NOT NULL, series_no INTEGER NOT NULL, portfolio VARCHAR, level DOUBLE,
        evaluator VARCHAR NOT NULL, metric VARCHAR NOT NULL, consistent BOOLEAN NOT NULL""",
    "_losses": """assessment_no INTEGER NOT NULL, series_no INTEGER NOT NULL, date TIMESTAMP NOT NULL,
        value DOUBLE NOT NULL""",
    "_scores": """assessment_no INTEGER NOT NULL, model VARCHAR, versus VARCHAR, portfolio VARCHAR, level DOUBLE,
        evaluator VARCHAR NOT NULL, metric VARCHAR NOT NULL, value DOUBLE, p_value DOUBLE, n BIGINT, note VARCHAR,
        consistent BOOLEAN NOT NULL""",
}

RUN = "JOIN _runs r USING (run_no) JOIN _datasets d ON d.dataset_no = r.dataset_no"
MEMBER = """_executions e JOIN _members m ON m.execution_no = e.execution_no
    JOIN _runs r ON r.run_no = m.run_no"""
OF_RUN = "r.run_id, d.name AS dataset, r.model"
OF_MEMBER = "e.campaign, r.run_id, m.dataset, m.model"
SCORE = "s.portfolio, s.level, s.evaluator, s.metric, s.value, s.p_value, s.n, s.note, s.versus, s.consistent, r.scheme"
FINITE = ", ".join(
    f"CASE WHEN isfinite(x.{name}) THEN x.{name} END AS {name}"
    for name in ("kurtosis", "kar", "eks", "kar_q1", "kar_q3")
)

# The leaderboard's columns: name, evaluator, metric, and the field of the score.
BY_CASE = [
    ("hits", "coverage", "hits", "value"),
    ("hit_rate", "coverage", "rate", "value"),
    ("kupiec_p", "kupiec-pof", "lr", "p_value"),
    ("christoffersen_p", "christoffersen", "conditional", "p_value"),
    ("dq_p", "dynamic-quantile", "dq", "p_value"),
    ("tick", "tick", "loss", "value"),
    ("fz0", "fz0", "loss", "value"),
    ("lopez", "lopez", "loss", "value"),
    ("caporin", "caporin", "total", "value"),
    ("realized_variance", "realized-variance", "variance", "value"),
    ("mcs_tick_p", "mcs", "tick", "p_value"),
    ("mcs_fz0_p", "mcs", "fz0", "p_value"),
    ("mcs_realized_variance_p", "mcs", "realized-variance", "p_value"),
]
BY_RUN = [
    ("qlike", "qlike", "loss", "value"),
    ("frobenius", "frobenius", "loss", "value"),
    ("mcs_qlike_p", "mcs", "qlike", "p_value"),
    ("mcs_frobenius_p", "mcs", "frobenius", "p_value"),
]


def _scores(more: str, where: str) -> str:
    return f"""
        SELECT {OF_MEMBER}, {SCORE}{more} FROM {MEMBER}
        JOIN _scores s ON s.assessment_no = m.assessment_no {where}
        UNION ALL
        SELECT {OF_MEMBER}, {SCORE}{more} FROM {MEMBER}
        JOIN _scores s ON s.assessment_no = m.comparison_no AND s.model = m.model {where}"""


def _pivot(columns: list[tuple[str, str, str, str]], scope: str) -> str:
    # An evaluator's options follow its name after a colon. Of several variants the first by name is shown.
    plugin = "split_part(evaluator, ':', 1)"
    cells = ", ".join(
        f"arg_min_null({field}, evaluator) FILTER ({plugin} = '{evaluator}' AND metric = '{metric}') AS {name}"
        for name, evaluator, metric, field in columns
    )
    evaluators = ", ".join(sorted({f"'{column[1]}'" for column in columns}))
    return f"""SELECT campaign, dataset, model, portfolio, level, {cells} FROM scores
        WHERE portfolio IS {scope} AND {plugin} IN ({evaluators}) GROUP BY ALL"""


VIEWS = {
    "datasets": (
        "One row per version of a dataset. Appended rows lengthen a version; revised data makes a new one.",
        """SELECT d.dataset_id, d.name AS dataset, a.assets, d.n_rows, d.first_date, d.last_date, d.created_at
        FROM _datasets d JOIN (SELECT dataset_no, list(asset ORDER BY asset_no) AS assets FROM _assets GROUP BY ALL) a
        USING (dataset_no)""",
    ),
    "returns": (
        "One row per dataset version, date and asset.",
        """SELECT d.dataset_id, d.name AS dataset, x.date, a.asset, x.value
        FROM _returns x JOIN _datasets d USING (dataset_no)
        JOIN _assets a ON a.dataset_no = x.dataset_no AND a.asset_no = x.asset_no""",
    ),
    "runs": (
        "One row per run: a model on a dataset version under one backtest setting. Superseded runs stay.",
        f"""SELECT {OF_RUN}, r.plugin, r.options, r.scheme, r.window_size, r.refit_every, r.mean, r.status,
            r.created_at, r.versions, d.dataset_id, r.plugin_version, r.first_forecast, r.standard_errors, r.n_fits,
            r.n_days, f.message
        FROM _runs r JOIN _datasets d USING (dataset_no) LEFT JOIN _failures f ON f.run_no = r.run_no""",
    ),
    "campaigns": (
        "One row per campaign, as last run.",
        """SELECT e.campaign,
            CASE WHEN e.finished_at IS NULL THEN 'unfinished' WHEN m.n_failed > 0 THEN 'failed' ELSE 'complete' END
                AS status,
            e.n_runs, m.n_complete, m.n_failed, e.executed_at, e.finished_at, e.levels, e.settings, e.source, e.versions
        FROM _executions e JOIN (
            SELECT execution_no, count(*) FILTER (status = 'complete') AS n_complete,
                count(*) FILTER (status = 'failed') AS n_failed
            FROM _members GROUP BY ALL) m USING (execution_no)
        WHERE e.latest""",
    ),
    "campaign_runs": (
        "One row per current run of a campaign, under the campaign's own names.",
        f"""SELECT {OF_MEMBER}, m.status, m.message, m.position, d.dataset_id, r.plugin, r.options, r.scheme,
            r.window_size, r.refit_every, r.mean, m.first_date, m.last_date, m.n_days, m.n_fits
        FROM {MEMBER} JOIN _datasets d ON d.dataset_no = r.dataset_no WHERE e.latest""",
    ),
    "portfolios": (
        "One row per campaign, dataset, portfolio and asset.",
        """SELECT e.campaign, w.dataset, w.portfolio, w.rule, w.asset, w.weight
        FROM _weights w JOIN _executions e USING (execution_no) WHERE e.latest""",
    ),
    "fits": (
        "One row per refit, and one for the window at which a run failed.",
        f"""SELECT {OF_RUN}, f.fit_no, f.train_start, f.train_end, f.n_obs, f.loglik, f.n_params,
            2 * (f.n_params + f.n_moments) - 2 * f.loglik AS aic,
            ln(f.n_obs) * (f.n_params + f.n_moments) - 2 * f.loglik AS bic,
            f.status, f.iterations, f.seconds, nullif(f.message, '') AS message, f.n_moments, f.nu
        FROM _fits f {RUN}
        UNION ALL
        SELECT {OF_RUN}, f.fit_no, f.train_start, f.train_end, NULL, NULL, NULL, NULL, NULL, 'failed', NULL, NULL,
            f.message, NULL, NULL
        FROM _failures f {RUN} ANTI JOIN _fits g ON g.run_no = f.run_no AND g.fit_no = f.fit_no""",
    ),
    "parameters": (
        "One row per refit and parameter.",
        f"SELECT {OF_RUN}, p.fit_no, p.name, p.value, p.std_error, p.note FROM _parameters p {RUN}",
    ),
    "forecasts": (
        "One row per run, date and pair of assets. Each pair comes once, in the order of the data's columns.",
        f"""SELECT {OF_RUN}, c.date, x.origin, c.fit_no, a.asset AS asset_i, b.asset AS asset_j, c.value AS covariance,
            CASE WHEN c.i = c.j THEN 1 ELSE c.value / sqrt(x.variance) / sqrt(y.variance) END AS correlation
        FROM _covariances c {RUN}
        JOIN _means x ON x.run_no = c.run_no AND x.date = c.date AND x.asset_no = c.i
        JOIN _means y ON y.run_no = c.run_no AND y.date = c.date AND y.asset_no = c.j
        JOIN _assets a ON a.dataset_no = r.dataset_no AND a.asset_no = c.i
        JOIN _assets b ON b.dataset_no = r.dataset_no AND b.asset_no = c.j""",
    ),
    "transmission": (
        "One row per date, asset and shock of a structural model: the entries of W, where W W' is the covariance.",
        f"""SELECT {OF_RUN}, t.date, a.asset, b.asset AS shock, t.value, t.fit_no FROM _transmission t {RUN}
        JOIN _assets a ON a.dataset_no = r.dataset_no AND a.asset_no = t.i
        JOIN _assets b ON b.dataset_no = r.dataset_no AND b.asset_no = t.j""",
    ),
    "risk": (
        "One row per portfolio, level and date of each finished run of a campaign, as last run.",
        f"""SELECT {OF_MEMBER}, c.portfolio, c.level, x.date, x.realized, x.mean, x.sigma, x.var, x.es,
            x.realized < x.var AS hit, x.es - x.var AS excess_shortfall, x.tail_q1, x.tail_q3,
            {FINITE}, r.scheme
        FROM {MEMBER} JOIN _cases c ON c.assessment_no = m.assessment_no
        JOIN _risk x ON x.assessment_no = c.assessment_no AND x.case_no = c.case_no WHERE e.latest""",
    ),
    "losses": (
        "One row per daily loss of each finished run of a campaign, as last run.",
        f"""SELECT {OF_MEMBER}, s.portfolio, s.level, s.evaluator, s.metric, x.date, x.value, s.consistent, r.scheme
        FROM {MEMBER} JOIN _series s ON s.assessment_no = m.assessment_no
        JOIN _losses x ON x.assessment_no = s.assessment_no AND x.series_no = s.series_no WHERE e.latest""",
    ),
    "scores": (
        "One row per summary or test of each finished run of a campaign, as last run.",
        _scores("", "WHERE e.latest"),
    ),
    "score_history": ("One row per score of any execution of a campaign.", _scores(", e.executed_at", "")),
    "leaderboard": (
        "One row per finished run of a campaign, portfolio and level, with the headline scores side by side.",
        f"""SELECT {OF_MEMBER}, c.portfolio, c.level, r.scheme, m.n_days AS days, p.hits::INTEGER AS hits,
            {", ".join(f"p.{column[0]}" for column in BY_CASE[1:])}, {", ".join(f"q.{column[0]}" for column in BY_RUN)},
            m.n_fits, a.not_converged, a.carried, a.boundary, a.not_converged + a.carried AS troubled_fits
        FROM {MEMBER} JOIN _assessments a ON a.assessment_no = m.assessment_no
        JOIN _cases c ON c.assessment_no = m.assessment_no
        LEFT JOIN ({_pivot(BY_CASE, "NOT NULL")}) p ON p.campaign = e.campaign AND p.dataset = m.dataset
            AND p.model = m.model AND p.portfolio = c.portfolio AND p.level = c.level
        LEFT JOIN ({_pivot(BY_RUN, "NULL")}) q ON q.campaign = e.campaign AND q.dataset = m.dataset
            AND q.model = m.model
        WHERE e.latest""",
    ),
}

# By column name, or by view.column where a view gives the name its own meaning.
COMMENTS = {
    "aic": "Akaike's criterion, charging for n_params + n_moments.",
    "asset": "The name of the series.",
    "asset_i": "The first asset of the pair.",
    "asset_j": "The second asset; equal to asset_i for a variance.",
    "assets": "The names of the series, in order.",
    "bic": "Schwarz's criterion, charging for n_params + n_moments.",
    "boundary": "Refits that converged on a boundary of the parameter space.",
    "campaign": "The name of the campaign.",
    "caporin": "Caporin's total loss.",
    "carried": "Refits that failed and kept the previous parameters.",
    "christoffersen_p": "p-value of Christoffersen's test of conditional coverage.",
    "consistent": "True for a loss whose expectation the true forecast minimises, and for its summary.",
    "correlation": "The forecast correlation.",
    "covariance": "The forecast covariance, in squared units of the returns.",
    "created_at": "When the row was made, in UTC.",
    "dataset": "The name of the dataset.",
    "dataset_id": "Identifies the version of the dataset.",
    "date": "The day that the forecast is for.",
    "days": "The number of days forecast.",
    "dq_p": "p-value of the dynamic quantile test.",
    "eks": "Expected kurtosis shortfall: the mean surprise beyond kar. NULL if infinite.",
    "es": "Expected shortfall, on the scale of the returns.",
    "evaluator": "The evaluator, with any options it was given.",
    "excess_shortfall": "es - var.",
    "executed_at": "When the execution began, in UTC.",
    "finished_at": "When the execution ended, in UTC; NULL if it has not.",
    "first_date": "The first day forecast.",
    "first_forecast": "The setting first_forecast, if given.",
    "fit_no": "The number of the refit within its run, from 0.",
    "frobenius": "Mean Frobenius loss of the whole covariance.",
    "fz0": "Mean Fissler-Ziegel loss of VaR and ES.",
    "hit": "realized < var.",
    "hit_rate": "hits / days.",
    "hits": "Days on which the return fell below VaR.",
    "iterations": "The optimiser's iterations, if the model reports them.",
    "kar": "Kurtosis at risk: the 1 - level quantile of the surprise (x^2 / sigma^2 - 1)^2.",
    "kar_q1": "The lower quartile of the surprise beyond kar.",
    "kar_q3": "The upper quartile of the surprise beyond kar.",
    "kupiec_p": "p-value of Kupiec's test of the share of hits.",
    "kurtosis": "The kurtosis of the predictive law. NULL if infinite.",
    "last_date": "The last day forecast.",
    "level": "The tail probability. NULL for a loss or score of the whole covariance.",
    "levels": "The tail probabilities.",
    "loglik": "The log-likelihood of the window: Gaussian, or Student's if nu is set.",
    "lopez": "Lopez's loss.",
    "mcs_frobenius_p": "p-value of the model confidence set under frobenius.",
    "mcs_fz0_p": "p-value of the model confidence set under fz0.",
    "mcs_qlike_p": "p-value of the model confidence set under qlike.",
    "mcs_realized_variance_p": "p-value of the model confidence set under realized_variance.",
    "mcs_tick_p": "p-value of the model confidence set under tick.",
    "mean": "The model of the mean: zero, constant or var(p).",
    "message": "Why it failed, or what the model remarked.",
    "metric": "The name that the evaluator gave the loss or score.",
    "model": "The label of the model. Views without a campaign column show the label it was first run under.",
    "n": "The number of observations behind the score.",
    "n_complete": "Runs that are fitted and scored.",
    "n_days": "The number of days to forecast.",
    "n_failed": "Runs that failed.",
    "n_fits": "The number of refits that the run takes.",
    "n_moments": "Numbers set to sample moments: targets and the coefficients of the mean.",
    "n_obs": "The number of residuals fitted.",
    "n_params": "The number of free parameters.",
    "n_rows": "The number of dates.",
    "n_runs": "The number of runs.",
    "name": "The name of the parameter.",
    "not_converged": "Refits whose optimiser did not converge.",
    "note": "Why a value is missing, or a caution.",
    "nu": "The degrees of freedom of t shocks.",
    "options": "All options of the model, as JSON.",
    "origin": "The last day that the forecast saw. In sample, the last day of the sample.",
    "p_value": "The p-value, if the score is a test.",
    "plugin": "The name of the model's plugin.",
    "plugin_version": "The release of the plugin and a digest of its source.",
    "portfolio": "The name of the portfolio. NULL for a loss or score of the whole covariance.",
    "position": "The place of the run in the campaign, from 0.",
    "qlike": "Mean QLIKE loss of the whole covariance.",
    "realized": "The portfolio's return.",
    "realized_variance": "The realised variance of the portfolio's return.",
    "refit_every": "Days between refits. NULL in sample.",
    "rule": "equal, min-variance or fixed.",
    "run_id": "Identifies the run. Join on it.",
    "scheme": "rolling, expanding or in-sample. In-sample forecasts have seen the days they are for.",
    "seconds": "The time that the fit took.",
    "settings": "The campaign as JSON, with the keys of a campaign file.",
    "shock": "The structural shock. Shock j is named after asset j.",
    "sigma": "The forecast standard deviation of the portfolio's return.",
    "source": "The text of the campaign file, if there was one.",
    "standard_errors": "Whether standard errors were asked for.",
    "status": "complete, unfinished or failed.",
    "std_error": "The robust standard error, if asked for and available.",
    "tail_q1": "The predictive quantile at level / 4.",
    "tail_q3": "The predictive quantile at 3 level / 4.",
    "tick": "Mean tick (quantile) loss of VaR.",
    "train_end": "The last day of the window.",
    "train_start": "The first day of the window.",
    "troubled_fits": "not_converged + carried.",
    "value": "The score. NULL, with a note, if it does not exist.",
    "var": "Value at risk, on the scale of the returns, so usually negative.",
    "versions": "The versions of volbench, Python and the numerical libraries, as JSON.",
    "versus": "The rival model, for a score of two models.",
    "weight": "The asset's weight. NULL for min-variance, whose weights change daily.",
    "window_size": "Returns in a rolling window, or in the first expanding one. NULL in sample.",
    "datasets.first_date": "The date of the first return.",
    "datasets.last_date": "The date of the last return.",
    "fits.status": "converged, boundary, not-converged, carried or failed.",
    "losses.value": "The day's loss.",
    "parameters.value": "The estimate.",
    "returns.date": "The date of the return.",
    "returns.value": "The return.",
    "risk.mean": "The forecast mean of the portfolio's return.",
    "transmission.value": "The response of the asset to a unit shock.",
}


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def upgrade() -> None:
    execute = op.get_bind().exec_driver_sql
    for table, columns in TABLES.items():
        execute(f"CREATE TABLE {table} ({columns})")
    execute("INSERT INTO _volbench VALUES ('', '', 0)")
    for view, (comment, query) in VIEWS.items():
        execute(f"CREATE VIEW {view} AS {query}")
        statements = [f"COMMENT ON VIEW {view} IS {_quoted(comment)}"]
        for column, *_ in execute(f"DESCRIBE {view}").fetchall():
            text = COMMENTS.get(f"{view}.{column}") or COMMENTS[column]
            statements.append(f'COMMENT ON COLUMN {view}."{column}" IS {_quoted(text)}')
        execute(";".join(statements))
