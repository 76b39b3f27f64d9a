import numpy as np
import pytest

from tests import simulate
from tests.models.specs import FAMILIES
from tests.running import by_rule, run
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.portfolios.risk import make_cases

DATA = simulate.dcc(440, seed=7)[0] + 0.05
PORTFOLIOS = [Portfolio("long-short", (2, -0.5, -0.5)), by_rule("min-variance", ())]
SPECS = [*FAMILIES, "bekk", "bekk:structure=scalar,targeting=true", "dcc:shocks=t", "dcc:shocks=empirical"]


def backtest(data, spec, mean="constant"):
    result = run(data[:, :2] if spec == "bekk" else data, spec, window=400, refit_every=25, mean=mean)
    return result, make_cases(result, PORTFOLIOS[spec == "bekk" :], [0.05, 0.25], 0)


@pytest.mark.parametrize("mean", ["zero", "constant", "var(2)"])
@pytest.mark.parametrize("spec", SPECS)
def test_changing_data_from_a_day_on_changes_no_forecast_up_to_that_day(spec, mean):
    before, cases = backtest(DATA, spec, mean)
    for day in (10, 25):  # Between refits, and on the day of one.
        altered = DATA.copy()
        altered[400 + day :] = 1 - 3 * DATA[400 + day :, ::-1]
        after, altered_cases = backtest(altered, spec, mean)
        assert np.array_equal(after.forecasts.covariances[: day + 1], before.forecasts.covariances[: day + 1])
        assert np.array_equal(after.forecasts.means[: day + 1], before.forecasts.means[: day + 1])
        for case, altered_case in zip(cases, altered_cases, strict=True):
            assert np.array_equal(case.var[: day + 1], altered_case.var[: day + 1])
            assert case.var[day + 1] != altered_case.var[day + 1]


@pytest.mark.parametrize("spec", SPECS)
def test_the_unit_of_the_returns_changes_no_hit_and_no_dynamics(spec):
    (percent, cases), (decimal, decimal_cases) = backtest(DATA, spec, "var(1)"), backtest(DATA / 100, spec, "var(1)")
    for case, decimal_case in zip(cases, decimal_cases, strict=True):
        assert np.array_equal(case.hit, decimal_case.hit)
        np.testing.assert_allclose(100 * decimal_case.var, case.var, rtol=1e-3, atol=1e-4)
    for one, other in zip(percent.refits, decimal.refits, strict=True):
        for key in {"a", "b", "A", "B", "alpha", "beta"} & set(one.fit.params):
            np.testing.assert_allclose(other.fit.params[key], one.fit.params[key], atol=1e-4)
