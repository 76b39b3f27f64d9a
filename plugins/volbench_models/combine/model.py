"""A combination of any models' covariance forecasts."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, field_validator, model_validator

import volbench as vb
from volbench import numerics
from volbench_models.shared.streaming import Streaming

Member = Annotated[str, vb.PartOf(vb.Model)]
# The choice of experiments/combination_search.py.
_BEST_KNOWN = ("cm-iewma:memory=5", "cm-iewma:ridge=0.2", "dcc:margins=gjr,variant=asymmetric,shrinkage=nonlinear")
_STATUSES = ("converged", "boundary", "not-converged")


class Combine(Streaming):
    """The average of its members' covariances, or their blend by recent likelihood as in cm-iewma.

    Each member is fitted as it would be alone, and only once if it also runs alone. Its shock law has no part here.
    """

    name = "combine"
    revision = 1
    members: tuple[Member, ...] = Field(
        default=_BEST_KNOWN, validate_default=True, description="The models to combine."
    )
    weights: Literal["equal", "likelihood"] | tuple[float, ...] = Field(
        default="equal", description='"equal", "likelihood", or a number for each member.'
    )
    memory: int = Field(default=10, ge=1, le=10_000, description="The days whose likelihood sets the weights.")
    # Where assets come and go, a member must hear of them all, as it would on its own.
    _all_assets: tuple[str, ...] = PrivateAttr(default=())

    @field_validator("members", mode="before")
    @classmethod
    def _several(cls, given: Any) -> Any:
        if not (isinstance(given, list | tuple) and 2 <= len(given) <= 50):
            raise ValueError(f'members = {given!r}. Give a list of 2 to 50 models, as in members = ["ewma", "dcc"].')
        return given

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

    def for_assets(self, assets: Sequence[str]) -> Self:
        bound = super().for_assets(assets)
        bound._all_assets = self._all_assets or bound.assets
        return bound

    def fit_uses_shocks(self) -> bool:
        return False

    def component_models(self) -> list[vb.Model]:
        members = (vb.part(member, vb.Model).for_assets(self._all_assets) for member in self.members)
        return [member.for_assets(self.assets) for member in members]

    def fit(self, residuals: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        starts: Sequence[vb.Fit | None] = _member_fits(start) if start else [None] * len(self.members)
        pairs = zip(self.component_models(), starts, strict=True)
        fits = [model.fit(residuals.copy(), begun) for model, begun in pairs]
        return self.assemble(residuals, fits, start)

    def assemble(self, residuals: np.ndarray, fits: Sequence[vb.Fit], start: vb.Fit | None = None) -> vb.Fit:
        remarks = [f"{member}: {fit.message}" for member, fit in zip(self.members, fits, strict=True) if fit.message]
        # The members' arrays stand at the top of the state, where a store that keeps no forecasts can leave them out.
        arrays = [{key: value for key, value in fit.state.items() if isinstance(value, np.ndarray)} for fit in fits]
        members = [
            vars(fit) | {"state": {key: value for key, value in fit.state.items() if key not in own}}
            for fit, own in zip(fits, arrays, strict=True)
        ]
        return vb.Fit(
            {},
            state={"members": members, **_numbered(arrays)},
            status=max((fit.status for fit in fits), key=_STATUSES.index),
            message="; ".join(remarks),
            n_params=sum(fit.n_free for fit in fits),
            n_moments=sum(fit.n_moments for fit in fits),
        )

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

    def window_moments(self, fit: vb.Fit, residuals: np.ndarray) -> Mapping[str, np.ndarray]:
        return _numbered([model.window_moments(own, residuals.copy()) for _, model, own in self._fitted(fit)])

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
        found = [_drift(model, own, residuals, days) for _, model, own in self._fitted(fit)]
        drifts = [drift for drift in found if drift is not None]
        return _weighted(weights, drifts) if len(drifts) == len(found) else None

    def parameters(self, fit: vb.Fit) -> dict[str, float]:
        return {
            f"{member}: {name}": value
            for member, model, own in self._fitted(fit)
            for name, value in model.parameters(own).items()
        }

    def persistence(self, fit: vb.Fit) -> Mapping[str, float]:
        return {
            f"{name} in {member}": value
            for member, model, own in self._fitted(fit)
            for name, value in model.persistence(own).items()
        }

    def _fitted(self, fit: vb.Fit) -> Iterator[tuple[str, vb.Model, vb.Fit]]:
        return zip(self.members, self.component_models(), _member_fits(fit), strict=True)

    def _fixed_weights(self) -> tuple[float, ...] | None:
        """None if they follow the likelihood."""
        if self.weights == "likelihood":
            return None
        return (1 / len(self.members),) * len(self.members) if self.weights == "equal" else self.weights

    def _member_blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[tuple[slice, list[np.ndarray]]]:
        streams = [_blocks(model, own, residuals.copy()) for _, model, own in self._fitted(fit)]
        return _abreast(self.members, streams, residuals.shape)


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


def _drift(model: vb.Model, fit: vb.Fit, residuals: np.ndarray, days: int) -> np.ndarray | None:
    if model.supports("drift"):
        return model.drift(fit, residuals.copy(), days)
    stepper = model.stepper(fit, residuals.copy())
    if stepper is None or (path := stepper.approximate(days)) is None:
        return None
    # A subclass with another filter inherits a stepper that does not begin at its forecast.
    tomorrow = deque(_blocks(model, fit, residuals.copy()), maxlen=1)[0][-1]
    return path - path[0] if np.abs(path[0] - tomorrow).max() <= 1e-7 * tomorrow.max() else None


def _numbered(arrays: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {f"{k}.{key}": value for k, own in enumerate(arrays) for key, value in own.items()}


def _blocks(model: vb.Model, fit: vb.Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
    return (
        model.filter_blocks(fit, residuals) if model.supports("filter_blocks") else iter([model.filter(fit, residuals)])
    )


def _member_fits(fit: vb.Fit) -> list[vb.Fit]:
    states = [dict(fields["state"]) for fields in fit.state["members"]]
    for name, value in fit.state.items():
        k, _, key = name.partition(".")
        if k.isdigit():
            states[int(k)][key] = value
    return [vb.Fit(**fields | {"state": state}) for fields, state in zip(fit.state["members"], states, strict=True)]


def _abreast(
    members: Sequence[str], streams: Sequence[Iterator[np.ndarray]], shape: tuple[int, ...]
) -> Iterator[tuple[slice, list[np.ndarray]]]:
    """The members' blocks cut to the same days, since each chooses its own."""
    rows, n = shape
    done, held = 0, [np.empty((0, n, n))] * len(streams)
    while done <= rows:
        for k, stream in enumerate(streams):
            while not len(held[k]):
                held[k] = np.asarray(next(stream, 0), dtype=float)
                if held[k].shape[1:] != (n, n) or done + len(held[k]) > rows + 1:
                    raise vb.PluginError(
                        f"the member {members[k]}: filter must return {(rows + 1, n, n)} for {rows} rows of {n} "
                        "assets: one covariance for each row, and tomorrow's."
                    )
        days = min(map(len, held))
        yield slice(done, done + days), [block[:days] for block in held]
        done, held = done + days, [block[days:] for block in held]
