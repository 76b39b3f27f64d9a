"""Right forecasts pass the checks of outside forecasts, crashes included, and the usual mistakes do not."""

import pytest

from experiments import outside_checks
from experiments.outside_checks import refusals
from volbench import testing


def assert_told_apart(forecasts):
    for source, variances, returns in forecasts:
        for length in (20, 250, 500):
            assert not any(refusals(variances[-600:], returns[-600:], length, "right")), (source, length)
        for mistake in ("decimals", "annual", "a day early"):
            if not (mistake == "a day early" and source.startswith(("sample", "historical 1%"))):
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
