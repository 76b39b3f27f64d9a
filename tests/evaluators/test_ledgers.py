"""The evaluators of what a portfolio earned."""

import statistics
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.stats import norm

import volbench as vb
from experiments.variance_difference import DESIGNS, rejections
from volbench.cli import main
from volbench.host import installed
from volbench_evaluators import Performance, VarianceDifference

RETURNS = np.random.default_rng(0).standard_t(5, (3, 300)) + 0.05


def ledger(net=RETURNS[0], dates=None, **fields):
    net = np.asarray(net, dtype=float)
    dates = pd.bdate_range("2020-01-01", periods=len(net)) if dates is None else dates
    usual = {"gross": net + 0.01, "leverage": np.ones(len(net)), "turnover": np.ones(len(net)), "whole": 100}
    return vb.Ledger(dates=dates.to_numpy(), net=net, **(usual | fields))


def scores(book, **options):
    found = {score.metric: score for score in Performance(**options).evaluate_ledger(book)}
    assert all(score.note if score.value is None else np.isfinite(score.value) for score in found.values())
    return found


def missing(book):
    return {metric for metric, score in scores(book).items() if score.value is None}


def test_both_are_defaults():
    assert {"performance", "variance-difference"} <= {plugin.name for plugin in installed().defaults(vb.Evaluator)}


@pytest.mark.parametrize("whole", [100, 1])
def test_performance_matches_a_naive_account(whole):
    net, unhedged = (RETURNS[:2] * [[1], [2]] * whole / 100).tolist()
    wealth = peak = 1
    worst = 0
    for value in net:
        wealth *= 1 + value / whole
        peak = max(peak, wealth)
        worst = max(worst, 1 - wealth / peak)
    turnover, leverage = np.r_[1, np.full(299, 0.02)], np.linspace(1, 2, 300)
    found = scores(ledger(net, whole=whole, turnover=turnover, leverage=leverage, unhedged=np.array(unhedged)))
    mean, sigma = statistics.mean(net), statistics.stdev(net)
    assert {metric: score.value for metric, score in found.items()} == pytest.approx(
        {
            "volatility": sigma * 261**0.5,
            "return": 261 * mean,
            "gross-return": 261 * (mean + 0.01),
            "compound-return": whole * (wealth ** (261 / 300) - 1),
            "sharpe": mean / sigma * 261**0.5,
            "drawdown": whole * worst,
            "turnover": 0.02 * 261,
            "leverage": 1.5,
            "hedging-effectiveness": 1 - sigma**2 / statistics.variance(unhedged),
        }
    )
    assert found["sharpe"].note == "no risk-free rate" and "hedging-effectiveness" not in scores(ledger())


def test_a_drawdown_may_begin_on_the_first_day_and_a_books_is_money():
    assert scores(ledger([-10, -10, 50]))["drawdown"].value == pytest.approx(19)
    assert scores(ledger([-100, 300, -500, 50, -150], whole=None, money=True))["drawdown"].value == 600


@pytest.mark.parametrize(
    ("step", "year"),
    [("B", 261), ("D", 365), ("W-FRI", 52), ("BME", 12), ("QE", 4), ("YE", 1), ("h", 8766), ("14D", 26)],
)
def test_the_year_comes_from_the_dates(step, year):
    book = ledger(np.ones(200), pd.date_range("2000-01-03", periods=200, freq=step))
    assert scores(book)["return"].value == pytest.approx(year)
    assert scores(book, periods_per_year=10)["return"].value == 10


def test_other_trading_hours_and_weeks():
    def year(dates):
        return scores(ledger(np.ones(len(dates)), dates))["return"].value

    assert year(pd.bdate_range("2020", periods=300, freq="C", weekmask="Sun Mon Tue Wed Thu")) == 261
    assert year(pd.bdate_range("2020", periods=300, freq="C", weekmask="Sat Sun Mon Tue Wed")) == 261
    assert {year(pd.bdate_range("2020", periods=size)) for size in range(6, 30)} == {261}
    assert year(pd.bdate_range("2020", periods=4)) == year(pd.date_range("1972", periods=300)) == 252
    assert year(pd.date_range("2020", periods=2000, freq="bh")) == pytest.approx(8 * 261, rel=0.01)
    assert year(pd.date_range("2020", periods=300, freq="min")) is None


def test_holidays_shorten_the_year_and_months_without_a_position_do_not():
    days = pd.bdate_range("2015", "2022-12-31")
    kept = days[np.random.default_rng(1).random(len(days)) > 0.2]
    found = scores(ledger(np.ones(len(kept)), kept))["return"]
    assert found.value == pytest.approx(len(kept) / 8, abs=1)
    assert found.note == f"at {found.value:.0f} days a year, counted from the dates"
    held = days[(days < "2017-03") | (days > "2019-06")]
    assert scores(ledger(np.ones(len(held)), held))["return"].value == pytest.approx(261, abs=1)


@pytest.mark.parametrize(("name", "year"), [("four_calendars", 207), ("sat_to_wed", 261)])
def test_a_backtest_shows_its_year(reference_dir, tmp_path, name, year):
    path, store = str(reference_dir / f"data/calendars/{name}.csv"), str(tmp_path / "store.duckdb")
    flags = ["-m", "ewma", "--window", "50", "--return-type", "simple", "--jobs", "1", "--store", store]
    assert CliRunner().invoke(main, ["run", path, *flags]).exit_code == 0
    daily = vb.read_returns(path, returns="simple").mean(axis=1)[50:]
    (volatility,) = vb.Store(store).sql("SELECT volatility FROM performance")["volatility"]
    assert volatility == pytest.approx(daily.std() * year**0.5, rel=0.005)
    (note,) = vb.Store(store).sql("SELECT note FROM portfolio_scores WHERE metric = 'volatility'")["note"]
    assert note == f"at {(volatility / daily.std()) ** 2:.0f} days a year, counted from the dates"


def test_what_cannot_be_known_is_none_with_a_note():
    unknown = ledger(whole=None, turnover=None)
    assert missing(unknown) == {"compound-return", "drawdown", "turnover"}
    assert all(key in scores(unknown)["drawdown"].note for key in ("set unit =", "and returns ="))
    ruined = ledger([1, -120, 3])
    assert missing(ruined) == {"drawdown"} and "lost on 2020-01-02;" in scores(ruined)["return"].note
    assert scores(ruined)["compound-return"].value == -100
    assert missing(ledger([1, -120, np.nan])) == set(scores(ruined)) - {"leverage"}
    assert missing(ledger([1])) == {"volatility", "sharpe", "turnover"}
    assert missing(ledger([0.1] * 7, unhedged=np.full(7, 0.1))) == {"sharpe", "hedging-effectiveness"}
    assert len(missing(ledger([]))) == 8


def compared(*returns, **options):
    ledgers = {name: ledger(net) for name, net in zip("abc", returns, strict=False)}
    return {score.model + score.versus: score for score in VarianceDifference(**options).compare_ledgers(ledgers)}


def test_the_test_is_the_papers_delta_method():
    one, other = RETURNS[0], 0.8 * RETURNS[0] + 0.7 * RETURNS[1]
    moments = np.array([one, other, one**2, other**2])
    (a, b, c, d), y = moments.mean(axis=1), moments - moments.mean(axis=1, keepdims=True)
    gradient = np.array([-2 * a / (c - a**2), 2 * b / (d - b**2), 1 / (c - a**2), -1 / (d - b**2)])
    psi = y @ y.T / 300
    for lag in range(1, 300):
        x, gamma = lag / 4.5, y[:, lag:] @ y[:, :-lag].T / 300
        z = 6 * np.pi * x / 5
        psi += 25 / (12 * np.pi**2 * x**2) * (np.sin(z) / z - np.cos(z)) * (gamma + gamma.T)
    ratio, error = np.log((c - a**2) / (d - b**2)), np.sqrt(gradient @ psi @ gradient * 300 / 296 / 300)
    found = compared(one, other, bandwidth=4.5)
    assert (found["ab"].value, found["ab"].p_value) == pytest.approx((ratio, 2 * norm.sf(abs(ratio) / error)))
    assert found["ba"] == replace(found["ab"], value=-found["ab"].value, model="b", versus="a")


def test_pairs_that_cannot_be_tested():
    one = RETURNS[0]
    for other, value in ((one + 1e-15, 0), (one / 2, np.log(4)), (0 * one, None), (one * np.nan, None)):
        score = compared(one, other)["ab"]
        assert score.value == pytest.approx(value) and score.p_value is None and score.note
    assert "20 shared days" in compared(one[:19], RETURNS[1, :19])["ba"].note


def test_many_models_are_set_against_the_calmest():
    returns = RETURNS * [[2], [1], [3]]
    assert len(compared(*returns)) == 6 and set(compared(*returns, all_pairs_up_to=2)) == {"ab", "cb"}


def test_size_and_power_on_garch_returns():
    size, *_, power = DESIGNS
    assert 0.025 < rejections(size, 500, 400) < 0.085
    assert rejections(power, 2000, 50) > 0.6
