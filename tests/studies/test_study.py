import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import volbench as vb
from tests.campaign.helpers import cli
from volbench.store.care.delete import prune
from volbench.store.care.verify import verify
from volbench.store.store import temporary

QUICK = {"tests": False, "jobs": 1}
PLUGIN = """
import numpy as np
import volbench as vb

class Scaled(vb.Model):
    name = "scaled"

    def fit(self, residuals, start=None):
        return vb.Fit({"variance": 1.0 * np.mean(residuals**2)})

    def filter(self, fit, residuals):
        return np.tile(fit.params["variance"] * np.eye(residuals.shape[1]), (len(residuals) + 1, 1, 1))

@vb.hookimpl
def volbench_models():
    return [Scaled]
"""


class Variance(vb.Model):
    """One variance, with a textbook standard error and test. It fails on some samples, and is unsure of others."""

    name = "variance"
    factor: float = 1.0

    def fit(self, residuals, start=None):
        if residuals[0, 0] > 0.8:
            raise ValueError("a large first day")
        status = "not-converged" if residuals[0, 0] < -1 else "converged"
        return vb.Fit({"v": self.factor * np.mean(residuals**2)}, status=status)

    def filter(self, fit, residuals):
        return np.full((len(residuals) + 1, 1, 1), fit.params["v"])

    def uncertainty(self, fit, residuals):
        missing = {"v": "unsure"} if residuals[1, 0] > 1 else {}
        return vb.Uncertainty(["v"], np.array([[2 * fit.params["v"] ** 2 / len(residuals)]]), missing)

    def tests(self, fit, residuals, uncertainty):
        yield vb.Score("second day", residuals[1, 0], stats.norm.cdf(3 * residuals[1, 0]))


def noise(generator):
    return generator.standard_normal((12, 1)), np.ones((12, 1, 1))


def first_day(sample):
    return {"first": sample.returns.iloc[0, 0], "models": len(sample.fits)}


@pytest.fixture(scope="module")
def fit():
    return vb.fit(vb.testing.simulate_returns(days=400), "ccc", kind="returns")


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("VOLBENCH_STORE", raising=False)
    vb.testing.simulate_returns(days=300).to_csv("returns.csv")
    return "returns.csv", "--kind", "returns", "--days", 100, "--burn-in", 0, "--no-tests"


def test_every_figure_is_that_of_a_plain_loop():
    options = {"rivals": [Variance(factor=1.2)], "params": {"v": 1}, "mean": "zero", "seed": 4, "measure": first_day}
    with pytest.warns(RuntimeWarning, match="variance failed in .* a large first day"):
        result = vb.study(noise, Variance, samples=20, jobs=1, **options)
    rows = np.array([np.random.default_rng([i, 4]).standard_normal(12) for i in range(20)])
    np.testing.assert_array_equal(result.measures["first"], rows[:, 0])
    rows = rows[rows[:, 0] <= 0.8]
    v, sure = np.mean(rows**2, axis=1), rows[:, 1] <= 1
    covered = (np.abs(v - 1) <= stats.norm.ppf(0.975) * v * np.sqrt(2 / 12))[sure]
    expected = {
        "samples": len(v),
        "bias": v.mean() - 1,
        "bias_error": stats.sem(v),
        "rmse": np.sqrt(np.mean((v - 1) ** 2)),
        "intervals": sure.sum(),
        "coverage": covered.mean(),
        "coverage_error": covered.std() / np.sqrt(sure.sum()),
    }
    assert result.parameters.loc["variance", "v"][list(expected)].to_dict() == pytest.approx(expected)
    own, rival = (x - 1 for x in (1 / v + np.log(v), 1 / (1.2 * v) + np.log(1.2 * v)))
    expected = {"samples": 20, "failed": 20 - len(v), "not_converged": np.sum(rows[:, 0] < -1), "wins_aic": 1}
    expected |= {"wins_stein": np.mean(own < rival), "stein_loss": own.mean()}
    assert result.models.loc["variance", list(expected)].to_dict() == pytest.approx(expected)
    assert expected["failed"] > 0 and 0 < expected["wins_stein"] < 1 and sure.sum() < len(v)
    assert result.tests.loc[("variance", "second day"), "rejects_5"] == np.mean(stats.norm.cdf(3 * rows[:, 1]) <= 0.05)
    assert "a large first day" in " ".join(result.summary().split()) and "tabular" in result.to_latex()
    assert verify(result.store) == []


def test_a_study_of_a_fit_recovers_the_values_that_were_set(fit):
    rivals = ["ccc:margins=gjr", "ewma"]
    result = vb.study(fit, params={"rho[B,A]": 0.1}, rivals=rivals, samples=12, days=600, burn_in=0, **QUICK)
    rho = result.parameters.loc["ccc", "rho[B,A]"]
    assert rho["truth"] == 0.1 and abs(rho["bias"]) < 0.04 and rho["coverage"] > 0.7
    assert result.parameters.loc[rivals, "truth"].isna().all()
    assert result.models["wins_bic"].idxmax() == result.models["wins_stein"].idxmax() == "ccc"


def test_only_what_is_missing_is_done_and_another_truth_is_not_served(fit, monkeypatch):
    from volbench.studies import sample

    fits, store, real = [], temporary(), sample.fit_sample
    monkeypatch.setattr(sample, "fit_sample", lambda run: fits.append(run.label) or real(run))

    def done(truth=fit, **options):
        fits.clear()
        vb.study(truth, **{"samples": 3, "days": 100, "burn_in": 0, "store": store} | QUICK | options)
        return fits

    assert done(samples=2) == ["ccc"] * 2 and done() == ["ccc"] and done(name="other") == []
    assert done(rivals="ewma") == ["ewma"] * 3
    assert done(samples=1) == [] and store.rows("SELECT count(*) FROM study_fits WHERE study = 'ccc'") == [(1,)]
    assert len(done(params={"rho[B,A]": 0.1})) == 3 and done(fit.with_params({"rho[B,A]": 0.1})) == []
    for change in ({"seed": 1}, {"days": 101}, {"mean": "zero"}):
        assert len(done(samples=1, **change)) == 1
    assert prune(store)["study_fits"] == 8 and verify(store) == [] and done(name="other") == []


def test_an_interrupted_study_keeps_its_samples_and_a_fault_of_the_machine_is_not_saved(monkeypatch):
    from volbench.studies.sample import Design

    store, real, faults = temporary(), Design.draw, {1: MemoryError(), 3: KeyboardInterrupt()}

    def draw(self, history, number):
        if number in faults:
            raise faults[number]
        return real(self, history, number)

    monkeypatch.setattr(Design, "draw", draw)
    options = {"samples": 5, "store": store, **QUICK}
    with pytest.raises(KeyboardInterrupt):
        vb.study(noise, "sample", **options)
    assert store.rows("SELECT sample FROM study_fits ORDER BY 1") == [(0,), (2,)]
    del faults[3]
    with pytest.warns(RuntimeWarning, match="1 sample of the study noise could not be done"):
        vb.study(noise, "sample", **options)
    faults.clear()
    assert vb.study(noise, "sample", **options).models["converged"].item() == 5


def test_a_function_that_changes_is_run_again():
    store = temporary()
    for scale in (1, 2):
        result = vb.study(lambda _, by=scale: by, measure=lambda s: {"x": s.returns}, samples=1, jobs=1, store=store)
        assert result.measures["x"].item() == scale


def test_a_class_and_functions_reach_a_cluster_and_give_the_same_figures():
    distributed = pytest.importorskip("distributed")
    options = {"measure": lambda sample: {"v": sample.fits["variance"].params["v"]}, "samples": 3, "tests": False}
    local = {"n_workers": 1, "processes": False, "dashboard_address": None, "host": "127.0.0.1", "protocol": "tcp"}
    with distributed.LocalCluster(threads_per_worker=2, **local) as cluster:
        far = vb.study(noise, Variance, scheduler=cluster.scheduler_address, **options)
    pd.testing.assert_frame_equal(far.to_frame(), vb.study(noise, Variance, jobs=1, **options).to_frame())


def test_a_plugin_file_reaches_workers_and_its_edit_is_noticed(data, tmp_path):
    (plugin := tmp_path / "scaled.py").write_text(PLUGIN)
    flags = [
        "study",
        *data,
        "-m",
        "scaled",
        "--plugin",
        plugin,
        "--set",
        "variance=2",
        "--samples",
        3,
        "--format",
        "csv",
    ]
    first, alone = cli(*flags, "-j", 2), cli(*flags, "-j", 1, "--store", "alone.duckdb")
    assert first.exit_code == 0 and first.stdout == alone.stdout and "3 samples done" in first.stderr
    assert "0 samples done, 3 reused" in cli(*flags, "-j", 1).stderr
    plugin.write_text(PLUGIN.replace("1.0 *", "3.0 *"))
    edited = cli(*flags, "-j", 1)
    before, after = (pd.read_csv(io.StringIO(one.stdout)).set_index("figure")["value"] for one in (first, edited))
    assert after["mean"] == pytest.approx(3 * before["mean"]) and "replaces an earlier study" in edited.stderr
    assert "Fits removed: 6" in cli("store", "delete", "scaled", "--study", "--yes").stdout
    assert verify(vb.Store()) == [] and not vb.Store().rows("FROM studies")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--set", "decay"], "as in --set a=0.05"),
        (["--set", "decai=0.9"], "Did you mean 'decay'"),
        (["--samples", 10**7], "from 1 to 1,000,000"),
        (["--rival", "ewma"], "twice"),
        (["-m", "dcc"], "--rival dcc"),
        (["--days", 3], "too few"),
    ],
)
def test_a_bad_request_is_refused_before_the_store_is_made(flags, message, data, tmp_path):
    result = cli("study", *data, "-m", "ewma", "-j", 1, *flags)
    assert result.exit_code == 2 and message in result.stderr and not (tmp_path / "volbench.duckdb").exists()


@pytest.mark.parametrize(
    ("truth", "options", "message"),
    [
        (noise, {}, "nothing to do"),
        (noise, {"model": "sample", "days": 5}, "days and burn_in are for a fit"),
        (noise, {"model": "sample", "sample": 5}, "Did you mean 'samples'"),
        (noise, {"measure": lambda sample: 1.0}, "must return numbers by name"),
        (lambda generator: "text", {"model": "sample"}, "gave no sample"),
        (lambda generator: (np.ones((9, 2)), np.eye(2)), {"model": "sample"}, "covariances of the shape"),
        (lambda generator: 1 / 0, {"model": "sample"}, "could not be drawn.*ZeroDivisionError"),
    ],
)
def test_a_study_that_cannot_work_says_why(truth, options, message):
    with pytest.raises(vb.VolbenchError, match=message):
        vb.study(truth, samples=2, jobs=1, **options)
