"""GARCH(1,1) and GJR: the likelihood of one series, and its maximum."""
