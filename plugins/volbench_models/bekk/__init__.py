"""BEKK."""
