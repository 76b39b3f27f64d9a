"""Right forecasts pass the checks of outside forecasts, crashes included, and the usual mistakes do not."""

import re

import numpy as np
import pytest

from experiments import outside_checks
from experiments.outside_checks import refusals
from volbench import InputError, testing
from volbench.engine.imported import plausibility


def assert_told_apart(forecasts):
    for source, variances, returns in forecasts:
        for length in (20, 250, 500):
            assert not any(refusals(variances[-600:], returns[-600:], length, "right")), (source, length)
        for mistake in ("decimals", "annual", "a day early"):
            if not (mistake == "a day early" and source.startswith(("sample", "historical 1%", "ewma held"))):
                assert set(refusals(variances, returns, 499, mistake)) == {True}, (source, mistake)


@pytest.mark.parametrize("seed", range(2))
def test_simulated_returns(seed):
    returns = testing.simulate_returns(1000, ["A", "B"], seed)
    assert_told_apart(outside_checks.from_models(returns, ["sample", "ewma", "historical"]))


def test_forecasts_made_without_volbench(reference_dir):
    assert_told_apart(outside_checks.from_files(reference_dir / "data"))


@pytest.mark.parametrize(
    ("file", "assets", "end"),
    [("oil_fx_returns", ["WTI", "MXN"], "2020-06"), ("factors5_returns", ["Mkt-RF"], "1988-01")],
)
def test_through_a_crash(reference_dir, file, assets, end):
    returns = outside_checks.read_dated(reference_dir / "data" / f"{file}.csv")[assets][:end][-1000:]
    assert_told_apart(outside_checks.from_models(returns, ["sample", "ewma", "ccc:margins=egarch"]))


RETURNS = testing.simulate_returns(560, ["A", "B"], 0)
EWMA, DAYS = (RETURNS**2).ewm(alpha=0.06).mean(), slice(30, 530)
DATES, VAR = RETURNS.index.to_numpy()[DAYS], -1.645 * np.sqrt(EWMA["A"].shift().to_numpy()[DAYS])


def stated(scale=None, shift=None):
    return plausibility.Stated(scale, shift, "{} = {:g}".format, lambda text: None)


def check_variances(variances, **given):
    plausibility.check_variances(
        variances.to_numpy()[DAYS], RETURNS.to_numpy()[DAYS], DATES, ("A", "B"), stated(**given)
    )


def check_risk(var, es=None, **given):
    plausibility.check_risk(var, es, RETURNS["A"].to_numpy()[DAYS], DATES, 0.05, stated(**given))


@pytest.mark.parametrize(
    ("variances", "shift"),
    [
        (EWMA.shift(-2), 3),
        (EWMA.shift(-4), 5),
        (RETURNS.rolling(21, center=True).var(), 11),
        (RETURNS.rolling(21).var().shift(-20), 21),
    ],
)
def test_a_far_lead_is_refused_with_the_shift_that_mends_it(variances, shift):
    with pytest.raises(InputError, match=f"{shift} days early.*set shift = {shift}[.]"):
        check_variances(variances)
    check_variances(variances.shift(shift).bfill())


@pytest.mark.parametrize("days", [5, 21])
def test_a_periods_last_forecast_is_refused_on_its_days_and_passes_on_the_next_periods(days):
    last = EWMA.groupby(np.arange(len(EWMA)) // days).transform("last")
    with pytest.raises(InputError, match=r"seem to look ahead.*say so with shift = 0"):
        check_variances(last)
    check_variances(last, shift=0)
    check_variances(last.shift(days))


def test_an_es_in_another_unit_than_its_var_is_refused_whatever_the_scale():
    for factor in (100, np.sqrt(252)):
        with pytest.raises(InputError, match=f"ES seems to be in another unit.*about {1.25 * factor:.0f} times"):
            check_risk(VAR, 1.25 * factor * VAR, scale=100)
    check_risk(VAR, 5 * VAR)
    with pytest.raises(InputError, match=r"Set scale = 0\.01[.]"):
        check_risk(100 * VAR, 125 * VAR)


@pytest.mark.parametrize(("rows", "factor"), [(100, 0.01), (31, 1e-6), (350, 0.01)])
def test_where_no_one_scale_mends_all_rows_the_dates_are_named(rows, factor):
    with pytest.raises(InputError, match="some forecasts") as refusal:
        check_risk(np.where(np.arange(len(VAR)) < rows, factor, 1) * VAR)
    first, last = DATES.searchsorted(np.array(re.findall(r"\d{4}-\d\d-\d\d", str(refusal.value)), DATES.dtype))
    assert first == 0 and rows - 1 <= last < rows + 32 and "Set scale" not in str(refusal.value)


def test_a_forecast_that_is_renewed_weekly_is_not_taken_for_a_late_one(reference_dir):
    returns = outside_checks.read_dated(reference_dir / "data" / "oil_fx_returns.csv")[["WTI", "Brent", "GBP", "MXN"]]
    _, variances, seen = next(outside_checks.from_models(returns, []))
    assert not any(refusals(variances, seen, 250, "right"))
