"""Models written as one day's step: against the shipped models, naive loops and SciPy."""

from types import SimpleNamespace
from typing import ClassVar

import numpy as np
import pytest
from scipy import optimize, special, stats

import volbench as vb
from experiments.recursions import A_AND_B, Damped, StepBekk, StepDcc, StepGarch
from tests import running
from volbench import testing
from volbench.data import demo_prices

DATA = testing.simulate_returns(700, seed=2)
ROWS = (DATA - DATA.mean()).to_numpy()
GAIN = 1.0


def fit(model, data=DATA, **options):
    return vb.fit(data, model, kind="returns", **{"tests": False} | options)


def variant(step=None, base=StepBekk, **members):
    members |= {"step": staticmethod(step)} if step else {}
    return type("Variant", (base,), {"name": "variant", "__module__": __name__, **members})


def loop(step, params, rows, target=None):
    path = [target := rows.T @ rows / len(rows) if target is None else target]
    for e in rows:
        path.append(step(SimpleNamespace(**params), path[-1], e, target))
    return np.array(path)


def agree(step, shipped):
    assert list(step.params.index) == list(shipped.params.index)
    assert step.loglik == pytest.approx(shipped.loglik, abs=0.05)
    assert step.aic == pytest.approx(shipped.aic, abs=0.1)
    np.testing.assert_allclose(step.parameters["std_error"], shipped.parameters["std_error"], rtol=0.05)


PAIRS = [(StepBekk, "bekk:structure=scalar,targeting=true"), (StepDcc, "dcc")]


@pytest.mark.parametrize(("step", "shipped"), PAIRS)
@pytest.mark.parametrize("options", [{}, {"mean": "var(1)", "shocks": "t"}])
def test_a_step_gives_the_shipped_models_fit(step, shipped, options):
    agree(fit(step, **options), fit(shipped, **options))


@pytest.mark.parametrize(("step", "shipped"), PAIRS)
@pytest.mark.parametrize(("name", "assets"), [("oil3_returns", 3), ("stocks25_returns", 10), ("sectors20_returns", 10)])
def test_it_does_so_on_real_data(step, shipped, name, assets, reference_dir):
    data = running.read(reference_dir, name).iloc[-2000:, :assets]
    agree(*(fit(model, data, accept=["jump", "spike"]) for model in (step, shipped)))


def test_a_joint_fit_and_a_margin_give_the_shipped_ones():
    joint = {"estimation": "joint", "shocks": "t"}
    agree(fit(StepBekk, **joint), fit("bekk:structure=scalar,targeting=true", **joint))
    agree(fit("dcc", margins=StepGarch), fit("dcc"))
    assert fit("ccc", margins=StepGarch, **joint).loglik == pytest.approx(fit("ccc", **joint).loglik, abs=0.05)


def test_the_maximum_is_that_of_a_loop_under_scipy():
    result, rows = fit(Damped, DATA[:300], mean="zero"), DATA[:300].to_numpy()

    def loss(x):
        path = loop(Damped.step, dict(zip("abk", x, strict=True)), rows)[:-1]
        return -vb.numerics.log_density(*vb.numerics.gaussian_terms(path, rows), 3).sum()

    assert -loss(result.params) == pytest.approx(result.loglik, abs=1e-8)
    best = optimize.minimize(loss, result.params, method="Nelder-Mead", bounds=[(0, 0.5), (0, 1), (3, 200)], tol=1e-3)
    assert -best.fun < result.loglik + 0.01


class Rich(vb.Recursion):
    """Every shape of parameter, two targets, further state and a start of its own."""

    name = "rich"
    estimates: ClassVar = {
        "C": vb.Parameter(0.2, -1, 1, shape="lower", unit="volatility"),
        "a": vb.Parameter(0.2, 0, 1, shape="vector"),
        "g": vb.Parameter([0.02, 0.5], 0, [0.3, 0.99]),
        "b": vb.Parameter(0.9, 0, 1),
    }

    @staticmethod
    def target(residuals):
        return residuals.T @ residuals / len(residuals), np.abs(residuals).mean(axis=0)

    @staticmethod
    def start(p, target):
        return 0.9 * target[0] + p.C @ p.C.T, target[1]

    @staticmethod
    def step(p, h, e, target, falls):
        falls = p.g[1] * falls + (1 - p.g[1]) * np.maximum(-e, 0)
        return p.C @ p.C.T + np.outer(p.a * e, p.a * e) + p.g[0] * np.outer(falls, falls) + p.b * h, falls

    @staticmethod
    def constraints(p):
        return 1 - p.a**2 - p.b


def test_shapes_state_targets_and_start_follow_the_authors_code():
    result = fit(Rich)
    assert list(result.params.index[:7]) == ["C[A,A]", "C[B,A]", "C[B,B]", "C[C,A]", "C[C,B]", "C[C,C]", "a[A]"]
    assert (result.n_params, result.n_moments) == (12, 3)  # The step reads no target, which leaves the means.
    p, target = SimpleNamespace(**result.fit.params), Rich.target(ROWS)
    h, falls = Rich.start(p, target)
    for e in ROWS:
        h, falls = Rich.step(p, h, e, target, falls)
    np.testing.assert_allclose(result.forecast, h, rtol=1e-10)
    assert result.loglik > fit("bekk:structure=scalar").loglik - 1
    np.testing.assert_allclose(fit(Rich, DATA / 100).params[:6], result.params[:6] / 100, rtol=0.01, atol=1e-5)


def test_full_bekk_as_a_step_reaches_the_shipped_one():
    matrix = {"lower": -1.5, "upper": 1.5, "shape": "matrix"}
    full = variant(
        lambda p, h, e, target: p.C @ p.C.T + np.outer(e @ p.A, e @ p.A) + p.B.T @ h @ p.B,
        estimates={"C": Rich.estimates["C"], "A": vb.Parameter(0.25, **matrix), "B": vb.Parameter(0.94, **matrix)},
        sum_below_one=(),
    )
    data = DATA.iloc[:, :2]
    assert fit(full, data).loglik == pytest.approx(fit("bekk", data).loglik, abs=0.05)


@pytest.mark.parametrize("model", [Damped, Rich, StepDcc])
def test_paths_and_the_uncompiled_step_agree_with_the_filter(model):
    compiled, plain = (model(compiled=flag).for_assets("ABC") for flag in (True, False))
    found, later = compiled.fit(ROWS[:200]), ROWS[200:234].reshape(2, 17, 3)
    np.testing.assert_allclose(plain.filter(found, ROWS[:50]), compiled.filter(found, ROWS[:50]), rtol=1e-10)
    expected = [compiled.filter(found, np.vstack([ROWS[:50], later[:, path]]))[-1] for path in range(17)]
    for own in (compiled, plain):
        stepper = own.stepper(found, ROWS[:50])
        np.testing.assert_allclose([stepper.advance(day) for day in later][-1], expected, rtol=1e-10)


def test_uncompiled_it_reaches_the_same_estimates():
    fits = [fit(StepBekk, DATA[:80], compiled=flag) for flag in (True, False)]
    assert fits[1].loglik == pytest.approx(fits[0].loglik, abs=1e-3)


def test_warm_refits_are_as_good_as_cold_fits_and_cheaper():
    result = running.run(DATA[:540], Damped(), window=500, refit_every=1, mean="zero")
    cold = [result.run.model.fit(DATA.to_numpy()[row : row + 500]) for row in (13, 39)]
    assert [result.refits[row].loglik for row in (13, 39)] == pytest.approx([-f.state["loss"] for f in cold], abs=0.01)
    assert np.mean([refit.iterations for refit in result.refits[1:]]) < cold[0].iterations / 3


def test_a_poor_start_does_not_decide_the_estimate():
    # At a = 0 the likelihood does not depend on b, and the gradient in a vanishes.
    squared = variant(
        lambda p, h, e, target: (1 - p.b) * target + p.b * (p.a**2 * np.outer(e, e) + (1 - p.a**2) * h),
        estimates={"a": vb.Parameter(0, -0.6, 0.6), "b": vb.Parameter(0.95, 0, 1)},
        sum_below_one=(),
    )
    assert fit(squared).loglik == pytest.approx(fit(StepBekk).loglik, abs=0.01)


def test_the_status_tells_of_bounds_and_constraints():
    low = fit(variant(estimates=A_AND_B | {"a": vb.Parameter(0.01, 0, 0.02)}))
    assert (low.status, low.message, low.params["a"]) == ("boundary", "on a boundary: a", 0.02)
    assert low.parameters["note"]["a"] == "on a boundary" and low.parameters["std_error"]["b"] > 0
    tight = fit(variant(sum_below_one={"a": 1.1, "b": 1.1}, estimates=A_AND_B | {"b": vb.Parameter(0.8, 0, 1)}))
    assert "a + b < 1" in tight.message and tight.params.sum() == pytest.approx(1 / 1.1, abs=1e-3)
    assert tight.parameters["std_error"].isna().all()
    idle = fit(variant(estimates=A_AND_B | {"c": vb.Parameter(0.5, 0, 1)}))
    assert idle.parameters["note"]["c"] == "not identified" and idle.parameters["std_error"]["a"] > 0


def test_a_held_parameter_is_not_counted_and_can_be_tested():
    held = fit(Damped, fixed={"k": 20})
    assert (held.params["k"], held.n_params, held.parameters["note"]["k"]) == (20, 2, "held fixed")
    tested = variant(estimates=A_AND_B | {"a": vb.Parameter(0.03, 0, 0.5, null=0.01)})
    whole = fit(tested, tests=True, bootstrap_draws=19)
    row = whole.tests.loc['likelihood ratio against variant:fixed={"a":0.01}']
    assert row["statistic"] == pytest.approx(2 * (whole.loglik - fit(tested, fixed={"a": 0.01}).loglik))
    assert row["df"] == 1 and row["p_value"] <= 0.05
    for fixed, message in ({"q": 1}, "unknown parameter 'q'"), ({"k": 1}, "outside its bounds, 3 and 200"):
        with pytest.raises(vb.InputError, match=message):
            fit(Damped, fixed=fixed)


class Power(vb.Shocks):
    """Independent generalised normal shocks. It declares no bounds, and reads the standardised residuals."""

    name = "power"

    def fit(self, window):
        return vb.Fit({"shape": 1.5})

    def quantile(self, fit, probabilities):
        return stats.gennorm.ppf(probabilities, fit.params["shape"]) / stats.gennorm.std(fit.params["shape"])

    def log_density(self, fit, window):
        shape = fit.params["shape"]
        scale = np.sqrt(special.gamma(1 / shape) / special.gamma(3 / shape))
        return stats.gennorm.logpdf(window.standardized, shape, scale=scale).sum(axis=1) - window.log_dets / 2


def test_a_joint_fit_takes_any_law_with_a_density():
    result = fit(StepBekk, DATA[:300], estimation="joint", shocks=Power)
    assert 1.1 < result.params["shape"] < 1.9 and result.parameters["std_error"]["shape"] > 0
    assert result.n_params == 3 and result.loglik > fit(StepBekk, DATA[:300], shocks=Power).loglik
    testing.check_model(StepBekk(estimation="joint", shocks=Power), DATA[:200])
    with pytest.raises(vb.InputError, match="empirical has none"):
        fit(StepBekk, estimation="joint", shocks="empirical")


def test_gas_moves_by_the_score_over_its_information():
    model, nu, random = running.build("gas", "AB"), 7.0, np.random.default_rng(0)
    h, e, places = np.array([[2.0, 0.6], [0.6, 1.0]]), np.array([3.0, -1.0]), np.array([[0, 1], [1, 2]])

    def scores(rows):
        def density(entries):
            return np.atleast_1d(stats.multivariate_t.logpdf(rows, shape=entries[places] * (nu - 2) / nu, df=nu))

        return vb.numerics.jacobian(density, h[np.tril_indices(2)], 1e-6)

    drawn = scores(stats.multivariate_t.rvs(shape=h * (nu - 2) / nu, df=nu, size=200_000, random_state=random))
    expected = np.linalg.solve(drawn.T @ drawn / len(drawn), scores(e)[0])[places]
    np.testing.assert_allclose(model.step(SimpleNamespace(a=1, b=1, nu=nu), h, e, h) - h, expected, atol=0.04)


@pytest.mark.parametrize("plugin", [Damped, Rich, StepDcc, StepGarch, StepDcc(estimation="joint", shocks="t")])
def test_the_contract(plugin):
    testing.check_plugin(plugin)


def eigenvalues(p, h, e, target):
    floor = np.linalg.eigvalsh(target)[0]
    return StepBekk.step(p, h, e, target) + 0.01 * floor * np.eye(len(e))


def test_a_step_that_cannot_be_compiled_is_told_its_line_and_runs_uncompiled():
    line = eigenvalues.__code__.co_firstlineno + 1
    with pytest.raises(
        vb.PluginError, match=rf"line {line} of test_recursions.py, `floor = .*eigvalsh.*compiled=false"
    ):
        fit(variant(eigenvalues))
    assert fit(variant(eigenvalues), DATA[:60], compiled=False).converged


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (
            lambda p, h, e, target: h - 0.02 * np.outer(e, e),
            r"for 2020-0\d-\d\d is not positive definite at a = 0.03, b",
        ),
        (lambda p, h, e, target: p.c * h, "unknown parameter 'c'.*Add it to estimates"),
        (lambda p, h, e, target: np.diag(h), r"step returned the shape \(3,\). Return a matrix of the shape \(3, 3\)"),
        (lambda p, h, e, target: None, "step returned nothing"),
        (lambda p, h, e, target: (h, e), r"returned the shapes \[\(3, 3\), \(3,\)\]"),
        (lambda p, h, e, target: h + np.outer(e, np.ones(3)), "not symmetric"),
        (lambda p, h, e, target: h * np.random.default_rng().uniform(0.9, 1), "other matrices when compiled"),
    ],
)
def test_a_wrong_step_is_told_what_is_wrong(step, message):
    with pytest.raises(vb.PluginError, match=message):
        fit(variant(step))


def test_a_matrix_that_fails_after_the_window_is_told_its_day_and_parameters():
    data = DATA[:330].copy()
    data.iloc[310, 0] = 60
    fragile = variant(lambda p, h, e, target: StepBekk.step(p, h, e, target) * np.where(e[0] > 50, -1, 1))
    with pytest.raises(vb.PluginError, match=rf"{data.index[311]:%Y-%m-%d} is not positive definite at a = 0.\d+, b ="):
        running.run(data, fragile(), window=300, refit_every=30)


def test_an_edited_constant_is_not_served_from_an_earlier_compilation(monkeypatch):
    scaled = variant(lambda p, h, e, target: GAIN * target, estimates={}, sum_below_one=())
    before = fit(scaled).forecast
    monkeypatch.setitem(globals(), "GAIN", 2.0)
    np.testing.assert_allclose(fit(scaled).forecast, 2 * before)


def test_limits_and_bad_declarations_are_refused():
    wide = testing.simulate_returns(150, [f"S{i}" for i in range(101)])
    with pytest.raises(vb.InputError, match="up to 100 assets"):
        fit(Damped, wide)
    with pytest.raises(vb.InputError, match="900 parameters for 30 assets"):
        fit(variant(estimates={"A": vb.Parameter(0.2, shape="matrix")}, sum_below_one=()), wide.iloc[:, :30])
    with pytest.raises(vb.PluginError, match="sum_below_one names 'c'"):
        fit(variant(sum_below_one=("a", "c")))
    with pytest.raises(ValueError, match="start, lower, upper"):
        vb.Parameter(0, 1, 0.5)


def counted(p, h, e, target, days=[]):  # noqa: B006
    days.append(1)
    return StepBekk.step(p, h, e, target) * (1 if len(days) < 100 else 0.9)


@pytest.mark.parametrize(
    ("step", "extra", "message"),
    [
        # Each is right at the start values, or on ordinary days.
        (lambda p, h, e, target: StepBekk.step(p, h, e, target) + p.g * np.outer(e, e), "vector", "not symmetric"),
        (lambda p, h, e, target: StepBekk.step(p, h, e, target) + p.g * np.outer(e, e**2), None, "not symmetric"),
        (lambda p, h, e, target: StepBekk.step(p, h, e, target) * (1 + ((e[0] > 5) + (e[1] > 5))), None, "NumPy's \\+"),
        (counted, None, "keep no state"),
    ],
)
def test_what_the_trace_would_miss_is_refused(step, extra, message):
    with pytest.raises(vb.PluginError, match=message):
        fit(variant(step, estimates=A_AND_B | {"g": vb.Parameter(0, 0, 0.01, shape=extra)}))


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"constraint": staticmethod(lambda p: 1 - p.a)}, "has constraint, which volbench never calls"),
        ({"targets": staticmethod(np.cov)}, "Name it target"),
        ({"constraints": staticmethod(lambda p: p.a < 1)}, "must return numbers"),
        ({"constraints": staticmethod(lambda p: None)}, "must return numbers"),
        ({"step": lambda p, target, e, h: h}, r"takes \(p, target, e, h\)"),
    ],
)
def test_a_slip_in_the_class_is_named(members, message):
    with pytest.raises(vb.PluginError, match=message):
        fit(variant(**members))


def test_a_step_without_self_and_a_misspelt_parameter_point_to_the_authors_code():
    with pytest.raises(vb.PluginError, match="@staticmethod"):
        fit(type("Bare", (StepBekk,), {"name": "bare", "__module__": __name__, "step": lambda p, h, e, target: h}))
    with pytest.raises(vb.PluginError, match=r"test_recursions\.py, line"):
        fit(variant(lambda p, h, e, target: p.c * h))


def test_derived_targets_and_rounding_do_not_move_the_count():
    def with_root(rows):
        return (moments := rows.T @ rows / len(rows)), np.linalg.cholesky(moments)

    rooted = variant(
        lambda p, h, e, target: StepBekk.step(p, h, e, target[1] @ target[1].T), target=staticmethod(with_root)
    )
    assert fit(rooted).n_moments == fit(StepBekk).n_moments == 6 + 3
    uneven = variant(base=StepDcc, target=staticmethod(lambda z: np.corrcoef(z.T) + np.triu(np.full((3, 3), 1e-15), 1)))
    assert fit(uneven).n_moments == fit("dcc").n_moments == 3 + 3


def test_a_margin_under_its_own_student_likelihood_gives_archs_estimates_and_errors():
    from arch import arch_model

    data = DATA * np.sqrt(6 / np.random.default_rng(0).chisquare(8, (len(DATA), 1)))
    found = fit("ccc", data, margins=StepGarch(estimation="joint", shocks="t"), mean="zero").parameters
    series = data["A"].to_numpy()
    theirs = arch_model(series, mean="Zero", dist="t").fit(disp="off", backcast=np.mean(series**2))
    ours = found.loc[["omega[A]", "alpha[A]", "beta[A]", "nu[A]"]]
    assert (np.abs(ours["value"].to_numpy() - theirs.params) < 0.05 * theirs.std_err).all()
    np.testing.assert_allclose(ours["std_error"], theirs.std_err, rtol=0.05)
    with pytest.raises(vb.InputError, match='only with estimation = "joint"'):
        fit("ccc", margins=StepGarch(shocks="t"))


class Leveraged(StepGarch):
    name = "leveraged"
    estimates: ClassVar = StepGarch.estimates | {"nu": vb.Parameter(0.01, -0.02, 0.1, null=0)}

    @staticmethod
    def step(p, h, e, target):
        return StepGarch.step(p, h, e, target) + p.nu * np.minimum(e, 0) ** 2


@pytest.mark.parametrize("model", ["ccc", StepDcc])
def test_a_margins_nu_is_not_the_laws(model):
    found = fit(model, DATA[:400], margins=Leveraged, estimation="joint", shocks="t").params
    assert found["nu"] > 2 and found["nu[A]"] <= 0.1


def test_a_margins_parameter_is_held_for_all_assets():
    data = vb.read_returns(demo_prices(), kind="prices")[-1000:]
    found = fit("ccc", data, margins=Leveraged, tests=True, bootstrap_draws=0)
    ratio = 2 * (found.loglik - fit("ccc", data, margins=StepGarch).loglik)
    (declared,) = found.tests[found.tests.index.str.contains("leveraged")].itertuples()
    assert (declared.statistic, declared.df) == (pytest.approx(ratio, abs=0.01), 3)
    assert found.likelihood_ratio({"nu": 0}).statistic == declared.statistic
    with pytest.raises(vb.InputError, match=r"Write nu for nu\[A\]"):
        found.likelihood_ratio({"nu[A]": 0})
