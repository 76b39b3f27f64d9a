"""Prints pip constraints that hold each dependency at the lower bound that pyproject.toml declares."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in (*project["dependencies"], *project["optional-dependencies"]["dask"]):
    bound = re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", requirement)
    if not bound:
        raise SystemExit(f"pyproject.toml gives {requirement} no lower bound. Write it as name>=version.")
    print(f"{bound[1]}=={bound[2]}")
