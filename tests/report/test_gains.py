"""Whether a model beats a benchmark is asked of one test, and no other table gives another answer."""

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from tests.report.stores import invoke, known, returns, store_fixture  # noqa: F401
from volbench import report
from volbench.report.comparison import compare
from volbench.report.ranking.boards import rankings_of
from volbench.report.ranking.gains import Gain, gains, outcome


def test_a_portfolios_variance_is_tested_once(store):
    chosen = {"portfolio": "minvar", "level": 0.05, "against": "low"}
    text = invoke("compare", "main", "--store", store, *(f"--{key}={value}" for key, value in chosen.items())).stdout
    gain, performance = (next(t for t in text.split("\n\n") if t.startswith(s)) for s in ("Gain over", "Trading"))
    assert gain.splitlines()[1].split() == ["#", "model", "gain"] and "better" not in gain
    assert "variance equals that of low" in " ".join(performance.split())
    row = report.leaderboard(store, "main", **chosen).set_index("model").loc["true"]
    assert row["gain"] > 0 and row["variance_p"] < 0.01 and pd.isna(row["gain_low"])


@pytest.fixture(scope="module")
def close():
    """Models so alike that a single test and the confidence set disagree on some pairs."""
    factors = np.random.default_rng(0).uniform(0.93, 1.07, (9, 2))
    models = [known(f"m{i}", scale=scale, tilt=tilt) for i, (scale, tilt) in enumerate(factors)]
    models.append(known("twin", scale=factors[0, 0] * (1 + 1e-14), tilt=factors[0, 1]))
    evaluators = ["qlike", "mcs", "diebold-mariano:lags=40"]
    settings = {"window": 100, "refit_every": 1000, "mean": "zero", "kind": "returns", "levels": [0.05], "jobs": 1}
    results, (boards,) = compare(
        vb.backtest(returns(), models, evaluators=evaluators, **settings).store, confidence=0.98
    )
    ranking = rankings_of(boards)[0]
    return results, ranking, {place.model: gains(results, ranking, place.model) for place in ranking.places}


def test_an_interval_is_the_stored_test_of_that_pair(close):
    results, _, found = close
    rows = results.store.rows("SELECT model, versus, p_value FROM scores WHERE evaluator LIKE 'diebold%'")
    assert len(rows) == 90 and sum(p is None for *_, p in rows) == 2
    for model, versus, p in rows:
        _, low, high = found[versus][model]
        assert low is None if p is None else (low > 0 or high < 0) == (p < 0.02)


def test_no_model_in_the_confidence_set_is_called_beaten(close):
    _, ranking, found = close
    kept = {place.model for place in ranking.places if place.in_set}
    words = {(m, a): outcome(ranking, m, a, gain) for a, own in found.items() for m, gain in own.items()}
    apart = [(m, a) for m, a in words if (found[a][m].gain_low or 0) > 0]
    assert {a in kept for _, a in apart} == {True, False}
    for m, a in apart:
        assert (words[m, a], words[a, m]) == (("unclear", "unclear") if a in kept else ("better", "worse"))


def test_too_few_days_for_the_verdict_are_too_few_for_a_winner(store):
    _, (boards,) = compare(store, "main", end="2015-08")
    ranking = rankings_of(boards)[0]
    assert ranking.places[-1].in_set is False
    assert outcome(ranking, "true", ranking.places[-1].model, Gain(2.0, 1.0, 3.0)) == "unclear"


def test_the_page_has_no_second_test_of_a_portfolios_variance(store, tmp_path):
    page = report.write_html(store, tmp_path / "r.html", "main", against="low").read_text()
    titles = [line for line in page.splitlines() if "Diebold-Mariano tests," in line]
    assert titles and not any("realised variance" in title for title in titles)
