"""Compiles a function in plain NumPy, by running it once on symbols and recording its arithmetic.

The record becomes a program for one compiled kernel, which takes sixteen parameter vectors or sixteen paths through it
at once. numba could compile the function itself, but it would allocate arrays and call LAPACK for every day of every
path, and take seconds for each new function. experiments/benchmarks/recursions.py measures both.
"""
