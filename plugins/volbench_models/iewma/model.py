"""Iterated EWMA and its blend (Johansson, Ogut, Pelger, Schmelzer and Boyd 2023)."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

import volbench as vb
from volbench import numerics
from volbench_models.iewma.recursion import early_rows, expert_blocks, fewest_rows
from volbench_models.iewma.stepping import ExpertStepper
from volbench_models.shared.moments import second_moment
from volbench_models.shared.streaming import Streaming

HalfLife = Annotated[float, Field(ge=1, le=1e6)]
HalfLives = tuple[HalfLife, HalfLife]


class _Iterated(Streaming):
    """Nothing is estimated. The fit holds the window's moment, for the rows before the averages are definite."""

    @property
    @abstractmethod
    def experts(self) -> Sequence[HalfLives]: ...

    def check(self, n_obs: int) -> None:
        n = len(self.assets)
        if n_obs < fewest_rows(n):
            raise vb.InputError(
                f"{n_obs} residuals are too few to start the averages of {n} assets. "
                f"Fit on {fewest_rows(n)} or more, with a longer window or more data."
            )
        # R has n comparable directions only if the n-th last day still has weight.
        shortest, needed = min(pair[1] for pair in self.experts), n / math.log2(1e8)
        if shortest < needed:
            raise vb.InputError(
                f"with a half-life of {shortest:g} the correlations of {n} assets are singular to rounding. "
                f"Raise it to {math.ceil(needed)} or more in half_lives, or use fewer assets."
            )

    def fit(self, residuals: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        return vb.Fit({}, state={"first": second_moment(residuals), "early": early_rows(residuals)})

    def persistence(self, fit: vb.Fit) -> Mapping[str, float]:
        return {"covariance": 1.0}

    def _blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return expert_blocks(residuals, self.experts, fit.state["first"], fit.state["early"])


class Iewma(_Iterated):
    """Iterated EWMA: one exponentially weighted average for the volatilities, and a slower one for the correlations.

    v[t]^2 averages e^2 up to row t, and R[t] is the average of z z' with z = e / v, scaled to a unit diagonal.
    H[t + 1] = diag(v[t]) R[t] diag(v[t]). The row k days back has the weight 2^(-k / half-life).
    """

    name = "iewma"
    revision = 1
    half_lives: HalfLives = Field(default=(63, 125), description="In days: of the volatilities and the correlations.")

    @property
    def experts(self) -> Sequence[HalfLives]:
        return [self.half_lives]

    def fit_uses_shocks(self) -> bool:
        return False

    def window_moments(self, fit: vb.Fit, residuals: np.ndarray) -> Mapping[str, np.ndarray]:
        # Not inherited: a class that writes its own filter loses the shortcuts of its base.
        return {"first": second_moment(residuals)}

    def filter_blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        return (numerics.covariance_path(paths[0]) for paths, _ in self._blocks(fit, residuals))

    def drift(self, fit: vb.Fit, residuals: np.ndarray, days: int) -> np.ndarray:
        """None to speak of: an exponentially weighted average has no level to return to."""
        return np.zeros((days, residuals.shape[1], residuals.shape[1]))

    def stepper(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Stepper:
        return ExpertStepper(residuals, self.half_lives)


class CmIewma(_Iterated):
    """Combined multiple iterated EWMAs: fast and slow experts, weighted each day by their recent likelihood.

    H is the inverse of L L', where L = sum w[k] L[k] and L[k] is the Cholesky factor of expert k's inverse.
    """

    name = "cm-iewma"
    revision = 1
    half_lives: tuple[HalfLives, ...] = Field(
        default=((10, 21), (21, 63), (63, 125), (125, 250), (250, 500)),
        min_length=1,
        max_length=50,
        description="A pair for each expert, as in iewma.",
    )
    memory: int = Field(default=10, ge=1, le=10_000, description="The days whose likelihood sets the weights.")
    ridge: float = Field(default=0.05, ge=0, le=10, description="The share added to the first expert's diagonal.")

    @property
    def experts(self) -> Sequence[HalfLives]:
        return self.half_lives

    def fit_uses_shocks(self) -> bool:
        return False

    def window_moments(self, fit: vb.Fit, residuals: np.ndarray) -> Mapping[str, np.ndarray]:
        return {"first": second_moment(residuals)}

    def filter_blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        n = residuals.shape[1]
        blend, diagonal = numerics.Blend(len(self.experts), n, self.memory), numerics.Entries.lower(n).diagonal
        for paths, rows in self._blocks(fit, residuals):
            paths[0][:, diagonal] *= 1 + self.ridge
            yield numerics.covariance_path(blend.forward(paths, rows)[0])

    def drift(self, fit: vb.Fit, residuals: np.ndarray, days: int) -> np.ndarray:
        """As for each expert. That the weights will move is ignored."""
        return np.zeros((days, residuals.shape[1], residuals.shape[1]))

    def stepper(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Stepper:
        entries = numerics.Entries.lower(residuals.shape[1])
        blend = numerics.Blend(len(self.experts), entries.n, self.memory)
        for paths, rows in self._blocks(fit, residuals):
            paths[0][:, entries.diagonal] *= 1 + self.ridge
            blend.forward(paths[:, : len(rows)], rows)
        experts = [ExpertStepper(residuals, pair, self.ridge * (k == 0)) for k, pair in enumerate(self.experts)]
        return blend.stepper(experts, entries.unpack(paths[:, -1]))
