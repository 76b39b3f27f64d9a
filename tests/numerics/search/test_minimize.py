import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from volbench import numerics


def rosenbrock(x):
    return optimize.rosen(x), optimize.rosen_der(x)


def test_a_curved_valley():
    optimum = numerics.minimize(rosenbrock, [np.array([-1.2, 1, 0.5])])
    assert optimum.converged
    np.testing.assert_allclose(optimum.x, 1, atol=1e-3)


@given(seed=st.integers(0, 10**6), size=st.integers(1, 8))
def test_bounded_least_squares_matches_scipy(seed, size):
    random = np.random.default_rng(seed)
    matrix, target = random.standard_normal((size + 3, size)), 3 * random.standard_normal(size + 3)
    optimum = numerics.minimize(
        lambda x: (np.sum((matrix @ x - target) ** 2) / 2, matrix.T @ (matrix @ x - target)), [np.zeros(size)], 0, 1
    )
    assert optimum.value == pytest.approx(optimize.lsq_linear(matrix, target, (0, 1), method="bvls").cost, abs=1e-6)


@pytest.mark.parametrize(("centre", "binds"), [(2.0, True), (0.3, False)])
def test_a_barrier_keeps_the_answer_in_the_disc(centre, binds):
    def disc(x):
        return (-np.log(1 - x @ x), 2 * x / (1 - x @ x)) if x @ x < 1 else (np.inf, x)

    optimum = numerics.minimize(
        lambda x: (50 * np.sum((x - centre) ** 2), 100 * (x - centre)), [np.r_[0.5, -0.5]], barrier=disc
    )
    assert (optimum.converged, optimum.on_barrier) == (True, binds)
    np.testing.assert_allclose(optimum.x, min(centre, np.sqrt(0.5)), atol=1e-3)


def test_the_best_of_several_minima_wins_and_forbidden_starts_are_passed_over():
    def wells(x):
        return (np.nan if x[0] > 5 else 10 * (x[0] ** 2 - 1) ** 2 + x[0]), 40 * x * (x**2 - 1) + 1

    assert numerics.minimize(wells, np.array([[9.0], [1.1], [-0.8]])).x[0] == pytest.approx(-1.012, abs=1e-3)
    with pytest.raises(FloatingPointError, match="not finite at any starting point"):
        numerics.minimize(wells, [np.array([9.0])])


def test_running_out_of_iterations_is_not_convergence():
    assert not numerics.minimize(rosenbrock, [np.array([-1.2, 1])], max_iterations=3).converged
