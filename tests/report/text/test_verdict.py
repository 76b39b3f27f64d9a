"""The verdict claims what the scores show, and no more."""

from datetime import datetime
from itertools import dropwhile, takewhile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import volbench as vb
from experiments import verdict as study
from tests.campaign.helpers import cli
from volbench.data import demo_prices
from volbench.report.ranking.boards import Board, rank
from volbench.report.ranking.recommend import answers
from volbench.report.stored.groups import Group, RunRow
from volbench.report.stored.scores import COVARIANCE, Scores, Value
from volbench.report.text.verdict import group_verdict
from volbench.store.care.verify import verify
from volbench_evaluators.traffic_light import TrafficLight

DAY = datetime(2020, 3, 16)
BLANK = RunRow(*[None] * len(RunRow._fields))._replace(
    n_fits=9, not_converged=0, carried=0, assets=["A", "B"], plugin_version="1"
)


def boards(
    qlike="ABC",
    tick="ABC",
    *,
    p=(0.5, 0.5, 0.5),
    es=(),
    red="",
    was_red="",
    condemned="",
    days=1000,
    level=0.01,
    period="day",
    over="",
    fz0="",
):
    """A ranking is written best first, with capitals for the confidence set. `p` is Kupiec's, for a, b and c."""
    runs = {m: BLANK._replace(model=m, n_days=days) for m in "abc"}
    runs |= {m: runs[m]._replace(collapsed=1, condemned_from=DAY, condemned_for="it did") for m in condemned}
    group = Group("data", False, runs, DAY, DAY, days, period, portfolios={"p": "equal"})
    case = "p", level

    def add(scope, name, metric, role, title, values):
        scores = Scores(name, metric, vb.Metric(metric, role, title=title), role.endswith("loss"), values)
        group.scores.setdefault(scope, {})[name, metric] = scores

    for scope, name, order in ((COVARIANCE, "qlike", qlike), (case, "tick", tick), (case, "fz0", fz0))[: 2 + bool(fz0)]:
        role = "loss" if name == "fz0" else "main-loss"
        add(scope, name, "loss", role, f"{name} loss", {m: Value(i + 1.0) for i, m in enumerate(order.lower())})
        if not order.islower():
            add(scope, "mcs", name, "confidence-set", "", {m.lower(): Value(0, float(m.isupper())) for m in order})
    add(case, "k", "lr", "coverage-test", "Kupiec's test", {m: Value(1, x) for m, x in zip("abc", p, strict=False)})
    add(case, "expected-shortfall", "z", "test", "the ES test", dict(zip("abc", map(Value, es, es), strict=False)))
    add(case, "basel", "now", "zone", "latest", {m: Value(2 * (m in red), n=250) for m in "abc"})
    add(case, "basel", "then", "past-zone", "worst", {m: Value(2 * (m in was_red), n=250) for m in "abc"})
    if level == 0.025:
        add(case, "basel", "limit", "limit", "Basel's limit", {m: Value(int(m in over)) for m in "abc"})
    return [Board(rank(group, COVARIANCE, None, 0.9)), Board(rank(group, case, None, 0.9), "p", (level,))]


def said(topic, **scores):
    """An answer and its cautions."""
    findings = dropwhile(lambda f: not f.topic.startswith(topic), group_verdict(boards(**scores)).findings)
    found = next(findings)
    cautions = takewhile(lambda f: f.topic == "Caution", findings)
    return "\n".join([f"{found.advice}. {found.evidence}", *map(str, cautions)])


@pytest.mark.parametrize(
    ("scores", "advice", "phrase"),
    [
        ({"qlike": "Bac"}, "use b.", "Every other model is significantly worse at 90%"),
        ({"qlike": "BAc"}, "use b.", "tied with a, which is not significantly worse"),
        ({"qlike": "bac"}, "use b.", "the lead may be chance"),
        ({"red": "a"}, "use a.", "\nCaution: the VaR of a is in Basel's red zone for p at 1%"),
        ({"condemned": "a"}, "use b.", "tied with c,"),
        ({"condemned": "ab"}, "use c.", "No other model is left"),
        ({"condemned": "abc"}, "no model is good enough.", "collapsed or exploded"),
        ({"days": 30}, "too few days to tell.", "It takes 100 days, and there are 30"),
    ],
)
def test_the_covariance(scores, advice, phrase):
    text = said("Covariance", **scores)
    assert text.startswith(advice) and phrase in text


@pytest.mark.parametrize(
    ("scores", "advice", "phrase"),
    [
        ({"tick": "BAc"}, "use b.", "Of the 3 that pass, it has the lowest tick loss. It is tied with a."),
        ({"qlike": "Abc", "p": (0, 0, 0.4), "red": "a"}, "use c.", "the only VaR that passes"),
        ({"tick": "Abc", "p": (0, 0, 0.4)}, "use c.", "\nCaution: c has a significantly higher tick loss than a"),
        ({"p": (0.03, 0.5, 0)}, "use b.", "A test rejects a, but not clearly enough"),
        ({"p": (0, 0.03, 0)}, "no model passes, and the least bad is b.", "rejected by Kupiec's test (p=0.030)"),
        ({"p": (0, 0.002, 0.001)}, "no model is good enough.", "The least bad is that of b"),
        ({"red": "abc"}, "no model is good enough.", "red zone over the latest 250 days"),
        ({"was_red": "abc"}, "use a.", "red zone over the worst 250 days"),
        ({"es": (0.01, 0.5, 0.5)}, "use b.", "passes the most further tests"),
        ({"es": (0.01, 0.01, 0.01)}, "use a.", "rejected by the ES test (p=0.010)"),
        ({"es": (0.002, 0.5, 0.5), "tick": "Abc"}, "use b.", "Of the 2 that pass"),
        ({"es": (0.002,) * 3}, "no model passes, and the least bad is a.", "\nCaution: the 1% VaR of a is rejected by"),
        ({"p": ()}, "not tested.", "no test of coverage"),
        ({"days": 499}, "too few days to tell.", "It takes 500 days, and there are 499"),
        ({"days": 250, "red": "abc"}, "no model is good enough.", "red zone"),
    ],
)
def test_a_var(scores, advice, phrase):
    text = said("1% VaR", **scores)
    assert text.startswith(advice) and phrase in text


@pytest.mark.parametrize(
    ("scores", "advice", "phrase"),
    [
        ({"fz0": "CBa"}, "use c.", "It has the lowest FZ0 loss. It is tied with b."),
        ({"fz0": "CBA", "p": (0.5, 0.5, 0)}, "use b.", "lowest FZ0 loss of those that pass"),
        ({"fz0": "CBA", "es": (0.5, 0.5, 0.03)}, "use b.", "It is tied with c and a."),
        ({"fz0": "Cba", "p": (0.5, 0.5, 0.03)}, "c comes first, but does not pass.", "rejected by Kupiec's test"),
        ({"fz0": "CBa", "condemned": "c"}, "use b.", "lowest FZ0 loss."),
    ],
)
def test_es_is_judged_by_its_own_loss(scores, advice, phrase):
    text = said("1% ES", **scores)
    assert text.startswith(advice) and phrase in text and said("1% VaR", **scores).startswith("use a.")


def test_a_rival_beats_only_a_model_that_is_ruled_out():
    var = answers(boards(tick="ABc", fz0="CAb"))[1]
    assert [var.beats(m) for m in "abc"] == [None, None, "a"] and [var.es.beats(m) for m in "abc"] == [None, "c", None]
    assert answers(boards(fz0="ABC", days=499))[1].es is None


@pytest.mark.parametrize(("level", "period"), [(0.05, "day"), (0.025, "day"), (0.01, "10-day period"), (0.01, "week")])
def test_only_a_one_day_var_at_one_percent_has_basels_zones(level, period):
    lines = group_verdict(boards(red="abc", was_red="abc", level=level, period=period)).findings
    assert [line.advice for line in lines if "VaR" in line.topic] == ["use a"] and "Basel" not in str(lines)


def test_basels_limit_rules_out_a_one_day_var_at_two_and_a_half_percent():
    assert said("2.5% VaR", level=0.025, over="a").startswith("use b.")
    assert "it breaks Basel's limit" in said("2.5% VaR", level=0.025, over="abc")
    assert said("2.5% VaR", level=0.025, over="a", period="10-day period").startswith("use a.")
    for hits, broken in (30, 0), (31, 1):
        realized = np.where(np.arange(400) >= 400 - hits, -2.0, 0.0)
        scores = TrafficLight().evaluate(
            vb.Case(level=0.025, realized=realized, var=-np.ones(400), dates=np.arange(400))
        )
        assert [score.value for score in scores if score.metric == "limit"] == [broken]


def test_one_model_is_starred_whichever_come_and_go_and_its_row_has_the_outcome(tmp_path):
    options = {"window": 250, "levels": [0.05], "kind": "prices", "jobs": 1, "store": tmp_path / "s.duckdb"}
    options |= {"evaluators": ["coverage", "kupiec-pof", "tick"], "paths": 100}
    prices, query = demo_prices()["2016":], "SELECT horizon, model FROM outlook WHERE latest AND recommended ORDER BY 1"
    for models, best in (["sample"], "sample"), (["sample", "ewma"], "ewma"), (["sample"], "sample"):
        result = vb.backtest(prices[:-60], models, **options)
        outlook = vb.forecast(result, horizons=[3], jobs=1).outlook
        answer = vb.report.recommendations(result.store).query("question == 'var'").iloc[0]
        assert answer["model"] == best and result.store.rows(query) == [(1, best), (3, best)]
        assert set(outlook["outcome"]) == {answer["outcome"]} and set(outlook["verdict_horizon"]) == {1}
    printed = cli("forecast", "--store", result.store.path, "--horizon", 3, "-j", 1).stdout
    assert printed.count("That is the verdict of one day") == 1 and verify(result.store) == []


ORDERS = st.tuples(st.permutations("abc"), st.integers(0, 3)).map(
    lambda drawn: "".join(drawn[0][: drawn[1]]).upper() + "".join(drawn[0][drawn[1] :])
)
SOME, P = st.text("abc", max_size=2), st.tuples(*[st.sampled_from([0.001, 0.03, 0.5])] * 3)


@settings(max_examples=150)
@given(ORDERS, ORDERS, P, SOME, SOME, SOME)
def test_nothing_condemned_failed_or_red_is_ever_recommended(qlike, tick, p, red, was_red, condemned):
    scores = {"qlike": qlike, "tick": tick, "p": p, "red": red, "was_red": was_red, "condemned": condemned}
    covariance, var = answers(boards(**scores))
    assert not {covariance.model, var.model, *covariance.ties, *var.ties} & set(condemned)
    holding = {m for m, x in zip("abc", p, strict=True) if x > 0.05} - {*red, *condemned}
    assert (var.outcome == "use") == bool(holding) == (var.model in holding)
    assert not {var.model, *var.ties} & {*red, *(m for m, x in zip("abc", p, strict=True) if x < 0.01)}
    assert var.model is None or ("red zone" in said("1% VaR", **scores)) == (var.model in was_red)


def test_the_true_model_is_recommended_or_tied_nine_times_in_ten():
    trials = pd.concat(study.trial(truth, seed) for truth in study.TRUTHS for seed in range(2))
    assert trials["included"].mean() >= 0.9 and not trials["red_unsaid"].any()
    assert trials.query("question == 'covariance'")["ties"].mean() < len(study.FIELD) - 2
