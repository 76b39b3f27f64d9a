"""Follows whichever of its members has forecast best so far."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field

import volbench as vb
from volbench import numerics
from volbench_models.shared.composite import (
    Composite,
    Member,
    member_blocks,
    member_drift,
    member_fits,
    member_tail,
    several_members,
    takes_window,
)

# So many of a window's last rows and first columns are kept, to find that place in the next window.
_MARK_ROWS, _MARK_COLUMNS = 20, 5
# A new mean moves the same days' residuals by less than this share of their squares. Other days differ by about 2.
_SAME_ROWS = 0.2
_HELD_OUT = 0.25


class Select(Composite):
    """At each refit, follows the member whose forecasts so far have the highest Gaussian likelihood.

    Each member is scored only on days after those that it was fitted to, so the choice is itself backtested. The
    record begins with the last quarter of the first window, under fits to the rest.
    """

    name = "select"
    revision = 1
    # The record passes from each refit to the next.
    chain_length: ClassVar[int | None] = None
    members: Annotated[tuple[Member, ...], BeforeValidator(several_members)] = Field(
        default=("cm-iewma", "dcc:shrinkage=nonlinear", "pooled", "factor"),
        validate_default=True,
        description="The models to choose from. The first wins a tie.",
    )
    half_life: float | None = Field(
        default=None, ge=1, le=1e6, description="The days in which a score loses half its weight. By default, never."
    )

    @property
    def parts(self) -> Sequence[str]:
        return self.members

    def fit_uses_shocks(self) -> bool:
        return False

    def maximises_likelihood(self) -> bool:
        return False

    def assemble(self, residuals: np.ndarray, fits: Sequence[vb.Fit], start: vb.Fit | None = None) -> vb.Fit:
        totals, weight = self._record(residuals, start)
        best = int(np.argmax(totals))
        joined = self._joined(fits, totals=totals, weight=weight, mark=residuals[-_MARK_ROWS:, :_MARK_COLUMNS].copy())
        chosen = f"follows {self.members[best]}" + ("" if weight else ", as the window is too short to compare them")
        return replace(
            joined,
            status=fits[best].status,
            message="; ".join(filter(None, [chosen, fits[best].message])),
            n_params=fits[best].n_free,
            n_moments=fits[best].n_moments,
        )

    def filter_blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        return member_blocks(*self._leader(fit), residuals)

    def filter_tail(self, fit: vb.Fit, residuals: np.ndarray, first: int) -> np.ndarray | None:
        model, own = self._leader(fit)
        return model.filter_tail(own, residuals, first) if model.supports("filter_tail") else None

    def known_loglik(self, fit: vb.Fit, residuals: np.ndarray) -> float | None:
        model, own = self._leader(fit)
        return model.known_loglik(own, residuals) if model.supports("known_loglik") else None

    def window_moments(self, fit: vb.Fit, residuals: np.ndarray) -> Mapping[str, np.ndarray]:
        return self._member_moments(fit, residuals)

    def stepper(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Stepper | None:
        model, own = self._leader(fit)
        return model.stepper(own, residuals)

    def drift(self, fit: vb.Fit, residuals: np.ndarray, days: int) -> np.ndarray | None:
        return member_drift(*self._leader(fit), residuals, days)

    def parameters(self, fit: vb.Fit) -> dict[str, float]:
        """The place of the member that it follows, from 1, and how far each is behind in mean daily log-likelihood."""
        totals = np.array(fit.state["totals"])
        gaps = (totals.max() - totals) / (fit.state["weight"] or 1)
        behind = {f"behind[{member}]": float(gap) for member, gap in zip(self.members, gaps, strict=True)}
        return {"followed": float(totals.argmax() + 1), **behind, **super().parameters(fit)}

    def persistence(self, fit: vb.Fit) -> Mapping[str, float]:
        model, own = self._leader(fit)
        return model.persistence(own)

    def _leader(self, fit: vb.Fit) -> tuple[vb.Model, vb.Fit]:
        return list(self._fitted(fit))[int(np.argmax(fit.state["totals"]))][1:]

    def _record(self, residuals: np.ndarray, start: vb.Fit | None) -> tuple[list[float], float]:
        """Each member's discounted sum of log densities, and the sum of the discounts."""
        models, days = self.component_models(), len(residuals)
        totals, weight = (start.state["totals"], start.state["weight"]) if start else ([0.0] * len(models), 0.0)
        first = days - int(_HELD_OUT * days)
        if start and (new := _after_mark(residuals, start.state["mark"])):
            first, fits = new, member_fits(start)
        elif all(takes_window(model, first) for model in models):
            fits = [model.fit(residuals[:first].copy(), None) for model in models]
        else:
            first = days
        if first == days:
            return totals, weight
        decay = 0.5 ** (1 / self.half_life) if self.half_life else 1.0
        left, discounts = decay ** (days - first), decay ** np.arange(days - first)[::-1]
        scores = [_log_densities(model, fit, residuals, first) for model, fit in zip(models, fits, strict=True)]
        return (left * np.array(totals) + np.array(scores) @ discounts).tolist(), left * weight + discounts.sum()


def _after_mark(residuals: np.ndarray, mark: np.ndarray) -> int | None:
    """The first row that the last window did not have, or None if the two hardly overlap."""
    if len(residuals) < len(mark):
        return None
    stretches = np.lib.stride_tricks.sliding_window_view(residuals[:, : mark.shape[1]], len(mark), axis=0)
    gaps = (stretches - mark.T).var(axis=2).sum(axis=1)
    return int(gaps.argmin()) + len(mark) if gaps.min() < _SAME_ROWS * mark.var(axis=0).sum() else None


def _log_densities(model: vb.Model, fit: vb.Fit, residuals: np.ndarray, first: int) -> np.ndarray:
    """Of the rows from `first` on. A forecast that is no covariance loses to any other, and leaves the sum finite."""
    terms = numerics.gaussian_terms(member_tail(model, fit, residuals[:-1], first), residuals[first:])
    return np.nan_to_num(numerics.log_density(*terms, residuals.shape[1]), nan=-1e12, neginf=-1e12)
