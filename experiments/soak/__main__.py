"""python -m experiments.soak [--faults N] [--seed N] [--small-disk FOLDER]

Each trial takes a store through one fault after another and then lets the command finish. After every fault the exit
status must be true and the earlier results must stand. At the end every view must equal an undisturbed run's.
The seed fixes the faults and their moments; the instruction that a signal meets varies.
"""

import gc
import lzma
import os
import random
import shutil
import signal
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import volbench as vb
from experiments.soak.faults import KINDS, PLUGIN, Ending, attempt
from experiments.study import command_line
from volbench.campaign.executors import tasks
from volbench.campaign.schedule import writer
from volbench.store.care.verify import verify
from volbench.store.file import revisions
from volbench.store.file.connection import opened

_FIRST_FORMAT = Path(__file__).parents[2] / "tests" / "store" / "revisions" / "0001.duckdb.xz"
_FAULTS_IN_A_TRIAL = 12
_VARYING = "('seconds', 'created_at', 'executed_at', 'finished_at', 'first_run_at')"
_CAMPAIGN = """
name = "soak"
plugins = ['{plugin}']
data = {{ path = "returns.csv", kind = "returns", end = {end} }}
backtest = {{ window = 20, refit_every = 5 }}
models = [{{ name = "tiny", sweep = {{ memory = [0.2, 0.5] }} }}]
evaluation = {{ levels = [0.05], evaluators = ["gap"] }}
"""


class Scene(NamedTuple):
    """A command, the store that it starts from, and what an undisturbed run takes and leaves."""

    name: str
    arguments: list[str]
    start: bytes | None
    before: list[Any]
    after: dict[str, list[Any]]
    seconds: float


def contents(path: Path) -> dict[str, list[Any]]:
    """Every row of every view, but for times. The history of scores grows with each execution, so it is left out."""
    with opened(path, write=False) as connection:
        views = connection.execute("SELECT view_name FROM duckdb_views() WHERE NOT internal").fetchall()
        query = f"SELECT COLUMNS(lambda c: c NOT IN {_VARYING}) FROM {{}} ORDER BY ALL"
        return {view: connection.execute(query.format(view)).fetchall() for (view,) in views if view != "score_history"}


def shown(path: Path) -> list[Any]:
    """The campaigns' state and a digest of their daily risk, read without upgrading the store."""
    with opened(path, write=False) as connection:
        query = """SELECT campaign, status, n_complete, bit_xor(hash(model, date, var))
            FROM campaigns LEFT JOIN risk USING (campaign) GROUP BY ALL ORDER BY ALL"""
        return connection.execute(query).fetchall()


def lay(folder: Path, start: bytes | None) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    if start:
        (folder / "s.duckdb").write_bytes(start)
    return folder / "s.duckdb"


def scenes(inputs: Path, folder: Path) -> list[Scene]:
    values = np.random.default_rng(0).standard_t(6, (50, 2)).round(4)
    pd.DataFrame(values, pd.date_range("2020-01-01", periods=50, name="date"), ["A", "B"]).to_csv(
        inputs / "returns.csv"
    )
    for name, end in (("yesterday", "2020-01-27"), ("today", "2020-02-19")):
        (inputs / f"{name}.toml").write_text(_CAMPAIGN.format(plugin=PLUGIN, end=end))
    # This run also loads what the forks would otherwise each load for themselves.
    store = vb.run(inputs / "yesterday.toml", store=lay(folder, None), jobs=1).store
    run = ["run", str(inputs / "today.toml"), "--format", "csv"]
    starts = [
        ("first run", run, None),
        ("rerun", run, store.path.read_bytes()),
        ("migration", ["store", "upgrade"], lzma.decompress(_FIRST_FORMAT.read_bytes())),
    ]
    gc.freeze()
    found = []
    for name, arguments, start in starts:
        path = lay(folder, start)
        before = shown(path) if start else []
        ending = attempt(arguments, path, None, random.Random(0), 0)
        assert ending.status == 0, ending.messages
        found.append(Scene(name, arguments, start, before, contents(path), ending.seconds))
    return found


def lie(scene: Scene, kind: str | None, ending: Ending, path: Path) -> str | None:
    """What is untrue in the way that the command ended, or wrong with what it left."""
    if "Traceback" in ending.messages and "Exception ignored" not in ending.messages:
        return "it gave a traceback"
    if ending.status == 0:
        if path.with_name(f"{path.name}.wal").exists() and scene.arguments[0] == "run":
            return "it exited with 0 and left results in the log"
        if contents(path) != scene.after:
            return "it exited with 0, and the results differ from an undisturbed run's"
        return "; ".join(verify(vb.Store(path))) or _bad_backup(scene, path)
    if not ending.strikes or ending.status != {"kill": -signal.SIGKILL, "Ctrl-C": 130}.get(kind or "", 1):
        return f"it exited with {ending.status}"
    if ending.status == 1 and "Error: " not in ending.messages:
        return "it exited with 1 and gave no reason"
    if scene.before and (now := shown(path)) != scene.before and any(row[1] == "unfinished" for row in now):
        return "the earlier results vanished before new ones replaced them"
    return None


def _bad_backup(scene: Scene, path: Path) -> str | None:
    backups = list(path.parent.glob("*.bak"))
    if scene.name == "migration" and not (backups and all(shown(backup) == scene.before for backup in backups)):
        return "a backup is missing or is not the old store"
    return None


def soak(faults: int, seed: int, small_disk: Path | None = None) -> tuple[Counter[tuple[str, str]], list[str]]:
    """Returns the faults that struck, by scene and kind, and all that went wrong."""
    assert len(revisions.known()) > 1, "there is no migration to disturb"
    # Commits come at short intervals, so that a fault often meets one.
    writer._PAUSE_SECONDS, tasks.SLICE_SECONDS = (0.02, 0.02), 0.002
    rng, struck, wrong = random.Random(seed), Counter[tuple[str, str]](), []
    with tempfile.TemporaryDirectory() as inputs, tempfile.TemporaryDirectory(dir=small_disk) as disk:
        folder = Path(disk) / "trial"
        found = scenes(Path(inputs), folder)
        while struck.total() < faults:
            scene = min(found, key=lambda scene: sum(struck[scene.name, kind] for kind in KINDS))
            kinds = [kind for kind in KINDS if kind != "dead worker" or scene.arguments[0] == "run"]
            path, length = lay(folder, scene.start), min(_FAULTS_IN_A_TRIAL, max(faults // 3, 1))
            for step in range(length + 1):
                kind = min(rng.sample(kinds, 3), key=lambda kind: struck[scene.name, kind]) if step < length else None
                # Early faults come early in the command, so that the trial is not over at once.
                span = scene.seconds * rng.uniform(0.2, 1.0) * (step + 4) / (length + 4)
                ending = attempt(scene.arguments, path, kind, rng, span, small_disk is not None)
                if kind:
                    struck[scene.name, kind] += ending.strikes
                if problem := lie(scene, kind, ending, path):
                    wrong.append(f"{scene.name}, {kind or 'no fault'}: {problem}\n{ending.messages}")
                    print(wrong[-1], flush=True)
                if problem or ending.status == 0:
                    break
    return struck, wrong


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--small-disk", type=Path, help="a file system of 40 to 200 MB, which is filled for real")
    given = parser.parse_args()
    if given.small_disk and not 40e6 <= shutil.disk_usage(given.small_disk).total <= 200e6:
        parser.error(f"{given.small_disk} would be filled, so it must be a file system of 40 to 200 MB")
    struck, wrong = soak(given.faults, given.seed, given.small_disk)
    print(pd.Series(struck).unstack(fill_value=0).to_string())
    print(f"{struck.total():,} faults, {len(wrong)} wrong endings, {sum(os.times()[:4]):.0f} s of processor time")
    raise SystemExit(1 if wrong else 0)


if __name__ == "__main__":
    main()
