"""The hypothesis tests of a fit, and the bootstrap behind their p-values."""
