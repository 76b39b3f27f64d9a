"""Covariance estimators in the manner of scikit-learn and skfolio, as models. Neither library is imported here."""

import copy
import warnings
from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import PrivateAttr

from volbench.api.errors import PluginError
from volbench.api.fit import Fit
from volbench.api.members import with_members
from volbench.api.model import Model
from volbench.api.notes import note
from volbench.api.sklearn_estimator import estimator_name, unfitted_copy

if TYPE_CHECKING:
    import pandas as pd

_BLOCK_NUMBERS = 500_000
# Returns whose typical standard deviation exceeds this are hardly decimals.
_LARGEST_DECIMAL = 0.25


class Estimated(Model):
    """An estimator's `covariance_` for the window's residuals, which stands until the next refit.

    Its library expects decimals, and settings such as a penalty are meant in those. `_whole` is the return that stands
    for 100%, or None if that is unknown. As all private state, it is part of the model's identity.
    """

    name: ClassVar[str] = "estimator"
    _estimator: Any = PrivateAttr(default=None)
    _whole: float | None = PrivateAttr(default=None)

    def regularizes(self) -> bool:
        """Most of them do. `fit` finds out."""
        return True

    def fit(self, residuals: np.ndarray, start: Fit | None = None) -> Fit:
        covariance, caught = self._estimate(residuals, self._whole or 1.0)
        if self._whole is None and start is None and np.median(residuals.std(axis=0)) > _LARGEST_DECIMAL:
            self._require_any_unit(residuals, covariance)
        days, n = residuals.shape
        if days <= n + 1 and _is_singular(covariance):
            raise PluginError(
                f"{self.name} gives a singular covariance for {n} assets on {days} rows. Lengthen the window, or "
                "choose an estimator that shrinks, such as LedoitWolf."
            )
        for warning in caught[:3]:
            note(f"{warning.category.__name__}: {warning.message}")
        stuck = any(warning.category.__name__ == "ConvergenceWarning" for warning in caught)
        status: Any = "not-converged" if stuck else "converged"
        return Fit({}, state={"covariance": covariance}, status=status, n_moments=n * (n + 1) // 2)

    def _estimate(self, residuals: np.ndarray, whole: float) -> tuple[np.ndarray, list[warnings.WarningMessage]]:
        """The covariance, in the square of the residuals' unit, from an estimator that sees them over `whole`."""
        estimator, n = copy.deepcopy(self._estimator), residuals.shape[1]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            estimator.fit(residuals / whole)
        covariance = np.array(getattr(estimator, "covariance_", ()), dtype=float)
        if covariance.shape != (n, n):
            raise PluginError(f"{self.name} left no {n} by {n} covariance_ after fit. Give a covariance estimator.")
        if not np.isfinite(covariance).all():
            raise FloatingPointError("covariance_ is not finite")
        return covariance * whole**2, caught

    def _require_any_unit(self, residuals: np.ndarray, covariance: np.ndarray) -> None:
        deviations = np.sqrt(np.abs(covariance.diagonal()))
        if (np.abs(self._estimate(residuals, 100)[0] - covariance) > 1e-4 * np.outer(deviations, deviations)).any():
            raise PluginError(
                f"{self.name} gives another answer on percent than on decimal returns, and these are too large for "
                'decimals. State their unit, as in unit = "percent", or give prices or decimal returns.'
            )

    def filter_blocks(self, fit: Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        matrix, days = fit.state["covariance"], len(residuals) + 1
        size = max(_BLOCK_NUMBERS // matrix.size, 1)
        for begin in range(0, days, size):
            yield np.tile(matrix, (min(size, days - begin), 1, 1))

    def filter(self, fit: Fit, residuals: np.ndarray) -> np.ndarray:
        return np.concatenate(list(self.filter_blocks(fit, residuals)))

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.name, self.__getstate__())


def _is_singular(covariance: np.ndarray) -> bool:
    scales = np.sqrt(np.abs(covariance.diagonal()))
    return not scales.all() or np.linalg.eigvalsh(covariance / np.outer(scales, scales))[0] < 1e-10


def in_unit(model: Model, whole: float | None) -> Model:
    """The model for returns in which `whole` stands for 100%. The estimators within it then see decimals."""

    def told(member: Estimated) -> Estimated:
        member = member.model_copy()
        member._whole = whole and float(whole)
        return member

    return with_members(model, Estimated, told)


def carried_whole(returns: "pd.DataFrame") -> float | None:
    """The return that stands for 100% in a frame from `read_returns`, if its numbers are still those that were read.

    pandas hands `attrs` on to a rescaled frame, so they alone prove nothing. This is for estimators, never for money.
    """
    whole, size = returns.attrs.get("volbench", {}).get("unit") or (None, np.nan)
    return whole if np.isclose(np.nansum(np.abs(returns)), size, rtol=1e-9, atol=0) else None


def as_model(given: Any, options: dict[str, Any]) -> Model:
    """`given` is an estimator or its class. The model has its own unfitted copy."""
    estimator = unfitted_copy(given)
    name = estimator_name(estimator)
    model = _named(name).parse(options, f"model {name}")
    model._estimator = estimator
    return model


@cache
def _named(name: str) -> type[Estimated]:
    return type("Estimated", (Estimated,), {"name": name, "__module__": __name__, "fit_uses_shocks": lambda _: False})


def _restored(name: str, state: dict[str, Any]) -> Estimated:
    model = _named(name)()
    model.__setstate__(state)
    return model
