"""Estimated models of which the author writes only one day's step."""
