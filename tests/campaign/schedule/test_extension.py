"""A campaign that is given its days bit by bit shows what a fresh one does, and computes and stores only the new."""

from itertools import count

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from tests.campaign.helpers import backtest, returns
from volbench.engine.portfolios import risk
from volbench.engine.scoring import backtests
from volbench.store.care.delete import delete, prune
from volbench.store.care.verify import verify
from volbench.store.file import tables
from volbench.store.records import timelines

DAILY = ("risk", "losses", "weights", "ledger", "horizon_risk", "horizon_losses")
VIEWS = (*DAILY, "scores", "portfolio_scores", "performance", "screen", "horizon_runs", "horizon_scores")
EVALUATORS = ["coverage", "tick", "realized-variance", "qlike", "frobenius", "diebold-mariano", "performance"]
RULES = {"equal": "equal", "least": "min-variance", "weekly": "min-variance:rebalance_every=7,cost=5"}
OPTIONS = {"returns": "simple", "unit": "percent", "horizons": [1, 4], "paths": 100, "levels": [0.05, 0.25]}
DATA = returns(290)


class Hindsight(vb.Evaluator):
    """Its losses depend on later days, and on the law."""

    name = "hindsight"

    def evaluate(self, case):
        yield vb.Loss("from-last", case.var - case.var[-1], consistent=True)
        yield vb.Loss("pit", case.law.cdf(case.realized - case.mean))


class Spread(vb.Evaluator):
    """Needs the matrices of all days, and does not say so."""

    name = "spread"

    def evaluate_covariance(self, case):
        yield vb.Loss("loss", case.covariances[:, 0, 0] / case.covariances[:, 0, 0].mean())
        yield vb.Score("largest", case.covariances.max())


def run(data, models=("ewma",), **options):
    """The store, by default an empty one, after the campaign has run."""
    given = OPTIONS | {"evaluators": EVALUATORS, "portfolios": RULES, "first_forecast": data.index[235]} | options
    return backtest(data, models, **{"window": 230} | given).store


def shown(store, campaign="c"):
    query = "SELECT COLUMNS(lambda c: c <> 'run_id') FROM {} WHERE campaign = ? ORDER BY ALL"
    return {view: store.rows(query.format(view), [campaign]) for view in VIEWS}


def assert_as_fresh(store, data, *models, **options):
    fresh = shown(run(data, *models, **options))
    assert all(fresh[view] for view in DAILY)
    for view, rows in shown(run(data, *models, **options, store=store)).items():
        assert rows == fresh[view], view


def ragged():
    data = DATA.assign(D=returns(290, seed=1)["A"])
    data.iloc[:30, 3], data.iloc[262:, 1], data.iloc[[250, 271], 2] = None, None, None
    return data


@pytest.mark.parametrize(
    ("data", "models", "options"),
    [
        (DATA, ["ewma", "ccc:shocks=t"], {"portfolios": RULES | {"parity": "risk-parity"}, "mean": "var(1)"}),
        (DATA, ["ewma:shocks=empirical", "historical:days=200"], {"keep_forecasts": False}),
        (ragged(), ["ewma", "sample"], {"missing": "ragged"}),
        (DATA, ["ewma"], {"evaluators": [Hindsight, "qlike"]}),
        (DATA, ["ewma"], {"evaluators": [Spread, "qlike"]}),
    ],
    ids=["rules", "laws", "ragged", "hindsight", "matrices"],
)
def test_an_extended_campaign_equals_a_fresh_one_to_the_last_bit(data, models, options):
    store = run(data[: np.random.default_rng(len(str(options))).integers(252, 262)], models, **options)
    run(data[:275], models, **options, store=store)
    assert_as_fresh(store, data, models, **options)


def test_a_book_grows_and_is_then_corrected(tmp_path):
    def book(amounts):
        pd.DataFrame({"A": amounts}, DATA.index[[240, 250, 265, 280][: len(amounts)]]).to_csv(tmp_path / "book.csv")
        return {"portfolios": {"book": f"positions:path={tmp_path / 'book.csv'}"}, "accept": "exposure"}

    store = run(DATA[:260], **book([100.0, 0.0]))
    assert_as_fresh(store, DATA[:285], **book([100.0, 0.0, 120.0, 90.0]))
    assert_as_fresh(store, DATA, **book([110.0, 0.0, 120.0, 90.0]), restate=True)


def test_a_change_of_evaluators_portfolios_or_data_is_not_hidden_by_what_was_kept():
    store, revised = run(DATA[:260], evaluators=["qlike"]), DATA.copy()
    revised.iloc[245, 0] += 0.5
    assert_as_fresh(store, DATA[:270])
    assert_as_fresh(store, DATA[:280], portfolios=RULES | {"least": "min-variance:long_only=true"})
    assert_as_fresh(store, revised, restate=True)
    assert verify(store) == []


def test_a_new_day_computes_and_stores_only_itself(monkeypatch):
    def sizes():
        return np.array([store.rows(f"SELECT count(*) FROM {table.name}")[0][0] for table in tables.DATED])

    def spy(module, name, note):
        def noting(*arguments):
            note(found := function(*arguments))
            return found

        function = getattr(module, name)
        monkeypatch.setattr(module, name, noting)

    store, days, periods = run(DATA[:287], evaluators=["tick", "qlike"]), [], []
    before, scores = sizes(), store.rows("FROM score_history ORDER BY ALL")
    spy(risk, "law_measures", lambda measures: days.append(len(measures["var"])))
    spy(backtests, "simulate_period", periods.append)
    run(DATA[:288], evaluators=["tick", "qlike"], store=store)
    assert days == [1, 1, 1] and len(periods) == 1
    # A day and a period of six cases, two rules' weights, their seven losses, and three ledgers.
    assert list(sizes() - before) == [2 * 6, 2 * 3, 2 * 7, 3]
    earlier = "FROM score_history WHERE executed_at = (SELECT min(executed_at) FROM score_history) ORDER BY ALL"
    assert store.rows(earlier) == scores


def test_campaigns_that_share_days_keep_their_own():
    store = run(DATA[:270], name="early")
    early = shown(store, "early")
    late = shown(run(DATA, store=store))
    assert shown(store, "early") == early
    delete(store, "early")
    prune(store)
    assert shown(store) == late and verify(store) == []


def test_whichever_commit_is_cut_short_the_old_results_stand_and_the_next_run_is_right(monkeypatch):
    options = {"models": ["ewma", "sample"], "portfolios": ["min-variance"], "evaluators": ["tick", "diebold-mariano"]}
    store, save = run(DATA[:270], **options), timelines.Timelines.save
    before, commits = shown(store), count()

    def cut_short(days):
        """Each attempt gets one commit further. It fails twice, since an interrupted run tries to commit again."""
        save(days)
        if next(commits) % 3 < 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(timelines.Timelines, "save", cut_short)
        for _ in range(3):  # At least the scores, then the periods, then the end take a commit each.
            with pytest.raises(KeyboardInterrupt):
                run(DATA, **options, store=store)
    assert shown(store) == before and verify(store) == []
    assert_as_fresh(store, DATA, **options)


def test_imported_forecasts_beside_rules_grow_and_are_then_revised(tmp_path):
    store, variances = None, (DATA**2).ewm(alpha=0.05).mean().shift()[20:]
    for days, scale in ((280, 1), (290, 1), (290, 1.1)):
        known = scale * variances[: days - 20]
        pairs = {f"{i}_{j}": known[i] * (i == j) for i in DATA for j in DATA if i <= j}
        pd.DataFrame(pairs).to_csv(covariances := tmp_path / "covariances.csv")
        (1.645 * known.mean(axis=1) ** 0.5 * 0.8).rename("var").to_csv(var := tmp_path / "var.csv")
        models = [
            {"name": "imported", "path": str(covariances), "label": "net"},
            {"name": "imported", "path": str(var), "portfolio": "equal", "level": 0.05, "label": "vendor"},
            "ewma",
        ]
        if store:
            assert_as_fresh(store, DATA[:days], models, restate=True)
        store = store or run(DATA[:days], models)
