"""A law that is derived from its quantiles alone agrees with the closed forms."""

import numpy as np
import pytest
from scipy import stats

from volbench import numerics
from volbench.numerics.laws.quantiles import QuantileShocks

P, H, W = np.array([0.0025, 0.01, 0.05, 0.25]), np.array([[[4.0]], [[0.25]]]), np.ones((2, 1))


@pytest.mark.parametrize(
    ("exact", "z"),
    [(numerics.NormalShocks(), stats.norm()), (numerics.StudentShocks(9), stats.t(9, scale=np.sqrt(7 / 9)))],
)
def test_every_measure(exact, z):
    law, expected = QuantileShocks(z.ppf).portfolio(H, W), exact.portfolio(H, W)
    for method, argument, tolerance in [
        ("quantile", P, 1e-9),
        ("shortfall", P, 1e-4),
        ("cdf", np.array([-5.0, 0.3]), 1e-4),
        ("surprise_quantile", 1 - P, 5e-3),
        ("surprise_shortfall", 1 - P, 5e-3),
    ]:
        np.testing.assert_allclose(getattr(law, method)(argument), getattr(expected, method)(argument), rtol=tolerance)
    np.testing.assert_allclose(law.kurtosis(), expected.kurtosis(), rtol=1e-3)
