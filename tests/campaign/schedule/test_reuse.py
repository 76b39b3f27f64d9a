"""Only what is new is computed, and the numbers are those of a fresh run."""

import pytest

from tests.campaign.helpers import TOYS, assert_same, backtest, returns
from volbench.store.care.verify import verify
from volbench.store.store import temporary

MODELS = ["toy", "structural:shocks=t"]


def test_a_rerun_and_new_scoring_fit_nothing(fitted):
    first = backtest(models=MODELS)
    store = first.store
    assert len(fitted()) == 28 and len(first.scores)
    saved = store.rows("SELECT count(*) FROM _scores")
    assert backtest(models=MODELS, store=store).scores.equals(first.scores)
    assert store.rows("SELECT count(*) FROM _scores") == saved
    more = {"levels": [0.1], "portfolios": ["equal", "min-variance"], "evaluators": ["judge", "coverage"]}
    again = backtest(models=MODELS, store=store, **more)
    assert fitted() == []
    assert_same(again, backtest(models=MODELS, **more))
    assert store.rows("SELECT DISTINCT level FROM risk") == [(0.1,)]
    assert store.rows("SELECT count(DISTINCT executed_at), count(DISTINCT level) FROM score_history") == [(3, 3)]
    assert store.rows("SELECT count(*) FROM _risk") == [(2 * 2 * 140,)] and verify(store) == []


@pytest.mark.parametrize(
    ("rows", "options"),
    [(263, {}), (260, {"scheme": "expanding", "mean": "var(1)"}), (399, {"first_forecast": "2020-06-01"})],
)
def test_appended_rows_cost_only_the_new_windows(rows, options, fitted, caplog):
    early = backtest(returns(400)[:rows], MODELS, **options)
    before = len(fitted())
    extended = backtest(returns(400), MODELS, store=early.store, **options)
    after = len(fitted())
    assert f"{400 - rows} new row" in caplog.text
    assert_same(extended, backtest(returns(400), MODELS, **options))
    assert before + after == len(fitted())
    assert early.store.rows("SELECT count(*), min(status) FROM runs") == [(2, "complete")]
    assert early.store.rows("SELECT count(*) FROM returns") == [(1200,)] and verify(early.store) == []


def test_built_in_models_extend_by_137_rows_to_the_last_bit():
    options = {"models": ["dcc", "bekk:structure=diagonal", "ewma"], "window": 300, "refit_every": 15}
    early = backtest(returns(750)[:-137], **options)
    assert_same(backtest(returns(750), store=early.store, **options), backtest(returns(750), **options))


def test_a_copula_and_go_garch_extend_by_one_row_and_by_many_to_the_last_bit():
    options = {"models": ["copula", "go-garch"], "window": 300, "refit_every": 15}
    early = backtest(returns(360)[:-22], **options)
    backtest(returns(360)[:-21], store=early.store, **options)
    assert_same(backtest(returns(360), store=early.store, **options), backtest(returns(360), **options))


def test_a_campaign_keeps_its_own_days_when_another_extends_the_run(fitted):
    early = backtest(returns(155), name="early")
    backtest(returns(200), [{"name": "toy", "label": "other"}], name="late", store=early.store)
    shown = early.store.rows("SELECT campaign, model, days, count(*) OVER (PARTITION BY run_id) FROM leaderboard")
    assert set(shown) == {("early", "toy", 95, 4), ("late", "other", 140, 4)}
    fitted()
    again = backtest(returns(155), name="early", store=early.store, levels=[0.2])
    assert fitted() == []
    assert_same(again, backtest(returns(155), name="early", levels=[0.2]))


def test_revised_data_makes_new_runs_and_reuses_the_windows_before_the_revision(fitted, caplog):
    old = backtest(models=MODELS)
    revised = returns()
    revised.iloc[175, 1] += 0.5
    fitted()
    new = backtest(revised, MODELS, store=old.store, restate=True)
    assert "was revised: it differs from the stored version from 2020-09-02 on" in caplog.text
    assert len(fitted()) == 2 * 2
    assert_same(new, backtest(revised, MODELS))
    assert old.store.rows("SELECT count(*), count(DISTINCT dataset_id), min(status) FROM runs") == [(4, 2, "complete")]
    assert verify(old.store) == []
    fitted()
    backtest(models=MODELS, store=old.store, restate=True)
    assert fitted() == []


def test_shortened_or_renamed_data_fits_nothing(fitted):
    store = backtest().store
    fitted()
    short = backtest(returns(155), store=store)
    backtest({"renamed": returns()}, store=store, name="d")
    assert fitted() == [] and store.rows("SELECT count(*) FROM runs") == [(2,)]
    assert_same(short, backtest(returns(155)))


def test_an_in_sample_run_is_fitted_again_on_more_rows():
    store = backtest(returns(150), scheme="in-sample").store
    assert_same(backtest(scheme="in-sample", store=store), backtest(scheme="in-sample"))
    assert store.rows("SELECT n_days, window_size FROM runs ORDER BY 1") == [(150, None), (200, None)]


def test_an_edited_plugin_makes_new_runs(tmp_path, fitted, caplog):
    old = backtest(store=temporary())
    edited = tmp_path / "toys.py"
    edited.write_text(TOYS.read_text().replace("0.7 * target", "0.6 * target"))
    new = backtest(plugins=[edited], store=old.store)
    assert "The plugin toy has changed" in caplog.text and len(fitted()) == 28
    assert not new.scores.value.equals(old.scores.value)
    assert old.store.rows("SELECT count(*) FROM runs") == [(2,)]
