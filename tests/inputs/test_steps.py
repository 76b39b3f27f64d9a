"""Recursions whose step reads an input, against plain loops."""

import numpy as np
import pytest

import volbench as vb
from tests.inputs.market import REALIZED, RETURNS, SERIES, backtest, covariances

E, X = RETURNS.to_numpy(), SERIES["x"].to_numpy()


class Heavy(vb.Recursion):
    name = "step-heavy"
    realized: vb.Input = "rc"
    estimates = {"a": vb.Parameter(0.2, 0, 1), "b": vb.Parameter(0.7, 0, 1)}  # noqa: RUF012
    sum_below_one = ("a", "b")

    @staticmethod
    def target(residuals, *, realized):
        return realized.mean(axis=0)

    @staticmethod
    def step(p, h, e, target, *, realized):
        return (1 - p.a - p.b) * target + p.a * realized + p.b * h


class Projected(Heavy):
    name = "projected"

    @staticmethod
    def project(p, h, e, target):
        return {"realized": h}


class Regressed(vb.MarginRecursion):
    name = "regressed"
    regressors: tuple[vb.Input, ...] = ("rc", "x")
    estimates = {"a": vb.Parameter(0.2, 0.01, 1), "b": vb.Parameter(0.5, 0, 0.9), "c": vb.Parameter(0.1, 0.01, 1)}  # noqa: RUF012

    def step(self, p, h, e, target, *, regressors):
        *own, shared = regressors
        return p.a * sum(own) + p.b * h + p.c * shared[0]


def fit(model, known="close", **options):
    inputs = {"rc": covariances(), "x": {"path": SERIES, "known": known}}
    return vb.fit(RETURNS, model, kind="returns", mean="zero", inputs=inputs, **options)


def heavy(a, b):
    path = [target := REALIZED.mean(axis=0)]
    for matrix in REALIZED:
        path.append((1 - a - b) * target + a * matrix + b * path[-1])
    path = np.array(path)
    distances = np.einsum("ti,ti->t", E, np.linalg.solve(path[:-1], E[:, :, None])[:, :, 0])
    return path[-1], -np.sum(3 * np.log(2 * np.pi) + np.linalg.slogdet(path[:-1])[1] + distances) / 2


def test_a_step_and_its_target_get_realised_covariances():
    result = fit(Heavy)
    forecast, loglik = heavy(*result.params)
    np.testing.assert_allclose(result.forecast, forecast)
    assert result.loglik == pytest.approx(loglik) and result.parameters["std_error"].notna().all()
    assert all(heavy(*(result.params + step))[1] < loglik for step in 0.01 * np.vstack([np.eye(2), -np.eye(2)]))
    np.testing.assert_allclose(fit(Heavy(compiled=False, fixed=dict(result.params))).forecast, forecast)


@pytest.mark.parametrize("known, newest", [("close", X[:140]), ("ahead", X[1:141])])
def test_a_margins_step_gets_its_own_variance_and_the_newest_known_value(known, newest):
    result = fit("ccc", known, margins=Regressed)
    (a, b, c), variance = result.params[["a[B]", "b[B]", "c[B]"]], np.mean(E[:, 1] ** 2)
    for own, shared in zip(REALIZED[:, 1, 1], newest, strict=True):
        variance = a * own + b * variance + c * shared
    assert result.forecast.loc["B", "B"] == pytest.approx(variance)


def test_paths_follow_the_authors_projection_or_the_hosts(caplog):
    fixed = {"a": 0.3, "b": 0.6}
    margin = Regressed(regressors="x", fixed={"a": 0.5, "b": 0.5, "c": 0.25})
    models = [Projected(fixed=fixed), Heavy(fixed=fixed), {"name": "ccc", "margins": margin, "label": "ccc"}]
    inputs = {"rc": covariances(), "x": {"path": SERIES, "known": "ahead"}}
    forecast = vb.forecast(backtest(models, inputs=inputs, mean="zero", paths=100), horizons=[3], jobs=1)
    label = next(model for model in forecast.outlook["model"] if model.startswith("projected"))
    first, target = forecast.covariance(label).to_numpy(), REALIZED[80:].mean(axis=0)
    np.testing.assert_allclose(forecast.covariance(label, horizon=3), 3 * target + 2.71 * (first - target))
    days = [forecast.covariance("ccc").iloc[0, 0]]
    for value in X[141:143]:
        days.append(0.5 * days[-1] + 0.25 * value)
    assert forecast.covariance("ccc", horizon=3).iloc[0, 0] == pytest.approx(sum(days))
    assert "no stepper that projects it" in caplog.text


def test_a_step_passes_the_checks_and_takes_no_dates():
    vb.testing.check_model(Projected, RETURNS, {"rc": covariances()})
    with pytest.raises(vb.InputError, match="a step computes with numbers"):
        fit(Heavy, realized="dates")
