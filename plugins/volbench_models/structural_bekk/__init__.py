"""Structural BEKK."""
