"""A failure stays with its run, is never silent, and loses nothing else."""

import os
import signal

import pytest

import volbench as vb
from tests.campaign.helpers import TOYS, assert_same, backtest, returns
from volbench.campaign.executors import tasks
from volbench.campaign.schedule import writer
from volbench.host import Registry
from volbench.store.care.verify import verify
from volbench.store.records import assessments


def ends(*fit_nos):
    return [float(returns().iloc[59 + 10 * fit_no, 0]) for fit_no in fit_nos]


def test_failed_runs_are_named_and_the_others_finish():
    models = ["toy", "peeker", "fussy", {"name": "toy", "raise_at": ends(0), "label": "first"}, "toy:decay=0.5"]
    with pytest.warns(RuntimeWarning, match="2 of 5 runs complete") as caught:
        result = backtest(models=models, mean="zero")
    for words in ("peeker looks ahead", "KeyError: 'oops'", "ArithmeticError: no fit today"):
        assert words in str(caught[0].message)
    assert set(result.failures.model) == {"peeker", "fussy", "first"}
    assert list(result.runs.status) == ["complete", "failed", "failed", "failed", "complete"]
    assert set(result.leaderboard.model) == set(result.forecasts.model) == {"toy", "toy:decay=0.5"}
    assert set(result.scores.query("metric == 'gap'").model) == {"toy", "toy:decay=0.5"}
    assert list(result.fits.query("model == 'peeker'").status) == ["failed"]
    assert result.store.rows("SELECT status FROM campaigns") == [("failed",)] and verify(result.store) == []


def test_it_raises_if_nothing_finished_or_if_strict():
    with pytest.raises(vb.VolbenchError, match="looks ahead"):
        backtest(models=["peeker"])
    with pytest.raises(vb.VolbenchError, match="evaluator broken failed with ZeroDivisionError"):
        backtest(evaluators=["broken"], strict=True)


def test_a_broken_evaluator_costs_only_its_own_scores_and_is_reported_every_time():
    store = None
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="bad sum"):
            result = backtest(evaluators=["judge", "broken"], store=store)
        store = result.store
    assert result.scores.query("evaluator == 'broken'").value.isna().all()
    assert len(result.scores.query("metric == 'tick'")) == 2 and "bad sum" in result.runs.message[0]
    assert verify(store) == []


def test_a_failed_fit_at_the_start_of_a_chain_carries_the_chain_before():
    result = backtest(models=[{"name": "toy", "raise_at": ends(4, 5, 6, 7, 8, 13), "label": "t"}], mean="zero")
    assert list(result.fits.query("status == 'carried'").fit_no) == [4, 5, 6, 7, 8, 13]
    values = result.parameters.query("name == 'target[A,A]'").value.to_list()
    assert values[3:9] == 6 * [values[3]] and values[9] != values[3]
    assert set(result.leaderboard.carried) == set(result.leaderboard.troubled_fits) == {6}


def test_ctrl_c_saves_what_finished_even_if_the_plugin_hides_it(store, monkeypatch, fitted):
    monkeypatch.setattr(tasks, "SLICE_SECONDS", 0)

    class Impatient(type(Registry([TOYS]).build(vb.Model, "toy"))):
        name = "impatient"

        def fit(self, residuals, start=None):
            with open(os.getenv("TOY_LOG")) as log:
                done = len(log.readlines())
            if done == 6 and os.getenv("PRESS"):
                try:
                    os.kill(os.getpid(), signal.SIGINT)
                    signal.pause()
                except KeyboardInterrupt as error:  # As numba's dispatcher does.
                    raise SystemError("returned a result with an exception set") from error
            return super().fit(residuals, start)

    monkeypatch.setenv("PRESS", "1")
    with pytest.raises(KeyboardInterrupt):
        backtest(models=[Impatient], store=store)
    monkeypatch.delenv("PRESS")
    saved = vb.Store(store)
    assert saved.rows("SELECT count(*), min(status) FROM fits") == [(6, "converged")]
    assert saved.rows("SELECT status FROM runs UNION SELECT status FROM campaigns") == [("unfinished",)]
    assert saved.rows("FROM leaderboard") == [] and verify(saved) == []
    resumed = backtest(models=[Impatient], store=store)
    assert len(fitted()) == 14 and saved.rows("SELECT count(DISTINCT executed_at) FROM score_history") == [(1,)]
    assert_same(resumed, backtest(models=[Impatient]))


def test_an_interrupted_commit_is_repeated_whole(monkeypatch):
    store = backtest(returns(100)).store
    save, struck = assessments.save, []

    def once(db, results):
        numbers = save(db, results)
        if not struck:
            struck.append(1)
            raise KeyboardInterrupt
        return numbers

    monkeypatch.setattr(writer.assessments, "save", once)
    with pytest.raises(KeyboardInterrupt):
        backtest(store=store)
    assert verify(store) == []
    assert store.rows("SELECT n, count(*) FROM score_history WHERE metric = 'tick' GROUP BY n ORDER BY n") == [
        (40, 2),
        (140, 2),
    ]


def test_damage_is_reported_and_never_scored(store):
    import duckdb

    backtest(store=store)
    with duckdb.connect(store) as connection:
        connection.execute("DELETE FROM _covariances WHERE rowid = 17")
    with pytest.raises(vb.VolbenchError, match="lacks forecasts of toy"):
        backtest(store=store, levels=[0.1])
