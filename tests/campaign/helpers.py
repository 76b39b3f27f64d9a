import shutil
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from click.testing import CliRunner

import volbench as vb
from volbench.cli import main
from volbench.store.store import kept_open, writing

TOYS = Path(__file__).with_name("toys.py")
FRAMES = ("fits", "parameters", "forecasts", "transmission", "risk", "losses", "scores", "leaderboard")
_folder = TemporaryDirectory()


def returns(rows=200, seed=0):
    values = np.random.default_rng(seed).standard_t(6, (1000, 3))[:rows].round(6)
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=rows, name="date", unit="us"), ["B", "A", "C"])


def backtest(data=None, models=("toy",), **options):
    """14 windows of a toy model, in chains of 4."""
    defaults = {"window": 60, "refit_every": 10, "evaluators": ["judge"], "plugins": [TOYS], "jobs": 1, "name": "c"}
    return vb.backtest(returns() if data is None else data, list(models), kind="returns", **(defaults | options))


@cache
def _empty():
    store = vb.Store(Path(_folder.name) / "empty.duckdb")
    with writing(store):
        return store.path


def empty_store(path):
    """Quicker than creating one."""
    return Path(shutil.copy(_empty(), path))


def written(store):
    """Every saved row takes a number."""
    return store.rows("SELECT last_no FROM _volbench")


def assert_same(one, other):
    """Two results agree to the last bit."""
    with kept_open(one.store), kept_open(other.store):
        for name in FRAMES:
            a, b = (getattr(x, name).drop(columns=["run_id", "seconds"], errors="ignore") for x in (one, other))
            pd.testing.assert_frame_equal(a, b, check_exact=True, obj=name)


def contents(store, views=FRAMES):
    """Every row of the views, but for times."""
    query = "SELECT COLUMNS(lambda c: c <> 'seconds') FROM {} ORDER BY ALL"
    return {view: vb.Store(store).rows(query.format(view)) for view in views}


def cli(*arguments, **options):
    return CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False, **options)


def campaign_file(folder, *, rows=200, models='[[models]]\nname = "toy"', name="c", extra=""):
    returns(rows).to_csv(folder / "returns.csv")
    shutil.copy(TOYS, folder / "toys.py")
    text = f"""
        name = "{name}"
        plugins = ["toys.py"]
        [data]
        path = "returns.csv"
        kind = "returns"
        [backtest]
        window = 60
        refit_every = 10
        [evaluation]
        evaluators = ["judge"]
        {models}
        {extra}
        """
    (folder / f"{name}.toml").write_text(text)
    return folder / f"{name}.toml"
