"""One model fitted to the whole sample, with inference and diagnostics."""

from volbench.estimation.fitting import fit

__all__ = ["fit"]
