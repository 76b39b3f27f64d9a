"""A model's tests of spillovers, one for each channel and direction."""

from contextlib import suppress
from itertools import permutations

import pandas as pd

from volbench.api.errors import InputError
from volbench.api.model import Model
from volbench.api.notes import collect_notes
from volbench.api.plugin import default_label
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.plugin_calls import plugin_call
from volbench.host import installed
from volbench.inference.hypotheses.bootstrap import Bootstrap
from volbench.inference.hypotheses.own_tests import row_of

_OFFERS = {"spillover_test": "directed tests of spillovers", "impulse_response": "volatility impulse responses"}


def require_support(model: Model, method: str) -> None:
    """Refuse a model without this method, and name those that have it."""
    if _offers(model, method):
        return
    names = []
    for cls in installed().classes(Model):
        with suppress(InputError):  # It cannot be built without options.
            if _offers(cls(), method):
                names.append(cls.name)
    raise InputError(
        f"the model {default_label(model)} has no {_OFFERS[method]}. With their default options, these have: "
        f"{', '.join(names)}."
    )


def _offers(model: Model, method: str) -> bool:
    return model.supports(method) or (method == "impulse_response" and model.supports("stepper"))


def spillovers(estimate: Estimate, bootstrap: Bootstrap) -> pd.DataFrame:
    run, rows = estimate.run, []
    assets = run.history.assets
    for i, j in permutations(range(len(assets)), 2):
        with collect_notes(), plugin_call(f"{run.label}: spillover_test"):
            tests = {
                channel: row_of(run.model.spillover_test(estimate.residuals.copy(), i, j, channel), estimate, bootstrap)
                for channel in ("shocks", "volatility", "both")
            }
        for channel, test in tests.items():
            _, *found = test.within([tests["both"]])
            rows.append([f"from {assets[i]} to {assets[j]}", channel, assets[i], assets[j], *found])
    table = pd.DataFrame(
        rows, columns=["direction", "channel", "source", "target", "statistic", "df", "p_value", "note"]
    )
    return table.astype({"statistic": float, "df": "Int64", "p_value": float}).set_index(["direction", "channel"])
