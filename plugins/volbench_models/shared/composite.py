"""What the models that are built from other models share: their members' fits, and calls into a member."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PrivateAttr

import volbench as vb
from volbench_models.shared.streaming import Streaming

Member = Annotated[str, vb.PartOf(vb.Model)]
_STATUSES = ("converged", "boundary", "not-converged")


class Composite(Streaming):
    """Each member is fitted as it would be alone, and the composite's own fit holds theirs."""

    # Where assets come and go, a member must hear of them all, as it would on its own.
    _all_assets: tuple[str, ...] = PrivateAttr(default=())

    @property
    @abstractmethod
    def parts(self) -> Sequence[str]:
        """The values of the options that name the members."""

    def for_assets(self, assets: Sequence[str]) -> Self:
        bound = super().for_assets(assets)
        bound._all_assets = self._all_assets or bound.assets
        return bound

    def component_models(self) -> list[vb.Model]:
        members = (vb.part(member, vb.Model).for_assets(self._all_assets) for member in self.parts)
        return [member.for_assets(self.assets) for member in members]

    def fit(self, residuals: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        starts: Sequence[vb.Fit | None] = member_fits(start) if start else [None] * len(self.parts)
        pairs = zip(self.component_models(), starts, strict=True)
        fits = [model.fit(residuals.copy(), begun) for model, begun in pairs]
        return self.assemble(residuals, fits, start)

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

    def _joined(self, fits: Sequence[vb.Fit], **state: Any) -> vb.Fit:
        """One fit that holds the members' `fits`, and further `state`."""
        remarks = [f"{member}: {fit.message}" for member, fit in zip(self.parts, fits, strict=True) if fit.message]
        # The members' arrays stand at the top of the state, where a store that keeps no forecasts can leave them out.
        arrays = [{key: value for key, value in fit.state.items() if isinstance(value, np.ndarray)} for fit in fits]
        members = [
            vars(fit) | {"state": {key: value for key, value in fit.state.items() if key not in own}}
            for fit, own in zip(fits, arrays, strict=True)
        ]
        return vb.Fit(
            {},
            state={"members": members, **_numbered(arrays), **state},
            status=max((fit.status for fit in fits), key=_STATUSES.index),
            message="; ".join(remarks),
            n_params=sum(fit.n_free for fit in fits),
            n_moments=sum(fit.n_moments for fit in fits),
        )

    def _fitted(self, fit: vb.Fit) -> Iterator[tuple[str, vb.Model, vb.Fit]]:
        return zip(self.parts, self.component_models(), member_fits(fit), strict=True)

    def _member_moments(self, fit: vb.Fit, residuals: np.ndarray) -> Mapping[str, np.ndarray]:
        return _numbered([model.window_moments(own, residuals.copy()) for _, model, own in self._fitted(fit)])


def several_members(given: Any) -> Any:
    """A validator of the option `members`."""
    if not (isinstance(given, list | tuple) and 2 <= len(given) <= 50):
        raise ValueError(f'members = {given!r}. Give a list of 2 to 50 models, as in members = ["ewma", "dcc"].')
    return given


def takes_window(model: vb.Model, n_obs: int) -> bool:
    """Whether the host would let the model be fitted to so many rows of its assets."""
    try:
        model.check(n_obs)
    except vb.InputError:
        return False
    if components := model.component_models():
        return all(takes_window(component, n_obs) for component in components)
    return model.regularizes() or n_obs > len(model.assets) + 1


def member_fits(fit: vb.Fit) -> list[vb.Fit]:
    states = [dict(fields["state"]) for fields in fit.state["members"]]
    for name, value in fit.state.items():
        k, _, key = name.partition(".")
        if k.isdigit():
            states[int(k)][key] = value
    return [vb.Fit(**fields | {"state": state}) for fields, state in zip(fit.state["members"], states, strict=True)]


def member_blocks(model: vb.Model, fit: vb.Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
    """The member's filter, in blocks that are not empty. It gets its own copy of the rows."""
    (rows, n), done, given = residuals.shape, 0, residuals.copy()
    for answer in model.filter_blocks(fit, given) if model.supports("filter_blocks") else [model.filter(fit, given)]:
        block = np.asarray(answer, dtype=float)
        if block.shape[1:] != (n, n) or (done := done + len(block)) > rows + 1:
            break
        if len(block):
            yield block
    if done != rows + 1:
        raise vb.PluginError(
            f"the member {model.name}: filter must return {(rows + 1, n, n)} for {rows} rows of {n} "
            "assets: one covariance for each row, and tomorrow's."
        )


def member_tail(model: vb.Model, fit: vb.Fit, residuals: np.ndarray, first: int) -> np.ndarray:
    """The member's covariances from entry `first` on, by its shortcut if it has one."""
    if model.supports("filter_tail") and (tail := model.filter_tail(fit, residuals.copy(), first)) is not None:
        return np.asarray(tail, dtype=float)
    kept, done = [], 0
    for block in member_blocks(model, fit, residuals):
        kept.append(block[max(first - done, 0) :].copy())
        done += len(block)
    return np.concatenate(kept)


def member_drift(model: vb.Model, fit: vb.Fit, residuals: np.ndarray, days: int) -> np.ndarray | None:
    if model.supports("drift"):
        return model.drift(fit, residuals.copy(), days)
    stepper = model.stepper(fit, residuals.copy())
    if stepper is None or (path := stepper.approximate(days)) is None:
        return None
    # A subclass with another filter inherits a stepper that does not begin at its forecast.
    (tomorrow,) = member_tail(model, fit, residuals, len(residuals))
    return path - path[0] if np.abs(path[0] - tomorrow).max() <= 1e-7 * tomorrow.max() else None


def _numbered(arrays: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {f"{k}.{key}": value for k, own in enumerate(arrays) for key, value in own.items()}
