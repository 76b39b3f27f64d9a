from functools import cache

import numpy as np
import pytest
from scipy.linalg import sqrtm
from scipy.optimize import nnls

import volbench as vb
from tests import realized_data as market
from tests import running
from volbench.api.inputs import InputTable
from volbench.engine.history import History
from volbench_models.shared.composite import takes_window
from volbench_models.shared.realized_inputs import realized_members

PRICES = market.intraday_prices(days=401)
RETURNS, X = market.daily_returns(PRICES), market.realized(PRICES)
E, WINDOW = RETURNS.to_numpy(), 350
INPUTS = {"rc": {"path": PRICES, "kind": "intraday"}}
BARS = market.long_bars(PRICES)


def bound(spec, returns=RETURNS, values=X, kind="covariance"):
    history = History.from_frame(returns)
    history = history.with_inputs({"rc": InputTable(kind, values, history.assets)})
    return history.bound(running.build(spec, history.assets), 0, len(returns))


@cache
def fitted(spec):
    return bound(spec), bound(spec).fit(E[:WINDOW])


def averages(y):
    """From the row 22 to tomorrow."""
    return np.array([[y[t - m : t].mean(axis=0) for m in (1, 5, 22)] for t in range(22, len(y) + 1)])


def naive_har(e, v):
    y = np.log(v)
    design = np.column_stack([np.ones(len(y) - 21), averages(y)])
    g = np.exp(design @ np.linalg.lstsq(design[: WINDOW - 22], y[22:WINDOW])[0])
    return g * np.mean(e[22:WINDOW] ** 2 / g[: WINDOW - 22])


def rotate(series, rows, target):
    k = sqrtm(target) @ np.linalg.inv(sqrtm(series[:rows].mean(axis=0)))
    return k @ series @ k.T


def scaled(matrices, variances):
    factors = np.sqrt(variances / np.einsum("tii->ti", matrices))
    return matrices * factors[:, :, None] * factors[:, None, :]


def loglik(covariances, e):
    distances = np.sum(e * np.linalg.solve(covariances, e[:, :, None])[:, :, 0])
    return -(np.linalg.slogdet(covariances)[1].sum() + distances + e.size * np.log(2 * np.pi)) / 2


@pytest.mark.parametrize("n", [3, 15])
def test_har_drd_is_its_definition(n):
    e = E if n == 3 else np.random.default_rng(0).standard_normal((400, n))
    x = X if n == 3 else market.alongside(e)
    h = np.column_stack([naive_har(e[:, i], x[:, i, i]) for i in range(n)])
    correlations, rows, (i, j) = scaled(x, 1), WINDOW - 22, np.tril_indices(n, -1)
    mean = correlations[:WINDOW].mean(axis=0)
    past = averages(correlations - mean)
    p = nnls(past[:rows, :, i, j].swapaxes(1, 2).reshape(-1, 3), (correlations - mean)[22:WINDOW, i, j].ravel())[0]
    z = e[22:WINDOW] / np.sqrt(h[:rows])
    expected = scaled(rotate(mean + np.einsum("m,tmij->tij", p, past), rows, z.T @ z / rows), h)
    model = bound("har-drd", running.frame(e), x)
    found = model.filter(fit := model.fit(e[:WINDOW]), e)
    np.testing.assert_allclose(found[22:], expected, rtol=1e-7, atol=1e-10)
    np.testing.assert_allclose(model.filter_tail(fit, e, 390), found[390:], rtol=1e-10, atol=1e-13)
    assert model.known_loglik(fit, e[:WINDOW]) == pytest.approx(loglik(found[:WINDOW], e[:WINDOW]), rel=1e-10)


@pytest.mark.parametrize("spec", ["har-drd", "heavy"])
def test_no_bit_of_a_forecast_depends_on_how_many_days_follow(spec):
    model, fit = fitted(spec)
    tails = [
        model.filter_tail(fit, E[:rows], WINDOW) if spec == "har-drd" else model.filter(fit, E[:rows])[WINDOW:]
        for rows in (WINDOW, WINDOW + 1, 400)
    ]
    assert tails[0][0].tolist() == tails[1][0].tolist() == tails[2][0].tolist()


def test_har_takes_ranges_and_variances_alone():
    bars = np.stack([BARS.pivot(index="date", columns="asset", values=f) for f in BARS.columns[2:]], axis=2)
    o = 100 * np.log(bars[1:, :, 0] / bars[:-1, :, 3])
    u, d = (100 * np.log(bars[1:, :, top] / bars[1:, :, bottom]) for top, bottom in ((1, 2), (3, 0)))
    v = o**2 + u**2 / 2 - (2 * np.log(2) - 1) * d**2
    for kind, values in (("ohlc", 100 * np.log(bars[1:] / bars[:-1, :, 3:])), ("series", v)):
        model = bound("ccc:margins=har", values=values, kind=kind)
        expected, margin = naive_har(E[:, 1], v[:, 1]), model.margin_of(1)
        np.testing.assert_allclose(model.filter(model.fit(E[:WINDOW]), E)[22:, 1, 1], expected, rtol=1e-8)
        np.testing.assert_allclose(margin.filter(margin.fit(E[:WINDOW, 1]), E[:, 1])[22:], expected, rtol=1e-8)


def test_a_day_without_trading_does_not_collapse_the_forecast():
    still, (model, fit) = X.copy(), fitted("har-drd")
    still[-1] = 0
    found = bound("har-drd", values=still).filter(fit, E)[-1]
    assert found.diagonal() == pytest.approx(model.filter(fit, E)[-2].diagonal(), rel=0.3)


def test_heavy_is_its_definition_at_a_maximum():
    (model, fit), target = fitted("heavy"), E[:WINDOW].T @ E[:WINDOW] / WINDOW

    def path(a, b):
        found = [target]
        for matrix in rotate(X, WINDOW, target):
            found.append((1 - a - b) * target + a * matrix + b * found[-1])
        return np.array(found)

    a, b = fit.params["a"], fit.params["b"]
    np.testing.assert_allclose(model.filter(fit, E), path(a, b), rtol=1e-9)
    best = loglik(path(a, b)[:WINDOW], E[:WINDOW])
    assert model.known_loglik(fit, E[:WINDOW]) == pytest.approx(best, rel=1e-10)
    for move in (0.003 * np.array(way) for way in ((1, 0), (-1, 0), (0, -1), (1, -1), (-1, 1))):
        assert loglik(path(*(np.add(move, [a, b])))[:WINDOW], E[:WINDOW]) < best


@pytest.mark.parametrize("spec", ["har-drd", "heavy"])
def test_paths_begin_at_tomorrow_and_average_to_the_expected_covariances(spec):
    (model, fit), rng = fitted(spec), np.random.default_rng(0)
    stepper, tomorrow = model.stepper(fit, E), model.filter(fit, E)[-1]
    expected, covariances = stepper.expected(30), np.broadcast_to(tomorrow, (4000, 3, 3))
    np.testing.assert_allclose(expected[0], tomorrow, rtol=1e-10)
    for day in range(1, 30):
        covariances = stepper.advance((np.linalg.cholesky(covariances) @ rng.standard_normal((4000, 3, 1)))[:, :, 0])
        np.testing.assert_allclose(covariances.mean(axis=0), expected[day], rtol=0.03)
    assert covariances[:, 0, 0].std() > 0.02 * expected[-1, 0, 0]


def test_the_expected_variance_is_that_of_a_filter_fed_with_simulated_realised_variances():
    margin, rng = bound("ccc:margins=har").margin_of(0), np.random.default_rng(0)
    fit, y = margin.fit(E[:, 0]), np.log(X[:, 0, 0])
    constant, *slopes, scale = fit.params.values()
    errors, paths = y[22:] - constant - averages(y)[:-1] @ slopes, np.tile(y[-22:, None], 20_000)
    for expected in margin.stepper(fit, E[:, 0]).expected(12):
        forecast = constant + slopes @ averages(paths[-22:])[0]
        assert scale * np.exp(forecast).mean() == pytest.approx(expected, rel=0.01)
        paths = np.vstack([paths, forecast + rng.choice(errors, 20_000)])


def test_the_standard_errors_of_har_match_the_spread_of_its_estimates():
    rng, y = np.random.default_rng(0), np.zeros((900, 300))
    for t in range(22, len(y)):
        y[t] = [0.3, 0.3, 0.3] @ averages(y[t - 22 : t])[0] + 0.5 * rng.standard_normal(300)
    margin, v = vb.part("har", vb.Margin), np.exp(y[100:].T)
    e = np.sqrt(v) * rng.standard_normal(v.shape)
    fits = [margin.fit(series, realized=own) for series, own in zip(e, v, strict=True)]
    errors = [np.linalg.norm(margin.influence(fits[k], e[k], realized=v[k]), axis=0) for k in range(40)]
    estimates = np.array([list(fit.params.values()) for fit in fits])
    assert np.mean(errors, axis=0) == pytest.approx(estimates.std(axis=0), rel=0.2)
    assert estimates.mean(axis=0)[1:4] == pytest.approx(0.3, abs=0.05)


@pytest.mark.parametrize("spec", ["har-drd", "heavy", "dcc:margins=har"])
def test_fit_has_standard_errors_and_finds_the_input_under_any_name(spec):
    result = vb.fit(RETURNS, spec, inputs={"5": INPUTS["rc"]}, kind="returns", mean="zero")
    model = bound(spec)
    np.testing.assert_allclose(result.forecast, model.filter(model.fit(E), E)[-1], rtol=1e-5)
    assert (result.parameters.query("value != 0")["std_error"] > 0).all()


def forecasts(data, models, **options):
    result = vb.backtest(data, models, window=WINDOW, refit_every=25, evaluators=["qlike"], jobs=1, **options)
    table = result.forecasts.pivot_table("covariance", ["date", "asset_i", "asset_j"], "model")
    return [table[model].dropna() for model in models]


def test_combine_takes_in_the_realised_models():
    (plain,) = forecasts(RETURNS, ["combine"], kind="returns")
    combined, har, heavy = forecasts(RETURNS, ["combine", "har-drd", "heavy"], kind="returns", inputs=INPUTS)
    np.testing.assert_allclose(combined, 0.4 * plain + 0.4 * har + 0.2 * heavy, rtol=1e-9)


def test_combine_takes_in_the_ranges_of_a_file_of_bars():
    (plain,) = forecasts(market.by_day(PRICES).last(), ["combine"], kind="prices")
    ranges = "dcc:margins=har,variant=asymmetric,shrinkage=nonlinear"
    combined, own = forecasts(BARS, ["combine", ranges], kind="prices")
    np.testing.assert_allclose(combined, (plain + own) / 2, rtol=1e-9)


def test_assets_that_come_and_go_have_the_forecasts_of_those_that_are_in():
    prices = PRICES.assign(C=PRICES["C"][RETURNS.index[20] :])
    closes, inputs = market.by_day(prices).last(), {"rc": {"path": prices, "kind": "intraday"}}
    ragged = forecasts(closes, ["har-drd", "heavy"], kind="prices", missing="ragged", inputs=inputs, horizons=[5])
    alone = forecasts(closes[["A", "B"]], ["har-drd", "heavy"], kind="prices", inputs=inputs)
    for found, expected in zip(ragged, alone, strict=True):
        np.testing.assert_allclose(found[:75], expected[:75], rtol=1e-9)
        assert len(found) == 25 * 3 + 25 * 6


@pytest.mark.parametrize(
    ("spec", "inputs", "message"),
    [
        ("heavy", None, "holds daily bars.*dcc:margins=har"),
        ("har-drd", None, "holds daily bars"),
        ("ccc:margins=har", {"rc": RETURNS[["A", "B"]] ** 2}, "a column for each asset"),
    ],
)
def test_an_input_of_another_kind_is_refused(spec, inputs, message):
    with pytest.raises(vb.InputError, match=message):
        vb.fit(BARS, spec, inputs=inputs, kind="prices")


@pytest.mark.parametrize(
    ("n", "kind"), [(1, "ohlc"), (1, "covariance"), (41, "ohlc"), (151, "ohlc"), (151, "covariance")]
)
def test_the_added_members_take_any_number_of_assets(n, kind):
    history = History.from_frame(running.frame(np.ones((2, n))))
    history = history.with_inputs({"rc": InputTable(kind, np.ones((2, n, 4 if kind == "ohlc" else n)), history.assets)})
    members = realized_members(history.named_inputs)
    assert members and all(takes_window(history.described(running.build(m, history.assets)), 1000) for m in members)
