"""The co-moment statistic and the rotations behind structural BEKK."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from volbench import numerics
from volbench_models.shared.rotations import align, from_angles, to_angles
from volbench_models.structural_bekk.comoments import ORDERS, conditions
from volbench_models.structural_bekk.independence import independence_p_value


def naive_statistic(shocks, orders):
    """Independence made literal: moments over every combination of the shocks' values."""
    n, days = shocks.shape
    x = stats.zscore(shocks, axis=1)
    exponents = [p for p in product(range(4), repeat=n) if sum(p) in orders and np.count_nonzero(p) > 1]
    shuffled = np.array(list(product(*x))).T
    observed, independent = (np.array([np.prod(v.T**p, axis=1) for p in exponents]) for v in (x, shuffled))
    gaps = observed.mean(axis=1) - independent.mean(axis=1)
    return days * gaps @ np.linalg.solve(np.cov(independent, bias=True), gaps)


@pytest.mark.parametrize("moments", ORDERS)
@pytest.mark.parametrize(("n", "days"), [(2, 60), (3, 20), (4, 9)])
def test_statistic_and_gradient(n, days, moments):
    rng = np.random.default_rng(n)
    shocks, direction = 5 + rng.exponential(3, (n, days)), rng.standard_normal((n, days))
    statistic = conditions(n, moments).statistic
    value, gradient = statistic(shocks)
    assert value == pytest.approx(naive_statistic(shocks, ORDERS[moments]), rel=1e-7)
    slope = (statistic(shocks + 1e-6 * direction)[0] - statistic(shocks - 1e-6 * direction)[0]) / 2e-6
    assert (gradient * direction).sum() == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("n", range(2, 9))
def test_the_conditions_are_as_many_as_the_paper_counts(n):
    third, fourth = n * (n - 1) * (n + 4) // 6, n * (n - 1) * (n * n + 7 * n + 18) // 24
    assert [conditions(n, moments).count for moments in ("third", "fourth", "both")] == [third, fourth, third + fourth]


def test_shuffles_hold_their_size_under_fat_tails_and_detect_common_tails():
    rng = np.random.default_rng(0)

    def rejections(mixers, count):
        found = []
        for _ in range(count):
            shocks = rng.standard_normal((3, 300)) / np.sqrt(rng.chisquare(4, (mixers, 300)))
            shocks = numerics.symmetric_root(np.cov(shocks)[None], inverse=True)[0] @ shocks
            statistic = conditions(3, "both").statistic(shocks)[0]
            found.append(independence_p_value(statistic, shocks, "both", rotated=False, triangular=False)[0] <= 0.05)
        return np.mean(found)

    assert 0.01 <= rejections(3, 150) <= 0.1
    assert rejections(1, 10) >= 0.8


def test_angles_follow_equation_6():
    (c1, c2, c3), (s1, s2, s3) = np.cos([0.3, 0.8, 1.2]), np.sin([0.3, 0.8, 1.2])
    printed = np.array([[1, 0, 0], [0, c1, -s1], [0, s1, c1]]) @ [[c2, 0, -s2], [0, 1, 0], [s2, 0, c2]]
    printed = printed @ [[c3, -s3, 0], [s3, c3, 0], [0, 0, 1]]
    np.testing.assert_allclose(from_angles([0.3, 0.8, 1.2], 3), printed)
    np.testing.assert_allclose(to_angles(printed), [0.3, 0.8, 1.2])


@given(st.integers(2, 8), st.integers(0, 1000))
def test_angles_round_trip_and_labels_ignore_order_and_sign(n, seed):
    rng = np.random.default_rng(seed)
    rotation = stats.ortho_group.rvs(n, random_state=rng)
    signs = np.r_[np.ones(n - 1), np.linalg.det(rotation)]
    np.testing.assert_allclose(from_angles(to_angles(rotation), n) * signs, rotation, atol=1e-12)

    scrambled = rotation[:, rng.permutation(n)] * rng.choice([-1, 1], n)
    assert (align(scrambled, rotation) == rotation).all()
    labelled = align(scrambled, np.eye(n))
    assert (np.diag(labelled) >= 0).all() and np.trace(labelled) >= np.abs(np.diag(rotation)).sum() - 1e-12
