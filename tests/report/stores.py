"""One store with a few small campaigns, built once for the tests of reports and their commands."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import volbench as vb
from volbench.cli import main

SCRIPT, FORMULA, MARKUP = "<script>alert(1)</script>", "=1+1", "_[bold]$x^$ it's \x1b[31m"
LONG = "a label, that goes on for " + "much too long " * 8 + "END"
ASSETS = ["A", "<b>B</b>", "C's"]
TRUTH = np.array([[1.0, 0.5, 0.2], [0.5, 2.0, 0.3], [0.2, 0.3, 4.0]])


class Known(vb.Model):
    """The covariance that the returns were drawn from, with the first asset's volatility times `tilt`."""

    name = "known"
    scale: float = 1.0
    tilt: float = 1.0
    shaky: bool = False
    broken: bool = False

    def fit(self, residuals, start=None):
        if self.broken:
            raise RuntimeError("no luck")
        return vb.Fit({"variance": residuals.var(axis=0)}, status="not-converged" if self.shaky else "converged")

    def filter(self, fit, residuals):
        n = residuals.shape[1]
        factors = self.scale * np.array([self.tilt, 1, 1])[:n]
        return np.repeat((TRUTH[:n, :n] * np.outer(factors, factors))[None], len(residuals) + 1, axis=0)


def known(label, **options):
    return {"name": Known, "label": label, **options}


def returns(days=1100):
    values = np.random.default_rng(3).multivariate_normal(np.zeros(3), TRUTH, days)
    return pd.DataFrame(values, pd.bdate_range("2015-01-01", periods=days), ASSETS)


@cache
def _build(folder):
    path = folder / "reports.duckdb"

    def run(name, models, data=None, **settings):
        settings = {"window": 100, "refit_every": 250, "mean": "zero", "kind": "returns"} | settings
        vb.backtest(returns() if data is None else data, models, store=path, name=name, jobs=1, **settings)

    low, both = known("low", scale=0.6, tilt=0.5), {"equal": "equal", "minvar": "min-variance"}
    run("ragged", [known("true"), low], window=None, sweep={"window": [100, 600], "scheme": ["rolling", "in-sample"]})
    odd = [known(SCRIPT), known(FORMULA), known(MARKUP, scale=2), known(LONG, scale=3, shaky=True)]
    with pytest.warns(RuntimeWarning, match="no luck"):
        run("<i>odd's</i>", [*odd, known("broken", broken=True)], portfolios={"=x": "equal"}, levels=[0.05])
    run("alone", [known("true")], returns(101)[["A"]])
    run("bare", [known("true"), low], {"early": returns()[:400], "late": returns()[400:]}, evaluators=["kupiec-pof"])
    run("main", [low, known("true"), known("high", scale=1.6, tilt=2, shaky=True)], portfolios=both)
    return path


@pytest.fixture(name="store")
def store_fixture(tmp_path_factory):
    return _build(tmp_path_factory.getbasetemp())


def invoke(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
