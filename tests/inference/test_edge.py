"""Standard errors and bands on the boundary of stationarity."""

import numpy as np
import pytest

import volbench as vb
from experiments.study import dated
from tests import simulate

# A variance that keeps growing puts every fit on the boundary.
GROWING = dated(simulate.dcc(600, n=2, margin=(0.05, 0.15, 0, 0.84))[0] * np.exp(np.arange(600) / 200)[:, None], "XY")


@pytest.mark.parametrize("model", ["bekk", "bekk:structure=diagonal", "bekk:structure=scalar", "ccc"])
def test_a_fit_on_the_boundary_has_errors_and_bands(model):
    result = vb.fit(GROWING, model, kind="returns", tests=False)
    assert result.persistence.max() > 0.999 and result.status == "boundary"
    on_edge = result.parameters[result.parameters["note"].str.contains("boundary of stationarity")]
    assert len(on_edge) >= 2 and (on_edge["std_error"] > 1e-4).all() and on_edge["p_value"].isna().all()
    table = result.impulse_response(shock=[-3, 0], steps=5).loc["X", "X"]
    assert ((table["lower"] < table["response"]) & (table["response"] < table["upper"])).all()
    assert "boundary of stationarity" in result.to_markdown()


def test_errors_along_the_boundary_leave_the_persistence_alone():
    covariance = vb.fit(GROWING, "ccc", kind="returns").parameter_covariance
    block = covariance.loc[["alpha[X]", "beta[X]"], ["alpha[X]", "beta[X]"]].to_numpy()
    assert abs(block.sum()) < 1e-6 * block[0, 0]


def test_errors_on_the_boundary_are_the_spread_of_the_estimates():
    a, b, found = np.diag([0.4, 0.25]), np.diag([np.sqrt(1 - 0.4**2), 0.94]), []
    for values in simulate.bekk(600, 0.05 * simulate.equicorrelation(2), a, b, replications=40):
        result = vb.fit(dated(values, "XY"), "bekk:structure=diagonal", kind="returns", accept=["jump", "spike"])
        if "stationarity" in result.message:
            found.append(result.parameters.loc["A[X->X]", ["value", "std_error"]].to_numpy(float))
    values, errors = np.transpose(found)
    assert len(found) >= 8 and 0.7 < np.median(errors) / np.sqrt(np.mean((values - 0.4) ** 2)) < 1.8
