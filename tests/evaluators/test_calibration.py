"""A quick run of experiments/calibration.py. The bounds are about three standard errors wide."""

import pytest

from experiments.calibration import comparison_rates, rejection_rates


def test_a_correct_forecast_is_rejected_at_about_the_nominal_rate():
    rates = rejection_rates("correct", 0.05, 2000, paths=500)
    assert 0.09 < rates.pop("duration/lr") < 0.2  # The documented distortion, which `discrete` removes.
    assert len(rates) == 16
    assert rates == pytest.approx(dict.fromkeys(rates, 0.05), abs=0.033)


@pytest.mark.parametrize(
    ("forecast", "days", "tests"),
    [
        ("low", 1000, "coverage/rate kupiec-pof/lr expected-shortfall/acerbi-szekely kar-coverage/exceedance"),
        ("low", 1000, "pit/neyman pit/kolmogorov-smirnov pit/berkowitz"),
        (
            "constant",
            4000,
            "christoffersen/independence christoffersen/conditional dynamic-quantile/dq duration/lr duration/discrete",
        ),
        (
            "normal",
            20_000,
            "expected-shortfall/mcneil-frey expected-shortfall/mcneil-frey-bootstrap "
            "iqr-coverage/coverage kar-coverage/iqr pit/neyman",
        ),
    ],
)
def test_a_wrong_forecast_is_rejected(forecast, days, tests):
    rates = rejection_rates(forecast, 0.05, days, paths=30)
    assert {name: rates[name] for name in tests.split() if rates[name] < 0.7} == {}


def test_the_confidence_set_and_diebold_mariano_hold_their_levels():
    size, power, keeps_equals, keeps_truth, drops_wrong = comparison_rates(0.05, 1000, paths=100).values()
    assert size < 0.115 and keeps_equals > 0.81 and keeps_truth >= 0.9
    assert power > 0.8 and drops_wrong > 0.6
