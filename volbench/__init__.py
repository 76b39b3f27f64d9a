"""Rolling backtests of multivariate volatility models, saved in DuckDB.

Names load on first use, so that the command line starts without NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

if TYPE_CHECKING:
    from volbench.api.errors import DoubtError as DoubtError
    from volbench.api.errors import InputError as InputError
    from volbench.api.errors import PluginError as PluginError
    from volbench.api.errors import VolbenchError as VolbenchError
    from volbench.api.evaluator import Case as Case
    from volbench.api.evaluator import Comparison as Comparison
    from volbench.api.evaluator import CovarianceCase as CovarianceCase
    from volbench.api.evaluator import Evaluator as Evaluator
    from volbench.api.evaluator import Loss as Loss
    from volbench.api.evaluator import Score as Score
    from volbench.api.fit import Fit as Fit
    from volbench.api.fit import Uncertainty as Uncertainty
    from volbench.api.hooks import hookimpl as hookimpl
    from volbench.api.law import PortfolioLaw as PortfolioLaw
    from volbench.api.law import ShockLaw as ShockLaw
    from volbench.api.ledger import Ledger as Ledger
    from volbench.api.margin import Margin as Margin
    from volbench.api.metric import Metric as Metric
    from volbench.api.model import Model as Model
    from volbench.api.model import Restriction as Restriction
    from volbench.api.notes import note as note
    from volbench.api.plugin import PartOf as PartOf
    from volbench.api.plugin import part as part
    from volbench.api.portfolio import PortfolioRule as PortfolioRule
    from volbench.api.shocks import Shocks as Shocks
    from volbench.api.shocks import ShockWindow as ShockWindow
    from volbench.api.stepper import Stepper as Stepper
    from volbench.bases.outside import DatedCovariances as DatedCovariances
    from volbench.bases.outside import DatedRisk as DatedRisk
    from volbench.bases.outside import Outside as Outside
    from volbench.bases.two_stage import TwoStage as TwoStage
    from volbench.campaign import Forecast as Forecast
    from volbench.campaign import Result as Result
    from volbench.campaign import backtest as backtest
    from volbench.campaign import forecast as forecast
    from volbench.campaign import run as run
    from volbench.data import read_returns as read_returns
    from volbench.data.rows import read_rows as read_rows
    from volbench.inference import FitResult as FitResult
    from volbench.inference import fit as fit
    from volbench.store import Store as Store

_HOMES = {
    "Case": "api.evaluator",
    "Comparison": "api.evaluator",
    "CovarianceCase": "api.evaluator",
    "DatedCovariances": "bases.outside",
    "DatedRisk": "bases.outside",
    "Evaluator": "api.evaluator",
    "Fit": "api.fit",
    "FitResult": "inference",
    "Forecast": "campaign",
    "DoubtError": "api.errors",
    "InputError": "api.errors",
    "Ledger": "api.ledger",
    "Loss": "api.evaluator",
    "Margin": "api.margin",
    "Metric": "api.metric",
    "Model": "api.model",
    "Outside": "bases.outside",
    "PartOf": "api.plugin",
    "PluginError": "api.errors",
    "PortfolioLaw": "api.law",
    "PortfolioRule": "api.portfolio",
    "Restriction": "api.model",
    "Result": "campaign",
    "Score": "api.evaluator",
    "ShockLaw": "api.law",
    "ShockWindow": "api.shocks",
    "Shocks": "api.shocks",
    "Stepper": "api.stepper",
    "Store": "store",
    "TwoStage": "bases.two_stage",
    "Uncertainty": "api.fit",
    "VolbenchError": "api.errors",
    "backtest": "campaign",
    "fit": "inference",
    "forecast": "campaign",
    "hookimpl": "api.hooks",
    "note": "api.notes",
    "part": "api.plugin",
    "read_returns": "data",
    "read_rows": "data.rows",
    "run": "campaign",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("numerics", "report", "testing"):
        return import_module(f"volbench.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'volbench' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"volbench.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
