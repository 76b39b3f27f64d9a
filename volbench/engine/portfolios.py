"""Portfolios and risk levels: what the user writes, and the weights that follow."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np

from volbench.api.errors import InputError, PluginError, unknown
from volbench.api.portfolio import PortfolioRule
from volbench.engine.book import Book
from volbench.engine.contract import plugin_call, uses_later_days


@dataclass(frozen=True)
class Portfolio:
    """Fixed weights in the order of the assets, a `book`, or the `rule` that derives weights from each forecast."""

    name: str
    fixed: tuple[float, ...] | None
    rule: PortfolioRule | None = None
    book: Book | None = None

    @property
    def follows_forecasts(self) -> bool:
        return self.fixed is None and self.book is None

    def held(self, dates: np.ndarray) -> np.ndarray:
        """Whether anything is held over each day of a sample. Only those days are scored."""
        return np.count_nonzero(self.book.over(dates), axis=1) > 0 if self.book else np.ones(len(dates), dtype=bool)

    def earned(self, returns: np.ndarray) -> np.ndarray:
        """What a unit of weight earns. A book's weights are its amounts over the return that stands for 100%."""
        return self.book.unit.whole * self.book.unit.simple(returns) if self.book else returns

    def shown(self, weights: np.ndarray) -> np.ndarray:
        """The weights as the user knows them: a book's in money, free of the rounding error of the way back."""
        return np.round(weights * self.book.unit.whole, 8) if self.book else weights

    @classmethod
    def of_weights(cls, name: str, weights: Mapping[str, object], assets: tuple[str, ...]) -> "Portfolio":
        """Weights are used as given; those of the other assets are zero."""
        where = f"portfolio {name}"
        for asset, weight in weights.items():
            if asset not in assets:
                raise InputError(f"{where}: {unknown('asset', asset, assets)}")
            if isinstance(weight, bool) or not isinstance(weight, Real) or not np.isfinite(float(weight)):
                raise InputError(f"{where}: the weight of {asset} is {weight!r}. Give a number.")
        if not any(weights.values()):
            raise InputError(f"{where} holds nothing. Give at least one asset a weight other than zero.")
        return cls(name, tuple(np.array([weights.get(asset, 0) for asset in assets], dtype=float).tolist()))

    @classmethod
    def of_rule(cls, name: str, rule: PortfolioRule, assets: tuple[str, ...]) -> "Portfolio":
        portfolio = cls(name, None, bound := rule.for_assets(assets))
        with plugin_call(f"the portfolio rule {rule.name}: check", let_through=InputError):
            try:
                bound.check()
            except InputError as error:
                raise InputError(f"portfolio {name}: {error}") from None
        if rule.follows_forecasts:
            return portfolio
        return cls(name, tuple(portfolio.weights(np.eye(len(assets))[None])[0].tolist()))

    def weights(self, covariances: np.ndarray) -> np.ndarray:
        """(days, n) weights for (days, n, n) covariance forecasts."""
        if self.fixed is not None:
            return np.tile(self.fixed, (len(covariances), 1))
        weights = self._follow(covariances)
        if uses_later_days(self._follow, covariances):
            raise PluginError(
                f"{self._culprit} looks ahead: a day's weights changed when only later forecasts did. They may depend "
                "on that day's forecast and on `previous` alone; draw nothing at random, and keep no state."
            )
        return weights

    @property
    def _culprit(self) -> str:
        return f"the portfolio rule {self.rule and self.rule.name}"

    def _follow(self, covariances: np.ndarray) -> np.ndarray:
        assert self.rule is not None
        (days, n, _), shown = covariances.shape, covariances.view()
        shown.flags.writeable = False
        with plugin_call(self._culprit):
            if (weights := self.rule.daily_weights(shown)) is not None:
                return self._checked(weights, (days, n))
            weights = np.empty((days, n))
            for t in range(days):
                weights[t] = self._checked(self.rule.weights(shown[t], weights[t - 1].copy() if t else None), (n,))
        return weights

    def _checked(self, answer: object, shape: tuple[int, ...]) -> np.ndarray:
        weights = np.asarray(answer, dtype=float)
        if weights.shape != shape:
            raise PluginError(
                f"{self._culprit} gave weights of the shape {weights.shape}. Return {shape}: one an asset."
            )
        if not (np.isfinite(weights).all() and weights.any(axis=-1).all()):
            raise PluginError(f"{self._culprit} gave weights that are not finite, or are all zero.")
        return weights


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
