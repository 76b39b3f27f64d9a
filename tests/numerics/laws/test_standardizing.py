import numpy as np
import pytest
from scipy import linalg

from volbench import numerics


@pytest.mark.parametrize("n", [1, 2, 10, 60])
@pytest.mark.parametrize("noise", [1e3, 1, 1e-6])
def test_it_is_the_product_with_the_symmetric_root_of_the_correlations(n, noise):
    rng = np.random.default_rng(n)
    factors, units = rng.standard_normal((5, n, 3)), np.exp(3 * rng.standard_normal(n))
    covariances = (factors @ factors.swapaxes(1, 2) + noise * np.diag(rng.uniform(1, 9, n))) * np.outer(units, units)
    covariances[0], shocks = np.diag(units**2), rng.standard_normal((5, n))
    shocks[1] = 0
    deviations = np.sqrt(np.einsum("tii->ti", covariances))
    roots = [d[:, None] * linalg.sqrtm(h / np.outer(d, d)) for h, d in zip(covariances, deviations, strict=True)]
    residuals = np.einsum("tij,tj->ti", roots, shocks)
    np.testing.assert_allclose(numerics.standardize(covariances, residuals), shocks, atol=1e-7)
    np.testing.assert_allclose(
        numerics.unstandardize(covariances, shocks) / deviations, residuals / deviations, atol=1e-7
    )


def test_a_matrix_that_is_no_covariance_gives_nan():
    matrices = np.array([[[1, 2], [2, 1]], [[1, np.nan], [np.nan, 1]]])
    assert np.isnan(numerics.standardize(matrices, np.array([[1.0, 0.2], [1.0, 0.2]]))).all()
