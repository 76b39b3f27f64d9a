import numpy as np
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter

import volbench as vb
from tests import running
from volbench import testing
from volbench.api.inputs import InputTable
from volbench.engine.fitting.refit import fit_sample
from volbench.engine.portfolios.outlook import issue
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.inference.mean_errors import mean_errors, mean_terms
from volbench.store.store import temporary

MEANS = ["zero", "constant", "ar(2)", "var(2)", "arma(1,1)"]
NOISE = testing.simulate_returns(1500, seed=2).to_numpy()
RANDOM = np.random.default_rng(0)
SIGNAL, OWN = RANDOM.normal(size=(1500, 1)), RANDOM.normal(size=(1500, 3))
DUMMY = (RANDOM.random((1510, 1)) < 0.2).astype(float)
INPUTS = {
    "signal": InputTable("series", SIGNAL, ("value",)),
    "own": InputTable("series", OWN, tuple("ABC")),
    "meeting": InputTable("series", DUMMY, ("value",), "ahead"),
}
ALL = 'regressors=["signal","own","meeting"]'
EFFECT = np.vstack([np.zeros(3), 0.4 * SIGNAL[:-1] - 0.3 * OWN[:-1]]) + 0.8 * DUMMY[:1500]
ARMA = lfilter([1, 0.3], [1, -0.5], NOISE, axis=0) + 0.2
ARMAX = ARMA + lfilter([1], [1, -0.5], EFFECT, axis=0)


def fit(values, mean, model="ewma", **options):
    return vb.fit(running.frame(values), model, mean=mean, kind="returns", **options)


def estimate(values, mean, inputs=INPUTS):
    return fit_sample(running.job(values, "ewma", inputs=inputs, scheme="in-sample", mean=mean))


@pytest.mark.parametrize("mean", [*MEANS, "ar(1):regressors=x", "arma(1,1):regressors=x"])
def test_each_keeps_the_contract(mean):
    testing.check_plugin(vb.part(mean, vb.Mean), running.frame(ARMA[:300]))


@pytest.mark.parametrize(
    ("given", "label"),
    [
        ("VAR (4)", "var(4)"),
        ("var:p=4", "var(4)"),
        ("arma(1, 1)", "arma(1,1)"),
        ("ar", "ar(1)"),
        ("Zero", "zero"),
        ({"name": "ar", "p": 2, "regressors": ["own"]}, "ar(2):regressors=own"),
    ],
)
def test_a_mean_has_one_spelling(given, label):
    assert running.job(NOISE, "ewma", inputs=INPUTS, mean=given).backtest.mean == label


@pytest.mark.parametrize(
    ("mean", "message"),
    [
        ("arma(1)", r"Write it as arma\(p,q\)"),
        ("constant(2)", "Write it as constant"),
        ("ar(0)", "p = 0"),
        ("arma(2,1)", "can only be"),
        ("ar(1):regressors=vix", "unknown input 'vix'"),
        ("ar(1):regressors=dates", "holds dates"),
        ('arma:regressors=["own","own"]', "Give each once"),
    ],
)
def test_a_wrong_mean_is_refused_before_any_work(mean, message):
    with pytest.raises(vb.InputError, match=message):
        running.job(NOISE, "ewma", inputs=INPUTS, mean=mean)


def test_ar_is_each_assets_own_regression():
    result = fit(ARMA, "ar(2)")
    for asset, series in zip("ABC", ARMA.T, strict=True):
        theirs = sm.OLS(series[2:], sm.add_constant(np.c_[series[1:-1], series[:-2]])).fit(cov_type="HC3")
        ours = result.mean_parameters.loc[asset]
        assert list(ours.index) == ["constant", "own(-1)", "own(-2)"]
        np.testing.assert_allclose(ours[["value", "std_error"]], np.c_[theirs.params, theirs.bse])
        assert result.forecast_mean[asset] == pytest.approx(theirs.params @ [1, series[-1], series[-2]])


def test_arma_agrees_with_exact_maximum_likelihood():
    result, series = fit(ARMA[:, :1], "arma(1,1)"), ARMA[:, 0]
    theirs = sm.tsa.ARIMA(series, order=(1, 0, 1)).fit(cov_type="robust")
    ours = result.mean_parameters.loc["A"]
    np.testing.assert_allclose(ours["value"][1:], theirs.params[1:3], atol=0.005)
    np.testing.assert_allclose(ours["std_error"][1:], theirs.bse[1:3], rtol=0.1)
    assert result.forecast_mean["A"] == pytest.approx(theirs.forecast()[0], abs=0.01)
    assert ours["p_value"].isna().tolist() == [False, True, True]
    (constant, ar, ma), residuals = ours["value"], result.residuals["A"].to_numpy()
    np.testing.assert_allclose(series[2:], constant + ar * series[1:-1] + ma * residuals[:-1] + residuals[1:])


@pytest.mark.parametrize("mean", ["ar(1)", "arma(1,1)"])
def test_the_variances_errors_allow_for_the_mean(mean):
    """As they do for a constant that was taken out of the same residuals, and do not under a zero mean."""
    result = fit(ARMA[:, :1] ** 3 / 10, mean, "ccc:margins=egarch", accept=["jump", "spike"])
    residuals = result.residuals.to_numpy()
    same, none = (
        fit(rows, "zero", "ccc:margins=egarch", accept=["jump", "spike"]) for rows in (residuals, residuals + 1e-4)
    )
    errors = result.parameters["std_error"]
    np.testing.assert_allclose(errors, same.parameters["std_error"])
    assert not np.allclose(errors, none.parameters["std_error"], rtol=0.01)


@pytest.mark.parametrize(("mean", "lags"), [("zero", 0), ("constant", 0), ("ar(1)", 1), ("var(1)", 3)])
def test_a_regressor_enters_on_the_day_after_it_is_known(mean, lags):
    found = estimate(ARMAX, f"{mean}:{ALL}")
    lagged = {0: ARMAX[:-1, :0], 1: ARMAX[:-1, 1:2], 3: ARMAX[:-1]}[lags]
    design = np.c_[np.ones((1499, int(mean != "zero"))), lagged, SIGNAL[:-1], OWN[:-1, 1], DUMMY[1:1500]]
    theirs, terms = sm.OLS(ARMAX[1:, 1], design).fit(cov_type="HC3"), mean_terms(found)
    assert list(terms)[-3:] == ["delta_signal", "delta_own", "delta_meeting"]
    np.testing.assert_allclose([row[1] for row in terms.values()], theirs.params)
    np.testing.assert_allclose(mean_errors(found)[0][:, 1], theirs.bse)


def test_arma_recovers_its_regressors():
    found = estimate(ARMAX, f"arma(1,1):{ALL}")
    values, errors = np.array(list(mean_terms(found).values())), mean_errors(found)[0]
    assert (np.abs(values - np.c_[[0.1, 0.5, 0.3, 0.4, -0.3, 0.8]]) < 3.5 * errors).all() and errors.max() < 0.15


@pytest.mark.parametrize("mean", ["constant", "arma(1,1)"])
def test_a_regressor_that_never_moved_changes_nothing(mean):
    found = estimate(ARMA, f"{mean}:regressors=x", {"x": InputTable("series", np.full((1500, 1), 0.1), ("x",))})
    assert not mean_terms(found)["delta_x"].any() and np.isnan(mean_errors(found)[0][-1]).all()
    np.testing.assert_allclose(found.residuals[-9:], estimate(ARMA, mean).residuals[-9:], atol=0.01)


@pytest.mark.parametrize("mean", [*MEANS[2:], f"constant:{ALL}", f"var(1):{ALL}", f"arma(1,1):{ALL}"])
def test_tomorrow_is_the_backtests_next_row_and_paths_carry_the_mean(mean):
    def run(rows):
        inputs = {name: table.head(rows + 10 * (table.known == "ahead")) for name, table in INPUTS.items()}
        return running.run(ARMAX[:rows], "sample", inputs=inputs, window=300, refit_every=4, mean=mean)

    shorter, longer = run(306), run(309)
    np.testing.assert_array_equal(shorter.means, longer.means[:6])
    tomorrow, period = issue(shorter, [Portfolio("first", (1.0, 0.0, 0.0))], [0.05], [1, 4], 4000, 0).risks
    assert tomorrow.mean == longer.means[6, 0] and "through filter" not in period.method
    paths = next(shorter.predictives()).simulation(305).mean
    residuals = np.random.default_rng(1).normal(size=(4, 3, 20_000))
    returns = paths.returns(residuals)
    np.testing.assert_allclose(returns[3, :, 0], paths.filtered(returns[:3, :, 0]) + residuals[3, :, 0])
    means, covariance = paths.moments(np.tile(np.eye(3), (4, 1, 1)))
    np.testing.assert_allclose(means, returns.sum(axis=0).mean(axis=1), atol=0.1)
    np.testing.assert_allclose(covariance, np.cov(returns.sum(axis=0)), atol=0.04 * covariance.max())


def test_a_study_draws_under_the_mean():
    def coefficients(sample):
        return sample.fits["sample"].mean_coefficients["A"].to_dict()

    truth = fit(ARMA[:, :1], "arma(1,1)", "sample")
    found = vb.study(truth, measure=coefficients, samples=8, days=600, burn_in=20, tests=False, jobs=1).measures
    np.testing.assert_allclose(found.mean()[["ar", "ma"]], truth.mean_coefficients["A"][1:], atol=0.06)


def test_arma_with_garch_has_the_likelihood_of_rugarchs_joint_fit(reference_dir, reference):
    """Least squares ignores the variances, so the joint maximum is sought here, through the plugins' filters."""
    from scipy.optimize import minimize

    oil = running.read(reference_dir, "oil3_returns")
    mean, margin = vb.part("arma(1,1)", vb.Mean), vb.part("garch", vb.Margin)
    for asset, theirs in reference["oil3_laws"]["rugarch"]["arma(1,1) with garch, jointly (a local maximum)"].items():
        returns = oil[[asset]].to_numpy()
        first = mean.for_assets([asset]).fit(returns)

        def loss(x, returns=returns, first=first):
            moved = vb.Fit(dict(zip(first.params, x[:, None], strict=True)), state=first.state)
            e = (returns - mean.filter(moved, returns)[:-1])[:, 0]
            h = margin.filter(margin.fit(e), e)[:-1]
            return np.sum(np.log(2 * np.pi * h) + e**2 / h) / 2

        start = np.concatenate(list(first.params.values()))
        assert -minimize(loss, start, bounds=[(-0.98, 0.98)] * 3, options={"eps": 1e-5}).fun > theirs - 0.05


def test_a_campaign_with_regressors_is_extended_as_it_runs_afresh():
    returns, level = running.frame(ARMAX[:330, :2]), running.frame(np.exp(SIGNAL[:330])).set_axis(["x"], axis=1)
    models = ["dcc:margins=gjr:regressors=level", "ewma"]

    def forecasts(store, rows):
        settings = {"window": 300, "refit_every": 12, "mean": "arma(1,1):regressors=signal", "evaluators": ["tick"]}
        inputs = {"level": level[:rows], "signal": np.log(level[:rows])}
        reading = {"kind": "returns", "accept": ["jump", "spike"]}
        vb.backtest(returns[:rows], models, inputs=inputs, store=store, jobs=1, strict=True, **reading, **settings)
        return store.sql(
            "SELECT mean, sigma FROM risk WHERE portfolio = 'equal' ORDER BY model, date, level"
        ).to_numpy()

    forecasts(grown := temporary(recycle=True), 318)
    np.testing.assert_array_equal(forecasts(grown, 330), fresh := forecasts(temporary(recycle=True), 330))
    assert len(fresh) == 120
