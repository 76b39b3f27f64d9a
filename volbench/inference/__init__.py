"""One model fitted to the whole sample, with inference and diagnostics."""

from volbench.inference.fitting import fit
from volbench.inference.result import FitResult

__all__ = ["FitResult", "fit"]
