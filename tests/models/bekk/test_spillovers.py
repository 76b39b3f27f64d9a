"""The robust score test of zeros in full BEKK."""

import numpy as np
import pytest
from scipy import stats

from experiments import fit_tests
from tests import simulate
from tests.running import build
from volbench import numerics
from volbench_models.bekk import spillovers


def sample(spillover=0.0, days=1000, n=3):
    return fit_tests.bekk(n, days, spillover=spillover)(None, 1)[0]


def no_spillover(rows, terms=2):
    (score,) = spillovers.spillover_tests(rows, terms)
    return score


@pytest.mark.parametrize("terms", [2, 3])
def test_scores_and_information_are_those_of_a_naive_recursion(terms, monkeypatch):
    monkeypatch.setattr(spillovers, "_BLOCK_NUMBERS", 1000)  # Several blocks.
    rows, entries = sample(days=40, n=2), numerics.Entries.lower(2)
    matrices = np.multiply.outer([0.2, 0.3, 0.9][-terms:], np.eye(2))
    matrices += 0.05 * np.random.default_rng(0).standard_normal(matrices.shape)
    point = np.r_[matrices.ravel(), 0.1, 0.02, 0.1]

    def path(x):
        *news, b = x[:-3].reshape(terms, 2, 2)
        found = [rows.T @ rows / len(rows)]
        for e in rows[:-1]:
            pushes = [np.outer(v @ k, v @ k) for v, k in zip([e, np.minimum(e, 0)], news, strict=False)]
            found.append(entries.unpack(x[-3:]) + sum(pushes) + b.T @ found[-1] @ b)
        return np.array(found)

    def logliks(x):
        return np.array([stats.multivariate_normal.logpdf(e, cov=h) for e, h in zip(rows, path(x), strict=True)])

    scores, information = spillovers.scores_and_information(rows, matrices, point[-3:])
    np.testing.assert_allclose(scores, numerics.jacobian(logliks, point, 1e-6), atol=1e-6)
    slopes = numerics.jacobian(lambda x: path(x).ravel(), point, 1e-6).reshape(40, 2, 2, -1)
    relative = np.einsum("tij,tjlk->tilk", np.linalg.inv(path(point)), slopes)
    np.testing.assert_allclose(information, np.einsum("tijk,tjil->kl", relative, relative) / 2, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("nu", [None, 5])
def test_it_holds_its_size(nu):
    p_values = fit_tests.no_spillover(2, fit_tests.bekk()(nu, 60))["no spillover"]
    assert np.mean(np.array(p_values) <= 0.05) <= 0.1
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_it_finds_a_spillover_whatever_the_order_and_units_and_without_standard_errors():
    rows, model = sample(0.1, 4000), build("bekk")
    (score,) = model.tests(None, rows, None)
    assert score.p_value < 0.01 and score.note.startswith("12 degrees of freedom")
    assert no_spillover(rows[:, [2, 0, 1]] * [0.01, 1, 50]).value == pytest.approx(score.value, rel=1e-3)


def test_a_set_of_entries_is_tested_with_the_others_free():
    rows = simulate.bekk(3000, 0.05 * np.eye(2), np.array([[0.3, 0.15], [0, 0.25]]), 0.92 * np.eye(2))
    assert fit_tests.one_way(0, 1, rows)["one way"][0] < 0.001
    assert fit_tests.one_way(1, 0, rows)["one way"][0] > 0.05
    tested = np.zeros((2, 2, 2), dtype=bool)
    tested[0, 1, 0] = True
    matrices = spillovers.restricted_fit(rows[0], tested)[0]
    assert matrices[0, 1, 0] == 0 and abs(matrices[0, 0, 1]) == pytest.approx(0.15, abs=0.05)
    with pytest.raises(ValueError, match="none on a diagonal"):
        spillovers.zero_test("", rows[0], ~tested)


def test_too_few_days_give_no_p_value():
    score = no_spillover(sample(days=100))
    assert (score.value, score.p_value, score.note) == (
        None,
        None,
        "100 days are too few for this test, which needs 120",
    )
