"""A class from a notebook never gets the results of what it was before an edit, here or on a worker that stays up."""

import importlib
import inspect
import os
import pickle
import subprocess
import sys
from types import ModuleType

import pytest

import volbench as vb
from tests.campaign.helpers import backtest, returns
from volbench.campaign.executors.portable_plugin import PortablePlugin
from volbench.host import Identities, Registry
from volbench.host.versions import package_digest

CELL = """
import dataclasses, enum, functools, logging, threading, types
import numpy as np, pandas as pd, pydantic
from scipy.stats import norm
import volbench as vb

@dataclasses.dataclass
class Settings:
    k: float = 1.01

    def more(self):
        return 1.02

class Mode(enum.Enum):
    ON = 1.03

def scaled(method):
    @functools.wraps(method)
    def wrapper(self):
        return 1.04 * method(self)
    return wrapper

@functools.cache
def remembered():
    return 1.05

SETTINGS, SPACE, RNG = Settings(), types.SimpleNamespace(k=1.06), np.random.default_rng(107)
TABLE, LOCK, LOG = pd.Series([1.0], ["1.08"]), threading.Lock(), logging.getLogger("mine")

class Mine(vb.Model):
    name = "mine"
    hidden: float = pydantic.Field(default=1.0, exclude=True)
    _k = 1.09
    _later: float = 1.0
    _set: float = 1.0

    def model_post_init(self, context):
        self._later = 1.10

    @functools.cached_property
    def cached(self):
        return 1.11

    @scaled
    def wrapped(self):
        return remembered()

    def fit(self, residuals, start=None):
        SETTINGS, SPACE, RNG, TABLE, LOCK, LOG, Mode.ON, norm, self.name in {"a", "b", "c", "d"}
        return vb.Fit(params={"cov": self._k * self.cached * np.cov(residuals.T)})

    def filter(self, fit, residuals):
        return np.repeat(fit.params["cov"][None], len(residuals) + 1, axis=0)

model = Mine(hidden=1.12)
model._set = 1.13
"""


def run_cell(source=CELL):
    names = {"__name__": "__main__"}
    exec(source, names)
    return names["model"]


@pytest.mark.parametrize("number", ["107", *(f"1.{n:02}" for n in range(1, 14) if n != 7)])
def test_every_edit_makes_a_new_version(number):
    version = Identities(Registry()).version
    assert version(run_cell()) == version(run_cell()) != version(run_cell(CELL.replace(number, "4")))


def test_the_version_is_the_same_in_another_process():
    code = f"{CELL}\nfrom volbench.host import Identities, Registry\nprint(Identities(Registry()).version(model))"
    found = subprocess.check_output([sys.executable, "-c", code], text=True, env=os.environ | {"PYTHONHASHSEED": "7"})
    assert found.strip() == Identities(Registry()).version(run_cell())


def test_the_version_ignores_how_the_code_is_divided_into_cells():
    def version(file, *cells):
        names = {"__name__": "__main__", "__file__": file}
        for cell in cells:
            exec(compile(cell, file, "exec"), names)
        return Identities(Registry()).version(names["model"])

    # Equal constants are one object only within a cell. Python compiles a call differently beside its import.
    imports, *rest = CELL.replace("1.02", "(1, 'a b')").replace("1.11", "(1, 'a b')").split("\n\n@")
    cells = [f"@{cell}" for cell in rest]
    assert version("<cell 7>", imports, *cells) == version("mine.py", imports, "# A remark.\n" + "\n".join(cells))


def test_the_version_outlasts_use():
    source = "import xml\n" + CELL.replace("Mode.ON", "Mode.ON, xml, lambda: xml.sax.saxutils")
    model = run_cell(source)
    before = Identities(Registry()).version(model)
    importlib.import_module("xml.sax.saxutils"), inspect.signature(type(model)), model.wrapped()
    backtest(returns(70), [model], evaluators=[])
    assert Identities(Registry()).version(model) == before


@pytest.mark.parametrize(
    "use",
    [
        "def use():\n    class Inner:\n        k = K",
        "def use(k=K): ...",
        "use = functools.partial(max, K)",
        "use = np.vectorize(lambda x: K)",
        "use = {(K, 'a'), frozenset('bc')}",
        "use = [K]; use.append((use,))",
        "use = np.full((2, 3), K).T",
        "import numba\n@numba.njit\ndef use():\n    return K",
        "def use():\n    return use(), Settings().eval(), K",
    ],
)
def test_a_value_counts_however_it_is_reached(use, caplog):
    source = CELL.replace("class Mine", f"K = 1.14\n{use}\n\nclass Mine").replace("Mode.ON", "use")
    version = Identities(Registry()).version
    assert version(run_cell(source)) == version(run_cell(source)) != version(run_cell(source.replace("1.14", "4")))
    assert not caplog.text


def test_an_edited_class_is_refitted_and_an_unchanged_one_is_not():
    def run(source, store=None):
        return backtest(returns(70), [run_cell(source)], evaluators=[], store=store)

    first = run(CELL)
    before = first.forecasts.covariance
    assert run(CELL, first.store)._summary.fitted == 0
    after = run(CELL.replace("1.09", "4.36"), first.store).forecasts.covariance
    assert list(after) == pytest.approx(list(4 * before))


@pytest.mark.parametrize("use", ["(i for i in [1])", "lambda: globals()['K']"])
def test_in_doubt_it_is_refitted_with_a_notice(use, caplog):
    model = run_cell(CELL.replace("threading.Lock()", use))
    assert Identities(Registry()).version(model) != Identities(Registry()).version(model)
    assert "computed afresh each time" in caplog.text


@pytest.fixture
def helper(tmp_path, monkeypatch):
    """Writes the user's module `my_helper`, and imports or reloads it."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(k, load=True):
        (tmp_path / "my_helper.py").write_text(f"def k():\n    return {k}\n")
        importlib.invalidate_caches()
        if load:
            importlib.reload(importlib.import_module("my_helper"))

    yield write
    sys.modules.pop("my_helper", None)


@pytest.mark.parametrize(
    "source",
    [
        "import my_helper\n" + CELL.replace("1.11", "my_helper.k()"),
        "from my_helper import k\n" + CELL.replace("1.11", "k()"),
        CELL.replace("return 1.11", "from my_helper import k; return k()"),
    ],
    ids=["module", "function", "on use"],
)
def test_an_edit_to_another_module_of_the_users_counts(source, helper):
    helper(1)
    before = Identities(Registry()).version(run_cell(source))
    assert Identities(Registry()).version(run_cell(source)) == before
    helper(22)
    assert Identities(Registry()).version(run_cell(source)) != before


def test_a_module_counts_as_it_is_loaded_and_not_only_as_its_file(helper):
    source = "import my_helper\n" + CELL.replace("1.11", "my_helper.k()")
    helper(1)
    helper(22, load=False)
    outdated = Identities(Registry()).version(run_cell(source))
    helper(22)
    assert Identities(Registry()).version(run_cell(source)) != outdated


@pytest.mark.parametrize("statement", ["from .my_helper import k", "from . import my_helper"])
def test_an_edit_to_a_module_that_is_imported_from_the_same_package_counts(statement, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (package := tmp_path / "my_package").mkdir()
    (package / "__init__.py").touch()
    (package / "mine.py").write_text(CELL.replace("return 1.11", statement))
    versions = set()
    try:
        for k in (1, 1, 22):
            (package / "my_helper.py").write_text(f"k = {k}")
            versions.add(Identities(Registry()).version(importlib.import_module("my_package.mine").model))
    finally:
        del sys.modules["my_package"], sys.modules["my_package.mine"]
    assert len(versions) == 2


def test_a_reloaded_plugin_package_has_a_new_version(helper):
    helper(1)
    before = package_digest("my_helper")
    helper(22, load=False)
    assert package_digest("my_helper") == before
    helper(22)
    assert package_digest("my_helper") != before


def sent(model):
    return pickle.dumps(PortablePlugin(model, Identities(Registry())))


def test_a_worker_that_stays_up_keeps_the_versions_of_a_class_apart(monkeypatch):
    monkeypatch.setitem(sys.modules, "__main__", ModuleType("__main__"))
    model = run_cell(CELL.replace("threading.Lock()", "None"))
    type(model).factor = 1
    first = sent(model)
    type(model).factor = 4
    second = sent(model)
    assert [pickle.loads(parcel).open().factor for parcel in (first, second, first)] == [1, 4, 1]


def test_a_worker_that_imported_an_older_module_refuses(helper, monkeypatch):
    monkeypatch.setitem(sys.modules, "__main__", ModuleType("__main__"))
    source = "import my_helper\n" + CELL.replace("1.11", "my_helper.k()").replace("threading.Lock()", "None")
    helper(1)
    assert pickle.loads(sent(run_cell(source))).open().cached == 1
    helper(22, load=False)
    with pytest.raises(vb.PluginError, match="another version of the module my_helper"):
        pickle.loads(sent(run_cell(source))).open()
