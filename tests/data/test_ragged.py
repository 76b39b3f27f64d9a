"""Assets that enter and leave."""

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from tests.data.samples import DATES, PRICES, RETURNS, log_returns, read, said, same
from volbench.api.periods import LONGEST_HOLE
from volbench.data import from_frame


def ragged(frame, **options):
    return from_frame(frame, missing="ragged", **options)


def without(frame, name, rows):
    return frame.assign(**{name: frame[name].mask(np.isin(np.arange(len(frame)), rows))})


def universe(seed, days=130):
    """Prices with late starts, early ends, holes, long gaps and holidays."""
    rng = np.random.default_rng(seed)
    prices = 50 * np.exp(rng.normal(0, 0.02, (days, 5)).cumsum(axis=0))
    prices[rng.random(prices.shape) < 0.05] = np.nan
    prices[: rng.integers(10, 60), 1] = prices[rng.integers(60, 120) :, 2] = np.nan
    prices[70 : 70 + rng.integers(4, 12), 3] = np.nan
    frame = pd.DataFrame(prices.round(4), pd.bdate_range("2021-01-04", periods=days, unit="us"), list("PQRST"))
    return frame[rng.random(days) > 0.06].rename_axis("date")


@pytest.mark.parametrize("seed", range(3))
def test_returns_match_a_naive_reading(seed):
    prices = universe(seed)
    expected = pd.DataFrame(np.nan, prices.index, prices.columns)
    for name in prices:
        last = None
        for row, price in enumerate(prices[name]):
            if not np.isnan(price):
                if last is not None and row - last - 1 <= 5:
                    expected.loc[prices.index[row], name] = 100 * (price / prices[name].iloc[last] - 1)
                last = row
    same(ragged(prices, returns="simple"), expected[1:])


@pytest.mark.parametrize("size", [LONGEST_HOLE, LONGEST_HOLE + 1])
def test_a_return_spans_a_hole_but_no_longer_gap(size):
    found = ragged(without(PRICES, "Béta", range(10, 10 + size)))
    spanned = 100 * np.log(PRICES["Béta"].iloc[10 + size] / PRICES["Béta"].iloc[9])
    expected = without(RETURNS, "Béta", range(9, 10 + size))
    expected.loc[DATES[10 + size], "Béta"] = spanned if size == LONGEST_HOLE else np.nan
    same(found, expected)


OPTIONS = [
    {},
    {"returns": "simple", "invert": "Q", "unit": "decimal"},
    {"frequency": "weekly"},
    {"frequency": "monthly"},
    {"start": "2021-01-20", "end": "2021-06-15", "exclude_dates": ["2021-03-03"]},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("kind", ["prices", "returns"])
def test_no_return_knows_of_a_later_delisting(tmp_path, kind, options):
    rng = np.random.default_rng(1)
    values = universe(4) if kind == "prices" else log_returns(universe(4)) / 100
    # A week that ends early, and an asset that leaves on its last day.
    values = values.drop(pd.Timestamp("2021-04-02"), errors="ignore")
    cuts = [("P", pd.Timestamp("2021-04-01")), ("Q", values.index[3]), ("Q", values["Q"].dropna().index[2])]
    cuts += [(rng.choice(values.columns), rng.choice(values.index[25:])) for _ in range(2)]
    full = read(tmp_path, values.to_csv(), missing="ragged", **options).returns
    for name, last in cuts:
        cut = values.assign(**{name: values[name][:last]})
        found = read(tmp_path, cut.to_csv(), missing="ragged", **options).returns
        pd.testing.assert_frame_equal(found[:last], full[:last], check_exact=True)


@pytest.mark.parametrize("options", [{}, {"returns": "simple", "invert": "Béta"}, {"frequency": "weekly"}], ids=str)
@pytest.mark.parametrize("values", [PRICES[2:-1], RETURNS[:-1] - 0.4], ids=["prices", "returns"])
def test_without_gaps_it_is_drop(values, options):
    found, expected = ragged(values, **options), from_frame(values, **options)
    pd.testing.assert_frame_equal(found.returns, expected.returns, check_exact=True)
    assert found.notices == expected.notices


def test_one_notice_counts_who_comes_and_goes():
    prices = without(without(PRICES, "Alpha", [0, 1, 9, 20, 21]), "Béta", [*range(5, 15), 38, 39]).assign(New=np.nan)
    found = ragged(prices)
    assert "of 4 series, 1 starts late and 1 ends early; 2 holes of up to 5 rows and 1 longer gap." in said(found)
    assert "No return at all: New" in said(found) and not found.holidays


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_series_that_left_long_ago_is_read_without_a_warning():
    prices = universe(0, days=400)[["P", "R"]]
    assert ragged(prices.assign(R=prices["R"][:20])).returns["R"].count() > 10


def test_a_price_of_zero_is_no_price_and_a_negative_one_is_refused():
    prices = PRICES.assign(Béta=PRICES["Béta"].mask(DATES[30] <= DATES, 0))
    found = ragged(prices)
    same(found, without(RETURNS, "Béta", range(29, 39)))
    assert "10 prices of 0 for no price (Béta from 2021-02-15)" in said(found)
    with pytest.raises(vb.InputError, match="Béta is -1 on 2021-02-15"):
        ragged(prices.replace(0, -1), kind="prices")


def test_returns_keep_their_gaps_and_stay_ragged_when_passed_on():
    given = without(RETURNS - 0.4, "Béta", [3, 4, 38])
    given.iloc[7] = np.nan
    returns = vb.read_returns(given, missing="ragged")
    same(returns, given.drop(given.index[7]))
    again = from_frame(returns)
    same(again, returns)
    assert not again.notices
    assert len(from_frame(returns, missing="drop").returns) == len(returns) - 3
    with pytest.raises(vb.InputError, match=r"Béta has none on 2021-01-08 \(3 gaps in all.*--missing drop"):
        vb.fit(returns, "ewma")


def test_one_price_can_be_left_out():
    wrong = PRICES.assign(Béta=PRICES["Béta"].mask(DATES[5] == DATES, -3))
    found = ragged(wrong, exclude_prices=["béta@2021-01-11", "Alpha@2019"])
    same(found, ragged(without(PRICES, "Béta", [5])).returns)
    assert "took 1 value for gaps" in said(found) and "names Alpha@2019, which the data do not have" in said(found)
    assert wrong["Béta"].iloc[5] == -3
    for entry, cause in (("Béta", "names no series and date"), ("Béta@May", "not a date"), ("Bta@2021", "'Béta'")):
        with pytest.raises(vb.InputError, match=cause):
            ragged(wrong, exclude_prices=entry)


def test_excluded_columns_are_not_read_but_may_be_the_calendar(tmp_path):
    faulty = PRICES.astype(object).assign(Béta=["oops", *PRICES["Béta"][1:]])
    same(read(tmp_path, faulty.to_csv(), exclude_columns="béta"), RETURNS[["Alpha", "Gamma"]])
    same(from_frame(PRICES, columns=["Gamma", "Béta"], exclude_columns="Béta"), RETURNS[["Gamma"]])
    found = from_frame(without(PRICES, "Béta", [5]), exclude_columns="Béta", calendar="Béta")
    same(found, log_returns(PRICES.drop(DATES[5]))[["Alpha", "Gamma"]])
