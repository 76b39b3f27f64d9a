"""Simulation studies: their fits to each sample, and what those add up to."""

from alembic import op

revision = "0010"
down_revision = "0009"

TABLES = {
    "_studies": """study VARCHAR NOT NULL, truth VARCHAR NOT NULL, samples INTEGER NOT NULL, days INTEGER,
        burn_in INTEGER, seed BIGINT NOT NULL, mean VARCHAR NOT NULL, executed_at TIMESTAMP NOT NULL,
        n_members INTEGER NOT NULL, n_truths INTEGER NOT NULL""",
    "_study_members": "study VARCHAR NOT NULL, position INTEGER NOT NULL, model VARCHAR, key VARCHAR NOT NULL",
    "_study_truths": "study VARCHAR NOT NULL, position INTEGER NOT NULL, name VARCHAR NOT NULL, value DOUBLE NOT NULL",
    "_study_keys": "key VARCHAR NOT NULL, n_outcomes INTEGER NOT NULL",
    "_study_outcomes": """key VARCHAR NOT NULL, sample INTEGER NOT NULL, status VARCHAR NOT NULL, message VARCHAR,
        loglik DOUBLE, aic DOUBLE, bic DOUBLE, stein_loss DOUBLE, n_values INTEGER NOT NULL""",
    "_study_values": """key VARCHAR NOT NULL, sample INTEGER NOT NULL, kind VARCHAR NOT NULL, place INTEGER NOT NULL,
        name VARCHAR NOT NULL, value DOUBLE, std_error DOUBLE, p_value DOUBLE, note VARCHAR""",
}
# A key may have more samples than a study that uses it asks for.
OUTCOMES = """SELECT study, m.position, model, o.* FROM _studies JOIN _study_members m USING (study)
    JOIN _study_outcomes o USING (key) WHERE sample < samples"""
VALUES = f"SELECT study, position, model, v.* FROM ({OUTCOMES}) JOIN _study_values v USING (key, sample)"
ESTIMATES = f"""SELECT v.*, t.value AS truth, abs(v.value - t.value) <= 1.959963984540054 * std_error AS covered
    FROM ({VALUES}) v LEFT JOIN _study_truths t USING (study, position, name) WHERE kind = 'parameter'"""
CRITERIA = {"aic": "aic", "bic": "bic", "stein_loss": "stein"}
LOWEST = ", ".join(f"min({column}) OVER (PARTITION BY study, sample) AS lowest_{column}" for column in CRITERIA)
# A fit that failed loses to the others.
WINS = ", ".join(
    f"count(*) FILTER ({column} = lowest_{column}) / nullif(count(lowest_{column}), 0) AS wins_{name}"
    for column, name in CRITERIA.items()
)
# Sums are taken in the order of the samples, so that no digit depends on the order in which they were saved.
VIEWS = {
    "studies": (
        "One row per simulation study.",
        "SELECT study, truth, samples, days, burn_in, seed, mean, executed_at FROM _studies",
    ),
    "study_fits": (
        "One row per study, model and sample, whether or not the fit succeeded.",
        f"""SELECT study, model, sample, status, message, loglik, aic, bic, stein_loss FROM ({OUTCOMES})
        WHERE model IS NOT NULL""",
    ),
    "study_estimates": (
        "One row per study, model, sample and parameter.",
        f"SELECT study, model, sample, name, truth, value, std_error, covered, note FROM ({ESTIMATES})",
    ),
    "study_p_values": (
        "One row per study, model, sample and test.",
        f"""SELECT study, model, sample, name AS test, value AS statistic, p_value, note FROM ({VALUES})
        WHERE kind = 'test'""",
    ),
    "study_measures": (
        "One row per study, sample and measure of the user's. A sample whose measures failed has one, with the cause.",
        f"""SELECT study, sample, name, value, message FROM ({OUTCOMES}) LEFT JOIN _study_values USING (key, sample)
        WHERE model IS NULL ORDER BY study, sample, place""",
    ),
    "study_parameters": (
        "One row per study, model and parameter: bias, RMSE and coverage over all the fits that did not fail.",
        f"""SELECT study, model, name, truth, count(value) AS samples, avg(value ORDER BY sample) AS mean,
            stddev_samp(value ORDER BY sample) AS std, mean - truth AS bias, std / sqrt(samples) AS bias_error,
            sqrt(avg((value - truth) ^ 2 ORDER BY sample)) AS rmse, count(std_error) AS intervals,
            avg(covered::INT) AS coverage, sqrt(coverage * (1 - coverage) / intervals) AS coverage_error
        FROM ({ESTIMATES}) GROUP BY study, position, model, name, truth ORDER BY study, position, min(place), name""",
    ),
    "study_tests": (
        "One row per study, model and test: how often it rejects.",
        f"""SELECT study, model, name AS test, count(p_value) AS samples, avg((p_value <= 0.01)::INT) AS rejects_1,
            avg((p_value <= 0.05)::INT) AS rejects_5, avg((p_value <= 0.1)::INT) AS rejects_10,
            sqrt(rejects_5 * (1 - rejects_5) / samples) AS rejects_5_error
        FROM ({VALUES}) WHERE kind = 'test' GROUP BY study, position, model, name
        ORDER BY study, position, min(place), name""",
    ),
    "study_models": (
        "One row per study and model: how its fits ended, and how often it wins.",
        f"""SELECT study, m.model, count(sample) AS samples, count(*) FILTER (status = 'converged') AS converged,
            count(*) FILTER (status = 'boundary') AS boundary,
            count(*) FILTER (status = 'not-converged') AS not_converged, count(*) FILTER (status = 'failed') AS failed,
            {WINS}, avg(stein_loss ORDER BY sample) AS stein_loss
        FROM _study_members m LEFT JOIN (SELECT *, {LOWEST} FROM ({OUTCOMES})) USING (study, position)
        WHERE m.model IS NOT NULL GROUP BY study, position, m.model ORDER BY study, position""",
    ),
}
COMMENTS = {
    "study": "The study's name.",
    "studies.truth": "The model, with any values that were set, or the function that the samples are drawn from.",
    "studies.samples": "How many samples were asked for.",
    "days": "The rows in each sample. NULL if a function draws them.",
    "burn_in": "The days drawn and dropped before each sample. NULL if a function draws them.",
    "seed": "Sample i is drawn from numpy.random.default_rng([i, seed]).",
    "studies.mean": "The conditional mean of the fits.",
    "executed_at": "When the study last began, in UTC.",
    "model": "The model that was estimated, with its options.",
    "sample": "The sample's number, from 0.",
    "status": "converged, boundary, not-converged or failed.",
    "message": "Why it failed, or what the model remarked.",
    "loglik": "The log-likelihood: under the shock law if that has a density, else Gaussian.",
    "aic": "Akaike's criterion.",
    "bic": "The Bayesian criterion.",
    "stein_loss": "The mean of tr(M) - log det(M) - n, for M the true covariance times the inverse of the fitted one.",
    "name": "The parameter's name.",
    "study_measures.name": "The measure's name.",
    "truth": "The true value. NULL for a model of another kind than the truth.",
    "value": "The estimate.",
    "study_measures.value": "The measure in this sample. NULL if it is not finite.",
    "std_error": "The estimate's standard error.",
    "covered": "Whether the truth lies within 1.96 standard errors of the estimate.",
    "note": "Why there is no standard error or p-value, or how it was found.",
    "test": "The test, as volbench fit names it.",
    "statistic": "The test's statistic.",
    "p_value": "The test's p-value.",
    "study_parameters.samples": "The samples with an estimate.",
    "mean": "The mean of the estimates.",
    "std": "The standard deviation of the estimates.",
    "bias": "The mean less the truth.",
    "bias_error": "The Monte Carlo standard error of the mean, and so of the bias.",
    "rmse": "The root of the mean squared error.",
    "intervals": "The samples with a standard error, and so with an interval.",
    "coverage": "The share of the 95% intervals that hold the truth.",
    "coverage_error": "The Monte Carlo standard error of the coverage.",
    "study_tests.samples": "The samples with a p-value.",
    "rejects_1": "The share of the p-values at or below 1%.",
    "rejects_5": "The share of the p-values at or below 5%.",
    "rejects_10": "The share of the p-values at or below 10%.",
    "rejects_5_error": "The Monte Carlo standard error of rejects_5.",
    "study_models.samples": "The samples done so far, with those that failed.",
    "converged": "The fits that ended at a maximum inside the bounds.",
    "boundary": "The fits that ended at a maximum on a bound.",
    "not_converged": "The fits that stopped short of a maximum. Their estimates count.",
    "failed": "The fits that gave no estimate.",
    "wins_aic": "The share of the samples in which no model has a lower AIC.",
    "wins_bic": "The share of the samples in which no model has a lower BIC.",
    "wins_stein": "The share of the samples in which no model is closer to the true covariances, by Stein's loss.",
}


def upgrade() -> None:
    script = op.get_context().script
    assert script is not None
    for table, definition in TABLES.items():
        op.execute(f"CREATE TABLE {table} ({definition})")
    for view, (comment, query) in VIEWS.items():
        script.get_revision("0002").module.create_view(view, comment, query, COMMENTS)
