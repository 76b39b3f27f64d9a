"""Benchmarks. Each module has a `main` that prints a table; `python -m experiments.benchmarks` runs them."""
