"""Leaderboards, verdicts, figures and the HTML report, all read from a store.

Names load on first use, so that `volbench compare` starts without pandas or matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from volbench.report.comparison import leaderboard as leaderboard
    from volbench.report.comparison import performance as performance
    from volbench.report.comparison import recommendations as recommendations
    from volbench.report.comparison import verdict as verdict
    from volbench.report.external import evaluate as evaluate
    from volbench.report.figures.plots import plot_correlations as plot_correlations
    from volbench.report.figures.plots import plot_loss_differences as plot_loss_differences
    from volbench.report.figures.plots import plot_net_returns as plot_net_returns
    from volbench.report.figures.plots import plot_parameters as plot_parameters
    from volbench.report.figures.plots import plot_transmission as plot_transmission
    from volbench.report.figures.plots import plot_var as plot_var
    from volbench.report.figures.plots import plot_volatilities as plot_volatilities
    from volbench.report.figures.plots import plot_weights as plot_weights
    from volbench.report.html.page import write_html as write_html

_HOMES = {
    "evaluate": "external",
    "leaderboard": "comparison",
    "performance": "comparison",
    "plot_correlations": "figures.plots",
    "plot_loss_differences": "figures.plots",
    "plot_net_returns": "figures.plots",
    "plot_parameters": "figures.plots",
    "plot_transmission": "figures.plots",
    "plot_var": "figures.plots",
    "plot_volatilities": "figures.plots",
    "plot_weights": "figures.plots",
    "recommendations": "comparison",
    "verdict": "comparison",
    "write_html": "html.page",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'volbench.report' has no attribute {name!r}")
    return getattr(import_module(f"volbench.report.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
