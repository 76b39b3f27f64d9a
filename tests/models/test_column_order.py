"""A model that is the same in every order of the columns gives the same fit in each."""

from itertools import islice

import numpy as np
import pytest

from experiments import column_order
from experiments.backtests import equities
from tests import naive
from tests.models.specs import GROUPS
from tests.running import build, frame, run

# Heavy tails and no dynamics: a likelihood with many maxima.
NOISE = frame(np.random.default_rng(1).standard_t(4, (130, 3)) @ [[1, 0.5, 0.3], [0, 2, 0.4], [0, 0, 0.5]])


@pytest.mark.parametrize(
    "spec",
    [
        "bekk",
        "bekk:targeting=true",
        "bekk:structure=diagonal,asymmetric=true",
        "bekk:structure=scalar",
        "dcc",
        "dcc:structure=full",
        "dcc:structure=full,variant=corrected",
        "qfdcc:structure=between",
        f"qfdcc:structure=block,{GROUPS}",
    ],
)
def test_cold_and_warm_fits_forecast_the_same_in_another_order_and_unit(spec):
    order = [2, 0, 1]
    first, second = (run(data, spec, window=120, refit_every=5) for data in (NOISE, NOISE.iloc[:, order] / 100))
    expected = first.forecasts.covariances[:, order][:, :, order]
    np.testing.assert_allclose(1e4 * second.forecasts.covariances, expected, rtol=1e-3, atol=1e-3)


def test_symmetric_bekk_is_the_same_for_a_series_turned_upside_down():
    model, rows = build("bekk"), NOISE.to_numpy()
    one, other = (naive.loglik(model.filter(model.fit(e), e), e) for e in (rows, rows * [1, -1, 1]))
    assert one == pytest.approx(other, abs=1e-6)


def test_full_bekk_finds_the_higher_maximum_in_every_order(reference_dir):
    returns = equities(reference_dir / "data")["stocks25"].loc["2013-12-23":"2017-12-11"]
    logliks = column_order.logliks(returns[["p21645", "p20990", "p20792"]], "bekk")
    assert logliks == pytest.approx([-4146.89] * 6, abs=0.01)


def test_the_study_of_real_windows(reference_dir):
    (returns,) = islice(column_order.windows(equities(reference_dir / "data")), 1, 2)
    assert np.ptp(column_order.logliks(returns, "bekk")) < 1e-6
