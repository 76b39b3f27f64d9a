from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import volbench as vb
from tests import naive, simulate
from tests.models.specs import ALL, ESTIMATED, FAMILIES, GROUPS, SMALLEST
from tests.models.test_gradients import likelihood_of
from tests.running import build, run
from volbench_models.shared import streaming
from volbench_models.shared.shrinkage import shrinkage_intensity

WINDOW = 300
DATA = simulate.dcc(WINDOW + 30, margin=(0.05, 0.05, 0.1, 0.85), seed=3)[0] * [1, 5, 0.2]


@cache
def fitted(spec):
    model = build(spec)
    return model, model.fit(DATA[:WINDOW])


@pytest.mark.parametrize("spec", ALL)
def test_filter_matches_the_plain_recursion_and_is_positive_definite(spec, monkeypatch):
    model, fit = fitted(spec)
    monkeypatch.setattr(streaming, "_BLOCK_NUMBERS", 1000)
    covariances = model.filter(fit, DATA)
    np.testing.assert_allclose(covariances, naive.covariances(model, fit, DATA, WINDOW), rtol=1e-7, atol=1e-9)
    assert np.linalg.eigvalsh(covariances).min() > 0
    assert fit.status != "not-converged"


@pytest.mark.parametrize("spec", ESTIMATED)
def test_what_is_maximised_is_the_likelihood_of_the_filter(spec):
    model, fit = fitted(spec)
    rows, covariances = DATA[:WINDOW], model.filter(fit, DATA[:WINDOW])[:-1]
    scales = np.sqrt(np.mean(rows**2, axis=0)) * np.ones((WINDOW, 1))
    if hasattr(model, "second_stage"):
        scales = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    rows, covariances = rows / scales, covariances / (scales[:, :, None] * scales[:, None, :])
    parts = [slice(0, 2), slice(1, 3)] if "composite" in spec else [slice(0, 3)]
    expected = sum(naive.loglik(covariances[:, part, part], rows[:, part]) for part in parts)
    constant = WINDOW * sum(part.stop - part.start for part in parts) * np.log(2 * np.pi) / 2
    likelihood = model._likelihood(rows, np.ones(3)) if model.name == "bekk" else likelihood_of(model, rows)
    offset = WINDOW * getattr(likelihood, "offset", 0)
    assert -likelihood.objective(fit.state["x"])[0] - constant - offset == pytest.approx(expected, abs=1e-6)


def restricted(parent, child):
    """The parameters of `parent` that make it the fitted `child`."""
    p, eye, ones = child.params, np.eye(3), np.ones(3)
    match parent.name, parent.structure:
        case "bekk", "full":
            return p | {"A": p["A"] * eye, "B": p["B"] * eye} | ({"G": 0 * eye} if parent.asymmetric else {})
        case "bekk", "diagonal":
            return {"A": np.sqrt(p["a"]) * ones, "B": np.sqrt(p["b"]) * ones, "C": p["C"]}
        case "dcc", "full":
            return p | {key: p[key] * np.ones((3, 3)) for key in "ab"}
        case "dcc", "scalar":
            return {"a": 0, "b": 0} | p | ({"g": 0} if parent.variant == "asymmetric" else {})
        case "qfdcc", "diagonal":
            return p | dict(zip("abc", np.outer(np.sqrt([p["a"], p["b"], 1 - p["a"] - p["b"]]), ones), strict=True))
        case "qfdcc", _:
            return p | {key: np.r_[p[key], 0, 0] for key in "abc"}
    return p | {key: np.full(6 if parent.name == "ch-bekk" else 3, p[key]) for key in "ab"}


@pytest.mark.parametrize(
    ("parent", "child"),
    [
        ("bekk", "bekk:structure=diagonal"),
        ("bekk:asymmetric=true", "bekk:structure=diagonal"),
        ("bekk:structure=diagonal", "bekk:structure=scalar"),
        ("dcc:structure=full", "dcc"),
        ("dcc:variant=asymmetric", "dcc"),
        ("dcc", "ccc"),
        ("qfdcc", "dcc"),
        (f"qfdcc:structure=block,{GROUPS}", f"qfdcc:{GROUPS}"),
        ("ch-bekk:structure=full", "ch-bekk"),
        ("ch-dcc:structure=full", "ch-dcc"),
    ],
)
def test_a_restricted_model_equals_its_parent_under_the_restriction(parent, child):
    (big, big_fit), (small, small_fit) = fitted(parent), fitted(child)
    under_restriction = replace(big_fit, params=restricted(big, small_fit))
    np.testing.assert_allclose(big.filter(under_restriction, DATA), small.filter(small_fit, DATA), rtol=1e-9)


@pytest.mark.parametrize("spec", ESTIMATED)
def test_a_model_scores_at_least_as_high_as_those_it_nests(spec):
    model, fit = fitted(spec)
    rows = DATA[:WINDOW]
    own = naive.loglik(model.filter(fit, rows), rows)
    restrictions = list(model.restrictions())
    assert bool(restrictions) == (spec not in SMALLEST)
    for restriction in restrictions:
        nested = restriction.model.for_assets("ABC")
        nested_fit = nested.fit(rows)
        assert own >= naive.loglik(nested.filter(nested_fit, rows), rows) - 0.01, nested
        assert fit.n_params + fit.n_moments > nested_fit.n_params + nested_fit.n_moments


@pytest.mark.parametrize(
    ("spec", "three", "ten"),
    [
        ("bekk:structure=scalar", 8, 57),
        ("bekk:structure=scalar,targeting=true", 2, 2),
        ("bekk", 24, 255),
        ("bekk:targeting=true", 18, 200),
        ("dcc", 2, 2),
        ("dcc:structure=full", 12, 110),
        ("ch-bekk", 2, 2),
        ("ch-bekk:targeting=false", 8, 57),
        ("ch-bekk:structure=full", 12, 110),
        ("ch-bekk:structure=full,targeting=false", 18, 165),
        ("ch-dcc", 2, 2),
        ("ch-dcc:targeting=false", 5, 47),
        ("ch-dcc:structure=full", 6, 90),
        ("ch-dcc:structure=full,targeting=false", 9, 135),
    ],
)
def test_parameter_counts_match_ballestra_table_1(spec, three, ten):
    model, fit = fitted(spec)
    assert fit.n_params == len(model.parameters(fit)) == three + (9 if "dcc" in spec else 0)
    assert len(likelihood_of(build(spec, "ABCDEFGHIJ"), simulate.dcc(60, n=10)[0]).lower) == ten


@pytest.mark.parametrize(("spec", "untargeted"), [("dcc", 5), ("dcc:structure=full", 15)])
def test_targets_make_up_table_1_counts_without_targeting(spec, untargeted):
    fit = fitted(spec)[1]
    assert fit.n_params - 9 + fit.n_moments == untargeted


@pytest.mark.filterwarnings("ignore:held ")
@pytest.mark.parametrize("spec", FAMILIES)
@given(seed=st.integers(0, 10**6), size=st.sampled_from([0, 1e-3, 1, 30]), column=st.integers(0, 2))
def test_forecasts_stay_positive_definite_whatever_follows_the_window(spec, seed, size, column):
    model, fit = fitted(spec)
    later = np.random.default_rng(seed).standard_t(3, (40, 3)) * DATA.std(axis=0)
    later[:30, column] *= size
    np.linalg.cholesky(model.filter(fit, np.vstack([DATA[:WINDOW], later])))


def test_a_cholesky_model_counts_the_days_it_holds_inside_the_range():
    model, fit = fitted("ch-bekk")
    eager = replace(fit, params={"a": 1.1, "b": 0.0})
    stale = np.vstack([DATA[:WINDOW], np.zeros((30, 3))])
    leaving = 1.1 * np.array([naive.moment(stale[t - 21 : t])[0, 0] for t in range(21, len(stale) + 1)]) ** 0.5
    assert np.sum(leaving < 0.1 * np.sqrt(naive.moment(DATA[:WINDOW])[0, 0])) >= 10
    with pytest.warns(UserWarning, match=r"held an angle or a radius inside its range on \d\d days"):
        assert np.linalg.eigvalsh(model.filter(eager, stale)).min() > 0


def test_shrinkage_intensity_follows_its_definition():
    unit = DATA / np.sqrt(np.mean(DATA**2, axis=0))
    products = np.array([unit[:, i] * unit[:, j] for i in range(3) for j in range(i)])
    expected = np.sum(products.var(axis=1, ddof=1) / len(DATA)) / np.sum(products.mean(axis=1) ** 2)
    assert shrinkage_intensity(DATA) == pytest.approx(expected)


def test_full_dcc_fits_two_trackers_of_one_index():
    rows = simulate.dcc(800, n=2, a=0.01, target=simulate.equicorrelation(2, 0.99995))[0]
    full, scalar = (run(rows, spec, scheme="in-sample").refits[0] for spec in ("dcc:structure=full", "dcc"))
    assert full.loglik >= scalar.loglik - 0.01


def test_names_that_collide_are_refused():
    model = build("qfdcc:structure=within", groups={"x": ["A", "B"], "within x": ["C"]})
    with pytest.raises(vb.PluginError, match="two parameters one name"):
        model.fit(DATA)


def test_ewma_says_when_it_has_fewer_days_than_assets():
    with pytest.warns(UserWarning, match="averages about 2 days"):
        build("ewma:decay=0.3").fit(DATA)


@pytest.mark.parametrize("nudge", [1e-9, 3e-9, 5e-9])
def test_qfdcc_cannot_free_its_scale_through_the_values_off_the_diagonal(nudge):
    fit = build("qfdcc:structure=between").fit(DATA[:WINDOW] * (1 + nudge))
    assert fit.status != "not-converged"
    assert np.abs(fit.params["c"]).max() <= 1
