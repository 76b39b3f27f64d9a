"""The pooled and factor models: against their equations day by day, known truths, and data that strains them."""

import numpy as np
import pytest
import scipy

import volbench as vb
from tests import running
from volbench import numerics, testing
from volbench_models.pooled.weights import likeliest_weights
from volbench_models.shared.log_regression import regress

ROWS = testing.simulate_returns(330, assets=list("ABCD"), seed=3).to_numpy()


def average(rows, half_life, prior):
    weights = 0.5 ** (np.arange(len(rows), -1, -1) / half_life) * np.append(3, np.ones(len(rows)))
    return np.tensordot(weights, np.concatenate([prior[None], rows]), 1) / weights.sum()


def averages(rows, half_life, prior):
    return np.array([average(rows[:t], half_life, prior) for t in range(len(rows) + 1)])


def naive_terms(x, moment, floor):
    squares, n = x**2 + floor, x.shape[1]
    level, scale = averages(squares, 500, moment), averages(np.sqrt(np.pi / 2 * squares), 16, np.sqrt(moment))[1:]
    z, capped = np.clip(x / scale, -3.5, 3.5), np.minimum(squares, (3.5 * scale) ** 2)
    terms = {f"squares_{h}": np.log(averages(capped, h, moment) / level + 0.1) for h in (1, 4, 16, 64)}
    terms |= {f"signs_{h}": averages(z, h, np.zeros(n)) for h in (2, 16)}
    if n > 1:
        terms |= {f"mean_{name}": term.mean(axis=1)[:, None] for name, term in terms.items()}
        terms["relative_level"] = np.log(level) - np.log(level).mean(axis=1)[:, None]
        surprise = z**2 / (0.2 + 0.8 * (z**2).mean(axis=1)[:, None])
        surprise = np.vstack([np.zeros((600, n)), surprise - surprise.mean(axis=1)[:, None]])
        for name, lags in {
            "quarter_week": [63 * q + d for q in range(1, 9) for d in range(-3, 4)],
            "quarter_day": [63 * q + d for q in range(1, 9) for d in (-1, 0, 1)],
            "year_day": [251, 252],
        }.items():
            terms[name] = np.array(
                [np.mean([surprise[600 + t - lag] for lag in lags], axis=0) for t in range(len(x) + 1)]
            )
    return level, terms


def naive_tomorrow(fit, e, f):
    p, state, (days, n), k = fit.params, fit.state, e.shape, f.shape[1]

    def variances(label, level, terms):
        return level * np.exp(p[f"{label}_constant"] + sum(p[f"{label}_{name}"] * x for name, x in terms.items()))

    def unit_diagonal(matrix):
        return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))

    shared, rest, extra = 0, e, {}
    if k:
        first, lives = state["factor_products"], (16 * k, 256)
        ff = [averages(f[:, :, None] * f[:, None], h, first) for h in lives]
        fe = [averages(f[:, :, None] * e[:, None], h, first @ state["betas"]) for h in lives]
        betas = np.mean(np.linalg.solve(ff, fe), axis=0)
        rest = e - np.einsum("tk,tkn->tn", f, betas[:-1])
        own = [naive_terms(f[:, [i]], first[i, [i]], 0) for i in range(k)]
        sigma = np.sqrt([variances(f"factor{i + 1}", *own[i])[-1, 0] for i in range(k)])
        covariance = np.outer(sigma, sigma) * unit_diagonal(ff[0][-1] + ff[1][-1])
        shared = p["weight_factors"] * betas[-1].T @ covariance @ betas[-1]
        extra = {f"factor_{name}": term for name, term in own[0][1].items()}
    level, terms = naive_terms(rest, state["squares"], state["floors"])
    sigma = np.sqrt(variances("variance", level, terms | extra))
    z, blend = np.clip(rest / sigma[:-1], -4, 4), p["weight_identity"] * np.eye(n)
    for h in (16, 64, 256, 1024):
        r = unit_diagonal(0.5 ** ((days + 1) / h) * np.eye(n) + z.T * 0.5 ** (np.arange(days)[::-1] / h) @ z)
        blend += p[f"weight_correlations_{h}"] * r + (h == 256) * p["weight_squared"] * r**2
    if not k:
        blend += p["weight_common"] * np.outer(state["common"], state["common"])
    return shared + np.outer(sigma[-1], sigma[-1]) * blend


@pytest.mark.parametrize("spec", ["pooled", "factor", "factor:components=2"])
def test_a_forecast_follows_the_equations(spec):
    model = running.build(spec, "ABCD")
    fit = model.fit(ROWS[:300])
    # The estimates leave some weights at 0, which would hide their parts.
    fit = vb.Fit({k: v + 0.1 * k.startswith("weight") for k, v in fit.params.items()}, state=fit.state)
    assert model.filter(fit, ROWS)[-1] == pytest.approx(
        naive_tomorrow(fit, ROWS, ROWS @ fit.state["portfolios"]), rel=1e-6
    )


def test_given_factors_follow_the_equations_and_reach_further_days():
    factors = ROWS[:, :2] + ROWS[:, 2:] + np.random.default_rng(0).normal(0.3, 1, (len(ROWS), 2))
    model = running.build("factor:factors=given", "ABCD")
    fit = model.fit(ROWS[:300], factors=factors[:300])
    expected = naive_tomorrow(fit, ROWS, factors - factors[:300].mean(axis=0))
    assert model.filter_tail(fit, ROWS, len(ROWS), factors=factors)[0] == pytest.approx(expected, rel=1e-6)
    later = model.stepper(fit, ROWS, factors=factors).advance(np.array([[0.0] * 4, [-6.0] * 4]))
    assert later[0].sum() < expected.sum() < later[1].sum()
    with pytest.raises(vb.InputError, match="is constant, or follows from the others"):
        model.fit(ROWS, factors=factors[:, [0, 0]])


def test_after_ten_simulated_days_a_high_variance_is_drawn_toward_the_windows():
    model, later = running.build("pooled", "ABCD"), ROWS[:20] * [5, 5, 0.1, 0.1]
    stepper, expected = model.stepper(fit := model.fit(ROWS), ROWS), model.filter(fit, np.vstack([ROWS, later]))[-20:]
    found = np.array([stepper.advance(day[None])[0] for day in later])
    assert found[:10] == pytest.approx(expected[:10], rel=1e-9)
    level = sum(x for name, x in fit.params.items() if "weight" in name and "common" not in name)
    usual = fit.state["squares"] * (level + fit.params["weight_common"] * fit.state["common"] ** 2)
    own = expected[-1].diagonal()
    assert found[-1].diagonal() == pytest.approx(own * np.minimum(usual / own, 1) ** 0.05, rel=1e-9)
    assert (own > usual).tolist() == [True, True, False, False]


def test_the_regression_finds_the_minimum_and_the_truth():
    rng = np.random.default_rng(0)
    own, shared = rng.normal(size=(2000, 5)), rng.normal(size=(2000, 1))
    squares = np.exp(0.3 + 0.5 * own - 0.2 * shared) * rng.normal(size=own.shape) ** 2
    found = regress(squares, {"own": own, "shared": shared}, {"own": 1.0}, 100, {})

    def loss(x):
        logs = x[0] + x[1] * shared + x[2] * own
        return np.mean(logs + squares / np.exp(logs)) + 50 * (x[1] ** 2 + (x[2] - 1) ** 2) / own.size

    assert list(found.values()) == pytest.approx(scipy.optimize.minimize(loss, np.zeros(3)).x, abs=1e-3)
    assert list(found.values()) == pytest.approx([0.3, -0.2, 0.5], abs=0.05)
    squares[7, 0] = 1e9
    assert regress(squares, {"own": own, "shared": shared}, {"own": 1.0}, 100, found) == pytest.approx(found, abs=0.03)


def test_the_weights_are_those_that_made_the_rows():
    rng = np.random.default_rng(1)
    roots = rng.normal(size=(40, 3, 6, 6))
    parts, truth = roots @ roots.swapaxes(2, 3), np.array([0.7, 0.0, 0.2])
    rows = np.linalg.cholesky(np.einsum("k,gkij->gij", truth, parts)) @ rng.normal(size=(40, 6, 100))
    for start in (0.01, 5):
        assert likeliest_weights(parts, rows, np.ones(3), np.zeros(3), np.full(3, start)) == pytest.approx(
            truth, abs=0.02
        )


def test_quarterly_jumps_are_foreseen():
    rng = np.random.default_rng(2)
    reports = (np.arange(1063)[:, None] + rng.integers(63, size=12)) % 63 == 0
    rows = rng.normal(size=reports.shape) * np.where(reports, 4, 1)
    model = running.build("pooled", "ABCDEFGHIJKL")
    variances = np.einsum("tii->ti", model.filter_tail(model.fit(rows[:1000]), rows[:-1], 1000))
    assert variances[reports[1000:]].mean() > 2.5 * variances[~reports[1000:]].mean()


@pytest.mark.parametrize(("n", "days"), [(10, 1000), (100, 400), (120, 60)])
def test_the_shrinkage_follows_the_assets_and_the_days(n, days):
    rng = np.random.default_rng(n)
    betas, sectors = rng.normal(1, 0.3, n), np.arange(n) % 5
    truth = np.outer(betas, betas) + 0.5 * (sectors == sectors[:, None]) + np.diag(rng.uniform(1, 3, n))
    rows = rng.multivariate_normal(np.zeros(n), truth, days)
    model = running.build("factor", map(str, range(n)))
    ratio = np.linalg.solve(model.filter_tail(model.fit(rows), rows, days)[0], truth)
    assert (np.trace(ratio) - np.linalg.slogdet(ratio)[1] - n) / n < 0.04 + 0.06 * n / days


@pytest.mark.parametrize("spec", ["pooled", "factor"])
@pytest.mark.parametrize(("n", "days"), [(25, 250), (100, 400), (120, 60)])
def test_shrinkage_leaves_a_diversified_portfolio_its_risk(spec, n, days):
    rng = np.random.default_rng(n)
    rows = rng.normal(size=(days, 1)) * rng.normal(1, 0.3, n) + rng.normal(size=(days, n)) * rng.uniform(1, 2, n)
    model = running.build(spec, map(str, range(n)))
    later = model.filter_tail(model.fit(rows), rows, days // 2)[:-1]
    assert later.sum(axis=(1, 2)).mean() == pytest.approx(np.mean(rows[days // 2 :].sum(axis=1) ** 2), rel=0.2)


@pytest.mark.parametrize("spec", ["pooled", "factor", "rescaled:model=factor"])
def test_stale_prices_a_twin_and_a_bad_price_leave_sound_forecasts(spec):
    rows = np.column_stack([ROWS, ROWS[:, 0] + 1e-3 * ROWS[::-1, 1]])
    rows[:40, 1], rows[150:220, 2], rows[250, 3] = 0, 0, 1e4
    model = running.build(spec, "ABCDE")
    forecasts = model.filter(model.fit(rows[:300]), rows)
    log_dets, distances = numerics.gaussian_terms(forecasts[:-1], rows)
    assert np.isfinite(log_dets).all() and distances[300:].mean() < 15
    assert 0.3 < forecasts[300:, 0, 0].mean() / rows[:, 0].var() < 3


@pytest.mark.parametrize("spec", ["pooled", "factor", "rescaled:model=factor"])
def test_later_rows_a_warm_start_and_the_order_of_the_columns_change_nothing(spec):
    model, order = running.build(spec, "ABCD"), [2, 0, 3, 1]
    fit = model.fit(ROWS[:300])
    whole = model.filter_tail(fit, ROWS, 300)
    assert all(
        np.array_equal(model.filter_tail(fit, ROWS[:rows], 300), whole[: rows - 299]) for rows in (300, 301, 317)
    )
    warm = model.fit(ROWS[:300], model.fit(ROWS[30:]))
    assert model.filter_tail(warm, ROWS, 300) == pytest.approx(whole, abs=0.03 * whole.mean())
    moved = model.filter_tail(model.fit(ROWS[:300, order]), ROWS[:, order], 300)
    assert moved == pytest.approx(whole[:, order][:, :, order], rel=1e-6)


@pytest.mark.parametrize(
    ("spec", "shape", "message"),
    [
        ("pooled", (25, 3), "25 residuals are too few for its regressions. Fit on 30"),
        ("factor:components=3", (100, 3), "more assets than factors, and has 3 for 3"),
        ("factor:components=2,factors=x", (100, 3), "components is for statistical factors"),
    ],
)
def test_refusals(spec, shape, message):
    with pytest.raises(vb.InputError, match=message):
        running.job(ROWS[: shape[0] + 1, : shape[1]], spec, window=shape[0])
