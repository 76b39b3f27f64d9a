"""Forecasts made elsewhere: lined up with a history, checked, and served as a run's source."""
