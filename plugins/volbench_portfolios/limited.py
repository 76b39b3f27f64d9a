"""The base of rules whose weights keep to a mandate's limits."""

import math
from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np
from pydantic import Field

import volbench as vb
from volbench_portfolios.limits import Limits
from volbench_portfolios.named_assets import NamedAssets

_ROUNDING = 1e-12
# A limit above this multiple of wealth was meant in percent.
_ABSURD = 99


class Limited(NamedAssets):
    """Gives a rule the options that limit its weights. A subclass writes `_within`."""

    #: What the weights add up to. With None the rest is cash.
    _total: ClassVar[float | None] = 1.0

    long_only: bool = Field(default=False, description="Sell nothing short.")
    cap: float | None = Field(default=None, gt=0, description="The largest absolute weight: 0.05 is 5% of wealth.")
    floor: float | None = Field(default=None, description="The smallest weight. Below 0 it limits each short sale.")
    gross: float | None = Field(default=None, gt=0, description="The largest sum of absolute weights: 1.6 is 130/30.")
    max_turnover: float | None = Field(
        default=None, gt=0, description="The most that one trade buys plus sells, as a share of wealth."
    )

    @abstractmethod
    def _within(
        self, limits: Limits, covariance: np.ndarray, places: np.ndarray, context: vb.TradeContext
    ) -> np.ndarray:
        """The weights of the assets at `places`. The (n, n) `covariance` and the context cover all assets."""

    def check(self) -> None:
        """Raise `InputError` if an asset is unknown, or the limits cannot be met together."""
        super().check()
        # A long portfolio without cash could never reach the first two.
        long = self.long_only and self._total is not None
        for option, most in (
            ("cap", 1 if long else _ABSURD),
            ("max_turnover", 2 if long else _ABSURD),
            ("gross", _ABSURD),
        ):
            if (given := getattr(self, option) or 0) > most:
                raise vb.InputError(
                    f"{option} = {given:g} is {given:,.0%} of wealth. For {given:g}% write {given / 100:g}."
                )
        self._limits(len(self._places(len(self._assets))))

    def weights(
        self, covariance: np.ndarray, previous: np.ndarray | None, *, context: vb.TradeContext | None = None
    ) -> np.ndarray:
        """The (n,) weights for an (n, n) `covariance`. `max_turnover` counts from `previous`, if there are any."""
        places, weights = self._places(len(covariance)), np.zeros(len(covariance))
        limits, context = self._limits(len(places)), context or vb.TradeContext(mean=np.zeros(len(covariance)))
        if self.max_turnover and previous is not None:
            limits = limits.trading_from(previous[places], self.max_turnover, context.sold)
        weights[places] = self._within(limits, covariance, places, context)
        return weights

    @property
    def _bounds_only(self) -> bool:
        """Whether nothing limits it but, perhaps, `long_only` and `cap`."""
        return (self._chosen, self.floor, self.gross, self.max_turnover) == (None,) * 4

    def _also_within(self, other: "Limited") -> Self:
        """With those of the other's limits on weights that it has not set, eased until they can add up to 1."""
        even = 1 / len(self._places(len(self._assets))) if self._assets else None
        eased = {
            "long_only": other.long_only,
            "cap": other.cap and even and max(other.cap, even),
            "floor": None if other.floor is None else min(other.floor, 0.0),
            "gross": other.gross and max(other.gross, 1.0),
        }
        return self.model_copy(update={key: x for key, x in eased.items() if key not in self.model_fields_set})

    def _limits(self, n: int) -> Limits:
        """Those of a first purchase among n assets."""
        cap, gross, floor = self.cap or math.inf, self.gross or math.inf, self.floor
        low = max(0.0 if self.long_only else -cap, -math.inf if floor is None else floor)
        assets, invested = f"{n} asset{'' if n == 1 else 's'}", self._total is not None
        if low > cap:
            raise vb.InputError(f"floor = {floor:g} is above cap = {cap:g}. Lower the floor, or raise the cap.")
        if invested and cap * n < 1 - _ROUNDING:
            raise vb.InputError(
                f"with cap = {cap:g} the weights of {assets} add up to at most {cap * n:.12g}, and they must add up "
                f"to 1. Raise cap to {math.ceil(1e6 / n) / 1e6:g} or more, or supply more assets."
            )
        if invested and gross < 1:
            raise vb.InputError(
                f"with gross = {gross:g} the weights cannot add up to 1, as they must. Raise gross to 1 or more."
            )
        if low * n > (most := 1 if invested else gross) + _ROUNDING:
            raise vb.InputError(
                f"with floor = {floor:g} the weights of {assets} add up to at least {low * n:.12g}, and they "
                f"{'must add up to' if invested else 'may not exceed gross ='} {most:g}. Lower floor to "
                f"{math.floor(1e6 * most / n) / 1e6:g} or less, or name fewer assets."
            )
        return Limits(low, cap, gross, self._total)


def among(covariance: np.ndarray, places: np.ndarray) -> np.ndarray:
    return covariance[places[:, None], places]
