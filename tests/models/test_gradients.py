import numpy as np
import pytest

from tests import simulate
from tests.models.specs import CONSTRAINED, ESTIMATED
from tests.running import build
from volbench import numerics
from volbench_models.shared.likelihood import points


def likelihood_of(model, rows):
    if hasattr(model, "second_stage"):
        return model.second_stage(rows)
    return model._likelihood(rows, rows.std(axis=0)) if model.name == "bekk" else model._likelihood(rows)


def interior_point(likelihood):
    """A point near a start that is not a maximum, within the bounds and the constraints."""
    random = np.random.default_rng(1)
    for start in points(likelihood.starts()):
        for size in (1e-2, 3e-3, 1e-3):
            x = 0.97 * start + size * random.standard_normal(len(start))
            x = np.clip(x, likelihood.lower + 1e-3, likelihood.upper - 1e-3)
            with np.errstate(invalid="ignore"):
                if np.isfinite(likelihood.objective(x)[0]) and (
                    not likelihood.constrained or likelihood.barrier(x)[0] < 1e9
                ):
                    return x
    raise AssertionError("no interior point")


def assert_exact(function, x):
    numeric = numerics.jacobian(lambda point: np.array([function(point)[0]]), x, 1e-6)[0]
    np.testing.assert_allclose(function(x)[1], numeric, rtol=1e-5, atol=1e-6 * np.abs(numeric).max())


@pytest.mark.parametrize("spec", ESTIMATED)
def test_gradient_matches_finite_differences(spec):
    likelihood = likelihood_of(build(spec), simulate.dcc(205)[0] * [1, 1.2, 0.9])
    x = interior_point(likelihood)
    assert_exact(likelihood.objective, x)
    assert likelihood.constrained == (spec in CONSTRAINED)


@pytest.mark.parametrize("spec", CONSTRAINED)
def test_gradient_of_the_barrier_matches_finite_differences(spec):
    likelihood = likelihood_of(build(spec), simulate.dcc(205)[0] * [1, 1.2, 0.9])
    assert_exact(likelihood.barrier, interior_point(likelihood))


@pytest.mark.parametrize(
    "spec",
    [
        "dcc",
        "dcc:likelihood=composite",
        "ch-dcc:memory=30",
        'qfdcc:structure=block,groups={x=["A","B","C","D","E","F","G","H","I"],y=["J","K","L","M","N","O","P","Q","R"]}',
    ],
)
def test_gradient_with_enough_assets_for_the_large_kernels(spec):
    likelihood = likelihood_of(build(spec, "ABCDEFGHIJKLMNOPQR"), simulate.dcc(150, n=18)[0])
    assert_exact(likelihood.objective, interior_point(likelihood))
