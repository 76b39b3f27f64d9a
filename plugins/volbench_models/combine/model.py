"""A combination of any models' covariance forecasts."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

import volbench as vb
from volbench import numerics
from volbench_models.shared.composite import (
    Composite,
    Member,
    member_blocks,
    member_drift,
    member_tail,
    several_members,
)
from volbench_models.shared.realized_inputs import realized_members

# The choice of experiments/combination_search.py.
_BEST_KNOWN = ("cm-iewma:memory=5", "cm-iewma:ridge=0.2", "dcc:margins=gjr,variant=asymmetric,shrinkage=nonlinear")


class Combine(Composite):
    """The average of its members' covariances, or their blend by recent likelihood as in cm-iewma.

    Each member is fitted as it would be alone, and only once if it also runs alone. Its shock law has no part here.
    """

    name = "combine"
    revision = 1
    members: Annotated[tuple[Member, ...], BeforeValidator(several_members)] = Field(
        default=_BEST_KNOWN, validate_default=True, description="The models to combine."
    )
    weights: Literal["equal", "likelihood"] | tuple[float, ...] = Field(
        default="equal", description='"equal", "likelihood", or a number for each member.'
    )
    memory: int = Field(default=10, ge=1, le=10_000, description="The days whose likelihood sets the weights.")

    @field_validator("weights", mode="before")
    @classmethod
    def _known(cls, given: Any) -> Any:
        if not isinstance(given, list | tuple) and given not in ("equal", "likelihood"):
            raise ValueError(f'weights = {given!r}. Give "equal", "likelihood", or a list with one for each member.')
        return given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        fixed = self.weights
        if isinstance(fixed, tuple) and (
            len(fixed) != len(self.members) or min(fixed) < 0 or abs(sum(fixed) - 1) > 1e-6
        ):
            raise ValueError(f"weights = {list(fixed)}. Give {len(self.members)} numbers of at least 0 that sum to 1.")
        if self.memory != 10 and self.weights != "likelihood":
            raise ValueError('memory is for weights = "likelihood". Set that, or leave out memory.')
        return self

    def options_for(self, inputs: Mapping[str, vb.Input]) -> Mapping[str, Any]:
        """Models of a realised input join the default members, which share the weight that is left."""
        added = realized_members(inputs)
        if not added or "members" in self.model_fields_set or isinstance(self.weights, tuple):
            return {}
        weights = [(1 - sum(added.values())) / len(self.members)] * len(self.members)
        return {"members": [*map(str, self.members), *added], "weights": [*weights, *added.values()]}

    @property
    def parts(self) -> Sequence[str]:
        return self.members

    def fit_uses_shocks(self) -> bool:
        return False

    def assemble(self, residuals: np.ndarray, fits: Sequence[vb.Fit], start: vb.Fit | None = None) -> vb.Fit:
        return self._joined(fits)

    def filter_blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        blocks = self._member_blocks(fit, residuals)
        if weights := self._fixed_weights():
            for _, matrices in blocks:
                yield _weighted(weights, matrices)
            return
        entries = numerics.Entries.lower(residuals.shape[1])
        blend = numerics.Blend(len(self.members), entries.n, self.memory)
        for days, matrices in blocks:
            paths = np.array([entries.pack(part) for part in matrices])
            yield numerics.covariance_path(blend.forward(paths, residuals[days])[0])

    def filter_tail(self, fit: vb.Fit, residuals: np.ndarray, first: int) -> np.ndarray | None:
        fitted = list(self._fitted(fit))
        if not ((weights := self._fixed_weights()) and all(model.supports("filter_tail") for _, model, _ in fitted)):
            return None
        return _weighted(weights, [member_tail(model, own, residuals, first) for _, model, own in fitted])

    def window_moments(self, fit: vb.Fit, residuals: np.ndarray) -> Mapping[str, np.ndarray]:
        return self._member_moments(fit, residuals)

    def stepper(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Stepper | None:
        found = [model.stepper(own, residuals.copy()) for _, model, own in self._fitted(fit)]
        if len(steppers := [stepper for stepper in found if stepper is not None]) < len(found):
            return None
        if weights := self._fixed_weights():
            return _Average(steppers, weights)
        entries = numerics.Entries.lower(residuals.shape[1])
        blend = numerics.Blend(len(self.members), entries.n, self.memory)
        for days, matrices in self._member_blocks(fit, residuals):
            blend.forward(np.array([entries.pack(part[: len(residuals[days])]) for part in matrices]), residuals[days])
        return blend.stepper(steppers, np.array([part[-1] for part in matrices]))

    def drift(self, fit: vb.Fit, residuals: np.ndarray, days: int) -> np.ndarray | None:
        """The average of the members' drifts, as if each were fed by its own shocks."""
        if not (weights := self._fixed_weights()):
            return None
        found = [member_drift(model, own, residuals, days) for _, model, own in self._fitted(fit)]
        drifts = [drift for drift in found if drift is not None]
        return _weighted(weights, drifts) if len(drifts) == len(found) else None

    def _fixed_weights(self) -> tuple[float, ...] | None:
        """None if they follow the likelihood."""
        if self.weights == "likelihood":
            return None
        return (1 / len(self.members),) * len(self.members) if self.weights == "equal" else self.weights

    def _member_blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[tuple[slice, list[np.ndarray]]]:
        return _abreast([member_blocks(model, own, residuals) for _, model, own in self._fitted(fit)])


class _Average(vb.Stepper):
    def __init__(self, members: Sequence[vb.Stepper], weights: Sequence[float]) -> None:
        self._members, self._weights = members, weights
        self.work = sum(member.work for member in members)

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        return _weighted(self._weights, [member.advance(residuals) for member in self._members])


def _weighted(weights: Sequence[float], matrices: Sequence[np.ndarray]) -> np.ndarray:
    total = weights[0] * matrices[0]
    for weight, part in zip(weights[1:], matrices[1:], strict=True):
        total += weight * part
    return total


def _abreast(streams: Sequence[Iterator[np.ndarray]]) -> Iterator[tuple[slice, list[np.ndarray]]]:
    """The members' blocks cut to the same days, since each chooses its own."""
    done, held = 0, [np.empty(0)] * len(streams)
    while True:
        held = [block if len(block) else next(stream, block) for block, stream in zip(held, streams, strict=True)]
        if not (days := min(map(len, held))):
            return
        yield slice(done, done + days), [block[:days] for block in held]
        done, held = done + days, [block[days:] for block in held]
