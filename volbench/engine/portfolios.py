"""Portfolios and risk levels: what the user writes, and the weights that follow."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np

from volbench.api.errors import InputError, unknown


@dataclass(frozen=True)
class Portfolio:
    """Fixed weights in the order of the assets, or None for each day's minimum-variance weights."""

    name: str
    fixed: tuple[float, ...] | None

    @classmethod
    def parse(cls, name: str, rule: object, assets: tuple[str, ...]) -> "Portfolio":
        """`rule` is "equal", "min-variance" or weights by asset. Weights are used as given; others are zero."""
        where = f"portfolio {name}"
        if isinstance(rule, str):
            if rule not in ("equal", "min-variance"):
                raise InputError(
                    f"{where}: {unknown('rule', rule, ['equal', 'min-variance'])} "
                    f"Or give weights by asset, as in {{ A = 0.6, B = 0.4 }} or --portfolio mix:A=0.6,B=0.4"
                )
            return cls(name, (1 / len(assets),) * len(assets) if rule == "equal" else None)
        if not isinstance(rule, Mapping):
            raise InputError(f'{where} is {rule!r}. Write "equal", "min-variance" or weights, as in {{ A = 1.0 }}.')
        for asset, weight in rule.items():
            if asset not in assets:
                raise InputError(f"{where}: {unknown('asset', asset, assets)}")
            if isinstance(weight, bool) or not isinstance(weight, Real) or not np.isfinite(float(weight)):
                raise InputError(f"{where}: the weight of {asset} is {weight!r}. Give a number.")
        if not any(rule.values()):
            raise InputError(f"{where} holds nothing. Give at least one asset a weight other than zero.")
        return cls(name, tuple(float(rule.get(asset, 0)) for asset in assets))

    def weights(self, covariances: np.ndarray) -> np.ndarray:
        """(days, n) weights for (days, n, n) covariance forecasts."""
        days, n, _ = covariances.shape
        if self.fixed is not None:
            return np.tile(self.fixed, (days, 1))
        raw = np.linalg.solve(covariances, np.ones((days, n, 1)))[:, :, 0]
        return raw / raw.sum(axis=1, keepdims=True)


def check_levels(levels: Iterable[float]) -> tuple[float, ...]:
    """The distinct tail probabilities, in ascending order."""
    checked = sorted({float(level) for level in levels})
    if not checked:
        raise InputError("no level is given. Give one or more tail probabilities, as in levels = [0.01, 0.05].")
    for level in checked:
        if not 0 < level < 0.5:
            share = level / 100 if level >= 1 else level
            meant = min(share, 1 - share)
            hint = f"Did you mean {meant:.6g}?" if 0 < meant < 0.5 else "For 99% VaR write 0.01."
            raise InputError(f"level {level:g} is no tail probability: it must lie between 0 and 0.5. {hint}")
    return tuple(checked)
