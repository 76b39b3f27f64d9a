"""An asset that has left, or whose price stood still, misleads no forecast, screen or loss."""

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from tests.portfolios.markets import backtest, prices


def leaving(seed=0):
    """Tomorrow is the first day on which C is out."""
    data = prices(assets="ABC", seed=seed)
    data.iloc[-6:, 2] = np.nan
    return data


def frozen(rows, days):
    """C's price does not move at first, and A has a hole."""
    data = prices(rows, "ABCD")
    data.iloc[:days, 2], data.iloc[3, 0] = data.iloc[days, 2], np.nan
    return data


def test_a_book_that_holds_what_has_left_fails_a_strict_job(tmp_path):
    data = {"desk": leaving(), "other": prices(assets="XYZ")}
    pd.DataFrame({"A": [1e6], "C": [2e6]}, leaving().index[[100]]).to_csv(tmp_path / "book.csv")
    result = backtest(data, portfolios={"book": f"positions:path={tmp_path / 'book.csv'}", "equal": "equal"})
    with pytest.raises(vb.VolbenchError, match="sample on desk has no forecast: portfolio book holds C"):
        vb.forecast(result, strict=True, jobs=1)


def test_a_run_in_sample_is_no_failure_of_a_strict_job(caplog):
    result = backtest(prices(), sweep={"scheme": ["rolling", "in-sample"]})
    assert len(vb.forecast(result, strict=True, jobs=1).outlook) == 1 and "it is in sample" in caplog.text


def test_no_forecast_leaves_out_an_asset_of_fixed_weights_unasked():
    data, options = leaving(), {"models": ["sample", "ewma"], "portfolios": {"mix": {"A": 0.1, "C": 0.9}}}
    later = pd.concat([data, data.iloc[[-1]].shift(1, "B") * 1.01])
    for morning in data, later:
        with pytest.raises(vb.VolbenchError) as raised:
            vb.forecast(backtest(morning, **options), jobs=1)
        assert str(raised.value).count("so it counts as cash in mix") == 1
    # The day before, it is still held.
    assert len(vb.forecast(backtest(data.iloc[:-1], **options), strict=True, jobs=1).outlook) == 2
