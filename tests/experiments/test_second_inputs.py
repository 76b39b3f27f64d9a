import pytest

from experiments import input_doubts, realized_models
from experiments.backtests import read_dated
from experiments.realized_data import Market
from tests import realized_data as simulated


@pytest.mark.parametrize("kind", ["covariance", "intraday", "ohlc"])
def test_only_the_right_input_passes(kind):
    prices = simulated.intraday_prices(days=1000, seed=1)
    returns = simulated.daily_returns(prices)
    long = simulated.long_covariances(simulated.realized(prices), returns.index)
    frames = {
        "covariance": long.set_index("date"),
        "intraday": prices,
        "ohlc": simulated.long_bars(prices).set_index("date"),
    }
    for case, stopped in input_doubts.stopped(Market(returns, frames[kind], kind)):
        assert stopped == (case != "right"), case


def test_the_banks_reach_the_reference(reference_dir, reference):
    returns, frame = (
        read_dated(reference_dir / "data/inputs" / f"banks6_{name}") for name in ("returns.csv", "rcov.csv.gz")
    )
    market, expected = (
        Market(returns.drop(columns="SPY"), frame, "covariance"),
        reference["inputs"]["independent"]["banks5"],
    )
    found = realized_models.log_likelihoods(market, ("heavy", "har-drd", "combine"), True)
    for model in ("heavy", "har-drd"):
        assert found[model] == pytest.approx(expected[model], abs=0.002)
    assert found["combine"] > expected["average of combine and har-drd"]
