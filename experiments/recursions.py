"""Models written as one day's step, for the tests, the benchmark and the study of them."""

from typing import ClassVar

import numpy as np

import volbench as vb

A_AND_B = {"a": vb.Parameter(0.03, 0, 0.5), "b": vb.Parameter(0.95, 0, 1)}


class Damped(vb.Recursion):
    """Scalar BEKK in which a large day counts for less."""

    name = "damped"
    estimates: ClassVar = A_AND_B | {"k": vb.Parameter(8, 3, 200)}
    sum_below_one = ("a", "b")

    @staticmethod
    def step(p, h, e, target):
        distance = e @ np.linalg.solve(h, e)
        return (1 - p.a - p.b) * target + p.a * (p.k + len(e)) / (p.k - 2 + distance) * np.outer(e, e) + p.b * h


class StepBekk(vb.Recursion):
    """As bekk:structure=scalar,targeting=true."""

    name = "step-bekk"
    estimates = A_AND_B
    sum_below_one = ("a", "b")

    @staticmethod
    def step(p, h, e, target):
        return (1 - p.a - p.b) * target + p.a * np.outer(e, e) + p.b * h


class StepDcc(vb.CorrelationRecursion):
    """As dcc."""

    name = "step-dcc"
    estimates = A_AND_B
    sum_below_one = ("a", "b")
    step = staticmethod(StepBekk.step)


class StepGarch(vb.MarginRecursion):
    """As garch."""

    name = "step-garch"
    estimates: ClassVar = {
        "omega": vb.Parameter(0.02, 0, 1, unit="variance"),
        "alpha": vb.Parameter(0.08, 0, 1),
        "beta": vb.Parameter(0.9, 0, 1),
    }
    sum_below_one = ("alpha", "beta")

    @staticmethod
    def step(p, h, e, target):
        return p.omega + p.alpha * e**2 + p.beta * h
