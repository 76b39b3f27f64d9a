import os
import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

import volbench as vb

ROOT = Path(__file__).parents[1]


def test_the_wheel_holds_the_product_under_its_own_names_and_can_make_a_store(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    names = {path.name for path in (tmp_path / "site").iterdir()}
    plugins = {path.name for path in (ROOT / "plugins").glob("volbench_*")}
    assert len(plugins) == 6
    assert names == {"volbench", *plugins, f"volbench-{vb.__version__}.dist-info"}
    sources = {path.relative_to(ROOT) for path in (ROOT / "volbench").rglob("*") if "__pycache__" not in path.parts}
    assert all((tmp_path / "site" / path).exists() for path in sources)
    code = (
        "from volbench.store import store; print(store.__file__, store.temporary().rows('SELECT count(*) FROM runs'))"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True)
    assert output.startswith(str(tmp_path / "site"))
    assert output.endswith("[(0,)]\n")


def test_help_imports_nothing_heavy():
    code = "import sys; from volbench.cli import main; main(['--help'], standalone_mode=False); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "volbench.cli.run_command" in loaded
    assert not loaded & {"numpy", "pandas", "pydantic", "duckdb", "rich"}


def test_every_public_name_resolves():
    for module in (vb, vb.numerics, vb.report):
        assert all(getattr(module, name) is not None for name in module.__all__)
