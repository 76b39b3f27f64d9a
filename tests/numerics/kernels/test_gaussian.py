import numpy as np
import pytest
from scipy import stats

from volbench import numerics


def random_covariances(random, days, n):
    factors = random.standard_normal((days, n, n + 3))
    return factors @ factors.swapaxes(1, 2) / n


@pytest.mark.parametrize(("days", "n"), [(1, 1), (15, 2), (16, 8), (33, 9), (5, 40), (3, 160)])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_terms_match_numpy(days, n, unit):
    random = np.random.default_rng(n)
    covariances, rows = unit**2 * random_covariances(random, days, n), unit * random.standard_normal((days, n))
    log_dets, distances = numerics.gaussian_terms(covariances, rows)
    np.testing.assert_allclose(log_dets, np.linalg.slogdet(covariances)[1], rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(distances, np.sum(rows * np.linalg.solve(covariances, rows[..., None])[..., 0], axis=1))


@pytest.mark.parametrize("n", [3, 160])
def test_only_the_bad_days_are_marked(n):
    covariances = np.tile(np.eye(n), (20, 1, 1))
    covariances[2, :2, :2] = -np.eye(2)
    covariances[5, 0, 1] = 0.1
    covariances[7, 0, 1] = np.nan
    covariances[11, 2, 2] = np.inf
    covariances[19, :2, :2] = 1
    log_dets, _ = numerics.gaussian_terms(covariances, np.ones((20, n)))
    assert np.flatnonzero(np.isnan(log_dets)).tolist() == [2, 5, 7, 11, 19]


@pytest.mark.parametrize("loss", [numerics.gaussian_loss, numerics.pairwise_loss, numerics.spherical_loss])
def test_a_path_of_the_wrong_shape_is_refused(loss):
    with pytest.raises(ValueError, match="has the shape"):
        loss(np.ones((10, 4)), np.ones((10, 3)))


@pytest.mark.parametrize("nu", [None, 4.5])
@pytest.mark.parametrize("correlation", [False, True])
def test_the_elliptical_loss_and_its_gradients_match_scipy(nu, correlation):
    random, entries = np.random.default_rng(0), numerics.Entries.lower(3)
    path, rows = entries.pack(random_covariances(random, 19, 3)), 2 * random.standard_normal((19, 3))

    def naive(path, rows):
        matrices = numerics.covariance_path(path, np.ones(rows.shape) if correlation else None)
        laws = (
            stats.multivariate_t(shape=h * (nu - 2) / nu, df=nu) if nu else stats.multivariate_normal(cov=h)
            for h in matrices
        )
        return -np.array([law.logpdf(row) for law, row in zip(laws, rows, strict=True)])

    losses, _, over_path, over_rows = numerics.elliptical_loss(path, rows, nu, correlation=correlation)
    np.testing.assert_allclose(losses, naive(path, rows))
    along, across = 1e-6 * random.standard_normal(path.shape), 1e-6 * random.standard_normal(rows.shape)
    change = (naive(path + along, rows + across) - naive(path - along, rows - across)) / 2
    np.testing.assert_allclose((over_path * along).sum(axis=1) + (over_rows * across).sum(axis=1), change, rtol=1e-5)


def test_the_quadratic_operator_acts_as_the_matrix_product():
    random, entries = np.random.default_rng(0), numerics.Entries.lower(4)
    matrix, x = random.standard_normal((4, 4)), random_covariances(random, 1, 4)[0]
    np.testing.assert_allclose(
        numerics.quadratic_operator(matrix) @ entries.pack(x), entries.pack(matrix.T @ x @ matrix)
    )


@pytest.mark.parametrize("n", [3, 12])
def test_the_quadratic_recursion_with_matrices_that_are_not_symmetric(n):
    random, entries = np.random.default_rng(0), numerics.Entries.lower(n)
    rows, weights = random.standard_normal((9, n)), random.standard_normal((9, len(entries)))
    matrices, identity = 0.3 * random.standard_normal((2, n, n)), entries.pack(np.eye(n))
    recursion = numerics.Quadratic([rows])
    path = recursion.forward(identity, matrices, identity)
    shock, (a, b) = rows[3], matrices
    expected = np.eye(n) + a.T @ np.outer(shock, shock) @ a + b.T @ entries.unpack(path[3]) @ b
    np.testing.assert_allclose(entries.unpack(path[4]), expected)

    def total(x):
        return np.array([np.sum(weights * recursion.forward(identity, x.reshape(2, n, n), identity)[:-1])])

    gradient = recursion.backward(matrices, path, weights.copy())[1]
    np.testing.assert_allclose(
        gradient.ravel(), numerics.jacobian(total, matrices.ravel(), 1e-6)[0], rtol=1e-5, atol=1e-4
    )


THREE, ONES = numerics.Entries.lower(3), np.ones((5, 6))


@pytest.mark.parametrize(
    "call",
    [
        lambda: THREE.outer(np.ones((3, 2))),
        lambda: THREE.outer_backward(np.ones((50, 3)), ONES),
        lambda: numerics.Entries(2, np.array([2]), np.array([0])),
        lambda: numerics.covariance_path(np.ones((2, 5))),
        lambda: numerics.quadratic_operator(np.ones((3, 2))),
        lambda: numerics.Quadratic([np.ones((5, 12))]).backward(
            np.ones((2, 12, 12)), np.ones((6, 78)), np.ones((5, 23))
        ),
        lambda: numerics.Quadratic([np.ones((5, 3))]).forward(ONES[0], np.ones((2, 2, 2)), ONES[0]),
        lambda: numerics.Elementwise([ONES]).backward(ONES[:2], np.ones((6, 6)), ONES.astype(int)),
        lambda: numerics.Elementwise([ONES]).forward(ONES[0, :3], ONES[:2], ONES[0]),
    ],
)
def test_no_array_of_the_wrong_shape_or_type_reaches_a_kernel(call):
    with pytest.raises(ValueError, match=r"shape|must"):
        call()
