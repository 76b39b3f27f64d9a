"""The choice among models by their record."""

import numpy as np
import pytest

import volbench as vb
from tests import running
from volbench import numerics, testing

MEMBERS = ("sample", "ewma:decay=0.9")
SPEC = 'select:members=["sample","ewma:decay=0.9"]'


def scores(run):
    return numerics.log_density(*numerics.gaussian_terms(run.forecasts.covariances, run.residuals), 3)


@pytest.mark.parametrize("half_life", [None, 30])
def test_it_follows_the_member_with_the_best_record_in_the_backtest(half_life):
    # Calm days favour the sample covariance, and the waves that follow favour the smoother.
    rows = np.random.default_rng(0).normal(size=(900, 3))
    rows[450:] *= np.exp(np.sin(np.arange(450) / 25))[:, None]
    settings = {"scheme": "expanding", "window": 200, "refit_every": 20, "mean": "zero"}
    run = running.run(rows, running.build(SPEC, half_life=half_life), **settings)
    alone = [running.run(rows, member, **settings) for member in MEMBERS]
    begun = [running.run(rows[:200], member, window=150, refit_every=50, mean="zero") for member in MEMBERS]
    record = np.array([np.concatenate([scores(early), scores(own)]) for early, own in zip(begun, alone, strict=True)])
    leaders = []
    for refit, day in zip(run.refits, range(0, 700, 20), strict=True):
        weights = 0.5 ** (np.arange(day + 50)[::-1] / (half_life or np.inf))
        means = record[:, : day + 50] @ weights / weights.sum()
        leaders.append(best := means.argmax())
        days, shown = slice(day, day + 20), {row.name: row.value for row in refit.parameters}
        assert np.array_equal(run.forecasts.covariances[days], alone[best].forecasts.covariances[days])
        assert [shown[f"behind[{member}]"] for member in MEMBERS] == pytest.approx(means.max() - means)
        assert refit.message.startswith(f"follows {MEMBERS[best]}") and shown["followed"] == best + 1
    assert leaders[12] == 0 and leaders[-1] == 1


def test_a_model_that_only_fits_its_window_well_is_not_followed():
    rows = np.random.default_rng(1).normal(size=(140, 20))
    run = running.run(rows, 'select:members=["sample","sample:shrinkage=1"]', window=60, refit_every=10)
    assert {refit.message for refit in run.refits} == {"follows sample:shrinkage=1"}


@pytest.mark.parametrize(("mean", "every", "days"), [("constant", 7, 7), ("var(1)", 30, 30), ("constant", 200, 50)])
def test_each_new_day_is_scored_once_and_windows_that_do_not_overlap_hold_out_a_quarter(mean, every, days):
    run = running.run(testing.simulate_returns(200 + 2 * every + 1), SPEC, window=200, refit_every=every, mean=mean)
    assert np.diff([refit.fit.state["weight"] for refit in run.refits]).tolist() == [days] * 2


def test_a_window_with_no_days_to_spare_begins_with_the_first_member():
    run = running.run(testing.simulate_returns(130), 'select:members=["iewma","sample"]', window=90, refit_every=30)
    assert run.refits[0].message == "follows iewma, as the window is too short to compare them"
    assert run.refits[1].fit.state["weight"] == 30


def test_a_refusal_names_the_member_that_it_comes_from():
    with pytest.raises(vb.InputError, match=r"more assets than factors.* That concerns its member factor\.$"):
        vb.fit(testing.simulate_returns(300).iloc[:, :1], 'select:members=["ewma","factor"]', kind="returns")
