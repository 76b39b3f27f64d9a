"""A filled store for each revision, kept as it was written, with what its views showed.

After adding a revision, and before releasing it, run `python -m tests.store.filled` once. It writes the two files of
the latest revision to tests/store/revisions/. The files of a released revision never change.
"""

import json
import lzma
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import volbench as vb
from volbench.store.file import revisions

FOLDER = Path(__file__).with_name("revisions")

# Part of the identity of the stored runs, so it cannot change either.
PLUGIN = """
import numpy as np
import volbench as vb

class Kept(vb.Model):
    name = "kept"
    broken: bool = False

    def fit(self, residuals, start=None):
        assert not self.broken
        state = {"text": "ä", "flags": np.array([True, False]), "nested": [None, {"n": 1}]}
        return vb.Fit(params={"cov": residuals.T @ residuals / len(residuals)}, state=state)

    def filter(self, fit, residuals):
        return np.repeat(fit.params["cov"][None], len(residuals) + 1, axis=0)

    def transmission(self, fit, covariances):
        return np.linalg.cholesky(covariances)

class Gap(vb.Evaluator):
    name = "gap"

    def evaluate(self, case):
        yield vb.Loss("gap", case.realized - case.var, consistent=True)

    def compare(self, comparison):
        yield vb.Score("days", len(comparison.dates), model=comparison.models[0], versus=comparison.models[1])

@vb.hookimpl
def volbench_models():
    return [Kept]

@vb.hookimpl
def volbench_evaluators():
    return [Gap]
"""


def fill(store, rows, level=0.05, **changes):
    """Two runs that finish and one that fails."""
    (plugin := store.with_name("kept.py")).write_text(PLUGIN, encoding="utf-8")
    values = (np.arange(2 * rows).reshape(rows, 2) ** 3 % 23 - 11) / 8
    data = pd.DataFrame(values, pd.date_range("2020-01-01", periods=rows), ["A", "B"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return vb.backtest(
            data,
            ["kept", "kept:shocks=t", "kept:broken=true"],
            refit_every=3,
            portfolios=["equal", "min-variance"],
            levels=[level],
            evaluators=["gap"],
            plugins=[plugin],
            store=store,
            jobs=1,
            kind="returns",
            **{"window": 20} | changes,
        )


def views(store):
    """By view, its columns and their types."""
    query = """SELECT table_name, list([column_name, data_type] ORDER BY column_index) FROM duckdb_columns()
        WHERE table_name IN (SELECT view_name FROM duckdb_views() WHERE NOT internal) AND NOT internal GROUP BY 1"""
    return dict(sorted(store.rows(query)))


def rows(store, view, columns):
    names = ", ".join(f'"{name}"' for name, _ in columns)
    return json.loads(json.dumps(store.rows(f"SELECT {names} FROM {view} ORDER BY ALL"), default=str))


def unpack(revision, folder):
    path = folder / "old.duckdb"
    path.write_bytes(lzma.decompress((FOLDER / f"{revision}.duckdb.xz").read_bytes()))
    return path, json.loads(lzma.decompress((FOLDER / f"{revision}.json.xz").read_bytes()))


def main():
    import os

    revision = revisions.known()[-1]
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        fill(Path("filled.duckdb"), 24, level=0.1)
        vb.forecast(fill(Path("filled.duckdb"), 24, name="ahead", horizons=[2], paths=100), jobs=1)
        fill(
            Path("filled.duckdb"),
            28,
            name="ragged",
            periods={"end": "2020-01-25:"},
            window=None,
            sweep={"window": [20, 22]},
        )
        leaving = pd.DataFrame(
            np.arange(120).reshape(40, 3) ** 3 % 23 / 8 - 1.4, pd.date_range("2020-01-01", periods=40)
        )
        leaving.iloc[:3, 1] = leaving.iloc[26:, 2] = np.nan
        for keep in (True, False):
            vb.backtest(
                leaving.set_axis(["A", "B", "C"], axis=1),
                ["sample", "ewma"],
                portfolios=["min-variance:rebalance_every=4,cost=5"],
                evaluators=["performance", "variance-difference"],
                name=f"leaving-{keep}",
                store="filled.duckdb",
                window=20,
                refit_every=8,
                keep_forecasts=keep,
                levels=[0.1],
                jobs=1,
                kind="returns",
                missing="ragged",
                unit="percent",
                returns="simple",
            )
        prices = (100 + leaving.set_axis(["A", "B", "C"], axis=1)[["A", "B"]].cumsum()).drop(leaving.index[:3])
        prices.iloc[10, 1] = np.nan
        pd.DataFrame({"A": [1e3, 2e4]}, prices.index[[5, 30]]).to_csv("book.csv")
        options = {
            "window": 20,
            "levels": [0.1],
            "evaluators": ["tick"],
            "kind": "prices",
            "missing": "fill",
            "jobs": 1,
        }
        book = {"book": "positions:path=book.csv"}
        vb.backtest(prices, "ewma", portfolios=book, accept="exposure", name="desk", store="filled.duckdb", **options)
        vb.stress("desk", shock={"A": -10}, store="filled.duckdb")
        level = pd.DataFrame({"x": np.arange(40) % 7 + 1.0}, leaving.index)
        vb.backtest(prices, "ewma", inputs={"x": level}, name="inputs", store="filled.duckdb", **options)
        options = {"samples": 2, "days": 60, "burn_in": 0, "kind": "prices", "jobs": 1, "store": "filled.duckdb"}
        vb.study(prices, "ewma", rivals=["sample"], measure=lambda sample: {"number": sample.number}, **options)
        fill(Path("filled.duckdb"), 28, name="ahead", horizons=[2], paths=100)
        store = fill(Path("filled.duckdb"), 28).store
        shown = {
            view: {"columns": columns, "rows": rows(store, view, columns)} for view, columns in views(store).items()
        }
        FOLDER.mkdir(exist_ok=True)
        for name, content in ("duckdb", store.path.read_bytes()), ("json", json.dumps(shown).encode()):
            with (FOLDER / f"{revision}.{name}.xz").open("xb") as file:
                file.write(lzma.compress(content))


if __name__ == "__main__":
    main()
