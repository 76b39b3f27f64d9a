import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import naive
from tests.numerics.kernels.test_gaussian import random_covariances
from volbench import numerics


@pytest.mark.parametrize("n", range(2, 11))
@given(seed=st.integers(0, 10**6))
def test_matrices_and_angles_round_trip(n, seed):
    random = np.random.default_rng(seed)
    matrix = random_covariances(random, 1, n)[0]
    np.testing.assert_allclose(numerics.to_spherical(matrix), naive.angles(matrix), atol=1e-9)
    np.testing.assert_allclose(numerics.from_spherical(numerics.to_spherical(matrix)), matrix, atol=1e-12)
    coordinates = random.uniform(0.6, np.pi - 0.6, n * (n + 1) // 2)
    np.testing.assert_allclose(numerics.to_spherical(numerics.from_spherical(coordinates)), coordinates, atol=1e-6)


def test_a_correlation_has_unit_radii_and_its_arccosine_as_angle():
    np.testing.assert_allclose(numerics.to_spherical(np.array([[1, -0.5], [-0.5, 1]])), [1, 1, 2 * np.pi / 3])


def test_a_singular_matrix_has_coordinates():
    matrix = np.outer([1.0, 0, 2], [1.0, 0, 2])
    np.testing.assert_allclose(numerics.from_spherical(numerics.to_spherical(matrix)), matrix, atol=1e-12)


def test_the_loss_is_gaussian_inside_the_range_and_missing_outside():
    random = np.random.default_rng(0)
    path, rows = random.uniform(0.05, np.pi - 0.05, (40, 6)), random.standard_normal((40, 3))
    expected = np.sum(numerics.gaussian_terms(numerics.from_spherical(path), rows), axis=0) / 2
    path[3, 4], path[8, 2], path[9, [0, 1]] = np.pi + 0.1, -0.1, -1
    expected[[3, 8, 9]] = np.nan
    np.testing.assert_allclose(numerics.spherical_loss(path, rows)[0], expected, rtol=1e-8)
