"""Leaderboards, verdicts, figures and the HTML report, all read from a store.

Names load on first use, so that `volbench compare` starts without pandas or matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from volbench.report.external import evaluate as evaluate
    from volbench.report.figures import plot_correlations as plot_correlations
    from volbench.report.figures import plot_loss_differences as plot_loss_differences
    from volbench.report.figures import plot_parameters as plot_parameters
    from volbench.report.figures import plot_transmission as plot_transmission
    from volbench.report.figures import plot_var as plot_var
    from volbench.report.figures import plot_volatilities as plot_volatilities
    from volbench.report.page import write_html as write_html
    from volbench.report.ranking import leaderboard as leaderboard
    from volbench.report.wording import verdict as verdict

_HOMES = {
    "evaluate": "external",
    "leaderboard": "ranking",
    "plot_correlations": "figures",
    "plot_loss_differences": "figures",
    "plot_parameters": "figures",
    "plot_transmission": "figures",
    "plot_var": "figures",
    "plot_volatilities": "figures",
    "verdict": "wording",
    "write_html": "page",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'volbench.report' has no attribute {name!r}")
    return getattr(import_module(f"volbench.report.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
