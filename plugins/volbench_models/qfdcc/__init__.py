"""Quadratic flexible DCC."""
