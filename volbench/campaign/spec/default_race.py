"""The models, and if need be the window, of a campaign that names no model."""

import logging
import shlex
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from volbench.api.errors import InputError
from volbench.api.plugin import part
from volbench.api.shocks import Shocks
from volbench.api.wording import count
from volbench.campaign.spec import choices
from volbench.engine.history import History
from volbench.engine.settings import WINDOW, Backtest
from volbench.host import Registry

# Above these numbers of assets: targets are worth shrinking; DCC's full likelihood is slow; so is a daily blend.
_FEW, _MANY, _VERY_MANY = 10, 40, 150
_SHORTEST_WINDOW = 30


def with_window(settings: Mapping[str, Any], histories: Collection[History]) -> Mapping[str, Any]:
    """The [backtest] table. Where the default window would leave under a third of the rows, it takes half of them."""
    rows, swept = min(len(history.dates) for history in histories), settings.get("sweep")
    named = {*settings, *(swept if isinstance(swept, Mapping) else ())}
    if "window" in named or settings.get("scheme") == "in-sample" or rows >= 1.5 * WINDOW:
        return settings
    # A round number, so that appending a few rows refits nothing.
    window = max(rows // 100 * 50 or rows // 2, _SHORTEST_WINDOW)
    logging.getLogger("volbench").warning(
        f"With {rows:,} returns, the window is {window:,}. Set another with --window."
    )
    return {**settings, "window": window}


def field(
    histories: Collection[History], backtests: Collection[Backtest], level: float, registry: Registry
) -> list[choices.Choice]:
    """Baselines and the strongest models for this many assets, less those that refuse the data, window or `level`."""
    n = max(len(history.assets) for history in histories)
    if min(len(history.assets) for history in histories) == 1:
        dcc = "ccc"
    elif n <= _FEW:
        dcc = "dcc"
    else:
        dcc = "dcc:shrinkage=nonlinear" if n <= _MANY else "dcc:likelihood=composite,shrinkage=nonlinear"
    smoother = "cm-iewma" if n <= _VERY_MANY else "iewma"
    wanted = ["historical"] if n <= _VERY_MANY else []
    wanted.append("sample" if n <= _FEW else "sample:shrinkage=nonlinear")
    if n <= _MANY:
        wanted.append("ewma")
    wanted += [smoother, dcc, f"{dcc},shocks=t" if ":" in dcc else f"{dcc}:shocks=t"]
    wanted.append(
        "combine:shocks=t" if n <= _MANY and dcc != "ccc" else f'combine:members=["{smoother}","{dcc}"],shocks=t'
    )
    wanted.append("auto")
    found, refused = list[choices.Choice](), list[choices.Choice]()
    for choice in choices.models(wanted, registry):
        fits = all(_takes(choice.plugin, history, backtest, level) for history in histories for backtest in backtests)
        (found if fits else refused).append(choice)
    flags = " ".join(f"-m {shlex.quote(choice.label)}" for choice in found)
    notice = logging.getLogger("volbench").warning
    notice(f"No model is named, so this is the default race for {count(n, 'asset')}: {flags}")
    if refused:
        notice(f"The window is too short, or the level too low, for {', '.join(choice.label for choice in refused)}.")
    return found or refused  # If none is left, the first says what it lacks.


def _takes(model: Any, history: History, backtest: Backtest, level: float) -> bool:
    model, n_obs = model.for_assets(history.assets), backtest.first_n_obs(len(history.dates))
    with suppress(InputError):
        model.check(n_obs)
        part(model.shocks, Shocks).caution(model.shock_rows(n_obs), level)
        if members := model.component_models():
            return all(_takes(member, history, backtest, level) for member in members)
        return n_obs > len(history.assets) + 1 or model.regularizes()
    return False
