import numpy as np
import pytest

from tests import naive, simulate
from tests.running import build


def test_full_bekk_recovers_which_shock_drives_which_variance():
    a, b = np.array([[0.3, 0.15], [0, 0.25]]), np.array([[0.92, -0.05], [0, 0.94]])
    model = build("bekk", "XY")
    fit = model.fit(simulate.bekk(20000, 0.05 * simulate.equicorrelation(2), a, b)[0] * [1, 10])
    named = model.parameters(fit)
    assert [named["A[X->Y]"] / 10, named["A[Y->X]"] * 10] == pytest.approx([0.15, 0], abs=0.02)
    np.testing.assert_allclose(np.diag(fit.params["A"]), np.diag(a), atol=0.02)
    np.testing.assert_allclose(fit.params["B"] * [[1, 0.1], [10, 1]], b, atol=0.012)
    radius = np.abs(np.linalg.eigvals(sum(np.kron(fit.params[key], fit.params[key]) for key in "AB"))).max()
    assert model.persistence(fit)["covariance"] == pytest.approx(radius)


@pytest.mark.parametrize("targeting", [False, True])
def test_asymmetric_diagonal_bekk(targeting):
    truth = {"A": [0.2, 0.25, 0.15], "G": [0.3, 0.2, 0.25], "B": [0.93, 0.92, 0.95]}
    data = simulate.bekk(20000, 0.04 * simulate.equicorrelation(3), *(np.diag(truth[key]) for key in "ABG"))[0]
    fit = build("bekk:structure=diagonal,asymmetric=true", targeting=targeting).fit(data)
    for key, tolerance in {"A": 0.025, "G": 0.025, "B": 0.01}.items():
        np.testing.assert_allclose(fit.params[key], truth[key], atol=tolerance)


@pytest.mark.parametrize("option", ["targeting=false", "targeting=true", "likelihood=composite"])
def test_scalar_bekk(option):
    eye = np.eye(4)
    data = simulate.bekk(8000, 0.03 * simulate.equicorrelation(4), np.sqrt(0.06) * eye, np.sqrt(0.91) * eye)[0]
    fit = build(f"bekk:structure=scalar,{option}", "ABCD").fit(data)
    assert [fit.params["a"], fit.params["b"]] == pytest.approx([0.06, 0.91], abs=0.008)


@pytest.mark.parametrize("option", ["variant=engle", "variant=corrected", "likelihood=composite", "variant=asymmetric"])
def test_dcc_and_its_margins(option):
    data = simulate.dcc(10000, n=4, margin=(0.05, 0.04, 0.08, 0.87), corrected="corrected" in option)[0]
    p = build(f"dcc:margins=gjr,{option}", "ABCD").fit(data).params
    assert [p["a"], p.get("g", 0), p["b"]] == pytest.approx([0.04, 0, 0.92], abs=0.008)
    assert [p[key].mean() for key in ("omega", "alpha", "gamma", "beta")] == pytest.approx(
        [0.05, 0.04, 0.08, 0.87], abs=0.01
    )


def test_qfdcc_recovers_each_group():
    a, b = np.array([0.3, 0.3, 0.15, 0.15]), np.array([0.9, 0.9, 0.97, 0.97])
    # Groups with different dynamics can keep S as their long-run correlation only if S is zero between them.
    target = np.kron(np.eye(2), simulate.equicorrelation(2))
    data = simulate.dcc(15000, 4, np.outer(a, a), np.outer(b, b), target=target)[0]
    fit = build("qfdcc", "ABCD", groups={"fast": ["A", "B"], "slow": ["C", "D"]}).fit(data)
    np.testing.assert_allclose([fit.params["a"], fit.params["b"]], [a[1:3], b[1:3]], atol=0.03)
    np.testing.assert_allclose(sum(fit.params[key] ** 2 for key in "abc"), 1)


def test_ch_bekk():
    random, target = np.random.default_rng(0), naive.angles(simulate.equicorrelation(2))
    theta, rows = target, []
    for t in range(8000):
        rows.append(np.linalg.cholesky(naive.from_angles(theta, 2)) @ random.standard_normal(2))
        forcing = naive.angles(naive.moment(np.array(rows[-5:]))) if t >= 4 else target
        theta = 0.15 * target + 0.25 * forcing + 0.6 * theta
    fit = build("ch-bekk:memory=5,targeting=false", "AB").fit(np.array(rows))
    assert [fit.params["a"], fit.params["b"]] == pytest.approx([0.25, 0.6], abs=0.05)
