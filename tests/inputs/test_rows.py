"""Each kind of plugin gets the rows that go with its residuals, and none that was not yet known."""

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from tests.inputs.market import DAYS, READERS, REALIZED, RETURNS, SERIES, backtest, covariances, forecasts, matrices
from tests.inputs.readers import Calm, Peeking, Scaled, SmoothedRealized, Yesterday
from volbench.api.inputs import InputTable

X, AHEAD = SERIES["x"].to_numpy(), {"x": {"path": SERIES, "known": "ahead"}}


def smoothed(rows, fitted):
    forecast = rows[:fitted].mean(axis=0)
    for matrix in rows:
        forecast = 0.9 * forecast + 0.1 * matrix
    return forecast


def fit(model, rows=None, **options):
    defaults = {"kind": "returns", "inputs": {"rc": covariances(), "x": SERIES}, "plugins": [READERS]}
    return vb.fit(RETURNS[:rows], model, **defaults | options)


@pytest.mark.parametrize("mean, lags", [("constant", 0), ("var(2)", 2)])
def test_a_model_its_members_and_its_margins_get_their_windows(mean, lags):
    models = "smoothed-realized", 'combine:members=["smoothed-realized","scaled"]', "ccc:margins=yesterday"
    alone, both, of_margins = (forecasts(model, mean=mean) for model in models)
    starts = {t: t // 20 * 20 - 60 + lags for t in range(60, 140)}
    expected = np.array([smoothed(REALIZED[start:t], 60 - lags) for t, start in starts.items()])
    np.testing.assert_allclose(alone, expected)
    np.testing.assert_allclose(both, (expected + X[59:139, None, None] * np.eye(3)) / 2)
    variances, own = (np.einsum("tii->ti", x) for x in (of_margins, REALIZED))
    shares = variances[:20] / (own[lags:60].mean(axis=0) + own[59:79])
    np.testing.assert_allclose(shares, np.tile(shares[0], (20, 1)))


def test_a_joint_fit_and_its_standard_errors_give_each_margin_its_own_series():
    two_step, joint = (fit("ccc", margins="yesterday", estimation=way) for way in ("two-step", "joint"))
    own = np.einsum("tii->ti", REALIZED)
    shares = joint.params[["share[A]", "share[B]", "share[C]"]].to_numpy()
    np.testing.assert_allclose(np.diag(joint.forecast), shares * (own.mean(axis=0) + own[-1]))
    assert joint.loglik >= two_step.loglik and joint.parameters["std_error"].notna().all()


def test_an_input_that_is_known_ahead_or_late_moves_by_a_row():
    for inputs, rows in (AHEAD, slice(60, 140)), ({"x": {"path": SERIES.shift(-3, "B"), "lag": 2}}, slice(60, 140)):
        np.testing.assert_allclose(forecasts("scaled", inputs)[:, 0, 0], X[rows])


def test_tomorrow_and_longer_horizons_read_a_calendar_and_hold_any_other_series(store, caplog):
    backtest(["scaled"], inputs=AHEAD, store=store, mean="zero", paths=100)
    forecast = vb.forecast("c", store=store, plugins=[READERS], horizons=[3, 6], jobs=1)
    assert forecast.covariance("scaled").iloc[0, 0] == pytest.approx(X[140])
    assert forecast.covariance("scaled", horizon=3).iloc[0, 0] == pytest.approx(X[140:143].sum())
    assert set(forecast.outlook["horizon"]) == {1, 3}
    assert "has 5 rows after 2020-07-20. This forecast needs 6" in caplog.text
    held = backtest(
        ["scaled"], mean="zero", horizons=[4], paths=100, window=120, portfolios={"a": {"A": 1}}, jobs=1
    ).horizon_risk
    origins = RETURNS.index.get_indexer(held["origin"])
    np.testing.assert_allclose(held["sigma"] ** 2, 4 * X[origins], rtol=0.05)
    short = backtest(["scaled"], inputs={"x": {"path": SERIES[:140], "known": "ahead"}})
    with pytest.raises(vb.DoubtError, match="known ahead"):
        vb.forecast(short, jobs=1)


def test_covariances_are_projected_by_a_stepper_that_takes_them_or_not_at_all(caplog):
    class Still(vb.Stepper):
        def __init__(self, forecast):
            self.forecast = forecast

        def advance(self, residuals):
            return np.repeat(self.forecast[None], len(residuals), axis=0)

    class Projected(SmoothedRealized):
        name = "projected"

        def stepper(self, fit, residuals, *, realized):
            return Still(smoothed(realized, 60))

    class Doubled(Projected):
        name = "doubled"

        def filter(self, fit, residuals):
            return 2 * super().filter(fit, residuals)

    mixed = {"name": "combine", "members": [Projected, "scaled"], "label": "mixed"}
    models, rule = [Projected, "smoothed-realized", Doubled, mixed], "min-variance:rebalance_every=40"
    forecast = vb.forecast(
        backtest(models, mean="zero", paths=100, portfolios=[rule], strict=True), horizons=[5], jobs=1
    )
    assert list(forecast.outlook.query("horizon == 5")["model"]) == ["projected"]
    assert "each of its parts needs a stepper" in caplog.text
    assert "smoothed-realized on data has no forecast at the horizon 5: it reads the input rc" in caplog.text
    np.testing.assert_allclose(forecast.covariance("projected", horizon=5), 5 * smoothed(REALIZED[80:], 60))


class Dummy(Scaled):
    """Peeks only at whether tomorrow's value, or the next day's, is set."""

    name = "dummy"

    def filter(self, fit, residuals, *, by):
        later = np.r_[by[int(self.by.known == "ahead") :, 0], 1.0]
        return (1 + (later > 0))[:, None, None] * np.eye(3)


class Correlated(SmoothedRealized):
    """Peeks only at the sign of a correlation."""

    name = "correlated"

    def filter(self, fit, residuals, *, realized):
        return super().filter(fit, residuals) * (1 + (np.r_[realized[:, 0, 1], 1] > 0))[:, None, None]


class Hasty(Yesterday):
    name = "hasty"

    def filter(self, fit, series, *, realized):
        return np.r_[realized, 1.0]


@pytest.mark.parametrize(
    "model, options",
    [
        ("peeking", {}),
        (Correlated, {}),
        (Dummy, {}),
        (Dummy, {"inputs": AHEAD}),
        ({"name": "ccc", "margins": Hasty}, {}),
        ({"name": "combine", "members": ["ewma", "peeking"]}, {}),
    ],
)
def test_a_plugin_that_peeks_at_an_input_is_refused(model, options):
    with pytest.raises(vb.VolbenchError, match=r"looks ahead: .* rows of the input"):
        forecasts(model, **options)


def test_no_forecast_or_weight_moves_with_later_rows():
    later = REALIZED.copy()
    later[100:] *= 1.5
    options = {"models": ["smoothed-realized", "ccc:margins=yesterday"], "portfolios": ["calm", "min-variance"]}
    one, other = (backtest(inputs={"rc": covariances(rows)}, **options).risk for rows in (REALIZED, later))
    known = one["date"] <= RETURNS.index[100]
    pd.testing.assert_frame_equal(*(own[known].drop(columns="run_id") for own in (one, other)), check_exact=True)
    assert (one["var"] != other["var"])[~known].all()


def test_a_rule_gets_the_rows_before_each_trade():
    result = backtest(["ewma:shocks=empirical"], portfolios=["calm"], strict=True)
    inverse = 1 / np.einsum("tii->ti", REALIZED)
    weights = inverse / inverse.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(result.risk["realized"], (weights[59:-1] * RETURNS[60:]).sum(axis=1))
    positions = vb.forecast(result, jobs=1).contributions["position"]
    np.testing.assert_allclose(positions, weights[-1])


def test_inputs_follow_assets_that_come_and_go():
    data, realized = RETURNS.copy(), REALIZED.copy()
    data.iloc[:15, 0] = realized[:15, 0] = realized[:15, :, 0] = np.nan
    data.iloc[105:, 1] = realized[105:, 1] = realized[105:, :, 1] = np.nan
    options = {"missing": "ragged", "portfolios": ["calm"], "accept": ["gap", "stale"], "proxy": "rc"}
    result = backtest(
        ["smoothed-realized", "ccc:margins=yesterday"], data=data, inputs={"rc": covariances(realized)}, **options
    )
    found = matrices(result, "smoothed-realized")
    np.testing.assert_allclose(found[5, 1:, 1:], smoothed(REALIZED[:65], 60)[1:, 1:])
    np.testing.assert_allclose(found[25], smoothed(REALIZED[20:85], 60))
    np.testing.assert_allclose(found[65, ::2, ::2], smoothed(REALIZED[60:125], 60)[::2, ::2])
    assert result.scores.query("evaluator == 'proxy-qlike'")["value"].notna().sum() == 2


@pytest.mark.parametrize("seed", range(5))
def test_filled_covariances_are_covariances_and_rest_on_earlier_rows(seed):
    values, lacking = REALIZED[:40].copy(), np.random.default_rng(seed).uniform(size=(40, 3)) < 0.4
    lacking[0] = False
    values[lacking[:, :, None] | lacking[:, None, :]] = np.nan
    table = InputTable("covariance", values, ("A", "B", "C"))
    assert (np.linalg.eigvalsh(table.filled) > 0).all()
    np.testing.assert_array_equal(table.filled[~np.isnan(values)], values[~np.isnan(values)])
    np.testing.assert_array_equal(table.head(20).filled, table.filled[:20])


def test_an_input_that_begins_after_the_first_window_is_refused_even_if_its_gap_is_accepted():
    with pytest.raises(vb.InputError, match="has no value of x up to"):
        backtest(["scaled"], inputs={"x": SERIES[70:]}, accept=["gap"])


def test_dates_are_built_in_and_lists_and_optional_inputs_may_be_empty():
    class Weekday(vb.Model):
        name = "weekday"
        calendar: vb.Input = "dates"
        others: tuple[vb.Input, ...] = ()
        extra: vb.Input | None = None

        def fit(self, residuals, start=None, *, others, extra):
            return vb.Fit({"others": len(others), "extra": float(extra is not None)})

        def filter(self, fit, residuals, *, calendar):
            return (1 + pd.DatetimeIndex(calendar).day_of_week.to_numpy())[:, None, None] * np.eye(3)

    result = fit(Weekday, inputs=None)
    assert list(result.params) == [0, 0] and result.forecast.iloc[0, 0] == 1 + DAYS[140].day_of_week
    np.testing.assert_allclose(result.volatilities()["A"] ** 2, 1 + RETURNS.index.day_of_week)
    assert list(fit(Weekday, others="x", extra="rc").params) == [1, 1]
    assert list(fit(Weekday, others=["x", "rc"]).params) == [2, 0]


def test_a_model_chooses_its_defaults_from_the_inputs_unless_the_user_has(caplog):
    class Choosing(Scaled):
        name = "choosing"

        def options_for(self, inputs):
            return {"by": next(name for name, own in inputs.items() if own.kind == "series")}

    inputs = {"rc": covariances(), "double": 2 * SERIES, "x": SERIES}
    assert fit(Choosing, inputs=inputs).forecast.iloc[0, 0] == pytest.approx(2 * X[139])
    assert "nothing reads the input x" in caplog.text and "nothing reads the input double" not in caplog.text
    assert fit(Choosing, inputs=inputs, by="x").forecast.iloc[0, 0] == pytest.approx(X[139])


def test_a_part_that_is_given_later_residuals_gets_later_rows():
    model = fit(Scaled).model
    assert model.from_row(100).fit(RETURNS.to_numpy()[100:130]).params["level"] == pytest.approx(X[100:130].mean())


def test_a_fit_goes_on_through_later_rows_of_its_inputs():
    result = fit("smoothed-realized", rows=100)
    np.testing.assert_allclose(result.filter(RETURNS, kind="returns").forecast, smoothed(REALIZED, 100))
    doubled = fit("scaled", rows=100).filter(RETURNS, kind="returns", inputs={"x": 2 * SERIES[100:]})
    np.testing.assert_allclose(doubled.volatilities()["A"] ** 2, np.r_[X[99], 2 * X[100:139]])


def test_what_would_need_a_made_up_input_is_refused():
    result = fit("dcc", margins="yesterday")
    with pytest.raises(vb.InputError, match="cannot be simulated: it reads the input rc"):
        result.simulate(10)
    with pytest.raises(vb.InputError, match="no impulse responses: it answers to the input rc"):
        result.impulse_response(shock={"A": -3})
    with pytest.raises(vb.InputError, match="a study's samples hold only returns"):
        vb.study(fit("ewma"), rivals=[SmoothedRealized], jobs=1)
    ratios = result.tests[result.tests["note"].fillna("").str.contains("would have to draw the input rc")]
    assert len(ratios) and ratios["p_value"].isna().all()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"inputs": None}, r"model smoothed-realized: unknown input 'rc'.*--input rc=FILE"),
        ({"inputs": {"dates": SERIES}}, "is built in"),
        ({"inputs": [SERIES]}, "inputs is no table"),
        ({"inputs": {"rc": {"kind": "covariance"}}}, "names no file"),
        ({"inputs": {"rc": covariances() | {"data": "other"}}}, "unknown data 'other'"),
        ({"inputs": {"rc": [covariances(), covariances()]}}, "given twice"),
        ({"models": ["scaled:by=3"]}, "names no input"),
        ({"portfolios": ["calm:realized=other"]}, "portfolio calm.*unknown input 'other'"),
        ({"proxy": "x"}, 'x is of kind "series"'),
        ({"proxy": "other"}, "the proxy: unknown input 'other'"),
        ({"proxy": "rc", "inputs": {"rc": covariances() | {"lag": 1}}}, "has a lag"),
        ({"evaluators": ["proxy-qlike"]}, "needs an input"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(vb.InputError, match=message):
        backtest(**options)


@pytest.mark.parametrize("plugin", [SmoothedRealized, Calm, Yesterday, Peeking])
def test_the_checks_make_up_the_inputs_that_are_not_given(plugin):
    outcomes = vb.testing.run_checks(plugin, RETURNS)
    assert outcomes[0].note == "rc: made up, as covariances"
    assert [own.check for own in outcomes if own.result == "failed"] == ["look-ahead"] * (plugin is Peeking)


def test_the_checks_take_the_authors_inputs_or_find_the_kind():
    vb.testing.check_model(SmoothedRealized, RETURNS, {"rc": covariances()})
    assert vb.testing.run_checks(Scaled, RETURNS)[0].note == "x: made up, as one positive series"
