"""Questions of the history: the versions of a model, named periods, residuals, and two models head to head."""

from alembic import op

revision = "0016"
down_revision = "0015"

# A campaign's finished runs, each as it was scored last, under the name that its model has now. A label that the
# campaign has dropped passes to the one label of its plugin that never stood beside it. A dataset is named after its
# file, so a campaign's only one may have had other names.
LINEAGE = """WITH executions AS (
        SELECT execution_no, campaign, latest, executed_at, periods, sole,
            max(sole) FILTER (latest) OVER (PARTITION BY campaign) AS sole_now
        FROM _executions JOIN (
            SELECT execution_no, CASE WHEN min(dataset) = max(dataset) THEN min(dataset) END AS sole
            FROM _members GROUP BY execution_no) USING (execution_no)),
    members AS (
        SELECT e.campaign, e.execution_no, e.latest, e.executed_at, e.periods, m.position, m.run_no, m.assessment_no,
            m.status, m.first_date, m.last_date, m.n_days, m.model AS label, r.plugin,
            CASE WHEN e.sole IS NULL THEN m.dataset ELSE coalesce(e.sole_now, m.dataset) END AS dataset
        FROM executions e JOIN _members m USING (execution_no) JOIN _runs r USING (run_no)),
    labels AS (
        SELECT campaign, dataset, label, list(execution_no) AS seen, bool_or(latest) AS shown,
            arg_max(plugin, execution_no) AS plugin
        FROM members GROUP BY campaign, dataset, label),
    heirs AS (
        SELECT g.campaign, g.dataset, g.label, min(h.label) AS heir
        FROM labels g JOIN labels h USING (campaign, dataset, plugin)
        WHERE h.shown AND NOT g.shown AND NOT list_has_any(g.seen, h.seen)
        GROUP BY g.campaign, g.dataset, g.label HAVING count(*) = 1),
    last_scored AS (
        SELECT *, min(execution_no) OVER (PARTITION BY campaign, run_no) AS since,
            min(executed_at) OVER (PARTITION BY campaign, run_no) AS first_run_at
        FROM members WHERE status = 'complete'
        QUALIFY rank() OVER (PARTITION BY campaign, run_no ORDER BY latest DESC, execution_no DESC) = 1),
    lineage AS (
        SELECT k.*, coalesce(heir, label) AS model,
            row_number() OVER (PARTITION BY campaign, dataset, coalesce(heir, label) ORDER BY since, position)::INTEGER
                AS version
        FROM last_scored k LEFT JOIN heirs USING (campaign, dataset, label))"""
OF_VERSION = "v.campaign, r.run_id, v.dataset, v.model"
WHICH = 'v.version, v.latest AS "current"'

# The recipe covers all but the data. If it alone differs, the code of a part has changed.
VERSIONS = f"""{LINEAGE},
    compared AS (
        SELECT v.*, r.options <> lag(r.options) OVER own OR r.plugin <> lag(r.plugin) OVER own AS new_options,
            settings <> lag(settings) OVER own AS new_settings,
            r.plugin_version <> lag(r.plugin_version) OVER own AS new_version,
            r.recipe <> lag(r.recipe) OVER own AS new_recipe,
            r.dataset_no <> lag(r.dataset_no) OVER own AS new_returns,
            v.periods IS DISTINCT FROM lag(v.periods) OVER own AS new_periods
        FROM lineage v JOIN (
            SELECT *, concat_ws(' ', scheme, window_size, refit_every, mean, first_forecast, standard_errors,
                coalesce(keep_forecasts, true)) AS settings FROM _runs) r USING (run_no)
        WINDOW own AS (PARTITION BY v.campaign, v.dataset, v.model ORDER BY v.version))
    SELECT {OF_VERSION}, {WHICH},
        CASE WHEN v.version > 1 THEN coalesce(nullif(concat_ws(', ',
                CASE WHEN new_options THEN 'options' END,
                CASE WHEN new_version AND r.source = 'model' THEN 'code' END,
                CASE WHEN new_settings THEN 'settings' END,
                CASE WHEN new_returns OR NOT new_recipe OR new_version AND r.source <> 'model' THEN 'data' END), ''),
            CASE WHEN new_periods THEN 'data' ELSE 'code' END) END AS changed,
        v.label, v.first_run_at, v.executed_at, r.plugin, r.plugin_version, r.options, d.dataset_id, r.scheme,
        r.window_size, r.refit_every, r.mean, v.first_date, v.last_date, v.n_days, a.condemned_from
    FROM compared v JOIN _runs r USING (run_no) JOIN _datasets d USING (dataset_no)
    JOIN _assessments a USING (assessment_no)"""

LOSS_HISTORY = f"""{LINEAGE}
    SELECT {OF_VERSION}, s.portfolio, s.level, s.evaluator, s.metric, x.date, x.value, s.consistent, r.scheme, {WHICH}
    FROM lineage v JOIN _runs r USING (run_no) JOIN _series s USING (assessment_no)
    JOIN _losses x ON x.timeline_no = s.timeline_no AND x.date <= s.last_date"""

_UNLESS_NAN = {
    name: f"nullif(x.{name}, 'NaN'::DOUBLE)" for name in ("mean", "sigma", "es", "tail_q1", "tail_q3", "pit")
}
_IF_FINITE = ", ".join(
    f"CASE WHEN isfinite(x.{name}) THEN x.{name} END AS {name}"
    for name in ("kurtosis", "kar", "eks", "kar_q1", "kar_q3")
)
RISK_HISTORY = f"""{LINEAGE}
    SELECT {OF_VERSION}, c.portfolio, c.level, x.date, x.realized, {{mean}} AS mean, {{sigma}} AS sigma, x.var,
        {{es}} AS es, x.realized < x.var AS hit, {{es}} - x.var AS excess_shortfall, {{tail_q1}} AS tail_q1,
        {{tail_q3}} AS tail_q3, {_IF_FINITE}, r.scheme, {{pit}} AS pit, {WHICH}
    FROM lineage v JOIN _runs r USING (run_no) JOIN _cases c USING (assessment_no)
    JOIN _risk x ON x.timeline_no = c.timeline_no AND x.date <= c.last_date""".format(**_UNLESS_NAN)

RESIDUALS = """SELECT e.campaign, r.run_id, m.dataset, m.model, x.date, a.asset, y.value - x.mean AS residual,
        sqrt(x.variance) AS sigma, (y.value - x.mean) / sqrt(x.variance) AS standardized, x.mean, r.scheme
    FROM _executions e JOIN _members m USING (execution_no) JOIN _runs r USING (run_no)
    JOIN _means x ON x.run_no = m.run_no AND x.date <= m.last_date
    JOIN _assets a ON a.dataset_no = r.dataset_no AND a.asset_no = x.asset_no
    JOIN _returns y ON y.dataset_no = r.dataset_no AND y.date = x.date AND y.asset_no = x.asset_no
    WHERE e.latest AND m.status = 'complete' AND r.source <> 'imported-var' AND NOT isnan(y.value)"""

PERIODS = """SELECT campaign, p.name AS period, p.since AS first_date, p.until AS last_date
    FROM (SELECT campaign, unnest(periods) AS p FROM _executions WHERE latest)"""

# The squares of moving sums add up to Newey and West's weighted autocovariances, if those that overhang the last day
# count too. The inner names differ from the parameters', which would shadow them.
HEAD_TO_HEAD = """CREATE MACRO head_to_head(campaign, model, rival) AS TABLE
    WITH series AS (
        SELECT m.model AS label, m.dataset, r.scheme = 'in-sample' AS in_sample, s.portfolio, s.level, s.evaluator,
            s.metric, s.timeline_no, s.last_date,
            s.consistent AND (s.portfolio IS NULL OR coalesce(w.follows, false) = EXISTS (
                SELECT 1 FROM _scores d WHERE d.assessment_no = s.assessment_no AND d.evaluator = s.evaluator
                    AND d.metric = s.metric AND d.role = 'portfolio-loss')) AS fair
        FROM _executions e JOIN _members m USING (execution_no) JOIN _runs r USING (run_no)
        JOIN _series s USING (assessment_no)
        LEFT JOIN (
            SELECT execution_no, dataset, portfolio, bool_or(follows_forecasts) AS follows FROM _weights
            GROUP BY execution_no, dataset, portfolio
        ) w ON w.execution_no = e.execution_no AND w.dataset = m.dataset AND w.portfolio = s.portfolio
        WHERE e.latest AND e.campaign = campaign AND m.model IN (model, rival)),
    pairs AS (
        SELECT a.dataset, a.evaluator, a.metric, a.portfolio, a.level, a.fair AND a.in_sample = b.in_sample AS fair,
            a.timeline_no AS own, b.timeline_no AS other, least(a.last_date, b.last_date) AS last_date
        FROM series a JOIN series b USING (dataset, evaluator, metric)
        WHERE a.label = model AND b.label = rival
            AND a.portfolio IS NOT DISTINCT FROM b.portfolio AND a.level IS NOT DISTINCT FROM b.level),
    gains AS (
        SELECT own, other, p.last_date, x.date, y.value - x.value AS gain
        FROM (SELECT DISTINCT own, other, last_date FROM pairs) p
        JOIN _losses x ON x.timeline_no = own AND x.date <= p.last_date
        JOIN _losses y ON y.timeline_no = other AND y.date = x.date),
    centred AS (
        SELECT *, gain - avg(gain) OVER whole AS deviation, floor(cbrt(count(*) OVER whole) + 1e-9)::BIGINT AS lags
        FROM gains WINDOW whole AS (PARTITION BY own, other, last_date)),
    sums AS (
        SELECT *, sum(deviation) OVER (PARTITION BY own, other, last_date ORDER BY date ROWS lags PRECEDING) AS moving,
            CASE WHEN row_number() OVER backward <= lags THEN sum(deviation) OVER backward ELSE 0 END AS overhang
        FROM centred WINDOW backward AS (PARTITION BY own, other, last_date ORDER BY date DESC))
    SELECT dataset, evaluator, metric, portfolio, level, n AS days, mean_gain AS gain, spread / n AS std_error,
        fair AS comparable
    FROM pairs JOIN (
        SELECT own, other, last_date, count(*) AS n, avg(gain) AS mean_gain,
            sqrt(sum(moving * moving + overhang * overhang) / (max(lags) + 1)) AS spread
        FROM sums GROUP BY own, other, last_date) USING (own, other, last_date)
    ORDER BY dataset, evaluator, metric, portfolio, level"""

COMMENTS = {
    "version": "The run's number among those of its model, from 1, in the order in which the campaign first ran them.",
    "current": "Whether the campaign shows this version now.",
    "changed": "What differs from the version before: any of options, code, settings and data. NULL for the first.",
    "label": "The label that the model had when this version was last scored.",
    "first_run_at": "When the campaign first ran this version, in UTC.",
    "versions.executed_at": "When the last execution that scored this version began, in UTC.",
    "residual": "The return less its forecast mean.",
    "residuals.sigma": "The forecast standard deviation of the asset's return.",
    "standardized": "residual / sigma.",
    "residuals.mean": "The forecast mean of the asset's return.",
    "period": "The name of the period.",
    "periods.first_date": "The period's first instant; in the year 1 if it has no start.",
    "periods.last_date": "The period's last instant; in the year 9999 if it has no end.",
}
NAMED_NOW = {"model": "The label that the model has now, or had last."}


def upgrade() -> None:
    script = op.get_context().script
    assert script is not None
    first, second, eleventh = (script.get_revision(number).module for number in ("0001", "0002", "0011"))
    execute = op.get_bind().exec_driver_sql
    execute("ALTER TABLE _executions ADD COLUMN periods STRUCT(name VARCHAR, since TIMESTAMP, until TIMESTAMP)[]")
    general = first.COMMENTS | second.COMMENTS | COMMENTS
    of_losses, of_risk = (eleventh._definition(view)[2] | COMMENTS | NAMED_NOW for view in ("losses", "risk"))
    for view, row, query, comments in (
        ("versions", "run that a campaign has finished, now or earlier", VERSIONS, general | NAMED_NOW),
        ("loss_history", "daily loss of each version of a campaign's models", LOSS_HISTORY, of_losses),
        ("risk_history", "version of a campaign's models, portfolio, level and date", RISK_HISTORY, of_risk),
        ("residuals", "finished run of a campaign, date, and asset that has a return", RESIDUALS, general),
        ("periods", "named period of a campaign, as last run", PERIODS, general),
    ):
        second.create_view(view, f"One row per {row}.", query, comments)
    execute(HEAD_TO_HEAD)
    execute(
        "COMMENT ON MACRO TABLE head_to_head IS "
        "'One row per loss, portfolio and level: the mean loss of rival less that of model, and its standard error.'"
    )
