"""Structural BEKK (Hafner, Herwartz and Maxand 2022)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, ClassVar, Literal

import numpy as np
import scipy
from pydantic import Field

import volbench as vb
from volbench import numerics
from volbench_models.bekk.model import Bekk
from volbench_models.shared.rotations import align, planes, search, to_angles, turned_far
from volbench_models.structural_bekk.comoments import conditions, looks_gaussian
from volbench_models.structural_bekk.independence import independence_p_value, rotation_criterion

# The conditions grow as n^4 (434 for eight assets, 915 for ten), and each step of the search inverts their covariance.
_MOST_ASSETS = 8
_PAPERS_P_VALUE = "by the paper's chi-square law, which is rough: use the table of tests"


class StructuralBekk(Bekk):
    """BEKK driven by independent shocks, which their higher co-moments identify.

        e[t] = W[t] xi[t],    W[t] = H[t]^(1/2) R

    H is BEKK's covariance and H^(1/2) its symmetric root. The rotation R minimises a statistic that measures how far
    the third and fourth co-moments of xi are from those of independent shocks (the paper's equations 5, 10 and 11).
    """

    name = "structural-bekk"
    revision = 2
    known_as: ClassVar[Mapping[str, str]] = {}
    chain_length = None  # Each refit takes the labels of its shocks from the one before.

    decomposition: Literal["identified", "symmetric", "cholesky"] = Field(
        default="identified", description="Estimate R, fix it at the identity, or take the Cholesky factor for W."
    )
    moments: Literal["both", "third", "fourth"] = Field(default="both", description="The orders of the co-moments.")
    estimation: Literal["two-step"] = Field(default="two-step", description="The shocks are identified afterwards.")
    shocks: Annotated[str, vb.PartOf(vb.Shocks)] = Field(
        default="independent", validate_default=True, description="The law of the shocks."
    )

    def check(self, n_obs: int) -> None:
        n = len(self.assets)
        if not 2 <= n <= _MOST_ASSETS:
            raise vb.InputError(
                f"structural BEKK takes 2 to {_MOST_ASSETS} assets, and the data has {n}. "
                + ("Add an asset" if n < 2 else "Its co-moment conditions grow as n^4: choose fewer with columns")
                + ", or use bekk."
            )
        super().check(n_obs)

    def fit(self, residuals: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        plain = super().fit(residuals, start)
        fit = self.assemble(residuals, [plain], start)
        return replace(fit, state={**fit.state, "memory": plain.state["memory"]})

    def fit_uses_shocks(self) -> bool:
        return False

    def component_models(self) -> list[vb.Model]:
        return [Bekk(**self.model_dump(exclude_defaults=True, include=Bekk.model_fields.keys() - {"shocks"}))]

    def assemble(self, residuals: np.ndarray, fits: Sequence[vb.Fit], start: vb.Fit | None = None) -> vb.Fit:
        (fit,) = fits
        fit = replace(fit, state={**fit.state, "memory": None})  # The host keeps it with the component.
        shocks = self._shocks(fit, residuals).T.copy()
        statistic = conditions(len(shocks), self.moments).statistic(shocks)[0]
        if not np.isfinite(statistic):
            raise FloatingPointError("the shocks take too few distinct values for the co-moment statistic")
        if self.decomposition != "identified":
            return replace(fit, state={**fit.state, "statistic": statistic})

        rotation, optimum = self._identify(shocks, residuals, start)
        if not optimum.converged:
            message = "; ".join(filter(None, [fit.message, "the search for the rotation did not converge"]))
            fit = replace(fit, status="not-converged", message=message)
        params = {**fit.params, "rotation": rotation, "angles": to_angles(rotation)}
        state = {
            **fit.state,
            "statistic": optimum.value,
            "statistic_symmetric": statistic,
            "rotation_memory": optimum.memory,
        }
        return replace(fit, params=params, state=state)

    def transmission(self, fit: vb.Fit, covariances: np.ndarray) -> np.ndarray:
        if self.decomposition == "cholesky":
            return np.linalg.cholesky(covariances)
        roots = numerics.symmetric_root(covariances)
        return roots @ fit.params["rotation"] if "rotation" in fit.params else roots

    def shock_law(self, fit: vb.Fit, residuals: np.ndarray) -> vb.ShockLaw | None:
        if self.shocks != "independent":
            return None
        return numerics.IndependentShocks.of(
            residuals, self.filter(fit, residuals)[:-1], partial(self.transmission, fit)
        )

    def parameters(self, fit: vb.Fit) -> dict[str, float]:
        return super().parameters(fit) | self._named_rotation(fit) | self._named_statistics(fit)

    def uncertainty(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Uncertainty:
        found = super().uncertainty(fit, residuals)
        missing = dict.fromkeys(self._named_rotation(fit), "the paper gives the rotation no sampling law")
        for name in self._named_statistics(fit):
            missing[name] = _PAPERS_P_VALUE if name.startswith("p_value") else "part of the test of independence"
        return replace(found, missing={**found.missing, **missing})

    def tests(self, fit: vb.Fit, residuals: np.ndarray, uncertainty: vb.Uncertainty | None) -> Iterable[vb.Score]:
        yield from super().tests(fit, residuals, uncertainty)
        shocks = self._shocks(fit, residuals).T
        unrotated = fit.params["rotation"] @ shocks if "rotation" in fit.params else shocks
        for suffix, title, statistic, df in self._independence_tests(fit):
            own = unrotated if suffix == "_symmetric" else shocks
            p_value, count = independence_p_value(
                statistic, own, self.moments, rotated=suffix == "_adjusted", triangular=self.decomposition == "cholesky"
            )
            yield vb.Score(title, statistic, p_value, df=df, note=f"from {count} shuffles of each shock")

    def restrictions(self) -> Iterable[vb.Restriction]:
        (plain,) = self.component_models()
        return [replace(restriction, within=plain) for restriction in super().restrictions()]

    def _shocks(self, fit: vb.Fit, residuals: np.ndarray) -> np.ndarray:
        """W^-1 e for each of the (T, n) residuals. Until the fit has a rotation, R is the identity."""
        matrices = self.transmission(fit, self.filter(fit, residuals)[:-1])
        return np.linalg.solve(matrices, residuals[:, :, None])[:, :, 0]

    def _identify(
        self, shocks: np.ndarray, residuals: np.ndarray, start: vb.Fit | None
    ) -> tuple[np.ndarray, numerics.Optimum]:
        """The best rotation of the (n, T) symmetric shocks, labelled after that of `start` or else after the assets."""
        n = len(shocks)
        previous, memory = (start.params.get("rotation"), start.state.get("rotation_memory")) if start else (None, None)
        rotation, optimum = search(rotation_criterion(shocks, self.moments), residuals, previous, memory)
        rotation = align(rotation, np.eye(n) if previous is None else previous)

        gaussian = looks_gaussian(rotation.T @ shocks, self.moments)
        if gaussian.sum() > 1:
            which = "the shocks" if gaussian.all() else f"the shocks {self._listed(gaussian)}"
            how = {"both": "", "third": " in their skewness", "fourth": " in their kurtosis"}[self.moments]
            so = "nothing is identified" if gaussian.all() else "they are not identified"
            vb.note(f"{which} look Gaussian{how}, so {so}: any rotation of them fits about as well")
        if previous is not None and (turned := turned_far(rotation, previous)).any():
            vb.note(f"the labels {self._listed(turned)} are uncertain: their shocks turned by over 45 degrees")
        return rotation, optimum

    def _independence_tests(self, fit: vb.Fit) -> list[tuple[str, str, float, int]]:
        """Each test as the suffix of its parameters, its title, its statistic and its degrees of freedom."""
        n, statistic = len(self.assets), fit.state["statistic"]
        q = conditions(n, self.moments).count
        tests = [("", f"independent shocks ({self.decomposition})", statistic, q)]
        if self.decomposition == "identified":
            tests += [
                ("_adjusted", "independent shocks (identified, less the angles)", statistic, q - len(planes(n))),
                ("_symmetric", "independent shocks (symmetric)", fit.state["statistic_symmetric"], q),
            ]
        return tests

    def _named_statistics(self, fit: vb.Fit) -> dict[str, float]:
        named = {}
        for suffix, _, statistic, df in self._independence_tests(fit):
            if suffix != "_adjusted":
                named[f"lambda{suffix}"] = float(statistic)
            named[f"p_value{suffix}"] = float(scipy.special.chdtrc(df, statistic))
        return named

    def _named_rotation(self, fit: vb.Fit) -> dict[str, float]:
        if "rotation" not in fit.params:
            return {}
        names = self.assets
        angles = zip(planes(len(names)), fit.params["angles"], strict=True)
        named = {f"angle[{names[i]},{names[j]}]": float(angle) for (i, j), angle in angles}
        entries = np.ndenumerate(fit.params["rotation"])
        return named | {f"rotation[{names[i]},{names[j]}]": float(value) for (i, j), value in entries}

    def _listed(self, chosen: np.ndarray) -> str:
        return ", ".join(self.assets[i] if self.assets else str(i) for i in np.flatnonzero(chosen))
