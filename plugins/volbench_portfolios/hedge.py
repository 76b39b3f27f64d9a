"""The minimum-variance hedge (Johnson 1960; Ederington 1979)."""

import difflib
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pydantic import Field, PrivateAttr, field_validator

import volbench as vb


class Hedge(vb.PortfolioRule):
    """One unit of `asset`, and the weights -H_uu^-1 H_ua in the other assets u that leave the least forecast variance.

    asset: the name of the position to hedge.
    using: the name, or a list of names, to hedge with; by default all the others. Where assets enter and leave, those
        of them that are present are used.

    >>> rule = Hedge(asset="Brent", using="WTI").for_assets(["WTI", "Brent", "Gold"])
    >>> rule.weights(np.array([[4.0, 3.0, 0.5], [3.0, 4.0, 0.5], [0.5, 0.5, 1.0]]), None)
    array([-0.75,  1.  ,  0.  ])
    """

    name = "hedge"
    revision = 1
    asset: str = Field(min_length=1, description="The asset of which one unit is held.")
    using: str | tuple[str, ...] | None = Field(
        default=None, description="The asset or list of assets to hedge with. By default all the others."
    )
    _all_assets: tuple[str, ...] = PrivateAttr(default=())

    @field_validator("asset", "using", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        """Tickers may be numbers, such as 7203."""
        if isinstance(value, list | tuple):
            return tuple(str(name) if type(name) is int else name for name in value)
        return str(value) if type(value) is int else value

    def for_assets(self, assets: Sequence[str]) -> Self:
        """A copy for the names `assets`. It remembers the first that it was given, to tell a typo from an exit."""
        bound = super().for_assets(assets)
        bound._all_assets = self._all_assets or bound.assets
        return bound

    def hedged_asset(self) -> str:
        """The name in `asset`."""
        return self.asset

    def check(self) -> None:
        """Raise `InputError` if a name is not among the data's columns, or nothing is left to hedge with."""
        for name in (self.asset, *self._named):
            if name not in self._all_assets:
                raise vb.InputError(f"the data have no asset {name!r}. {self._advice(name)}")
        if self.asset in self._named:
            raise vb.InputError(f"{self.asset} cannot hedge itself. Take it out of using.")
        if self.using is not None and not self._named:
            raise vb.InputError("using is empty. Name an asset, or leave it out to hedge with all the others.")
        self._places()

    def weights(self, covariance: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        """The (n,) weights for an (n, n) `covariance` of `self.assets`, in any unit. `previous` is not used."""
        return self.daily_weights(covariance[None])[0]

    def daily_weights(self, covariances: np.ndarray) -> np.ndarray:
        """The (days, n) weights for (days, n, n) `covariances`."""
        held, others = self._places()
        rows = covariances[:, others]
        weights = np.zeros(covariances.shape[:2])
        weights[:, held] = 1
        weights[:, others] -= np.linalg.solve(rows[:, :, others], rows[:, :, [held]])[:, :, 0]
        return weights

    @property
    def _named(self) -> tuple[str, ...]:
        return (self.using,) if isinstance(self.using, str) else self.using or ()

    def _places(self) -> tuple[int, list[int]]:
        """The columns of the hedged asset and of those that hedge it."""
        assets = self.assets
        if self.asset not in assets:
            raise vb.InputError(
                f"{self.asset}, the asset to hedge, is not among the assets that can be held. Choose dates on which it "
                "has prices and enough history, with start, end or first_forecast."
            )
        allowed = set(assets if self.using is None else self._named) - {self.asset}
        others = [at for at, name in enumerate(assets) if name in allowed]
        if not others:
            cause = f"none of {', '.join(self._named)}" if self._named else "no other asset"
            raise vb.InputError(
                f"{cause} can be held to hedge {self.asset}. Add assets to {'using' if self._named else 'the data'}, "
                "or choose dates on which one has prices and enough history, with start, end or first_forecast."
            )
        return assets.index(self.asset), others

    def _advice(self, name: str) -> str:
        if name.startswith("["):
            return 'Put each name of a list in quotes, as in using=["WTI","Gold"].'
        spelled = {asset.lower(): asset for asset in self.assets}
        if close := difflib.get_close_matches(name.lower(), spelled, n=1):
            return f"Did you mean {spelled[close[0]]!r}?"
        return f"Choose from {', '.join(self.assets[:12])}{', ...' if len(self.assets) > 12 else ''}."
