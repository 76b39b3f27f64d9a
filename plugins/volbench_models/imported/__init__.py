"""Forecasts from a file."""
