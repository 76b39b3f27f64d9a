"""One model fitted to the whole sample, with inference and diagnostics."""

from volbench.estimation.fitting import fit
from volbench.estimation.result import FitResult

__all__ = ["FitResult", "fit"]
