import numpy as np
import pytest
from arch.univariate import GeneralizedError, SkewStudent
from scipy.integrate import quad

from volbench import numerics

LAWS = [numerics.SkewStudent(5.5, 0.7), numerics.SkewStudent(30, 1.4), numerics.Ged(0.9), numerics.Ged(3)]
Z = np.array([-9.0, -2.5, -0.3, 0.05, 0.4, 3.0])


@pytest.mark.parametrize("law", LAWS)
def test_the_density_has_mass_one_mean_zero_variance_one_and_its_kurtosis(law):
    def moment(k):
        pieces = [(-np.inf, -1), (-1, 0), (0, 1), (1, np.inf)]
        return sum(quad(lambda z: z**k * np.exp(law.log_density(z)), *piece)[0] for piece in pieces)

    np.testing.assert_allclose([moment(k) for k in (0, 1, 2, 4)], [1, 0, 1, law.kurtosis], atol=1e-6)


@pytest.mark.parametrize("law", LAWS)
def test_its_methods_agree(law):
    z, step = Z[1:], 1e-6
    slopes = [(f(z + step) - f(z - step)) / (2 * step) for f in (law.cdf, law.log_density)]
    np.testing.assert_allclose(slopes, [np.exp(law.log_density(z)), law.slope(z)], rtol=1e-5)
    np.testing.assert_allclose(law.quantile(law.cdf(Z)), Z, rtol=1e-7)
    np.testing.assert_allclose(law.mirrored().cdf(-z), 1 - law.cdf(z))


def test_they_are_arch_s_laws():
    # Hansen's lambda is (xi^2 - 1) / (xi^2 + 1).
    pairs = [(LAWS[0], SkewStudent(), [5.5, -0.51 / 1.49]), (numerics.Ged(1.3), GeneralizedError(), [1.3])]
    for ours, theirs, parameters in pairs:
        np.testing.assert_allclose(ours.log_density(Z), theirs.loglikelihood(parameters, Z, np.ones(6), True))
        np.testing.assert_allclose(ours.cdf(Z), theirs.cdf(Z, parameters))


def test_what_does_not_exist_is_not_made_up():
    assert numerics.SkewStudent(4, 0.9).kurtosis == np.inf
    for build in (lambda: numerics.SkewStudent(2), lambda: numerics.SkewStudent(5, 0), lambda: numerics.Ged(0)):
        with pytest.raises(ValueError, match="needs a finite"):
            build()
