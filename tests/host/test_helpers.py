"""A plugin file and the user's modules that it imports."""

import pickle
import shutil
import sys

import numpy as np
import pytest

import volbench as vb
from volbench import testing
from volbench.api.digest import text_digest
from volbench.campaign.executors.portable_plugin import PortablePlugin
from volbench.host import Identities, Registry

PLUGIN = """
import numpy as np
import volbench as vb
{top}

class Mine(vb.Model):
    name = "{name}"

    def fit(self, residuals, start=None):
        {inside}
        return vb.Fit({{"cov": {factor} * np.eye(3)}})

    def filter(self, fit, residuals):
        return np.tile(fit.params["cov"], (len(residuals) + 1, 1, 1))

@vb.hookimpl
def volbench_models():
    return [Mine]
"""


@pytest.fixture(autouse=True)
def own_imports(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    for name in [name for name in sys.modules if name.startswith(("far_", "volbench_local_"))]:
        if name.startswith("far_") or "Mine" in vars(sys.modules[name]):
            del sys.modules[name]


def write(folder, files=None, top="import helper", inside="", factor="helper.FACTOR", name="mine"):
    source = PLUGIN.format(top=top, inside=inside, factor=factor, name=name)
    for file, text in ({"plug.py": source} | (files or {})).items():
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).write_text(text)
    return folder / "plug.py"


def factor_of(model):
    return model.fit(np.ones((5, 3))).params["cov"][0, 0]


def loaded(file):
    """The plugin's factor and its version."""
    registry = Registry(file)
    assert not registry.problems
    model = registry.build(vb.Model, "mine")
    return factor_of(model), Identities(registry).version(model)


@pytest.mark.parametrize(
    ("edited", "others", "imports"),
    [
        ("helper.py", {}, {}),
        ("helper.py", {}, {"top": "from helper import FACTOR", "factor": "FACTOR"}),
        ("helper.py", {}, {"top": "from . import helper"}),
        ("helper.py", {}, {"top": "", "inside": "import helper"}),
        ("helper.py", {}, {"top": "import importlib.util; helper = importlib.import_module('helper')"}),
        ("helper.py", {}, {"top": "from importlib import import_module", "inside": "helper = import_module('helper')"}),
        ("deeper.py", {"helper.py": "from deeper import *"}, {}),
        ("helper/inner.py", {"helper/__init__.py": "from .inner import FACTOR"}, {}),
        ("helper/a/b.py", {}, {"top": "import helper.a.b", "factor": "helper.a.b.FACTOR"}),
    ],
)
def test_a_helper_beside_the_file_is_imported_and_an_edit_makes_a_new_version(tmp_path, edited, others, imports):
    first, second, again = (loaded(write(tmp_path, others | {edited: f"FACTOR = {k}"}, **imports)) for k in (2, 3, 2))
    assert (first[0], second[0]) == (2, 3) and first[1] != second[1] and again == first
    assert "helper" not in sys.modules


@pytest.mark.parametrize("by_the_plugin", [False, True])
def test_an_edit_of_a_helper_elsewhere_on_the_path_makes_a_new_version(tmp_path, by_the_plugin):
    adding = f"import sys; sys.path.insert(0, {str(tmp_path / 'lib')!r})\n"
    files = {"lib/far_helper.py": "from far_inner import FACTOR", "lib/far_inner.py": "FACTOR = 2"}
    file = write(tmp_path, files, top=adding * by_the_plugin + "import far_helper as helper")
    if not by_the_plugin:
        exec(adding)
    first, unchanged = loaded(file), loaded(file)
    (tmp_path / "lib/far_inner.py").write_text("FACTOR = 3")
    second = loaded(file)
    assert (first[0], second[0]) == (2, 3) and unchanged == first and first[1] != second[1]


def test_undoing_an_edit_brings_back_a_helper_that_is_imported_late(tmp_path):
    sys.path.append(str(tmp_path / "lib"))
    (tmp_path / "lib").mkdir()
    imports = {"top": "", "inside": "import far_late as helper"}
    assert [loaded(write(tmp_path, {"lib/far_late.py": f"FACTOR = {k}"}, **imports))[0] for k in (2, 3, 2)] == [2, 3, 2]


@pytest.mark.parametrize(("folder", "seen"), [("pathlib.Path(__file__).parent / 'lib'", True), ("LIB", False)])
def test_an_edit_of_a_helper_that_is_found_only_in_a_fit_makes_a_new_version(tmp_path, folder, seen):
    top = f"import pathlib, sys; LIB = {str(tmp_path / 'lib')!r}"
    inside = f"sys.path.insert(0, str({folder})); import far_lazy as helper"
    found = []
    for k in (2, 2, 3, 4):
        file = write(tmp_path, {"lib/far_lazy.py": f"FACTOR = {k}"}, top=top, inside=inside)
        found.append(loaded([file, file]))
        if k == 2:  # As in a new process. The last edit meets a module that is already imported.
            sys.path.pop(0)
            del sys.modules["far_lazy"]
    factors, versions = zip(*found, strict=True)
    assert factors == (2, 2, 3, 4) and len(set(versions[1:])) == 3 and (versions[0] == versions[1]) == seen


def test_a_library_that_is_not_installed_does_not_prevent_reuse(tmp_path):
    top = "import sys; sys.path.append('lib')\ntry: import far_absent\nexcept ImportError: pass"
    file = write(tmp_path, top=top, factor="2")
    assert loaded(file) == loaded(file)


def test_two_plugins_each_have_their_own_helper(tmp_path):
    files = [
        write(tmp_path / name, {"helper.py": f"FACTOR = {k}"}, top="", inside="import helper", name=name)
        for name, k in (("a", 2), ("b", 3))
    ]
    registry = Registry(files)
    assert [factor_of(registry.build(vb.Model, name)) for name in "ab"] == [2, 3]


def test_other_files_in_the_folder_are_neither_run_nor_counted(tmp_path):
    others = dict.fromkeys(["numpy.py", "json.py", "volbench.py", "notes.py"], "raise SystemExit")
    file = write(tmp_path, others, top="import json", factor="2")
    assert loaded(file) == (2, f"local+{text_digest(file.read_text())}")


def test_a_worker_needs_neither_file(tmp_path):
    registry = Registry(write(tmp_path / "gone", {"helper.py": "FACTOR = 7"}, top="", inside="import helper"))
    model = registry.build(vb.Model, "mine")
    sent = pickle.dumps(PortablePlugin(model, Identities(registry)))
    shutil.rmtree(tmp_path / "gone")
    del sys.modules[type(model).__module__]
    assert factor_of(pickle.loads(sent).open()) == 7


def test_a_worker_refuses_another_version_of_a_helper_on_its_path(tmp_path):
    file = write(tmp_path, {"lib/far_helper.py": "FACTOR = 2"}, top="import far_helper as helper")
    sys.path.append(str(tmp_path / "lib"))
    registry = Registry(file)
    del sys.modules[registry.files[0].load().__name__]
    (tmp_path / "lib/far_helper.py").write_text("FACTOR = 3")
    assert "far_helper is not the campaign's version" in Registry(registry.files).problems[0]


def test_a_fault_in_a_helper_is_named(tmp_path):
    (problem,) = Registry(write(tmp_path, {"helper.py": "FACTOR = ("})).problems
    assert "plug.py failed to load at line 4: SyntaxError" in problem and "helper.py" in problem


def test_a_campaign_runs_again_after_an_edit_of_the_helper(tmp_path):
    options = {"window": 60, "kind": "returns", "evaluators": [], "jobs": 1, "store": tmp_path / "s.duckdb"}
    for k in (2, 3):
        file = write(tmp_path, {"helper.py": f"FACTOR = {k}"})
        result = vb.backtest(testing.simulate_returns(70), ["mine"], plugins=file, **options)
        assert result.forecasts["covariance"].max() == k
