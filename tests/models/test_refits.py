"""A refit costs in proportion to its new data, and is as good as a cold fit."""

from dataclasses import replace

import numpy as np
import pytest

import volbench as vb
from experiments.backtests import equities
from tests import naive, simulate
from tests.running import build
from volbench.store.records import codec
from volbench_models.dcc.model import Dcc
from volbench_models.dcc.profile import Profile
from volbench_models.dcc.scalar import ScalarDccLikelihood
from volbench_models.shared import column_order
from volbench_models.shared.likelihood import Likelihood
from volbench_models.structural_bekk.comoments import CoMoments

ROWS = simulate.dcc(640, a=0.05, b=0.9)[0]


def loglik(model, fit, rows):
    return naive.loglik(model.filter(fit, rows), rows)


def stored(fit):
    return codec.decode(codec.encode(fit, vb.Fit({})))[0]


@pytest.fixture
def evaluations(monkeypatch):
    calls = []
    for cls in Likelihood, ScalarDccLikelihood:
        monkeypatch.setattr(cls, "objective", lambda self, x, own=cls.objective: calls.append(x) or own(self, x))
    return calls


@pytest.mark.parametrize("spec", ["dcc", "qfdcc", "ch-bekk", "ch-dcc", "bekk"])
def test_daily_refits_are_cheap_small_and_as_good_as_a_cold_fit(spec, evaluations):
    model = build(spec)
    fit, cold = model.fit(ROWS[:600]), len(evaluations)
    for day in range(1, 11):
        fit = model.fit(ROWS[day : day + 600], stored(fit))
    assert (len(evaluations) - cold) / 10 < cold / 4
    assert len(codec.encode(fit, vb.Fit({}))) < 9000
    window = ROWS[10:610]
    assert loglik(model, fit, window) > loglik(model, model.fit(window), window) - (0.5 if spec == "bekk" else 0.05)


@pytest.mark.filterwarnings("ignore:the shocks look Gaussian", "ignore:the labels")
@pytest.mark.parametrize("spec", ["dcc", "qfdcc", "ch-bekk", "structural-bekk:structure=scalar,targeting=true"])
def test_any_start_will_do(spec):
    model, window = build(spec), ROWS[:300]
    cold, unrelated = model.fit(window), model.fit(3 * ROWS[340:, ::-1])
    released = replace(unrelated, state={k: v for k, v in unrelated.state.items() if "memory" not in k and k != "loss"})
    for start in (cold, unrelated, released):
        fit = model.fit(window, stored(start))
        assert loglik(model, fit, window) > loglik(model, cold, window) - 0.01
        assert fit.state.get("statistic", 0) < cold.state.get("statistic", 0) + 0.05


def test_a_refit_depends_on_its_window_and_its_start_alone():
    model = build("bekk:structure=diagonal")
    start = model.fit(ROWS[:300])
    before = codec.encode(start, vb.Fit({}))
    first, _, second = (model.fit(ROWS[day : day + 300], s) for day, s in ((1, start), (9, start), (1, stored(start))))
    assert codec.encode(first, vb.Fit({})) == codec.encode(second, vb.Fit({}))
    assert codec.encode(start, vb.Fit({})) == before


@pytest.mark.parametrize("spec", ["bekk:structure=diagonal", "qfdcc"])
def test_the_maxima_survive_a_change_in_the_order_of_the_search(spec, monkeypatch):
    model = build(spec)
    start = model.fit(ROWS[:600])
    monkeypatch.setattr(column_order, "standard_basis", lambda *_: 1.0 * start.state["memory"]["basis"][:, [1, 2, 0]])
    fit = model.fit(ROWS[:600], start)
    assert fit.iterations <= 2
    np.testing.assert_allclose(fit.state["x"], start.state["x"], atol=1e-3)


def test_the_rotation_is_followed_and_stays_the_best(monkeypatch):
    calls, statistic = [], CoMoments.statistic
    monkeypatch.setattr(CoMoments, "statistic", lambda self, shocks: calls.append(1) or statistic(self, shocks))
    model = build("structural-bekk:structure=scalar,targeting=true")
    rows = np.random.default_rng(0).exponential(size=(610, 3)) @ [[1, 0.6, 0], [-0.3, 1, 0.5], [0.4, 0, 1]]
    rows -= rows.mean(axis=0)
    fit, cold = model.fit(rows[:600]), len(calls)
    for day in range(1, 11):
        fit = model.fit(rows[day : day + 600], stored(fit))
    assert (len(calls) - cold) / 10 < cold / 8
    np.testing.assert_allclose(fit.params["rotation"], model.fit(rows[10:]).params["rotation"], atol=0.01)


@pytest.mark.parametrize("spec", ["ch-bekk", "ch-dcc", "ch-bekk:structure=full,targeting=false"])
def test_the_cholesky_shortcuts_agree_with_the_filter(spec):
    model, rows = build(spec), 3 * ROWS[:260]
    fit = model.fit(rows[:200])
    assert model.known_loglik(fit, rows[:200]) == pytest.approx(loglik(model, fit, rows[:200]), abs=1e-8)
    for first in (1, 199, 200, 201, 260):
        np.testing.assert_allclose(model.filter_tail(fit, rows, first), model.filter(fit, rows)[first:], rtol=1e-12)


@pytest.mark.parametrize(("spec", "window"), [("dcc", 250), ("ch-bekk", 1000)])
def test_rival_maxima_are_found_in_real_stocks(reference_dir, spec, window):
    returns = equities(reference_dir / "data")["stocks25"].iloc[:, 3:6]
    model, first, fit = build(spec), returns.index.searchsorted("2019-07"), None
    for day in range(first, first + 121):
        rows = returns.to_numpy()[day - window : day]
        fit = model.fit(rows := rows - rows.mean(axis=0), fit)
        if (day - first) % 12 == 0:
            assert loglik(model, fit, rows) > loglik(model, model.fit(rows), rows) - 0.05


@pytest.mark.parametrize("every", [1, 20])
def test_a_slow_rival_that_rises_beside_the_leader_is_found(reference_dir, every):
    """In mid-2020 a maximum at b = 0.99 overtakes that at b = 0.93, with hardly a dip between them."""
    returns = equities(reference_dir / "data")["stocks25"].iloc[:, :3]
    model, first, fit = build("dcc"), returns.index.searchsorted("2020"), None
    for day in range(first, first + 141, every):
        rows = returns.to_numpy()[day - 1000 : day]
        fit = model.fit(rows := rows - rows.mean(axis=0), fit)
        if day > first + 100:
            assert loglik(model, fit, rows) > loglik(model, model.fit(rows), rows) - 0.05


def test_a_diagonal_bekk_finds_the_maximum_that_appears_in_june_2008(reference_dir):
    """On these three financials it soon leads by 4, and only a cold start leads to it."""
    returns = equities(reference_dir / "data")["financials20"].iloc[:, 1:4]
    model, first, fit = build("bekk:structure=diagonal"), returns.index.searchsorted("2008-05"), None
    for day in range(first, first + 41):
        rows = returns.to_numpy()[day - 1000 : day]
        fit = model.fit(rows := rows - rows.mean(axis=0), fit)
        if day > first + 36:
            assert loglik(model, fit, rows) > loglik(model, model.fit(rows), rows) - 0.05


@pytest.mark.parametrize("options", [{}, {"variant": "corrected"}, {"shrinkage": 0.3}, {"likelihood": "composite"}])
def test_the_probes_of_dcc_know_the_loss_of_constant_correlations(options):
    likelihood = Dcc(**options).second_stage(simulate.dcc(400)[0])
    expected = likelihood.objective(np.zeros(2))[0]
    assert Profile(likelihood, likelihood.structure, [])._constant_loss == pytest.approx(expected, rel=1e-12)
