import numpy as np
import pytest

import volbench as vb
from tests.evaluators.cases import REGISTRY, make_case, with_hits


def compare(name, losses, options=None, **more):
    losses = losses if isinstance(losses, dict) else {("tick", "loss"): losses}
    days, models = next(iter(losses.values())).shape
    comparison = vb.Comparison(
        models=tuple(f"m{i}" for i in range(models)), dates=np.arange(days), losses=losses, **more
    )
    return list(REGISTRY.build(vb.Evaluator, name, options).compare(comparison))


def noisy(means, days=400):
    return np.asarray(means) + np.random.default_rng(0).standard_normal((days, len(means)))


def test_diebold_mariano_matches_statsmodels():
    from statsmodels.regression.linear_model import OLS

    losses = noisy([0.1, 0], 1000)
    losses[1:] += 0.6 * losses[:-1]
    fit = OLS(losses[:, 0] - losses[:, 1], np.ones(1000)).fit(cov_type="HAC", cov_kwds={"maxlags": 10}, use_t=True)
    one, other = compare("diebold-mariano", losses)
    assert (one.model, one.versus, one.metric) == ("m0", "m1", "tick")
    assert (one.value, one.p_value) == pytest.approx((fit.tvalues[0], fit.pvalues[0]))
    assert (other.model, other.value, other.p_value) == ("m1", -one.value, one.p_value)


def test_many_models_are_tested_against_the_best_alone():
    found = compare("diebold-mariano", noisy([1] * 30 + [0]))
    assert [(score.model, score.versus) for score in found] == [(f"m{i}", "m30") for i in range(30)]


@pytest.mark.parametrize("pairs", [50, 0])
def test_the_set_drops_the_worse_models(pairs):
    found = compare("mcs", noisy([1, 0, 0, 2]), {"all_pairs_up_to": pairs})
    assert [score.value for score in found] == [0, 1, 1, 0]
    assert max(score.p_value for score in found) == 1


@pytest.mark.parametrize("method", ["R", "max"])
@pytest.mark.parametrize(("days", "block"), [(400, 20), (30, 30), (6000, 1)])
def test_the_set_has_the_p_values_of_arch(method, days, block):
    from arch.bootstrap import MCS

    losses = noisy(np.array([0, 0.5, 1, 2, 3, 4]) / np.sqrt(days), days) * [1, 2, 1, 0.5, 1, 1]
    losses = losses[:, losses.mean(axis=0).argsort()]
    theirs = MCS(losses, 0.1, reps=200, block_size=block, method=method, seed=np.random.default_rng(3))
    theirs.compute()
    options = {"draws": 200, "block": block, "all_pairs_up_to": 50 if method == "R" else 0}
    ours = [score.p_value for score in compare("mcs", losses, options, seed=3)]
    assert ours == theirs.pvalues["Pvalue"].sort_index().tolist()
    assert len(set(ours)) > 2


def test_the_set_depends_on_the_seed_but_not_on_order_or_unit():
    losses = noisy([0.1, 0, 0.05])

    def p_values(losses, seed):
        return [score.p_value for score in compare("mcs", losses, seed=seed)]

    assert p_values(losses, 1) == p_values(1e-9 * losses[:, ::-1], 1)[::-1] != p_values(losses, 2)


@pytest.mark.parametrize("rounding", [0, 1e-15])
@pytest.mark.parametrize("columns", [[0, 0], [0, 1, 0], [1, 0, 1]])
def test_identical_losses_share_one_fate(columns, rounding):
    losses = noisy([0, 1])[:, columns]
    losses[:, -1] += rounding
    found = compare("mcs", losses)
    assert [score.value for score in found] == [column == 0 for column in columns]
    assert found[-1].p_value == found[0].p_value and "identical" in found[-1].note
    twins = next(s for s in compare("diebold-mariano", losses) if (s.model, s.versus) == ("m0", found[-1].model))
    assert twins.value is None and "identical" in twins.note


def test_a_loss_that_is_higher_by_a_constant():
    losses = noisy([0])[:, [0, 0]] + [0, 1]
    assert [score.value for score in compare("mcs", losses)] == [1, 0]
    assert "constant" in compare("diebold-mariano", losses)[0].note


@pytest.mark.parametrize("name", ["mcs", "diebold-mariano"])
def test_too_few_days_give_a_note(name):
    assert {(s.value, s.note) for s in compare(name, noisy([0, 1], 5))} == {(None, "needs at least 20 shared days")}


@pytest.mark.parametrize("name", ["mcs", "diebold-mariano"])
def test_own_weights_are_compared_by_realised_variance_alone(name):
    losses = dict.fromkeys([("tick", "loss"), ("realized-variance", "variance"), ("mine", "gap")], noisy([0, 1]))
    assert {score.metric for score in compare(name, losses, same_weights=False)} == {"realized-variance"}
    assert {score.metric for score in compare(name, losses)} == {"tick", "mine/gap"}


def test_hit_correlations_match_table_7_of_billio_and_caporin():
    # At 1% in 250 days two models have two hits each and share one; a third has both of the second's and one more.
    cases = {f"m{i}": with_hits(days, 250, 0.01) for i, days in enumerate([[1, 2], [2, 3], [2, 3, 4], []])}
    found = {(s.metric, s.model, s.versus): s for s in compare("model-correlation", noisy([0] * 4), cases=cases)}
    values = [found["hit", *pair].value for pair in [("m0", "m1"), ("m0", "m2"), ("m1", "m2")]]
    assert values == pytest.approx([0.496, 0.402, 0.815], abs=5e-4)
    assert found["hit", "m0", "m3"].note == "m3 has no hits, or nothing but hits"
    assert found["var", "m0", "m1"].note == "the VaR of m0 never changes"


def test_var_correlations_match_numpy():
    series = noisy([-2, -2])
    cases = {f"m{i}": make_case(np.zeros(400), series[:, i]) for i in range(2)}
    assert compare("model-correlation", series, cases=cases)[0].value == pytest.approx(np.corrcoef(series.T)[0, 1])
    assert compare("model-correlation", series, cases=cases, same_weights=False) == []


@pytest.mark.parametrize("name", ["mcs", "diebold-mariano"])
@pytest.mark.parametrize(("days", "noted"), [(250, True), (1000, False)])
def test_a_var_loss_with_few_expected_hits_carries_a_note(name, days, noted):
    case = vb.Case(level=0.01, dates=np.arange(days), realized=np.zeros(days), var=-np.ones(days))
    scores = compare(name, noisy([0.1, 0], days), cases={"m0": case, "m1": case})
    assert [score.note for score in scores] == [
        "only 2.5 hits are expected, so the p-value is rough" if noted else None
    ] * 2
