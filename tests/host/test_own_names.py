"""A plugin may use for its own options the words that a model of its kind would."""

import numpy as np
import pytest

import volbench as vb
from volbench import testing

DATA = testing.simulate_returns(320)


@pytest.mark.filterwarnings("ignore:Field name")
@pytest.mark.parametrize("option", ["components", "revision", "stepper", "assemble", "supports"])
def test_an_option_is_not_taken_for_a_hook(option, tmp_path):
    def fit(self, residuals, start=None):
        return vb.Fit({"cov": getattr(self, option) * np.cov(residuals.T)})

    def filter(self, fit, residuals):
        return np.tile(fit.params["cov"], (len(residuals) + 1, 1, 1))

    body = {"name": "own", "__module__": __name__, "__annotations__": {option: int}, option: 1}
    model = type("Own", (vb.Model,), body | {"fit": fit, "filter": filter})
    one, four = (
        vb.backtest(DATA, [model(**{option: k})], window=300, kind="returns", jobs=1, store=tmp_path / "s.duckdb").risk
        for k in (1, 4)
    )
    assert four["sigma"].to_numpy() == pytest.approx(2 * one["sigma"].to_numpy())
    assert vb.fit(DATA, model(**{option: 4}), kind="returns").fit.params["cov"] == pytest.approx(4 * DATA.cov().values)
