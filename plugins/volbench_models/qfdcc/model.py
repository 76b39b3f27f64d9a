"""Quadratic flexible DCC (Billio and Caporin 2009)."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

import volbench as vb
from volbench import numerics
from volbench_models.dcc.ccc import Ccc
from volbench_models.dcc.model import Dcc
from volbench_models.qfdcc.likelihood import NESTED, Grouped, QfdccLikelihood
from volbench_models.shared.correlation_model import CorrelationModel
from volbench_models.shared.limits import require_assets, require_rows
from volbench_models.shared.recursion import news, stacked
from volbench_models.shared.stationarity import spectral_radius
from volbench_models.shared.stepping import RecursionStepper
from volbench_models.shared.streaming import path_blocks
from volbench_models.shared.structures import carry
from volbench_models.shared.uncertainty import in_quadratic_form


class Qfdcc(CorrelationModel):
    """QFDCC: correlation dynamics that differ between groups of assets and spill over between them.

        Q[t + 1] = C'SC + A'z z'A + G'u u'G + B'Q[t]B,    z = z[t], u = min(z, 0)

    S is the window's mean of z z'. Each of the symmetric matrices has one value for each group on its diagonal.
    `within` adds one for the rest of each group's block, `between` one for each pair of groups, and `block` both.
    Scaling a group's a and c together changes no correlation, so each group has c^2 = 1 - a^2 - g^2 / 2 - b^2.
    """

    name = "qfdcc"
    revision = 2
    groups: dict[str, list[str]] | None = Field(
        default=None, description="The assets of each group, by name. By default each asset is a group."
    )
    structure: Literal["diagonal", "within", "between", "block"] = Field(
        default="diagonal", description="Which entries off the diagonal are free."
    )
    asymmetric: bool = Field(default=False, description="Add the term G in negative shocks.")

    def for_assets(self, assets: Sequence[str]) -> Self:
        bound = super().for_assets(assets)
        if self.groups is None or not (out := set(self.assets) - set(assets)):
            return bound
        left = {group: [asset for asset in members if asset not in out] for group, members in self.groups.items()}
        return bound.model_copy(update={"groups": {g: own for g, own in left.items() if own or not self.groups[g]}})

    def check(self, n_obs: int) -> None:
        n = len(self.assets)
        if self.structure == "diagonal":
            require_assets(n, 2, 100, "QFDCC", ', or dcc with likelihood = "composite"')
        else:
            require_assets(n, 2, 30, f"{self.structure} QFDCC", ', or structure = "diagonal"')
        size = self._structure(n).size
        if size > 200:
            raise vb.InputError(f"these groups give {size} parameters, and the limit is 200. Use fewer, larger groups.")
        require_rows(n_obs, 3 * n + size, n)

    def fit_uses_shocks(self) -> bool:
        return False

    def second_stage(self, z: np.ndarray, weights: np.ndarray | None = None) -> QfdccLikelihood:
        return QfdccLikelihood(z, weights, self._structure(z.shape[1]))

    def scaled_correlations(self, fit: vb.Fit, z: np.ndarray, volatilities: np.ndarray) -> Iterator[np.ndarray]:
        return path_blocks(news(z, self.asymmetric), *self._recursion(fit, z), volatilities)

    def correlation_stepper(self, fit: vb.Fit, z: np.ndarray) -> vb.Stepper:
        return RecursionStepper(news(z, self.asymmetric), *self._recursion(fit, z), correlation=True)

    def _recursion(self, fit: vb.Fit, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        structure, target = self._structure(z.shape[1]), fit.state["moments"][:1]
        coefficients = structure.coefficients(stacked(self._normalised(fit.params), "agbc"))
        intercept = carry(structure.entries, coefficients[-1:], target)
        return intercept, coefficients[:-1], target[0]

    def named(self, params: Mapping[str, Any]) -> dict[str, float]:
        # Without names of assets or groups, each asset is a group: n values, or n(n + 1)/2 with the pairs.
        size = len(params["a"])
        n = size if self.structure in ("diagonal", "within") else int(np.sqrt(2 * size))
        groups = list(self.groups or self.assets or map(str, range(n)))
        labels = groups + [
            f"within {groups[i]}" if i == j else f"{groups[i]},{groups[j]}" for i, j in self._structure(n).blocks
        ]
        keys, own, extra = [key for key in "agbc" if key in params], range(len(groups)), range(len(groups), size)
        places = [(key, i) for key in keys[:-1] for i in own] + [(key, i) for key in keys for i in extra]
        return {f"{key}[{labels[i]}]": float(params[key][i]) for key, i in places + [("c", i) for i in own]}

    def correlation_parameters(self, fit: vb.Fit) -> dict[str, float]:
        return self.named(self._normalised(fit.params))

    def _normalised(self, params: Mapping[str, Any]) -> Mapping[str, Any]:
        """With each group's c following from its a, g and b, which a user may have set. An estimate's does already."""
        c = np.array(params["c"])
        own = slice(len(self.groups or self.assets))
        squares = (1 - params["a"] ** 2 - params.get("g", 0) ** 2 / 2 - params["b"] ** 2)[own]
        with np.errstate(invalid="ignore"):
            c[own] = np.where(np.abs(squares - c[own] ** 2) < 1e-12, c[own], np.sqrt(squares))
        return {**params, "c": c}

    def correlation_persistence(self, fit: vb.Fit) -> float:
        matrices = self._structure(len(fit.state["margin_fits"])).matrices(stacked(fit.params, "agb"))
        return spectral_radius(matrices)

    def correlation_uncertainty(self, fit: vb.Fit, z: np.ndarray, first: numerics.FirstStage) -> vb.Uncertainty:
        own = np.arange(len(fit.params["a"])) < self._structure(z.shape[1]).groups
        entries = self.named({key: own for key in "agbc" if key in fit.params})
        return in_quadratic_form(super().correlation_uncertainty(fit, z, first), entries)

    def restrictions(self) -> Iterable[vb.Restriction]:
        given = self.model_dump(exclude_defaults=True, exclude={"shocks"})
        own = self._structure(len(self.assets))
        seen = [own.blocks]  # With one group, or groups of one asset, some structures coincide.
        for form in ("diagonal", *NESTED[self.structure]):
            if (blocks := own.restricted(form, self.asymmetric).blocks) not in seen:
                seen.append(blocks)
                yield vb.Restriction(Qfdcc.model_validate(given | {"structure": form}))
        if self.asymmetric:
            yield vb.Restriction(Qfdcc(**{key: given[key] for key in given if key != "asymmetric"}))
        margins = self.model_dump(exclude_defaults=True, include={"margins"})
        if own.size > 2:
            yield vb.Restriction(Dcc(**margins))
        yield vb.Restriction(Ccc(**margins))

    def _structure(self, n: int) -> Grouped:
        group_of = np.arange(len(self.assets) or n) if self.groups is None else self._group_of(self.groups)
        return Grouped(numerics.Entries.lower(len(group_of)), 2 + self.asymmetric, self.structure, group_of)

    def _group_of(self, groups: Mapping[str, list[str]]) -> np.ndarray:
        found: dict[str, str] = {}
        for group, members in groups.items():
            if not members:
                raise vb.InputError(f"the group {group} is empty. Name its assets, or remove it.")
            for asset in members:
                if asset not in self.assets:
                    raise vb.InputError(
                        f"the group {group} lists {asset}, which is not in the data. "
                        f"The assets are {', '.join(self.assets)}."
                    )
                if asset in found:
                    raise vb.InputError(f"{asset} is in two groups, {found[asset]} and {group}. Keep it in one.")
                found[asset] = group
        if absent := [asset for asset in self.assets if asset not in found]:
            verb = "is" if len(absent) == 1 else "are"
            raise vb.InputError(f"{', '.join(absent)} {verb} in no group. Put each asset in exactly one of the groups.")
        return np.array([list(groups).index(found[asset]) for asset in self.assets])
