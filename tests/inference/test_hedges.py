"""Models' hedges against a constant one."""

import numpy as np
import pytest

import volbench as vb
from experiments.study import dated
from tests import simulate
from volbench_evaluators.variance_difference import VarianceDifference

DATA = dated(simulate.dcc(900, n=2, a=0.1, b=0.89)[0], "XY")


def fit(model, data=DATA, **options):
    return vb.fit(data, model, kind="returns", **options)


def test_each_figure_is_that_of_a_hedge_made_by_hand():
    table = fit("dcc").compare_hedges(fit("ewma"), pairs=[("Y", "X")], start=DATA.index[500]).loc["Y", "X"]
    assert list(table.index) == ["constant", "dcc", "ewma"]
    later = fit("dcc", DATA[:500]).filter(DATA[500:], kind="returns")
    for sample, path, known in (("in", fit("dcc"), DATA), ("out", later, DATA[:500])):
        e, slope = path.residuals, np.polyfit(known["X"], known["Y"], 1)[0]
        hedged = {"constant": e["Y"] - slope * e["X"], "dcc": e["Y"] - path.hedge_ratios()["Y", "X"] * e["X"]}
        expected = [1 - returns.var() / e["Y"].var() for returns in hedged.values()]
        np.testing.assert_allclose(table[sample, "effectiveness"][:2], expected)
        nets = {name: returns.to_numpy() for name, returns in hedged.items()}
        ledgers = {name: vb.Ledger(dates=e.index, gross=x, net=x, leverage=x**0) for name, x in nets.items()}
        score = next(VarianceDifference().compare_ledgers(ledgers))
        assert table.loc["dcc", (sample, "p_value")] == pytest.approx(score.p_value)
        assert table.loc["constant", (sample, "ratio")] == pytest.approx(slope)


def test_a_model_that_cannot_be_fitted_earlier_has_blanks_out_of_sample(caplog):
    given = fit("dcc").with_params({"a": 0.05})
    table = fit("dcc").compare_hedges(given)["out", "effectiveness"]["X", "Y"]
    assert list(table.isna().items()) == [("constant", False), ("(1) dcc", False), ("(2) dcc", True)]
    assert "no hedge out of sample" in caplog.text


def test_a_model_with_an_input_is_fitted_to_its_earlier_rows():
    options = {"mean": "zero", "inputs": {"size": DATA.abs().sum(axis=1).rename("size")}}
    model = "ccc:margins=garch:regressors=size"
    ratios = fit(model, DATA[:600], **options).filter(DATA[600:], kind="returns").hedge_ratios()
    found = fit(model, **options).compare_hedges()["out", "ratio"]
    np.testing.assert_allclose(found.xs("ccc", level="hedge"), ratios.mean())


def test_mistakes_are_refused():
    with pytest.raises(vb.InputError, match="same returns and mean"):
        fit("ewma").compare_hedges(fit("ewma", DATA[1:]))
    with pytest.raises(vb.InputError, match="0 to judge on"):
        fit("ewma").compare_hedges(start="2030")
