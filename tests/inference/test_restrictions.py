"""Wald tests, and likelihood ratios that the user asks for."""

import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import volbench as vb
from tests import simulate
from tests.inference.test_likelihood_ratio import Common
from volbench.cli import main
from volbench.inference.hypotheses.equations import Equations

PLUGIN = '''
import numpy as np
from scipy import optimize, stats

import volbench as vb


class Levels(vb.Model):
    """A constant variance for each asset. Under Student shocks, nu is estimated jointly, after those."""

    name = "levels"
    fixed: dict[str, float] = {}

    def fit(self, residuals, start=None):
        names = [f"v[{asset}]" for asset in self.assets]
        v = np.array([self.fixed.get(name, x) for name, x in zip(names, np.mean(residuals**2, axis=0))])
        state = {}
        if self.shocks == "t":
            distances = (residuals**2 / v).sum(axis=1)
            loss = lambda nu: -vb.numerics.log_density(0 * distances, distances, len(v), nu).sum()
            state["nu"] = self.fixed.get("nu") or optimize.minimize_scalar(loss, bounds=(2.1, 200)).x
        return vb.Fit({"v": v}, state=state, n_params=len(set(names) - set(self.fixed)))

    def shock_fit(self, fit):
        return vb.Fit({"nu": fit.state["nu"]}, n_params=int("nu" not in self.fixed)) if fit.state else None

    def filter(self, fit, residuals):
        return np.tile(np.diag(fit.params["v"]), (len(residuals) + 1, 1, 1))

    def scores(self, fit, residuals):
        return (residuals**2 / fit.params["v"] - 1) / (2 * fit.params["v"])


@vb.hookimpl
def volbench_models():
    return [Levels]
'''
NAMES = ["WTI", "S&P 500"]
DAYS = pd.bdate_range("2020-01-01", periods=600, name="date")
NOISE = pd.DataFrame(np.random.default_rng(0).standard_normal((600, 2)) * [1, 1.3], DAYS, NAMES)
STUDENT = pd.DataFrame(stats.multivariate_t.rvs(shape=np.eye(2), df=5, size=600, random_state=0), DAYS, NAMES)


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    path = tmp_path_factory.mktemp("plugin") / "levels.py"
    path.write_text(PLUGIN)
    return path


@pytest.fixture(scope="module")
def fit(plugin):
    def fit(data=NOISE, model="levels", **options):
        return vb.fit(data, model, kind="returns", mean="zero", plugins=[plugin], **options)

    return fit


@pytest.fixture(scope="module")
def dcc():
    return vb.fit(pd.DataFrame(simulate.dcc(1000)[0], columns=[*NAMES, "a]b"]), "dcc:shocks=t", kind="returns")


def test_the_covariance_and_the_statistics_are_those_of_two_means(fit):
    result, squares = fit(), NOISE.to_numpy() ** 2
    (x, y), covariance = squares.mean(axis=0), np.cov(squares.T, bias=True) / 600
    np.testing.assert_allclose(result.parameter_covariance, covariance, rtol=1e-4)
    assert list(result.parameter_covariance.columns) == ["v[WTI]", "v[S&P 500]"]
    for text, gaps, slopes in [
        ("v[WTI] + v[S&P 500] = 2.5", [x + y - 2.5], [[1, 1]]),
        ("v[WTI] = v[S&P 500] = 1", [x - y, y - 1], [[1, -1], [0, 1]]),
        ("v[WTI] == 1;\n v[S&P 500] = 15e-1", [x - 1, y - 1.5], np.eye(2)),
        ("sqrt(v[S&P 500]) / v[WTI]^2 = 1.2", [y**0.5 / x**2 - 1.2], [[-2 * y**0.5 / x**3, 0.5 / y**0.5 / x**2]]),
        ("-log(v[WTI]) = (-v[WTI])**2 - exp(0)", [1 - np.log(x) - x**2], [[-1 / x - 2 * x, 0]]),
    ]:
        expected = gaps @ np.linalg.solve(slopes @ covariance @ np.transpose(slopes), gaps)
        test = result.wald(text)
        assert (test.statistic, test.df) == (pytest.approx(expected, rel=1e-4), len(gaps))
        assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, len(gaps)))


def test_one_zero_is_the_t_ratio_and_the_notes_say_where_the_law_fails(dcc):
    assert dcc.wald("alpha[a]b] = 0").statistic == pytest.approx(dcc.parameters.at["alpha[a]b]", "t_ratio"] ** 2)
    assert "boundary" in dcc.wald("a + b = 1").note
    assert "zero is no value that omega[WTI]" in dcc.wald("omega[WTI] = 0").note
    rows = simulate.bekk(1500, 0.05 * simulate.equicorrelation(2), np.diag([0.3, 0.25]), np.diag([0.93, 0.94]))[0]
    bekk = vb.fit(pd.DataFrame(rows, columns=["X", "Y"]), "bekk", kind="returns")
    assert "off the diagonal the t-ratio rejects" in bekk.wald("A[X->Y] = B[X->Y] = 0").note
    assert '"A[X->X]^2 = 0"' in bekk.wald("A[X->X] = 0").note
    assert bekk.wald("A[X->X]^2 = 0").p_value == pytest.approx(bekk.parameters.at["A[X->X]", "p_value"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("alpha[Brent] = 0", r'no parameter "alpha\[Brent\]". Did you mean alpha\['),
        ("ab = 0", 'no parameter "ab"'),
        ("a = 0; 2 * a = 0", "redundant"),
        ("a = 0, a = 1", "redundant"),
        ("a = a", "redundant"),
        ("a = 0; 1 = 1", "redundant"),
        ("1 = 1", "names no parameter"),
        ("log(-a) = 0", "no finite value"),
        ("a = 9^9^9^9", "no finite value"),
        ("a < 1", 'the sign "<"'),
        ("a.real = 1", "cannot read"),
        ("print(a) = 1", 'no parameter "print"'),
        *((text, "cannot read") for text in ["", "a + b", "2a = 1", "a(b) = 1", "(a, b) = 1", "log(*a) = 1", "a = "]),
        pytest.param("-" * 9000 + "a = 0", "cannot read", id="deep"),
        pytest.param("a" * 30_000, "longer than", id="long"),
        (["a = 0"], "one text"),
    ],
)
def test_mistakes_in_restrictions_are_refused(dcc, text, message):
    with pytest.raises(vb.InputError, match=message):
        dcc.wald(text)


def test_a_parameter_without_an_error_or_a_covariance_is_refused_with_the_reason(fit):
    result = fit(STUDENT, Common, shocks="t")
    with pytest.raises(vb.InputError, match=r"no standard error \(the model gives no"):
        result.wald("variance = 1")
    assert result.parameter_covariance.notna().sum().sum() == 1 and result.wald("nu = 5").df == 1
    with pytest.raises(vb.InputError, match="without standard errors"):
        fit(standard_errors=False).wald("v[WTI] = 1")
    rows = simulate.dcc(1000)[0] * np.random.default_rng(0).lognormal(0, 0.3, (1000, 1))
    with pytest.raises(vb.InputError, match="covariance of a and nu is not known"):
        vb.fit(rows, "dcc:shocks=t", kind="returns").wald("a = 0.05; nu = 8")


def test_any_text_is_read_or_refused():
    random = np.random.default_rng(0)
    pieces = ["a", "a", "b[x,y]", "1", "0.5", "log", "e", *"+-*/^()==,;[] \n", "\0", "é", "٣", "007"]
    for _ in range(2000):
        text = "".join(random.choice(pieces, random.integers(1, 8)))
        try:
            gaps, slopes = Equations(text, ["a", "b[x,y]"]).linearised({"a": 0.3, "b[x,y]": -2.0})
        except vb.InputError:
            continue
        assert len(gaps) == len(slopes) > 0


def test_a_held_parameter_gives_the_textbook_ratio(fit):
    result, v = fit(), np.mean(NOISE["WTI"] ** 2)
    test = result.likelihood_ratio({"v[WTI]": 1.1})
    assert (test.statistic, test.df) == (pytest.approx(600 * (v / 1.1 - 1 - np.log(v / 1.1))), 1)
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1), abs=0.1)
    assert result.likelihood_ratio('levels:fixed={"v[WTI]":1.1}') == test
    both = result.likelihood_ratio({"v[WTI]": 1, "v[S&P 500]": 1}, bootstrap_draws=19)
    assert both.df == 2 and both.p_value <= 0.05


def test_a_null_about_the_shock_law_is_counted_and_drawn_from_that_law(fit):
    result = fit(STUDENT, shocks="t", bootstrap_draws=39)
    true, false, normal = map(result.likelihood_ratio, [{"nu": 5}, {"nu": 30}, "levels"])
    assert true.df == false.df == normal.df == 1
    assert true.p_value > 0.1 and false.p_value < 0.05 and normal.p_value < 0.05


def test_a_named_model_gives_the_row_of_the_table(dcc):
    assert list(dcc.likelihood_ratio("ccc"))[1:] == list(dcc.tests.loc["likelihood ratio against ccc"])


@pytest.mark.parametrize(
    ("options", "nested", "message"),
    [
        ({"model": "ewma"}, {"decay": 0.9}, "no option fixed"),
        ({}, {"v[WIT]": 1}, r"Did you mean v\[WTI\]"),
        ({}, {"v[WTI]": np.nan}, "finite number"),
        ({}, {}, "no parameter is held"),
        ({"fixed": {"v[WTI]": 1}}, {"v[WTI]": 2}, "fixed in this fit already"),
        ({}, "sample", "not nested"),
        ({}, "levels:shocks=t", "same estimation"),
    ],
)
def test_mistakes_in_a_nested_model_are_refused(fit, options, nested, message):
    with pytest.raises(vb.InputError, match=message):
        fit(**options).likelihood_ratio(nested)


def test_the_command_shows_both_tests(fit, plugin, tmp_path):
    NOISE.to_csv(tmp_path / "r.csv")

    def run(*more):
        given = [str(tmp_path / "r.csv"), "--kind", "returns", "--mean", "zero", "--no-tests", "--plugin", str(plugin)]
        return CliRunner().invoke(main, ["fit", *given, "--bootstrap-draws", "19", *more])

    asked = ["-m", "levels", "--wald", "v[WTI] = v[S&P 500]", "--hold", "v[WTI]=1.1"]
    table = pd.read_csv(io.StringIO(run(*asked, "--format", "csv").stdout)).set_index("section")
    assert table.at["wald", "value"] == pytest.approx(fit().wald("v[WTI] = v[S&P 500]").statistic)
    assert table.at["hold", "p_value"] == fit(bootstrap_draws=19).likelihood_ratio({"v[WTI]": 1.1}).p_value
    assert "(1) Wald test of v[WTI] = v[S&P 500]" in (text := run(*asked).stdout) and "(2) likelihood ratio" in text
    assert "no option fixed" in run("-m", "dcc", "--hold", "a=0").output
    assert "as in k=8" in run("-m", "levels", "--hold", "k").output
    assert "model levels: the fit has no parameter" in run("-m", "levels", "--wald", "k = 1").output
