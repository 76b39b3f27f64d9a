"""A fit is made once, and a run's numbers do not depend on who made it."""

import os
import shutil
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from tests import running
from volbench import testing
from volbench.host import identity

DATA = testing.simulate_returns(340)
ROOT = Path(__file__).parents[3]
CALLS = []


def backtest(models, data=DATA, **settings):
    defaults = {"window": 300, "refit_every": 10, "evaluators": ["tick"], "jobs": 1, "kind": "returns"}
    return vb.backtest(data, models, **defaults | settings)


def numbers(result, model):
    frames = (result.risk, result.fits.drop(columns="seconds"), result.parameters, result.forecasts)
    return [frame[frame["model"] == model].drop(columns="run_id").reset_index(drop=True) for frame in frames]


def assert_same(result, other, model):
    for one, two in zip(numbers(result, model), numbers(other, model), strict=True):
        pd.testing.assert_frame_equal(one, two, check_exact=True, check_dtype=False)


class Drifting(vb.Model):
    """Depends on its warm start, and fails on the windows `fails`."""

    name = "drifting"
    revision = 1
    chain_length = 3
    fails: tuple[int, ...] = ()

    def fit(self, residuals, start=None):
        CALLS.append(self.name)
        if any(np.allclose(residuals[0], DATA.iloc[10 * i] - DATA[10 * i : 10 * i + 300].mean()) for i in self.fails):
            raise RuntimeError("no luck")
        moment = residuals.T @ residuals / len(residuals)
        return vb.Fit({"cov": moment if start is None else (moment + start.params["cov"]) / 2})

    def fit_uses_shocks(self):
        return False

    def filter(self, fit, residuals):
        return np.tile(fit.params["cov"], (len(residuals) + 1, 1, 1))


class Wider(Drifting):
    name = "wider"
    revision = 1
    chain_length = 2
    own_fails: bool = False

    def fit_uses_shocks(self):
        return False

    def component_models(self):
        return [Drifting(fails=self.fails)]

    def assemble(self, residuals, fits, start=None):
        if self.own_fails and start is not None and len(start.state) == 1:
            raise RuntimeError("no luck either")
        return vb.Fit({"cov": 2 * fits[0].params["cov"]}, state={} if start is None else {"warm": True})


LAWS = types.ModuleType("laws")
LAWS.factor = lambda model: 2.0 if model.shocks == "t" else 1.0


class Joint(Drifting):
    """Reads its law through another module, and has a base which says that it does not."""

    name = "joint"

    def fit(self, residuals, start=None):
        return vb.Fit({"cov": LAWS.factor(self) * np.cov(residuals.T)})


def test_another_law_needs_no_new_fit(tmp_path):
    store = tmp_path / "s.duckdb"
    assert backtest(["dcc"], store=store)._summary.fitted == 4
    later = backtest(["dcc:shocks=t", "dcc:shocks=empirical"], store=store, standard_errors=True)
    assert (later._summary.fitted, later._summary.reused) == (0, 8)
    assert_same(later, backtest(["dcc:shocks=t"], standard_errors=True), "dcc:shocks=t")


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize("step", [1, -1])
def test_structural_bekk_shares_bekks_fits_in_either_order(tmp_path, together, step):
    models = ["bekk:structure=diagonal", "structural-bekk:structure=diagonal"][::step]
    if not together:
        backtest(models[:1], store=tmp_path / "s.duckdb")
    both = backtest(models, store=tmp_path / "s.duckdb")
    assert both._summary.fitted == 4 * together
    assert_same(both, backtest(models[1:]), models[1])


@pytest.mark.parametrize("fails", [[], [1], [3]])
@pytest.mark.parametrize("own_fails", [False, True])
@pytest.mark.parametrize("step", [1, -1])
def test_sharing_changes_no_number_even_when_fits_fail(tmp_path, fails, own_fails, step):
    models = [
        {"name": Drifting(fails=fails), "label": "a"},
        {"name": Wider(fails=fails, own_fails=own_fails), "label": "b"},
    ]
    first, second = models[::step]
    backtest([first], DATA[:325], store=tmp_path / "s.duckdb")
    assert_same(backtest([first, second], store=tmp_path / "s.duckdb"), backtest([second]), second["label"])


def test_one_campaign_calls_fit_once_for_each_window():
    CALLS.clear()
    result = backtest([Wider(shocks="t"), Drifting(shocks="t"), Wider, Drifting])
    assert len(CALLS) == result._summary.fitted == 4


def test_a_model_whose_fit_reads_its_law_shares_nothing():
    result = backtest([Joint, Joint(shocks="t")])
    sigmas = result.risk.groupby("model")["sigma"].first()
    assert result._summary.fitted == 8 and sigmas.iloc[1] == pytest.approx(np.sqrt(2) * sigmas.iloc[0])


def test_every_built_in_model_says_that_its_fit_is_free_of_the_law_and_a_subclass_does_not():
    registry = running.registry()
    for name, (claim,) in registry.claims[vb.Model].items():
        if claim.built_in and name not in ("imported", "gas", "copula"):  # One fits nothing, and two fit their laws.
            assert identity.shares_fits(claim.cls()), name
            assert not identity.shares_fits(type("Mine", (claim.cls,), {"__module__": __name__})())
    assert not any(identity.shares_fits(running.build(model)) for model in ("dcc:estimation=joint", "gas", "copula"))


@pytest.mark.parametrize(
    "change", [{"window": 290}, {"mean": "zero"}, {"refit_every": 20}, {"data": DATA * 2, "restate": True}]
)
def test_whatever_determines_a_fit_keeps_it_apart(tmp_path, change):
    backtest([Drifting], store=tmp_path / "s.duckdb")
    assert backtest([Drifting(shocks="t")], store=tmp_path / "s.duckdb", **change)._summary.reused == 0


PLUGIN = """
import numpy as np
import volbench as vb

class Mine(vb.Model):
    name = "mine"
    {}

    def fit(self, residuals, start=None):
        return vb.Fit({{"cov": np.cov(residuals.T)}})

    def filter(self, fit, residuals):
        return np.tile(fit.params["cov"], (len(residuals) + 1, 1, 1))

@vb.hookimpl
def volbench_models():
    return [Mine]
"""


@pytest.mark.parametrize(
    ("before", "after", "new_toolkit", "refitted"),
    [
        ("revision = 1", "revision = 1  # A comment.", False, False),
        ("revision = 1", "revision = 1; extra: float = 0.5", False, False),
        ("revision = 1", "revision = 2", False, True),
        ("revision = 1", "revision = 1", True, True),
        ("", "# A comment.", False, True),
        ("", "", True, False),
        ("_used = vb.numerics.minimize.__name__", "_used = vb.numerics.minimize.__name__", True, True),
    ],
)
def test_what_refits_a_strangers_model(tmp_path, monkeypatch, before, after, new_toolkit, refitted):
    results = []
    for line in (before, after):
        (file := tmp_path / "mine.py").write_text(PLUGIN.format(line))
        results.append(
            backtest(
                ["mine"], plugins=file, store=tmp_path / "s.duckdb", evaluators=["expected-shortfall"], levels=[0.3]
            )
        )
        monkeypatch.setattr(identity, "TOOLKIT_REVISION", identity.TOOLKIT_REVISION + new_toolkit)
    assert results[1]._summary.fitted == 4 * refitted
    pd.testing.assert_series_equal(results[0].scores["p_value"], results[1].scores["p_value"])


def test_a_subclass_does_not_inherit_a_revision(tmp_path):
    def scaled(factor):
        class Scaled(Drifting):
            def filter(self, fit, residuals):
                return factor * super().filter(fit, residuals)

        return Scaled

    one, four = (backtest([scaled(k)], store=tmp_path / "s.duckdb").risk["sigma"][0] for k in (1.0, 4.0))
    assert four == pytest.approx(2 * one)


def test_a_comment_in_every_built_in_module_refits_nothing(tmp_path):
    DATA.to_csv(tmp_path / "r.csv")
    models = ["dcc:shocks=t,margins=gjr", "ewma"]
    backtest(models, tmp_path / "r.csv", store=tmp_path / "s.duckdb")
    for package in (ROOT / "plugins").glob("volbench_*"):
        for file in shutil.copytree(package, tmp_path / "edited" / package.name).rglob("*.py"):
            file.write_text(file.read_text(encoding="utf-8") + "# A comment.\n", encoding="utf-8")
    flags = "r.csv --kind returns --window 300 --refit-every 10 --evaluator tick --store s.duckdb -j 1"
    flags += "".join(f" -m {model}" for model in models)
    code = "import volbench_models as m, volbench.cli as c; assert 'edited' in m.__file__; c.main()"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "edited")}
    done = subprocess.run(
        [sys.executable, "-c", code, "run", *flags.split()],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "(0 new fits, 8 reused)" in done.stderr, done.stderr
