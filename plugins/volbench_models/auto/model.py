"""One default for any number of assets."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

import volbench as vb
from volbench_models.auto.blends import Blend, as_option, preferred, shipped
from volbench_models.combine.model import Combine
from volbench_models.rescaled.model import Rescaled
from volbench_models.shared.composite import Member, takes_window
from volbench_models.shared.realized_inputs import realized_members
from volbench_models.shared.streaming import Streaming


class Auto(Streaming):
    """Chooses a blend of models and a law from the number of assets, the window and the inputs, and says which.

    The blend is led by `factor`. The fit's message names it, and the parameters begin with its weights.
    """

    name = "auto"
    # The members are no options, so a new revision of one of them needs a new one here.
    revision = 2
    chain_days: ClassVar[int] = 250
    shocks: Annotated[str, vb.PartOf(vb.Shocks)] = Field(
        default="auto", validate_default=True, description="The law of the shocks."
    )
    also: tuple[Member, ...] = Field(
        default=(), max_length=20, description="Further members. By default those for the campaign's realised input."
    )
    shares: tuple[Annotated[float, Field(gt=0)], ...] = Field(
        default=(), description="Their weights in the blend. By default they share one half equally."
    )
    _all_assets: tuple[str, ...] = PrivateAttr(default=())

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.also)) < len(self.also):
            raise ValueError("also names a model twice. Name it once, and give its weight in shares.")
        if self.shares and (len(self.shares) != len(self.also) or sum(self.shares) >= 1):
            raise ValueError(f"shares = {list(self.shares)}. Give one for each model in also, with a sum below 1.")
        return self

    def options_for(self, inputs: Mapping[str, vb.Input]) -> Mapping[str, Any]:
        added = {} if "also" in self.model_fields_set else realized_members(inputs)
        return {"also": list(added), "shares": list(added.values())} if added else {}

    def for_assets(self, assets: Sequence[str]) -> Self:
        bound = super().for_assets(assets)
        bound._all_assets = self._all_assets or bound.assets
        return bound

    def check(self, n_obs: int) -> None:
        # Of all the members this one asks least, and the others are left out if they refuse.
        self._bound(self._member("pooled")).check(n_obs)

    def regularizes(self) -> bool:
        return True

    def fit_uses_shocks(self) -> bool:
        return False

    def maximises_likelihood(self) -> bool:
        return False

    def fit(self, residuals: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        blend, refusing = self._choice(len(residuals))
        model = self._model(blend)
        fit = model.fit(residuals, start if start and _blend(start) == blend else None)
        remarks = [f"chose {blend}", *(f"left out {member}, which refuses this window" for member in refusing)]
        return replace(
            fit,
            # The store may keep a dict in another order.
            state={
                **fit.state,
                "chosen": [*blend.weights],
                "shares": [*blend.weights.values()],
                "rescaled": blend.rescaled,
            },
            message="; ".join(filter(None, [*remarks, _plain(fit.message, model)])),
        )

    def filter_blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        return self._model(_blend(fit)).filter_blocks(fit, residuals)

    def filter_tail(self, fit: vb.Fit, residuals: np.ndarray, first: int) -> np.ndarray | None:
        return self._model(_blend(fit)).filter_tail(fit, residuals, first)

    def known_loglik(self, fit: vb.Fit, residuals: np.ndarray) -> float | None:
        return self._model(_blend(fit)).known_loglik(fit, residuals)

    def window_moments(self, fit: vb.Fit, residuals: np.ndarray) -> Mapping[str, np.ndarray]:
        return self._model(_blend(fit)).window_moments(fit, residuals)

    def stepper(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Stepper | None:
        return self._model(_blend(fit)).stepper(fit, residuals)

    def drift(self, fit: vb.Fit, residuals: np.ndarray, days: int) -> np.ndarray | None:
        return self._model(_blend(fit)).drift(fit, residuals, days)

    def parameters(self, fit: vb.Fit) -> dict[str, float]:
        model = self._model(blend := _blend(fit))
        shares = {f"share[{member}]": weight for member, weight in blend.weights.items()}
        return shares | {_plain(name, model): value for name, value in model.parameters(fit).items()}

    def _choice(self, n_obs: int) -> tuple[Blend, list[str]]:
        """The blend, and those of `also` that it must do without."""
        own, rescaled = preferred(len(self.assets), n_obs)
        added = dict(zip(map(str, self.also), self.shares or [0.5 / len(self.also) for _ in self.also], strict=True))
        willing = {member for member in [*own, *added] if takes_window(self._bound(self._member(member)), n_obs)}
        weights = {member: share for member, share in added.items() if member in willing}
        left = (1 - sum(weights.values())) / sum(weight for member, weight in own.items() if member in willing)
        kept = {member: left * weight + weights.pop(member, 0) for member, weight in own.items() if member in willing}
        return Blend(kept | weights, rescaled), [member for member in added if member not in willing]

    def _member(self, label: str) -> str:
        """One of `also` has its inputs, which a model that is made from its label would lack."""
        return next((member for member in self.also if member == label), None) or shipped(label)

    def _bound(self, model: str) -> vb.Model:
        return vb.part(model, vb.Model).for_assets(self._all_assets).for_assets(self.assets)

    def _model(self, blend: Blend) -> vb.Model:
        model, *others = members = tuple(map(self._member, blend.weights))
        if others:
            model = as_option(Combine(members=members, weights=tuple(blend.weights.values())))
        return self._bound(as_option(Rescaled(model=model)) if blend.rescaled else model)


def _blend(fit: vb.Fit) -> Blend:
    return Blend(dict(zip(fit.state["chosen"], fit.state["shares"], strict=True)), fit.state["rescaled"])


def _plain(text: str, model: vb.Model) -> str:
    """Without the long label that `rescaled` puts before all that concerns a combination."""
    return text.removeprefix(f"{model.model}: ") if isinstance(model, Rescaled) and "members" in model.model else text
