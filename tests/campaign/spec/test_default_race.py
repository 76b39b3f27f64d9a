"""The field of a campaign that names no model."""

import shlex

import numpy as np
import pandas as pd
import pytest

from volbench.campaign.spec.campaign import build
from volbench.data import from_frame


def campaign(rows, n, **table):
    values = np.random.default_rng(0).standard_normal((rows, n))
    frame = pd.DataFrame(values, pd.bdate_range("2001-01-01", periods=rows)).add_prefix("S")
    return build({"data": from_frame(frame, kind="returns"), "evaluation": {"evaluators": []}, **table})


@pytest.mark.parametrize(
    ("rows", "n", "window", "present", "absent"),
    [
        (1600, 1, 1000, "ccc", "dcc"),
        (1600, 3, 1000, "historical", "ccc"),
        (430, 3, 200, "cm-iewma", "historical"),
        (70, 3, 35, "ewma", "dcc"),
        (70, 40, 35, "sample:shrinkage=nonlinear", "ewma"),
        (1600, 25, 1000, "dcc:shrinkage=nonlinear", "dcc"),
        (1600, 200, 1000, "dcc:likelihood=composite,shrinkage=nonlinear", "ewma"),
    ],
)
def test_the_field_suits_the_data_and_is_announced(rows, n, window, present, absent, caplog):
    runs = campaign(rows, n).runs
    labels = [run.label for run in runs]
    assert (
        {present, "auto"} <= {*labels} and absent not in labels and any(label.startswith("sample") for label in labels)
    )
    assert {run.backtest.window for run in runs} == {window}
    assert " ".join(f"-m {shlex.quote(label)}" for label in labels) in caplog.text


def test_a_window_that_is_given_stands():
    assert {run.backtest.window for run in campaign(400, 3, backtest={"window": 300}).runs} == {300}
