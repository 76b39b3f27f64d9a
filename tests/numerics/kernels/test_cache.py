"""Compiled kernels are cached on disk, and never served stale."""

import errno
import importlib
import json
import os
import pickle
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numba
import pytest
from numba.core.caching import IndexDataCacheFile
from numba.core.environment import Environment

from volbench.host import PluginFile
from volbench.numerics import kernel
from volbench.numerics.kernels.cache import cache_folder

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
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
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
    assert start(CALLEE.replace(old, new))(1.0) == expected
    again = start(CALLEE.replace(old, new))
    assert again(1.0) == expected and again.stats.cache_hits


def test_a_file_that_is_edited_after_its_import_leaves_no_stale_code(start, tmp_path):
    outer, edited = start(), CALLEE.replace("10.0", "20.00")
    (tmp_path / "cached_callee.py").write_text(edited)
    assert outer(1.0) == 111
    assert start(edited)(1.0) == 121


def test_a_constant_that_is_computed_on_import_is_noticed(start, monkeypatch):
    for scale in (1, 2):
        monkeypatch.setenv("SCALE", str(scale))
        assert start(CALLEE.replace("1.0", "float(__import__('os').environ['SCALE'])"))(1.0) == 11 * scale + 100


def test_a_change_in_a_plugins_helper_is_noticed(start, tmp_path):
    for step in (10, 20):
        (tmp_path / "cached_callee.py").write_text(CALLEE.replace("10.0", f"{step}.0"))
        assert PluginFile.read(tmp_path / "cached_caller.py").load().outer(1.0) == 101 + step


def test_a_file_that_no_kernel_uses_may_change(start, tmp_path):
    for text in ("A = 1", "A = 22"):
        (tmp_path / "cached_other.py").write_text(text)
        outer = start("import cached_other\n" + CALLEE)
        assert outer(1.0) == 111
        del sys.modules["cached_other"]
    assert outer.stats.cache_hits


def test_a_kernel_without_a_file_is_compiled_each_time(start, tmp_path):
    for step in (1, 2):
        exec(f"def add(x):\n    return x + {step}", cell := {"__name__": "__main__"})
        assert kernel(cell["add"])(1) == 1 + step
    assert not list(tmp_path.rglob("*.nb?"))


def test_kernels_run_where_no_folder_can_be_made(start, tmp_path):
    root = cache_folder("any").parent
    shutil.rmtree(root)
    root.write_text("in the way")
    assert start()(1.0) == 111
    assert start(CALLEE.replace("10.0", "20.00"))(1.0) == 121
    assert not list(tmp_path.rglob("*.nb?"))


def test_folders_are_deleted_after_a_month_without_use(start, tmp_path):
    unused, used, long_ago = cache_folder("unused"), cache_folder("used"), time.time() - 31 * 24 * 3600
    for folder in (unused, used):
        os.utime(folder, (long_ago, long_ago))
    assert cache_folder("used") == used and used.is_relative_to(tmp_path / "cache")
    cache_folder("new")
    assert used.exists() and not unused.exists()


def test_two_processes_compile_at_once(start, tmp_path):
    start()
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    code = f"import sys; sys.path.append({str(tmp_path)!r}); import cached_caller; print(cached_caller.outer(%r))"
    both = [subprocess.Popen([sys.executable, "-c", code % x], env=variables, stdout=subprocess.PIPE) for x in (1, 0.5)]
    assert [float(process.communicate()[0]) for process in both] == [111, 110.5]
    outer = start()
    assert (outer(1), outer(0.5)) == (111, 110.5) and outer.stats.cache_hits and not outer.stats.cache_misses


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
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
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
