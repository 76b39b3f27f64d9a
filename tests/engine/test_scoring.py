import numpy as np
import pytest
from scipy import stats

import volbench as vb
from tests import simulate
from tests.engine.test_contract import Constant
from tests.running import by_rule, frame, run
from volbench.engine.fitting.validation import check_levels
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.portfolios.risk import make_cases
from volbench.engine.scoring.backtests import score_run
from volbench.engine.scoring.comparisons import compare_runs

DATA = simulate.dcc(160)[0] + 0.2
ASSETS = ("A", "B", "C")
MIX = Portfolio.of_weights("mix", {"A": 2, "C": -1}, ASSETS)


def test_normal_risk_of_a_long_short_portfolio():
    (case,) = make_cases(run(DATA, Constant(), window=100), [MIX], [0.025], 0)
    window = DATA[:100] @ [2, 0, -1]
    law = stats.norm(window.mean(), window.std())
    assert case.var[0] == pytest.approx(law.ppf(0.025))
    assert case.es[0] == pytest.approx(law.expect(ub=case.var[0], conditional=True))
    assert case.law.cdf(case.var - case.mean) == pytest.approx(0.025)
    np.testing.assert_allclose(case.realized, DATA[100:] @ [2, 0, -1])


def test_a_strangers_model_gets_student_shocks():
    rows = np.random.default_rng(0).standard_t(5, (3001, 1))
    result = run(rows, Constant(shocks="t"), window=3000, mean="zero")
    nu, (case,) = result.refits[0].nu, make_cases(result, [Portfolio("one", (1.0,))], [0.01], 0)
    assert nu == pytest.approx(5, abs=0.8)
    law = stats.t(nu, scale=case.sigma[0] * np.sqrt(1 - 2 / nu))
    assert (case.var[0], result.refits[0].loglik) == pytest.approx((law.ppf(0.01), law.logpdf(rows[:-1]).sum()))


def test_a_strangers_model_gets_empirical_shocks():
    (case,) = make_cases(run(DATA, Constant(shocks="empirical"), window=99), [MIX], [0.05], 0)
    assert case.var[0] == pytest.approx(np.sort(DATA[:99] @ [2, 0, -1])[4])


def test_no_weights_that_sum_to_one_have_less_variance_than_the_minimum():
    result = run(DATA, "ewma", window=100)
    rivals = [Portfolio("", tuple(w / w.sum())) for w in np.random.default_rng(0).uniform(0, 1, (20, 3))]
    best, *others = make_cases(result, [by_rule("min-variance", ASSETS), *rivals], [0.05], 0)
    np.testing.assert_allclose(best.sigma**-2, np.linalg.inv(result.forecasts.covariances).sum(axis=(1, 2)))
    assert all((best.sigma <= other.sigma).all() for other in others)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("minvar", "Did you mean 'min-variance'"),
        ({"a": 1}, "unknown asset 'a'. Did you mean 'A'"),
        ({"A": "half"}, "Give a number"),
        ({"A": 0}, "holds nothing"),
        ([1, 2], "Give one for each of A, B, C"),
        (3, "Or give weights by asset"),
    ],
)
def test_bad_portfolios(rule, message):
    with pytest.raises(vb.InputError, match=message):
        vb.backtest(frame(DATA), "ewma", window=100, kind="returns", portfolios={"p": rule})


@pytest.mark.parametrize(("level", "meant"), [(0.99, "0.01"), (95, "0.05"), (5, "0.05"), (0.975, "0.025"), (0, "0.01")])
def test_a_level_that_is_no_tail_probability_suggests_one(level, meant):
    with pytest.raises(vb.InputError, match=rf" {meant}[?.]$"):
        check_levels([level])


def evaluator(items):
    class Given(vb.Evaluator):
        name = "given"

        def evaluate(self, case):
            return items(case)

        def compare(self, comparison):
            for table in comparison.losses.values():
                yield vb.Score("gap", np.diff(table).mean(), model=comparison.models[1], versus=comparison.models[0])

    return Given()


@pytest.mark.parametrize(
    ("items", "message"),
    [
        (lambda case: [vb.Loss("x", case.var[1:])], "one value for each of 60 days"),
        (lambda case: [vb.Loss("x", case.var * np.nan)], "not finite on 60 days"),
        (lambda case: [vb.Score("x", 1), vb.Score("x", 2)], "one metric twice"),
        (lambda case: [1.0], "may yield only"),
        (lambda case: case.var.sort(), "read-only"),
    ],
)
def test_a_faulty_evaluator_is_reported_and_spares_the_others(items, message):
    evaluators = {"bad": evaluator(items), "good": evaluator(lambda case: [vb.Score("none", np.nan)])}
    scored = score_run(run(DATA, "ewma", window=100), [MIX], [0.05], evaluators, 0)
    assert message in scored.errors[0]
    assert [(s.metric, s.value, bool(s.note)) for _, s in scored.scores] == [
        ("error", None, True),
        ("none", None, True),
    ]


def test_a_comparison_gets_each_runs_consistent_losses():
    evaluators = {"given": evaluator(lambda case: [vb.Loss("size", case.realized**2, consistent=True)])}
    runs = {m: score_run(run(DATA, m, window=130), [MIX], [0.05], evaluators, 0) for m in ("ewma", "sample")}
    ((_, score),) = compare_runs(runs, (MIX.name, 0.05), evaluators, same_weights=True).scores
    assert (score.value, score.n, score.model) == (0, 30, "sample")
