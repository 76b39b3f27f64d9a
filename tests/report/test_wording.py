from types import SimpleNamespace

import pytest

from volbench.report.ranking import Board, Place, Ranking
from volbench.report.results import Group, Value
from volbench.report.tables import number_texts, p_text
from volbench.report.wording import group_verdict


def verdict(*rankings, rejected="", shortfall=""):
    """A ranking is written best first, with capitals for the confidence set. The last is that of the 1% VaR."""
    group = Group("data", False, dict.fromkeys("abc", SimpleNamespace(n_days=500)), {"p": "equal"})
    group.scores[("p", 0.01), "kupiec-pof", "lr"] = {m: Value(1, 0.01 if m in rejected else 0.5) for m in "abc"}
    group.scores[("p", 0.01), "expected-shortfall", "acerbi-szekely"] = {m: Value(1, 0.01) for m in shortfall}
    boards = []
    for i, order in enumerate(rankings, 1):
        tested, last = not order.islower(), i == len(rankings)
        places = [
            Place(m.lower(), rank, rank, None, m.isupper() if tested else None) for rank, m in enumerate(order, 1)
        ]
        ranking = Ranking(group, ("p", 0.01) if last else (None, None), "tick" if last else "qlike", places)
        boards.append(Board(ranking, "p", (0.01,)) if last else Board(ranking))
    return group_verdict(boards, 0.9)


@pytest.mark.parametrize(
    ("rankings", "rejected", "phrases"),
    [
        (["Bac"], "", ["b has the lowest tick loss, and every other model is significantly worse", "of b passes"]),
        (["BAc"], "b", ["cannot be told apart from a", "of b fails a coverage test for p at 1%; a and c pass"]),
        (["BAC"], "abc", ["no model is significantly worse", "no model passes"]),
        (["bac"], "", ["no confidence set was computed"]),
        (["ABc", "BCa"], "", ["b is the only model in the 90% confidence set of both rankings"]),
        (["ABc", "ABC"], "a", ["b and a are in", "only b passes", "safest choice"]),
        (["ABC", "ACB"], "", ["all 3 models are in", "All of these pass", "better average rank than a"]),
        (["BAc", "BAc"], "ab", ["better average rank than b", "of b fails", "c passes"]),
        (["Abc", "Cba"], "", ["choose by purpose: a leads for the whole covariance; c leads for the 1% VaR"]),
        (["abc", "cba"], "", ["these leads may be chance"]),
    ],
)
def test_the_verdict_claims_what_the_tables_show(rankings, rejected, phrases):
    text = verdict(*rankings, rejected=rejected)
    assert text.startswith("Over 500 days out of sample, ") and [p for p in phrases if p not in text] == []


def test_a_rounded_p_value_stays_on_its_side_of_the_threshold():
    assert list(map(p_text, [0.04999, 0.05, 0.0999, 0.1, 0.0009, None])) == [
        "0.049",
        "0.050",
        "0.099",
        "0.100",
        "<0.001",
        "-",
    ]


def test_losses_keep_their_digits_in_any_unit():
    assert number_texts([0.0372321, None]) == ["0.037232", "-"]
    assert number_texts([3.72321e-7]) == ["3.7232e-07"]
    assert number_texts([-1234567.8]) == ["-1234568"]


@pytest.mark.parametrize("rankings", [["Bac"], ["ABc", "ABC"]])
def test_a_rejected_shortfall_of_the_favoured_model_is_said(rankings):
    said = "The expected shortfall of b is rejected for p at 1%."
    assert verdict(*rankings, rejected="a", shortfall="b").endswith(said)
    assert "shortfall" not in verdict(*rankings, rejected="a", shortfall="c")
