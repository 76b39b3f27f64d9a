"""Wrong prices and wrong days stop a job before it changes the store, until they are mended or accepted."""

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from experiments.faulty_mornings import FAULTS, Desk, Files, figures
from tests.campaign.helpers import cli
from volbench.data import DataSpec, demo_prices, from_frame, load

PRICES = demo_prices()[:"2017-12-29"][-330:]
DAYS = PRICES.index
BOOK = pd.DataFrame({"SP500": [1e6, 8e5], "NASDAQ": [-4e5, 3e5]}, DAYS[[260, 280]])
QUICK = {"window": 250, "evaluators": ["coverage"], "levels": [0.01], "jobs": 1, "kind": "prices"}


def files(rows=321):
    return Files(PRICES[:rows].copy(), BOOK.copy())


def changed(asset, rows, factor):
    prices = PRICES.copy()
    prices.loc[DAYS[rows], asset] *= factor
    return prices


def keys(prices, **options):
    return [doubt.key for doubt in from_frame(prices, "simple", **{"kind": "prices"} | options).doubts()]


@pytest.fixture(scope="module")
def yesterday(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("desk"))
    assert desk.job(files(320)).exit_code == 0
    return desk


@pytest.fixture
def desk(yesterday, tmp_path):
    return yesterday.copy(tmp_path / "desk")


@pytest.mark.parametrize(
    ("fault", "asset", "says"),
    [
        ("a price halves", "SP500", f"[jump:SP500:{DAYS[320]:%Y-%m-%d}]"),
        ("a price is divided by ten", "WTI", "[jump:WTI:"),
        ("a price is 30% too high", "WTI", "[jump:WTI:"),
        ("a price is frozen", "NASDAQ", "[frozen:NASDAQ:"),
        ("a series ends early", "WTI", "no value of WTI after"),
        ("a series has a gap", "WTI", "[gap:WTI:"),
        ("the last row repeats", "WTI", "repeats the one before"),
        ("the last row is a year ahead", "WTI", "A date may be mistyped"),
        ("a new name and a revised past", "SP500", "[revision:SP500:"),
        ("a past row of the book is edited", "SP500", "[revision:book:"),
        ("the book grows tenfold", "SP500", "[exposure:book:"),
    ],
)
def test_a_fault_stops_the_job_and_leaves_the_store(desk, fault, asset, says):
    today, before = files(), desk.store.read_bytes()
    FAULTS[fault](today, asset)
    result = desk.job(today)
    assert result.exit_code == 1 and says in result.stderr and not result.stdout
    assert desk.store.read_bytes() == before


def test_an_accepted_doubt_is_kept_shown_and_not_asked_again(desk, tmp_path):
    key, crash = f"jump:SP500:{DAYS[320]:%Y-%m-%d}", changed("SP500", slice(320, None), 0.5)
    for other in "spike", "jump:WTI", f"jump:SP500:{DAYS[319]:%Y-%m-%d}":
        assert desk.job(Files(crash[:321], BOOK), "--accept", other).exit_code == 1
    assert desk.job(Files(crash[:321], BOOK), "--accept", key).exit_code == 0
    assert desk.job(Files(crash[:322], BOOK)).exit_code == 0
    store = vb.Store(desk.store)
    assert store.rows("SELECT campaign, date, asset, kind FROM data_events") == [("desk", DAYS[320], "SP500", "jump")]
    assert f"Accepted [{key}]" in cli("forecast", "desk", "--store", desk.store, "-j", 1).stdout
    assert f"Accepted [{key}]" in vb.report.write_html(store, tmp_path / "r.html").read_text()
    assert "unknown kind of doubt 'jumps'" in desk.job(files(), "--accept", "jumps").stderr


def test_the_job_says_how_old_its_data_is_and_as_of_demands_a_day(desk):
    last, before = DAYS[319], desk.store.read_bytes()
    assert last.day_name() == "Thursday"
    for expected in DAYS[320], DAYS[318]:
        result = desk.job(Files(PRICES[:320], BOOK, expected))
        assert result.exit_code == 1 and f"ends on {last:%Y-%m-%d}, and the job expects" in result.stderr
    assert cli("forecast", "desk", "--store", desk.store, "--as-of", DAYS[320].date()).exit_code == 1
    assert "which is no day" in desk.job(files(), "--as-of", "2017").stderr and desk.store.read_bytes() == before
    sunday = desk.job(Files(PRICES[:321], BOOK, DAYS[320] + pd.Timedelta(days=2)))
    assert sunday.exit_code == 0 and f"{(pd.Timestamp.now() - DAYS[320]).days:,} days ago" in sunday.stderr


def test_an_old_copy_of_the_file_issues_nothing(desk):
    assert "It may be an old copy" in desk.job(files(315)).stderr


def test_a_series_that_ends_early_lets_the_backtest_pass_and_stops_every_forecast(tmp_path):
    result = vb.backtest(changed("WTI", slice(270, None), np.nan), "ewma", store=tmp_path / "s.duckdb", **QUICK)
    for campaign in result, result.campaign:
        with pytest.raises(vb.InputError, match="stale:WTI"):
            vb.forecast(campaign, store=result.store, jobs=1)
    forecast = vb.forecast(result.campaign, store=result.store, jobs=1, accept="stale")
    assert list(forecast.outlook["origin"]) == [DAYS[269]] and list(forecast.data_events["kind"]) == ["stale"]


@pytest.mark.parametrize("missing", ["drop", "fill", "ragged"])
def test_a_last_row_without_one_value_is_a_holiday_unless_the_others_crash(missing):
    quiet = changed("WTI", slice(-1, None), np.nan)
    crash = quiet.copy()
    crash.iloc[-1] *= 0.93
    assert keys(quiet, missing=missing) == []
    assert keys(crash, missing=missing) == [f"stale:WTI:{DAYS[-2]:%Y-%m-%d}"]


@pytest.mark.parametrize("missing", ["drop", "fill"])
def test_a_golden_week_is_no_gap(missing):
    assert keys(changed("WTI", slice(100, 106), np.nan), missing=missing) == []
    for rows in 7, 30:
        gap = changed("WTI", slice(100, 100 + rows), np.nan)
        assert keys(gap, missing=missing) == [f"gap:WTI:{DAYS[100 + rows]:%Y-%m-%d}"]


def test_a_row_in_the_future_is_doubted_and_a_simulation_of_the_future_is_not():
    today = pd.Timestamp.now().normalize()
    for ahead, doubts in (3, 1), (200, 0), (0, 0):
        dates = pd.date_range(end=today + pd.Timedelta(days=ahead), periods=len(PRICES))
        assert len(keys(PRICES.set_axis(dates))) == doubts


@pytest.mark.parametrize("seed", range(10))
def test_a_wrong_price_is_found_however_the_returns_reach_a_backtest(seed):
    rng = np.random.default_rng(seed)
    row, asset = int(rng.integers(30, 320)), rng.choice(PRICES.columns)
    kind, rows, factor = [("jump", slice(row, None), rng.choice([0.5, 0.1, 3])), ("spike", slice(row, row + 1), 1.3)][
        seed % 2
    ]
    prices, expected = changed(asset, rows, factor), [f"{kind}:{asset}:{DAYS[row]:%Y-%m-%d}"]
    assert keys(prices) == keys(prices, returns="log", unit="decimal") == expected
    for returns in prices.pct_change()[1:], 100 * np.log(prices).diff()[1:], vb.read_returns(prices):
        assert keys(returns, kind="returns") == expected


def test_a_frame_from_read_returns_brings_its_doubts_and_what_was_accepted(caplog):
    prices, options = changed("WTI", slice(100, 108), np.nan), QUICK | {"kind": "returns"}
    returns = vb.read_returns(prices)
    assert "[gap:WTI:" in caplog.text
    with pytest.raises(vb.InputError, match="gap:WTI"):
        vb.backtest(returns, "ewma", **options)
    assert keys(returns[120:], kind="returns") == keys(returns[:90], kind="returns") == []
    accepted = vb.backtest(vb.read_returns(prices, accept="gap"), "ewma", **options)
    assert list(accepted.data_events["kind"]) == ["gap"]


def test_one_message_lists_every_doubt():
    prices = changed("SP500", slice(50, None), 0.5)
    prices.iloc[100, 2] *= 1.3
    prices.iloc[200:215, 1] = prices.iloc[200, 1]
    with pytest.raises(vb.InputError, match=r"(?s)3 doubts.*\[jump:SP500.*\[spike:WTI.*\[frozen:NASDAQ.*--accept"):
        vb.backtest(prices, "ewma", **QUICK)


def test_percent_signs_beside_bare_decimals(tmp_path):
    returns = PRICES.pct_change()[1:]
    for other, doubts in (returns, ["unit:NASDAQ", "unit:WTI"]), (100 * returns, []):
        other.assign(SP500=returns["SP500"].map("{:.4%}".format)).to_csv(tmp_path / "r.csv")
        assert [doubt.key for doubt in load(DataSpec(path=tmp_path / "r.csv")).doubts()] == doubts


def test_prices_that_are_declared_to_be_returns():
    assert keys(PRICES[["SP500"]], kind="returns") == ["unit:SP500"]


def test_a_price_of_zero_is_asked_about_and_can_be_a_total_loss():
    prices, options = changed("WTI", slice(300, None), 0), QUICK | {"missing": "ragged"}
    with pytest.raises(vb.InputError, match=r"falls to 0 .* worthless.* missing"):
        vb.backtest(prices, "ewma", **options)
    others = 100 * PRICES[["SP500", "NASDAQ"]].pct_change().sum(axis=1)
    lost, sold = (
        vb.backtest(prices, "ewma", zero_price=answer, **options).risk.set_index("date")
        for answer in ("worthless", "missing")
    )
    assert sold["realized"][DAYS[300]] == pytest.approx(others[DAYS[300]] / 3)
    assert lost["realized"][DAYS[300]] == pytest.approx((others[DAYS[300]] - 100) / 3)
    # What is worthless is not bought again, and brings no risk.
    assert lost["realized"][DAYS[301]] == pytest.approx(others[DAYS[301]] / 2) and lost["var"][DAYS[301]] > -3
    assert keys(changed("WTI", slice(100, 102), 0), missing="ragged") == []


def test_fixed_weights_in_an_asset_that_has_left_stop_the_forecast():
    mix = {"mix": {"SP500": 0.5, "WTI": 0.5}}
    result = vb.backtest(changed("WTI", slice(300, None), np.nan), "ewma", missing="ragged", portfolios=mix, **QUICK)
    with pytest.raises(vb.InputError, match="it counts as cash in mix"):
        vb.forecast(result, jobs=1)
    assert vb.forecast(result, jobs=1, accept="gap").contributions.set_index("asset")["position"]["WTI"] == 0


def test_no_trade_buys_a_price_that_has_frozen_since_the_refit():
    prices = changed("NASDAQ", slice(5, 7), np.nan)
    prices.iloc[270:, 2] = prices.iloc[270, 2]
    options = {"missing": "ragged", "refit_every": 100, "portfolios": ["min-variance:rebalance_every=5"]}
    weights = vb.backtest(prices, "ewma", **options, **QUICK).weights
    assert weights.query("asset == 'WTI'")["date"].max() == DAYS[280] and weights["date"].max() == DAYS[-1]


def test_a_troubled_fit_issues_nothing_until_it_is_accepted(tmp_path):
    class Stuck(vb.Model):
        name = "stuck"

        def fit(self, residuals, start=None):
            return vb.Fit({"cov": residuals.T @ residuals / len(residuals)}, status="not-converged")

        def filter(self, fit, residuals):
            return np.repeat(fit.params["cov"][None], len(residuals) + 1, axis=0)

    with pytest.raises(vb.VolbenchError, match=r"\[fit:stuck:.*It issues nothing"):
        vb.forecast(alone := vb.backtest(PRICES, [Stuck], **QUICK), jobs=1)
    assert alone.sql("FROM outlook").empty
    result = vb.backtest(PRICES, [Stuck, "ewma"], **QUICK)
    with pytest.warns(RuntimeWarning, match="is not-converged"):
        assert list(vb.forecast(result, jobs=1).outlook["model"]) == ["ewma"]
    accepted = vb.forecast(result, jobs=1, accept="fit:stuck")
    assert len(accepted.outlook) == 2 and list(accepted.data_events["kind"]) == ["fit"]


@pytest.mark.parametrize("corrected", ["stale", "filled", "withdrawn"])
def test_under_keep_a_correction_of_the_last_price_is_taken_or_spanned(corrected, tmp_path):
    (tmp_path / "a").mkdir()
    desk, first, second = Desk(tmp_path / "a", 'revisions = "keep"\nmissing = "fill"'), files(320), files(321)
    (second if corrected == "withdrawn" else first).prices.iloc[319, 0] = (
        PRICES.iloc[318, 0] if corrected == "stale" else np.nan
    )
    assert desk.job(first).exit_code == 0
    before, stopped = desk.store.read_bytes(), desk.job(second)
    assert stopped.exit_code == 1 and "--restate" in stopped.stderr and desk.store.read_bytes() == before

    standing = desk.copy(tmp_path / "b")
    assert standing.job(second, "--accept", "revision").exit_code == standing.job(second).exit_code == 0
    growth = vb.Store(standing.store).rows("SELECT product(1 + value / 100) FROM returns WHERE asset = 'SP500'")
    assert growth == [(pytest.approx(PRICES.iloc[320, 0] / PRICES.iloc[0, 0]),)]

    (tmp_path / "c").mkdir()
    fresh = Desk(tmp_path / "c", desk.options).job(second)
    restated = desk.job(Files(second.prices[-10:], BOOK), "--restate")
    np.testing.assert_allclose(figures(restated), figures(fresh))
    assert "Restated: 1 value, of SP500" in restated.stderr


def test_rounding_and_a_change_of_options_are_no_revision(desk):
    assert desk.job(Files((PRICES[:321] * 0.9871).round(4), BOOK)).exit_code == 0
    desk.options = f"exclude_dates = [{DAYS[50]:%Y-%m-%d}]"
    assert desk.job(files(322)).exit_code == 0


def test_a_renamed_file_goes_on_with_what_was_issued(desk):
    assert desk.job(Files(PRICES[:321], BOOK, path="renamed.csv")).exit_code == 0
    earned = BOOK.iloc[-1] @ PRICES[BOOK.columns].pct_change().iloc[320]
    assert vb.Store(desk.store).rows("SELECT realized FROM outlook ORDER BY origin") == [
        (pytest.approx(earned),),
        (None,),
    ]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("financials20_prices.csv", {"exclude_columns": "LEH"}),
        ("financials20_prices.csv", {"missing": "ragged", "zero_price": "worthless"}),
        ("financials20_prices.csv", {"missing": "ragged", "zero_price": "missing", "returns": "log"}),
        ("financials20_prices.csv", {"columns": "AIG", "end": "2008-09-17"}),
        ("oil_fx_prices.csv", {"exclude_dates": "2020-04-20"}),
        ("oil_fx_prices.csv", {"exclude_dates": "2020-04-20", "missing": "fill", "returns": "log"}),
        ("calendars/four_calendars.csv", {}),
        ("calendars/fat_tails.csv", {}),
        *((f"{name}_returns.csv", {}) for name in ("stocks25", "factors5", "sectors20", "dy2009", "oil3")),
    ],
)
def test_real_crashes_and_holidays_raise_no_doubt(reference_dir, name, options):
    assert load(DataSpec(path=reference_dir / "data" / name, **options), form="simple").doubts() == []


def test_the_demo_raises_no_doubt():
    assert keys(demo_prices()) == []
