"""Campaigns: what to run, what is left of it, and who runs it. Joins the engine and the store.

Names load on first use, so that a worker process starts without pandas and SQLAlchemy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from volbench.campaign.forecasts import Forecast as Forecast
    from volbench.campaign.python import backtest as backtest
    from volbench.campaign.python import forecast as forecast
    from volbench.campaign.python import run as run
    from volbench.campaign.result import Result as Result

_HOMES = {"Forecast": "forecasts", "Result": "result", "backtest": "python", "forecast": "python", "run": "python"}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'volbench.campaign' has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
