"""Stress scenarios and stressed VaR, against plain NumPy."""

import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import optimize, special, stats

import volbench as vb
from tests.campaign.helpers import empty_store, returns, written
from volbench.campaign.result import plan_of
from volbench.campaign.schedule.latest import latest
from volbench.cli import main
from volbench.store.care.delete import delete
from volbench.store.care.verify import verify

PRICES = (100 * np.exp(returns(400).cumsum() / 100)).round(4)[["A", "B", "C"]]
PRICES["Y"] = np.random.default_rng(2).normal(0, 0.08, 400).cumsum()
NODES = special.roots_sh_legendre(200)
DAYS, BOOK = PRICES.index, pd.Series({"A": 2e6, "B": -7e5, "C": 0, "Y": -3e5})


def backtest(folder, prices=PRICES, book=BOOK, model="ewma", units="money", **options):
    pd.DataFrame([book], pd.Index([prices.index[-20]], name="date")).to_csv(folder / "book.csv")
    settings = {"differences": ["Y"]} if "Y" in prices else {}
    settings |= {
        "window": 250,
        "first_forecast": prices.index[-19],
        "levels": [0.01, 0.05],
        "evaluators": [],
        "jobs": 1,
    }
    portfolios = {"book": f"positions:path={folder / 'book.csv'},units={units}"}
    return vb.backtest(prices, model, portfolios=portfolios, kind="prices", **settings | options)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return backtest(
        tmp_path_factory.mktemp("stress"),
        horizons=[5],
        paths=200,
        periods={"spring": "2020-03:2020-09", "since": "2020-03:"},
    )


def growth(prices, days):
    """What an amount of 1 gains over the days up to each date."""
    return prices.pct_change(days).assign(**{"Y": prices["Y"].diff(days)} if "Y" in prices else {})


def per_unit(book):
    """The money gained from a return of 1%, or a rise by 1."""
    return (book / np.where(book.index == "Y", 1, 100)).to_numpy()


def tomorrow(result, prices):
    means = (growth(prices, 1)[-269:-19].mean() * np.where(prices.columns == "Y", 1, 100)).to_numpy()
    (day,) = latest(plan_of(result), result.store).values()
    return means, day.covariance


def check_the_past(result, prices, book, first, last):
    rows = vb.stress(result, period=f"{first}:{last}", worst=3, days=7).set_index("asset")
    days = len(prices[first:last])
    expected = book * growth(prices, days)[:last].iloc[-1]
    np.testing.assert_allclose(rows.query("kind == 'period'")["result"], expected, rtol=1e-9, atol=1e-6)
    results = (growth(prices, 7) @ book).reset_index(drop=True)
    for rank in 1, 2, 3:
        own, end = rows.query(f"scenario == 'worst 7 days, no. {rank}'"), results.idxmin()
        assert set(own["last_date"]) == {prices.index[end]} and set(own["first_date"]) == {prices.index[end - 6]}
        assert own["result"].sum() == pytest.approx(results[end], rel=1e-9)
        results[max(end - 6, 0) : end + 7] = np.nan


def check_a_shock(result, prices, book, shock):
    (means, covariance), given = tomorrow(result, prices), prices.columns.isin(shock)
    # By the precision matrix, which is another formula than the product's.
    precision, moves = np.linalg.inv(covariance), pd.Series(shock).reindex(prices.columns).to_numpy(float, copy=True)
    pull = precision[~given][:, given] @ (moves - means)[given]
    moves[~given] = means[~given] - np.linalg.solve(precision[~given][:, ~given], pull)
    rows = vb.stress(result, shock=shock)
    np.testing.assert_allclose([rows["move"], rows["result"]], [moves, moves * per_unit(book)], rtol=1e-8)


def var_and_es(results, level):
    ordered, whole = np.sort(results), int(level * len(results))
    tail = ordered[:whole].sum() + (level * len(results) - whole) * ordered[whole]
    return np.quantile(results, level, method="weibull"), tail / (level * len(results))


def check_stressed_risk(result, prices, book, period):
    daily = (growth(prices, 1) @ book)[1:]
    for asked in "auto", ":".join(period):
        found = vb.forecast(result, stressed=asked, jobs=1).stressed
        for row in found.itertuples():
            days = daily[row.first_date : row.last_date].index
            outcomes = (growth(prices, row.horizon) @ book)[days[row.horizon - 1 :]]
            assert (row.var, row.es) == pytest.approx(var_and_es(outcomes.to_numpy(), row.level), rel=1e-9)
            if asked != "auto":
                assert days.equals(daily[period[0] : period[1]].index)
            elif row.horizon == 1:
                windows = np.lib.stride_tricks.sliding_window_view(daily, 250)
                worst = np.quantile(windows, row.level, method="weibull", axis=1).min()
                assert len(days) == 250 and row.var == pytest.approx(worst, rel=1e-9)
        query = "SELECT sum(result) FROM stress WHERE ends_with(scenario, ?) GROUP BY scenario ORDER BY 1"
        parts = result.store.sql(query, [asked]).iloc[:, 0]
        np.testing.assert_allclose(parts, np.sort(found[["var", "es"]].to_numpy().ravel()))


def covar(mean, covariance, weights, given, law, level):
    """The root of the joint probability, which is an integral over the portfolio's own shock."""
    sigma = np.sqrt(weights @ covariance @ weights)
    rho = weights @ covariance[given] / sigma / np.sqrt(covariance[given, given])
    nu = law.args[0] if law.args else None

    nodes, mass = NODES
    below, mass, edge = nodes / (1 - nodes), mass / (1 - nodes) ** 2, law.ppf(level)

    def excess(z):
        own = z - below
        x = (edge - rho * own) / np.sqrt((1 - rho**2) * ((nu - 2 + own**2) / (nu + 1) if nu else 1))
        if not nu:
            return mass @ (np.exp(-(own**2) / 2) / np.sqrt(2 * np.pi) * special.ndtr(x)) - level**2
        density = (1 + own**2 / (nu - 2)) ** (-(nu + 1) / 2) / special.beta(0.5, nu / 2) / np.sqrt(nu - 2)
        return mass @ (density * special.stdtr(nu + 1, x)) - level**2

    return weights @ mean + sigma * optimize.brentq(excess, -40, 9)


def check_systemic(result, prices, book, given, level, tolerance=1e-4):
    (mean, covariance), w, at = tomorrow(result, prices), per_unit(book), prices.columns.get_loc(given)
    (nu,) = result.store.rows("SELECT nu FROM fits ORDER BY fit_no DESC LIMIT 1")[0]
    law = stats.t(nu, scale=np.sqrt(1 - 2 / nu)) if nu else stats.norm()
    rows = dict(list(vb.stress(result, systemic=given, level=level).groupby("kind")))
    shortfall = NODES[1] @ (law.ppf(level * NODES[0] ** 4) * 4 * NODES[0] ** 3)
    mes = mean + covariance[at] / np.sqrt(covariance[at, at]) * shortfall
    assert (np.abs(rows["mes"]["move"] - mes) < tolerance * np.sqrt(covariance.diagonal())).all()

    def total(weights):
        return covar(mean, covariance, weights, at, law, level)

    sigma = np.sqrt(w @ covariance @ w)
    assert rows["covar"]["result"].sum() == pytest.approx(total(w), abs=tolerance * sigma)
    for i, step in enumerate(np.diag(w)):
        euler = (total(w + 1e-3 * step) - total(w - 1e-3 * step)) / 2e-3
        assert rows["covar"]["result"].iloc[i] == pytest.approx(euler, abs=5 * tolerance * sigma)
        side, size = np.eye(len(w))[i] * (-1 if w[i] < 0 else 1), np.sqrt(covariance[i, i])
        own = mean[i] + size * law.ppf(level**2) if i == at else side[i] * total(side)
        assert rows["standalone-covar"]["move"].iloc[i] == pytest.approx(own, abs=tolerance * size)
    return rows["mes"]["method"].iloc[0]


def test_periods_compound_prices_and_add_changes(result):
    check_the_past(result, PRICES, BOOK, "2020-03", "2020-04-15")


def test_a_period_may_have_a_name_and_an_open_end(result):
    rows = vb.stress(result, period=["spring", "since", "may=2020-05", ":2020-01"])
    spans = {"spring, ": ("2020-03", "2020-09"), "since, ": ("2020-03", None), "may, ": ("2020-05", "2020-05")}
    expected = {}
    for name, (first, last) in (spans | {"": (DAYS[1], "2020-01")}).items():
        days = PRICES[first:last].index
        expected[f"period {name}{days[0]:%F}:{days[-1]:%F}"] = BOOK @ growth(PRICES, len(days)).loc[days[-1]]
    assert rows.groupby("scenario")["result"].sum().to_dict() == pytest.approx(expected)
    stressed = vb.forecast(result, stressed="spring", horizons=1, level=0.05, jobs=1).stressed
    daily = (growth(PRICES, 1) @ BOOK)["2020-03":"2020-09"].to_numpy()
    assert stressed[["var", "es"]].iloc[0].tolist() == pytest.approx(var_and_es(daily, 0.05))


def test_a_shock_moves_the_others_by_their_conditional_means(result):
    check_a_shock(result, PRICES, BOOK, {"A": -10, "Y": 0.5})
    assert vb.stress(result, shock={"Y": 1000})["move"].min() >= -100


def test_stressed_var_and_es(result):
    check_stressed_risk(result, PRICES, BOOK, ("2020-02", "2020-09"))


@pytest.mark.parametrize("level", [0.01, 0.05])
def test_covar_and_mes_by_formula(result, level):
    assert check_systemic(result, PRICES, BOOK, "A", level) == "formula"


class Drawn(vb.ShockLaw):
    """The normal law, known to the host only by its public methods."""

    def portfolio(self, covariances, weights):
        return vb.numerics.NormalShocks().portfolio(covariances, weights)

    def draw(self, covariances, rng):
        return rng.multivariate_normal(np.zeros(covariances.shape[1]), covariances[0], len(covariances))


class Staged(vb.numerics.NormalShocks):
    pass


@pytest.mark.parametrize("law", [Drawn, Staged])
def test_covar_and_mes_by_the_draws_of_any_law(tmp_path, law):
    class Own(vb.Model):
        name = "own"

        def fit(self, residuals, start=None):
            return vb.Fit({"cov": np.cov(residuals.T)})

        def filter(self, fit, residuals):
            return np.repeat(fit.params["cov"][None], len(residuals) + 1, axis=0)

        def shock_law(self, fit, residuals):
            return law()

    method = check_systemic(backtest(tmp_path, model=Own), PRICES, BOOK, "A", 0.1, tolerance=0.04)
    assert method == "simulation (260,000 draws)"


class Undrawn(vb.Shocks):
    """A law of one portfolio at a time: that of `t`, times `width`."""

    name = "undrawn"
    width: float = 1

    def fit(self, window):
        return vb.part("t", vb.Shocks).fit(window)

    def law(self, fit, window):
        student, width = vb.numerics.StudentShocks(fit.params["nu"]), self.width

        class Law(vb.ShockLaw):
            def portfolio(self, covariances, weights):
                return student.portfolio(width**2 * covariances, weights)

        return Law()


def test_covar_of_a_law_without_draws_has_its_tails_and_students_copula(tmp_path):
    plain, wide = (backtest(tmp_path, model={"name": "ewma", "shocks": Undrawn(width=width)}) for width in (1, 2))
    assert check_systemic(plain, PRICES, BOOK, "A", 0.05) == "Student copula"
    mean = per_unit(BOOK) @ tomorrow(plain, PRICES)[0]
    totals = [vb.stress(own, systemic="A").groupby("kind")["result"].sum() - mean for own in (plain, wide)]
    np.testing.assert_allclose(totals[1], 2 * totals[0])


def test_covar_of_the_distressed_asset_is_its_var_at_the_square_of_the_level(tmp_path):
    result = backtest(tmp_path, book=pd.Series({"A": 100.0}), model="ewma:shocks=evt", levels=[0.01, 0.1])
    own, risk = vb.stress(result, systemic="A", level=0.1), vb.forecast(result, jobs=1).outlook.set_index("level")
    assert own.query("kind == 'covar'")["result"].sum() == pytest.approx(risk["var"][0.01])
    means, covariance = tomorrow(result, PRICES)
    expected = means + covariance[0] / covariance[0, 0] * (risk["es"][0.1] - means[0])
    np.testing.assert_allclose(own.query("kind == 'mes'")["move"], expected)


@pytest.mark.parametrize(
    ("end", "period", "year"),
    [
        ("2008-10-10", ("2008-09-15", "2008-10-09"), ("2007-10", "2008-09")),
        ("2020-04-30", ("2020-02-20", "2020-03-23"), ("2008", "2008")),
    ],
)
def test_a_long_and_short_book_through_two_crashes(tmp_path, reference_dir, end, period, year):
    bars = pd.read_csv(reference_dir / "data/inputs/stocks10_ohlc.csv.gz", parse_dates=["date"])
    prices = bars.pivot(index="date", columns="asset", values="close")["2005":end].iloc[:, :5].dropna()
    shares = pd.Series([9000, -4000, 7000, -2500, 6000], prices.columns)
    result, book = backtest(tmp_path, prices, shares, "ewma:shocks=t", "shares"), shares * prices.iloc[-1]
    np.testing.assert_allclose(result.risk.query("level == 0.01")["realized"], (prices.diff() @ shares)[-19:])
    check_the_past(result, prices, book, *period)
    check_a_shock(result, prices, book, {prices.columns[0]: -20, prices.columns[3]: 5})
    check_stressed_risk(result, prices, book, year)
    assert check_systemic(result, prices, book, prices.columns[2], 0.01, tolerance=1e-3) == "formula"


@pytest.mark.parametrize("unit", ["percent", "decimal"])
def test_weights_on_log_returns_in_either_unit(unit):
    prices, weights, whole = PRICES[["A", "B"]], {"A": 1.5, "B": -0.5}, 100 if unit == "percent" else 1
    options = {"window": 390, "evaluators": [], "returns": "log", "unit": unit, "kind": "prices", "jobs": 1}
    result = vb.backtest(prices, "ewma", portfolios={"mix": weights}, **options)
    rows = vb.stress(result, period=(DAYS[10], DAYS[59]), shock={"A": -10})
    expected = whole * prices.pct_change(50).iloc[59] * pd.Series(weights)
    np.testing.assert_allclose(rows["result"][:3], [*expected, -0.15 * whole])


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({}, "no scenario is given"),
        ({"period": "2008"}, "the period 2008 is outside data, whose returns run from 2020-01-02"),
        ({"period": "2019-12:2020-03"}, "reaches beyond"),
        ({"period": "2021:2022"}, "reaches beyond"),
        ({"period": "2020-03-07:2020-03-08"}, "has no day of"),
        ({"period": "2020-05:2020-03"}, "after the end"),
        ({"period": "lehman"}, "Write its first and last day"),
        ({"period": "sprung"}, "unknown period 'sprung'. Did you mean 'spring'"),
        ({"period": ":2019"}, "is outside"),
        ({"period": "2030:"}, "is outside"),
        ({"period": "2020-02:2020-03:2020-04"}, "no two ends"),
        ({"period": "2020-03", "shock": {"Z": -1}}, "unknown asset 'Z'"),
        ({"shock": {"A": -101}}, "leaves no price"),
        ({"shock": {"A": np.nan}}, "Give a percentage"),
        ({"shock": {"A": -1, "a": -2}}, "names A twice"),
        ({"shock": "A=-10"}, "Give percentages by asset"),
        ({"worst": 0}, "whole number from 1"),
        ({"worst": 1, "days": 400}, "it takes 400 returns, and the data has 399"),
        ({"systemic": "Z"}, "unknown asset 'Z'"),
        ({"systemic": "A", "level": 0.95}, "Did you mean 0.05"),
        ({"worst": 1, "model": "dcc"}, "unknown model 'dcc'"),
    ],
)
def test_a_bad_scenario_is_named_and_stores_nothing(result, asked, message):
    before = written(result.store)
    with pytest.raises(vb.InputError, match=message):
        vb.stress(result, **asked)
    assert written(result.store) == before


def test_a_held_asset_needs_prices_in_the_period_or_a_proxy(tmp_path):
    prices = PRICES.assign(B=PRICES["B"][100:])
    result = backtest(tmp_path, prices, missing="ragged")
    before = written(result.store)
    for ask in lambda: vb.stress(result, period="2020-03"), lambda: vb.forecast(result, stressed="2020-02:2020-09"):
        with pytest.raises(vb.InputError, match=r"B had no prices .* proxy"):
            ask()
    with pytest.raises(vb.InputError, match="Give a period of 99 days or more"):
        vb.forecast(result, stressed="2020-11")
    assert written(result.store) == before
    assert vb.stress(result, worst=1000)["first_date"].min() > DAYS[100]
    moves = vb.stress(
        backtest(tmp_path, prices, proxy={"B": "C"}, name="proxied", store=result.store), period="2020-03"
    ).set_index("asset")["move"]
    assert moves["B"] == pytest.approx(moves["C"])


def test_the_command_prints_draws_and_keeps_its_results(tmp_path):
    store = backtest(tmp_path, model=["ewma", "sample"], store=empty_store(tmp_path / "s.duckdb")).store

    def volbench(*arguments):
        return CliRunner().invoke(main, [*arguments, "--store", str(store.path)], catch_exceptions=False).stdout

    asked = "stress", "--period", "2020-03", "--shock", "a=-10%,Y=0.5", "--worst", "2"
    text = volbench(*asked, "--figures", str(tmp_path / "f"), "--figure-format", "svg")
    total = f"{BOOK @ growth(PRICES, 22).loc['2020-03-31']:,.0f}"
    assert text.count("period 2020-03-02:2020-03-31") == 1 and total in text and "shock A=-10,Y=0.5 (sample)" in text
    assert "worst 10 days, no. 2" in (tmp_path / "f" / "stress.svg").read_text()
    rows, kept = pd.read_csv(io.StringIO(volbench(*asked, "--format", "csv"))), store.sql("FROM stress")
    assert list(rows.columns) == list(kept.columns) and len(kept) == 2 * 4 * 4
    np.testing.assert_allclose(np.sort(rows["result"]), np.sort(kept["result"]))
    assert "Stressed VaR and ES of book" in volbench("forecast", "--stressed", "auto", "-j", "1")
    issued = pd.read_csv(io.StringIO(volbench("forecast", "--stressed", "auto", "--format", "csv", "-j", "1")))
    assert len(issued) == 4 and (issued["stressed_es"] < issued["stressed_var"]).all()
    assert verify(store) == []
    delete(store, "data")
    assert store.rows("SELECT count(*) FROM _stress") == [(0,)]


@pytest.mark.parametrize("scale", [vb.numerics.unstandardize, vb.numerics.NormalShocks().scale_shocks])
def test_one_matrix_serves_for_all_draws(scale):
    covariance, shocks = returns(50).cov().to_numpy()[None], np.random.default_rng(0).normal(size=(5, 3))
    np.testing.assert_allclose(scale(covariance, shocks), scale(np.repeat(covariance, 5, axis=0), shocks), rtol=1e-8)
