import subprocess
import sys
from typing import ClassVar

import pytest

import volbench as vb
from volbench.api.plugin import default_label
from volbench.host import Identities, Registry, parse_spec

PLUGIN = """
import volbench as vb

class Mine(vb.Model):
    name = "{name}"
    weight: float = 0.2

    def fit(self, residuals, start=None): ...
    def filter(self, fit, residuals): ...

@vb.hookimpl
def volbench_models():
    return [Mine]
"""


def write(folder, name, source):
    (folder / name).write_text(source)
    return folder / name


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import nothing_like_it", "at line 1: ModuleNotFoundError"),
        ("def broken(:", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit"),
        ("x = 1", "no function volbench_models or volbench_margins or"),
        (PLUGIN.format(name="a:b"), "needs a name"),
        (PLUGIN.replace("def filter", "def filtre").format(name="x"), "lacks the method filter"),
        (PLUGIN.replace("[Mine]", "[Mine()]").format(name="x"), "must return subclasses of volbench.Model"),
        (PLUGIN.replace("def volbench_models", "def volbench_model").format(name="x"), "volbench_model"),
    ],
)
def test_a_broken_plugin_is_named_and_the_others_work(tmp_path, source, message):
    registry = Registry([write(tmp_path, "bad.py", source), write(tmp_path, "good.py", PLUGIN.format(name="mine"))])
    (problem,) = registry.problems
    assert "bad.py" in problem
    assert message in problem
    assert (registry.build(vb.Model, "mine", {"weight": 0.5}).weight, registry.build(vb.Model, "dcc").name) == (
        0.5,
        "dcc",
    )


@pytest.mark.parametrize("name", ["mine", "dcc"])
def test_two_plugins_of_users_with_one_name_are_both_named(name, tmp_path):
    source = PLUGIN.format(name=name)
    registry = Registry([write(tmp_path, "one.py", source), write(tmp_path, "two.py", source.replace("0.2", "0.3"))])
    with pytest.raises(vb.InputError, match=rf"'{name}' is claimed by \S*one\.py and \S*two\.py"):
        registry.build(vb.Model, name)
    assert len(registry.problems) == 1
    assert registry.build(vb.Model, "ccc").name == "ccc"


def test_a_users_model_takes_a_shipped_name_and_never_its_results(tmp_path, caplog):
    source = PLUGIN.format(name="dcc").replace("    weight", "    gives_way = True\n    weight")
    ours, theirs = Registry(), Registry([write(tmp_path, "rival.py", source)]).announced()
    assert theirs.build(vb.Model, "dcc").weight == 0.2 and not theirs.problems
    assert "in place of the one that comes with volbench" in caplog.text
    assert len({Identities(one).version(one.build(vb.Model, "dcc")) for one in (ours, theirs)}) == 2


def test_a_part_is_found_in_a_process_that_has_not_loaded_the_host():
    code = """if True:
        import sys, volbench as vb
        from volbench_models.dcc.model import Dcc
        model = Dcc(margins="gjr")
        assert "volbench.host" not in sys.modules
        print(model.margin.name, vb.part("ewma:decay=0.97", vb.Model).decay)"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["gjr", "0.97"]


@pytest.mark.parametrize(
    ("base", "name"),
    [
        *((vb.PortfolioRule, name) for name in ("hedge", "risk-parity")),
        *((vb.Evaluator, name) for name in ("performance", "variance-difference")),
    ],
)
def test_a_users_rule_or_evaluator_takes_a_shipped_name(base, name, tmp_path, caplog):
    hook, method = ("portfolios", "weights") if base is vb.PortfolioRule else ("evaluators", "evaluate")
    source = PLUGIN.format(name=name).replace("vb.Model", f"vb.{base.__name__}").replace("def fit", f"def {method}")
    registry = Registry([write(tmp_path, "old.py", source.replace("_models", f"_{hook}"))]).announced()
    assert registry.build(base, name).weight == 0.2 and not registry.problems
    assert f"{name} is that of {tmp_path / 'old.py'}" in caplog.text


@pytest.mark.parametrize("spelt", [str, lambda path: path])
def test_one_file_needs_no_list(spelt, tmp_path):
    registry = Registry(spelt(write(tmp_path, "mine.py", PLUGIN.format(name="mine"))))
    assert registry.build(vb.Model, "mine").name == "mine"


def test_the_version_follows_the_source(tmp_path):
    def version(source):
        registry = Registry([write(tmp_path, "mine.py", source)])
        return Identities(registry).version(registry.build(vb.Model, "mine"))

    source = PLUGIN.format(name="mine")
    assert version(source) == version(source) != version(source.replace("0.2", "0.3"))


NOTEBOOK = """
import numpy as np
import volbench as vb

FLOOR, TABLE, UNUSED = 0.1, np.arange(5000), 1

def helper(x):
    return max(x, FLOOR) + TABLE[0]

def make(scale):
    class Mine(vb.Model):
        name = "mine"
        lags: ClassVar[int] = 2

        def fit(self, residuals, start=None):
            return [helper(x) * scale for x in residuals]

        def filter(self, fit, residuals): ...

    return Mine

model = make(3)()
"""


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        ("0.1", "0.2", True),
        ("arange(5000)", "arange(5000) % 4000", True),
        ("max(", "min(", True),
        ("make(3)", "make(4)", True),
        ("= 2", "= 5", True),
        (", 1\n", ", 9\n", False),
    ],
)
def test_the_version_of_a_class_from_a_notebook_follows_what_it_uses(old, new, changes):
    def version(source):
        names = {"__name__": "notebook", "ClassVar": ClassVar}
        exec(source, names)
        return Identities(Registry()).version(names["model"])

    assert (version(NOTEBOOK) != version(NOTEBOOK.replace(old, new))) == changes


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("dc", "unknown model 'dc'. Did you mean 'dcc'"),
        ("bekk:structur=full", "model bekk: unknown option 'structur'. Did you mean 'structure'"),
        ("bekk:structure=diag", "structure = 'diag': input should be 'full', 'diagonal' or 'scalar'"),
        ("bekk:diagonal", "NAME:key=value"),
        ("ewma:decay=0.9,decay=0.8", "gives decay twice"),
    ],
)
def test_unknown_names_and_options(spec, message):
    with pytest.raises(vb.InputError, match=message):
        Registry().build(vb.Model, spec)


def test_a_missing_plugin_file(tmp_path):
    with pytest.raises(vb.InputError, match=r"cannot read the plugin .*absent\.py"):
        Registry([tmp_path / "absent.py"])


@pytest.mark.parametrize(
    "spec", ["dcc", "bekk:structure=diagonal,targeting=true,shocks=t", 'qfdcc:groups={"a, b":["A","B=]"],"c":["C"]}']
)
def test_a_label_reads_back_as_the_same_model(spec):
    name, options = parse_spec(spec)
    assert default_label(Registry().build(vb.Model, name, options)) == spec
