"""The Student score-driven covariance of Creal, Koopman and Lucas (2011)."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

import volbench as vb


class Gas(vb.Recursion):
    """GAS: the covariance follows the score of a Student density, so that an outlier moves it little.

        H[t + 1] = (1 - b) S + b H[t] + a (nu + n + 2) / (nu + n) (w e e' - H[t] + (w q - n) / nu H[t])

    Here q = e'H^-1 e and w = (nu + n) / (nu - 2 + q). The last term is the score over the entries of H, scaled by the
    inverse of its information matrix. S is the window's mean of e e'.
    """

    name = "gas"
    revision = 1
    known_as: ClassVar[Mapping[str, str]] = {"t-gas": "", "score-driven": ""}
    estimates: ClassVar[Mapping[str, vb.Parameter]] = {"a": vb.Parameter(0.02, 0, 0.5), "b": vb.Parameter(0.98, 0, 1)}
    sum_below_one = ("b",)

    shocks: Annotated[str, vb.PartOf(vb.Shocks)] = Field(
        default="t", validate_default=True, description="The law whose score drives the model."
    )
    estimation: Literal["joint"] = Field(default="joint", description="nu is estimated with a and b.")

    def check(self, n_obs: int) -> None:
        if self.shocks != "t":
            raise vb.InputError("gas follows the score of the law t, and takes no other. Leave out shocks.")
        super().check(n_obs)

    @staticmethod
    def step(p: Any, h: Any, e: Any, target: Any) -> Any:
        n, q = len(e), e @ np.linalg.solve(h, e)
        w, size = (p.nu + n) / (p.nu - 2 + q), p.a * (p.nu + n + 2) / (p.nu + n)
        return (1 - p.b) * target + (p.b - size + size * (w * q - n) / p.nu) * h + size * w * np.outer(e, e)

    def constraints(self, p: Any) -> Any:  # type: ignore[override]
        """What is left of H after a day with no move, which keeps it positive definite."""
        n = len(self.assets)
        return p.b - p.a * (p.nu + n + 2) / p.nu
