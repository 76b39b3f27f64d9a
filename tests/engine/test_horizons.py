"""Tomorrow's forecast and those of several days, against the backtest, naive simulations and published values."""

from functools import cache

import numpy as np
import pytest

import volbench as vb
from tests import running
from volbench import numerics, testing
from volbench.engine.portfolios.outlook import issue, simulate
from volbench.engine.portfolios.risk import make_cases
from volbench.engine.scoring.backtests import score_horizon

DATA = testing.simulate_returns(306, seed=2)
ASSETS = tuple(DATA)
EQUAL, LEAST = (running.by_rule(rule, ASSETS) for rule in ("equal", "min-variance"))
QUICKER = {"bekk": "bekk:structure=scalar", "structural-bekk": "structural-bekk:structure=scalar"}


def built_in(base):
    names = [name for name, (claim, *_) in running.registry().claims[base].items() if claim.built_in]
    return [QUICKER.get(name, name) for name in names if name != "imported"]


MODELS = [*built_in(vb.Model), *(f"ccc:margins={margin}" for margin in built_in(vb.Margin) if margin != "garch")]
LAWS = [f"ewma:shocks={law}" for law in built_in(vb.Shocks)]


@cache
def finished(model, rows=306, mean="constant"):
    return running.run(DATA[:rows], model, window=300, refit_every=4, mean=mean)


def last_simulation(run):
    return next(run.predictives()).simulation(len(run.run.history.dates) - 1)


@pytest.mark.parametrize("model", [*MODELS, *LAWS])
def test_tomorrows_forecast_is_the_backtests_row_on_a_refit_day_and_on_another(model):
    cases = make_cases(finished(model), [EQUAL, LEAST], [0.05], 0)
    for rows in (304, 305):
        risks = issue(finished(model, rows), [EQUAL, LEAST], [0.05], [1], None, 0).risks
        for risk, case in zip(risks, cases, strict=True):
            expected = [getattr(case, name)[rows - 300] for name in ("mean", "sigma", "var", "es")]
            assert [risk.mean, risk.sigma, risk.var, risk.es] == pytest.approx(expected, rel=1e-11)


VARIANTS = [
    "bekk:structure=diagonal,asymmetric=true",
    "dcc:variant=corrected",
    "dcc:variant=asymmetric,margins=gjr",
    "qfdcc:structure=between",
    "ccc:estimation=joint,shocks=t",
    "historical:days=5",
    'combine:members=["ewma","ccc"],weights=likelihood',
]


# These make up their input along the paths, so no filter can be run beside them. They have tests of their own.
PROJECTING = ("har-drd", "heavy", "ccc:margins=har")


@pytest.mark.parametrize("model", [*(model for model in MODELS if model not in PROJECTING), *VARIANTS])
def test_every_built_in_model_steps_many_paths_as_it_filters_each(model, monkeypatch):
    monkeypatch.setattr("volbench_models.shared.long_run._SHORT_RUN", 25)  # The long run is tested with its models.
    simulation = last_simulation(finished(model))
    stepper, later = (
        simulation.run.model.stepper(simulation.fit, simulation.residuals),
        np.random.default_rng(0).normal(size=(25, 2, 3)),
    )
    later[3] *= 12
    found = [stepper.advance(day.copy()).copy() for day in later]
    for day in (0, 4, 24):
        expected = [simulation.filtered(later[: day + 1, path]) for path in range(2)]
        assert found[day] == pytest.approx(np.array(expected), rel=1e-7, abs=1e-8)
    assert not simulation.through_filter


@pytest.mark.parametrize(("n", "paths"), [(1, 3), (2, 16), (7, 35)])
def test_a_blend_steps_every_path_of_every_block(n, paths):
    rng = np.random.default_rng(n)
    rows, later = rng.normal(size=(200, n)) @ rng.normal(size=(n, n)), rng.normal(size=(12, paths, n))
    model = running.build("cm-iewma")
    stepper = model.stepper(fit := model.fit(rows), rows)
    found = np.array([stepper.advance(day) for day in later])
    for path in range(paths):
        expected = model.filter(fit, np.vstack([rows, later[:, path]]))[201:]
        assert found[:, path] == pytest.approx(expected, rel=1e-7, abs=1e-9)


def test_a_law_of_each_portfolio_divides_its_risk_by_the_variance():
    """Its paths change with the weights, so its parts are no exact slopes."""
    outlook = issue(finished("ewma:shocks=evt", mean="zero"), [EQUAL], [0.01], [1, 5], 2000, 0)
    shares = outlook.covariances[1].sum(axis=0) / outlook.covariances[1].sum()
    assert outlook.risks[0].es_parts == pytest.approx(shares * outlook.risks[0].es)
    for risk in outlook.risks:
        assert [risk.var_parts.sum(), risk.es_parts.sum()] == pytest.approx([risk.var, risk.es], rel=1e-12)


@pytest.mark.parametrize(
    "law", [*(law for law in LAWS if law not in ("ewma:shocks=evt", "ewma:shocks=auto")), "historical"]
)
def test_contributions_add_up_and_are_the_slopes_of_the_risk(law):
    risks = issue(finished(law), [EQUAL, LEAST], [0.01, 0.05], [1, 5], 2000, 0).risks
    assert len(risks) == 8
    for risk in risks:
        assert [risk.var_parts.sum(), risk.es_parts.sum()] == pytest.approx([risk.var, risk.es], rel=1e-12)
    tilted = [type(EQUAL)(str(i), tuple(np.full(3, 1 / 3) + 1e-3 * np.eye(3)[i])) for i in range(3)]
    base, *moved = (r for r in issue(finished(law), [EQUAL, *tilted], [0.05], [5], 2000, 0).risks if r.horizon == 5)
    assert base.es_parts == pytest.approx([(risk.es - base.es) / 3e-3 for risk in moved], rel=0.01)


def test_elliptical_contributions_are_the_slopes_of_tomorrows_var():
    tilted = [type(EQUAL)(str(i), tuple(np.full(3, 1 / 3) + 1e-7 * np.eye(3)[i])) for i in range(3)]
    base, *moved = issue(finished("ewma:shocks=t"), [EQUAL, *tilted], [0.01], [1], None, 0).risks
    assert base.var_parts == pytest.approx([(risk.var - base.var) / 3e-7 for risk in moved], rel=1e-5)


def naive_dcc_paths(run, days, paths, rng):
    """Written from the equations, with nothing of the host's but the estimates."""
    refit, start = run.refits[-1], run.run.windows()[-1].train.start
    p, mean = refit.fit.params, refit.mean.params["coefficients"][0]
    e = run.run.history.values[start:] - mean
    h = np.mean(e[:300] ** 2, axis=0)
    z = np.empty(e.shape)
    for t, row in enumerate(e):
        z[t], h = row / np.sqrt(h), p["omega"] + p["alpha"] * row**2 + p["beta"] * h
    q = target = z[:300].T @ z[:300] / 300
    for row in z:
        q = (1 - p["a"] - p["b"]) * target + p["a"] * np.outer(row, row) + p["b"] * q
    total, q = np.zeros((paths, 3)), np.tile(q, (paths, 1, 1))
    for _ in range(days):
        z = (np.linalg.cholesky(q) @ rng.normal(size=(paths, 3, 1)))[:, :, 0] / np.sqrt(np.einsum("tii->ti", q))
        z *= np.sqrt((refit.nu - 2) / rng.chisquare(refit.nu, (paths, 1))) if refit.nu else 1
        e = z * np.sqrt(h)
        total, h = total + mean + e, p["omega"] + p["alpha"] * e**2 + p["beta"] * h
        q = (1 - p["a"] - p["b"]) * target + p["a"] * z[:, :, None] * z[:, None] + p["b"] * q
    return total


@pytest.mark.parametrize("model", ["dcc", "dcc:shocks=t"])
def test_ten_days_match_a_naive_simulation(model):
    outlook = issue(finished(model), [EQUAL], [0.01], [10], 100_000, 0)
    naive = naive_dcc_paths(finished(model), 10, 100_000, np.random.default_rng(1))
    assert outlook.risks[-1].var == pytest.approx(np.quantile(naive.mean(axis=1), 0.01), rel=0.02)
    assert outlook.covariances[10] == pytest.approx(np.cov(naive.T), rel=0.03, abs=0.05)


def test_ten_day_covariances_match_the_reference(reference_dir, reference):
    data, known = running.read(reference_dir, "oil3_returns"), reference["oil3_further"]
    data.loc[data.index[-1] + np.timedelta64(1, "D")] = 0.0
    daily = {
        model: last_simulation(running.run(data, model, window=len(data) - 1, mean="zero")).expected(10)
        for model in ("dcc", "bekk:structure=diagonal")
    }
    for found, expected in (
        (daily["dcc"][-1], known["rmgarch"]["dcc_covariance_on_day_10"]),
        (daily["dcc"].sum(axis=0), known["rmgarch"]["dcc_covariance_summed_over_10_days"]),
        (daily["bekk:structure=diagonal"][-1], known["BEKKs"]["diagonal_covariance_on_day_10"]),
    ):
        assert found == pytest.approx(np.array(expected), rel=0.01)


@pytest.mark.parametrize(("model", "mean"), [("bekk:structure=diagonal", "zero"), ("ewma", "var(2)")])
def test_the_formulas_give_the_moments_of_the_simulated_sums(model, mean):
    run = finished(model, mean=mean)
    outlook, sums = issue(run, [EQUAL], [0.05], [6], 100, 0), simulate(run, 6, 200_000, 3).sum(axis=1)
    assert outlook.covariances[6] == pytest.approx(np.cov(sums.T), rel=0.015, abs=0.03)
    assert outlook.risks[-1].mean == pytest.approx(sums.mean(), abs=0.015)


class Slow(type(running.build("ewma"))):
    def stepper(self, fit, residuals):
        return None


class Doubled(type(running.build("ewma"))):
    def filter_blocks(self, fit, residuals):
        return (2 * block for block in super().filter_blocks(fit, residuals))


def test_a_model_without_a_right_stepper_is_simulated_through_its_filter():
    def risk(model):
        return issue(running.run(DATA, model, window=300, refit_every=4), [EQUAL], [0.05], [3], 200, 0).risks[-1]

    fast, slow, doubled = risk("ewma"), risk(Slow()), risk(Doubled())
    assert slow.var == pytest.approx(fast.var, rel=1e-9) and slow.sigma == pytest.approx(fast.sigma, rel=0.02)
    assert fast.method == "simulation (200 paths), sigma by formula"
    assert slow.method == doubled.method == "simulation (200 paths through filter)"


class Undrawn(numerics.StudentShocks):
    def draw(self, covariances, rng):
        return None


class FatTailed(type(running.build("ewma"))):
    def shock_law(self, fit, residuals):
        return Undrawn(4.0)


def test_a_law_that_cannot_draw_still_shapes_the_portfolios_paths():
    run = running.run(DATA, FatTailed(), window=300)
    (risk,), first = issue(run, [EQUAL], [0.002], [1], None, 0).risks, simulate(run, 1, 200_000, 0)[:, 0].mean(axis=1)
    assert np.quantile(first, 0.002) == pytest.approx(risk.var, rel=0.04)


def test_periods_do_not_overlap_see_no_later_day_and_hold_their_level():
    data = testing.simulate_returns(4000, seed=5)

    def case(rows):
        run = running.run(data[:rows], "ccc", window=1000, refit_every=1000)
        return score_horizon(run, [EQUAL], [0.1], {}, 10, 500, 0).cases[0]

    whole, early = case(4000), case(1035)
    assert whole.realized == pytest.approx(data[1000:].to_numpy().reshape(300, 30).sum(axis=1) / 3)
    assert list(whole.dates) == list(data.index[1009::10]) and list(early.var) == list(whole.var[:3])
    assert abs(whole.hit.sum() - 30) < 2.5 * np.sqrt(27)
