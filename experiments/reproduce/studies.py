"""The studies on real data: run their campaigns, and answer their SQL."""

import json
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import volbench as vb

HERE = Path(__file__).parent
CAMPAIGNS = {
    "ballestra": ("ballestra",),
    "hafner": ("hafner",),
    "billio-caporin": ("billio-caporin-estimates", "billio-caporin"),
    "race": ("race-oil", "race-americas"),
    "min-variance": ("min-variance",),
}
_PATH = re.compile(r'^path = "(.+)"$', re.MULTILINE)


def placed(campaign: str, data: Path, output: Path) -> Path:
    """A copy of the campaign file in `output` that reads its files from `data`. `volbench run` takes it as it is."""

    def located(line: re.Match[str]) -> str:
        file = (data / line[1]).resolve()
        if not file.is_file():
            raise vb.InputError(f"{data} has no {line[1]}. docs/reproductions.md says where to get it.")
        return f"path = {json.dumps(str(file), ensure_ascii=False)}"

    text = _PATH.sub(located, (HERE / "campaigns" / f"{campaign}.toml").read_text(encoding="utf-8"))
    output.mkdir(parents=True, exist_ok=True)
    copy = output / f"{campaign}.toml"
    copy.write_text(text, encoding="utf-8")
    return copy


def run(study: str, data: Path, output: Path, jobs: int | None) -> vb.Store:
    """Compute what the study's store in `output` lacks."""
    store = output / f"{study}.duckdb"
    for file in [placed(campaign, data, output) for campaign in CAMPAIGNS[study]]:
        vb.run(file, store=store, jobs=jobs, strict=True)
    return vb.Store(store)


def tables(study: str, store: vb.Store) -> Iterator[tuple[str, pd.DataFrame]]:
    """The title and the rows of each query in the study's SQL file. A query starts at a line `-- # TITLE`."""
    for part in re.split(r"^-- # ", (HERE / "tables" / f"{study}.sql").read_text(encoding="utf-8"), flags=re.M)[1:]:
        title, query = part.split("\n", 1)
        yield title, store.sql(query)


def description(campaign: str, data: Path, output: Path) -> str:
    """What `volbench describe` prints of the campaign's data."""
    command = [sys.executable, "-m", "volbench", "describe", str(placed(campaign, data, output))]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
