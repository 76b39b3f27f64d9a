"""The private tables at the latest revision, for SQLAlchemy Core. The revisions define their types."""

import sqlalchemy as sa


def _table(name: str, columns: str) -> sa.TableClause:
    return sa.table(name, *map(sa.column, columns.split()))


meta = _table("_volbench", "created_by migrated_by last_no")

# A dataset grows by appended rows. A snapshot is its content at one length that some campaign has used.
datasets = _table("_datasets", "dataset_no dataset_id name n_assets n_rows first_date last_date created_at")
snapshots = _table("_snapshots", "dataset_no n_rows digest")
assets = _table("_assets", "dataset_no asset_no asset")
returns = _table("_returns", "dataset_no date asset_no value")
# A version of a second input belongs to one dataset, and grows likewise. Each of its rows has `width` values.
inputs = _table("_inputs", "input_no input_id dataset_no name kind known series width n_rows digest created_at")
input_values = _table("_input_values", "input_no date i j value")

# `recipe` is a run's identity apart from its data. A fit's counts are of the rows that belong to it. One without
# n_assets covers all the dataset's, and one without n_means has forecasts of all of them on each of its n_days.
runs = _table(
    "_runs",
    """run_no run_id dataset_no recipe model plugin plugin_version options scheme window_size refit_every mean
    first_forecast standard_errors n_fits n_days status created_at versions fit_keys keep_forecasts source""",
)
failures = _table("_failures", "run_no fit_no train_start train_end message")
fits = _table(
    "_fits",
    """run_no fit_no train_start train_end n_obs loglik n_params n_moments nu status iterations seconds message
    n_days n_named structural payload n_assets n_means n_covariances n_standing""",
)
fit_assets = _table("_fit_assets", "run_no fit_no asset_no")
parameters = _table("_parameters", "run_no fit_no name value std_error note")
means = _table("_means", "run_no fit_no date origin asset_no mean variance")
covariances = _table("_covariances", "run_no fit_no date i j value")
# In place of those, the matrix of a fit that has one for all its days.
standing_covariances = _table("_standing_covariances", "run_no fit_no i j value")
transmission = _table("_transmission", "run_no fit_no date i j value")

# An execution is one running of a campaign; its members are its runs, under its own names.
executions = _table(
    "_executions",
    """execution_no campaign latest fingerprint n_runs n_weights executed_at finished_at settings source levels versions
    inputs n_horizons periods""",
)
weights = _table("_weights", "execution_no dataset portfolio rule asset weight money follows_forecasts")
members = _table(
    "_members",
    """execution_no position run_no dataset model first_date last_date n_days n_fits status message assessment_no
    comparison_no input_nos""",
)
# A member's results over more than one day. Without an assessment, `message` says why it has none.
horizons = _table("_horizons", "execution_no position horizon assessment_no comparison_no message")

# An assessment is the evaluators' result for one run or for a group. While it has a `key`, executions share it.
# While it has a `basis`, one on more than its `data_rows` can start from its daily results.
assessments = _table(
    "_assessments",
    """assessment_no key n_cases n_series n_days n_scores not_converged carried boundary collapsed exploded
    condemned_from condemned_for n_holdings n_risk n_losses method n_ledgers n_ledger_days n_ledger_scores
    basis loss_basis data_rows""",
)
# A case, a series or a ledger has the rows of its timeline up to its `last_date`. A timeline's `kind` is their table.
timelines = _table("_timelines", "timeline_no kind n_rows digest")
cases = _table("_cases", "assessment_no case_no portfolio level timeline_no holdings_no last_date")
risk = _table(
    "_risk",
    """timeline_no date realized mean sigma var es tail_q1 tail_q3 kurtosis kar eks kar_q1 kar_q3 var_error es_error
    pit""",
)
holdings = _table("_holdings", "timeline_no date asset_no weight")
series = _table(
    "_series", "assessment_no series_no portfolio level evaluator metric consistent summary timeline_no last_date"
)
losses = _table("_losses", "timeline_no date value")
scores = _table(
    "_scores",
    """assessment_no model versus portfolio level evaluator metric value p_value n note consistent role header title
    shared""",
)
# A ledger `varies` if its weights are in `holdings`.
ledgers = _table(
    "_ledgers",
    """assessment_no ledger_no portfolio days holes exits rebalance_every cost method whole money varies timeline_no
    last_date calendar""",
)
ledger_days = _table(
    "_ledger_days", "timeline_no date gross net leverage turnover unhedged holes exits benchmark max_weight holdings"
)
ledger_scores = _table(
    "_ledger_scores", "assessment_no model versus portfolio evaluator metric value p_value n note role header title"
)

# Issued forecasts stand alone, and outlive their runs and campaigns. Only a book's has `whole` and `log`.
outlook = _table(
    "_outlook",
    """outlook_no campaign run_id dataset model portfolio level horizon origin issued_at mean sigma var es method
    recommended whole log n_assets date realized holding outcome verdict_horizon coverage var_error es_error""",
)
contributions = _table("_contributions", "outlook_no asset position var es")

# These belong to a campaign, whichever execution it shows. Its tally counts them, if it has any.
events = _table("_events", "campaign dataset date asset kind noticed_at doubt detail")
books = _table("_books", "campaign portfolio date asset amount desk shares")
tallies = _table("_tallies", "campaign n_events n_amounts")
scenarios = _table(
    "_scenarios",
    """scenario_no campaign dataset model portfolio origin scenario kind level horizon first_date last_date money method
    n_assets""",
)
stress = _table("_stress", "scenario_no asset position move result")

# A study's members are its models and, without a model, its measures. Studies share the outcomes under a member's key.
studies = _table("_studies", "study truth samples days burn_in seed mean executed_at n_members n_truths")
study_members = _table("_study_members", "study position model key")
study_truths = _table("_study_truths", "study position name value")
study_keys = _table("_study_keys", "key n_outcomes")
study_outcomes = _table("_study_outcomes", "key sample status message loglik aic bic stein_loss n_values")
study_values = _table("_study_values", "key sample kind place name value std_error p_value note")

FORECASTS = (means, covariances, standing_covariances, transmission)
OF_FITS = (fits, fit_assets, parameters, *FORECASTS)
DAILY = (cases, series, ledgers, ledger_scores)
DATED = (risk, holdings, losses, ledger_days)
CITATIONS = (cases.c.timeline_no, cases.c.holdings_no, series.c.timeline_no, ledgers.c.timeline_no)
CONTENT = (
    *(datasets, snapshots, assets, returns, inputs, input_values),
    *(runs, failures, *OF_FITS),
    *(executions, weights, members, horizons),
    *(outlook, contributions, events, books, tallies, scenarios, stress),
    *(assessments, scores, *DAILY, timelines, *DATED),
    *(studies, study_members, study_truths, study_keys, study_outcomes, study_values),
)
