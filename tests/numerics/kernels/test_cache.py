"""Compiled kernels are cached on disk, and never served stale."""

import errno
import importlib
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core.caching import IndexDataCacheFile
from numba.core.environment import Environment

from volbench.host import PluginFile
from volbench.numerics import kernel

CALLEE = """
from numba import types
from numba.extending import intrinsic
from volbench.numerics import kernel

SCALE = 1.0

@kernel
def inner(x):
    return x + 10.0

@intrinsic
def offset(context):
    return types.float64(), lambda context, *_: context.get_constant(types.float64, 100.0)
"""
CALLER = """
import cached_callee
from cached_callee import SCALE, offset
from volbench.numerics import kernel

@kernel
def outer(x):
    return later(x) * SCALE + offset()

@kernel
def later(x):
    return cached_callee.inner(x)
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Imports the two files afresh, as a new process would, and gives the outer kernel."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "cached_caller.py").write_text(CALLER)

    def forget():
        for name in ("cached_caller", "cached_callee"):
            sys.modules.pop(name, None)

    def start(callee=CALLEE):
        (tmp_path / "cached_callee.py").write_text(callee)
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("cached_caller").outer

    yield start
    forget()


@pytest.mark.parametrize(
    ("old", "new", "expected"), [("10.0", "20.00", 121), ("1.0", "2.00", 122), ("100.0", "300.00", 311)]
)
def test_a_change_in_another_file_is_noticed(start, tmp_path, old, new, expected):
    assert start()(1.0) == 111
    files = len(list(tmp_path.rglob("*.nb?")))
    assert start(CALLEE.replace(old, new))(1.0) == expected
    assert len(list(tmp_path.rglob("*.nb?"))) == files
    again = start(CALLEE.replace(old, new))
    assert again(1.0) == expected and again.stats.cache_hits


def test_kernels_round_alike_when_just_compiled_and_from_the_cache(tmp_path):
    code = """if True:
        import numpy as np
        from volbench.numerics import fit_garch
        print([fit_garch(series) for series in np.random.default_rng(0).standard_t(6, (100, 60))])"""
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    compiled, cached = (subprocess.check_output([sys.executable, "-c", code], env=variables) for _ in range(2))
    assert compiled == cached


def test_a_damaged_cache_is_replaced(start, tmp_path):
    start()(1.0)
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:20])
    assert start()(1.0) == 111
    again = start()
    assert again(1.0) == 111 and again.stats.cache_hits


def test_a_full_disk_costs_only_the_cache(start, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    start()(1.0)
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", full)
        assert start(CALLEE.replace("10.0", "20.00"))(1.0) == 121
    assert start(CALLEE.replace("10.0", "20.00"))(1.0) == 121


def test_one_file_runs_as_a_plugin_and_as_a_module_in_either_order(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    file = tmp_path / "both_ways.py"
    file.write_text("import numpy, volbench\n@volbench.numerics.kernel\ndef ones(n):\n    return numpy.ones(n)\n")
    for load in (PluginFile.read(file).load, lambda: importlib.import_module("both_ways"), PluginFile.read(file).load):
        module = load()
        assert list(module.ones(2)) == [1, 1]
        # What a new process would lack.
        del sys.modules[module.__name__]
        monkeypatch.setattr(Environment, "_memo", {})
    assert module.ones.stats.cache_hits


def test_models_give_the_same_numbers_without_compiling():
    code = """if True:
        import volbench as vb
        from tests import running
        data = vb.testing.simulate_returns(110, ["A", "B"], seed=4)
        models = "dcc", "ch-bekk", "cm-iewma"
        numbers = [float(running.run(data, model, window=100).forecasts.covariances[-1, 0, 1]) for model in models]
        print(numbers)"""
    variables, root = os.environ | {"NUMBA_DISABLE_JIT": "1"}, Path(__file__).parents[3]
    interpreted = subprocess.check_output(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", code], env=variables, cwd=root
    )
    exec(code, compiled := {})
    assert json.loads(interpreted) == pytest.approx(compiled["numbers"], rel=1e-4)


def test_other_people_can_compile_a_function_that_has_no_module():
    namespace = {}
    exec("def double(x):\n    return 2 * x", namespace)
    namespace["double"].__module__ = None
    assert numba.njit(namespace["double"])(2) == 4


def test_a_kernel_can_be_pickled():
    assert pickle.loads(pickle.dumps(_double))(2.0) == 4


@kernel
def _double(x):
    return 2 * x
