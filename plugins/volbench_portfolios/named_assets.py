"""Rules that may be kept to some of the assets, by name."""

import difflib
import warnings
from collections.abc import Iterable, Sequence
from types import DynamicClassAttribute
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr

import volbench as vb


def _as_text(name: Any) -> Any:
    """Tickers may be numbers, such as 7203."""
    return str(name) if type(name) is int else name


Name = Annotated[str, BeforeValidator(_as_text)]
Names = Annotated[tuple[Name, ...], BeforeValidator(lambda given: [given] if isinstance(given, str | int) else given)]

# Every rule has the property `assets`, the data's columns. It hides the option, whose value stays in `vars(self)`.
with warnings.catch_warnings(action="ignore", category=UserWarning):

    class NamedAssets(vb.PortfolioRule):
        """Gives a rule the option `assets`."""

        assets: Names | None = Field(  # type: ignore[assignment]
            default=None, min_length=1, description="The assets that may be held. By default all."
        )
        _all_assets: tuple[str, ...] = PrivateAttr(default=())

        def for_assets(self, assets: Sequence[str]) -> Self:
            """A copy for the names `assets`. It remembers the first that it was given, to tell a typo from an exit."""
            bound = super().for_assets(assets)
            bound._all_assets = self._all_assets or tuple(assets)
            return bound

        def check(self) -> None:
            """Raise `InputError` if a name is not among the data's columns, or nothing is left to hold."""
            self._require_known("assets", self._chosen or ())
            self._places(len(self._assets))

        @property
        def _chosen(self) -> tuple[str, ...] | None:
            return vars(self)["assets"]

        def _barred(self) -> set[str]:
            """The assets that may not be held."""
            return set() if self._chosen is None else {*self._assets} - {*self._chosen}

        def _places(self, n: int) -> np.ndarray:
            """The columns that may be held, of the n that there are."""
            if not self._assets and self._chosen is None:
                return np.arange(n)
            barred = self._barred()
            if not (places := [i for i, name in enumerate(self._assets) if name not in barred]):
                raise vb.InputError(
                    "no asset is left that the rule may hold. Add some to assets or to the data, or choose dates on "
                    "which one has prices and enough history, with start, end or first_forecast."
                )
            return np.array(places)

        def _require_known(self, option: str, names: Iterable[str]) -> None:
            known = self._all_assets
            for name in (name for name in names if name not in known):
                spelled = {asset.lower(): asset for asset in known}
                if name.startswith(("[", "{")):
                    advice = 'Write a list as ["A","B"], and weights as {A=0.6,B=0.4}.'
                elif close := difflib.get_close_matches(name.lower(), spelled, n=1):
                    advice = f"Did you mean {spelled[close[0]]!r}?"
                else:
                    advice = f"Choose from {', '.join(known[:12])}{', ...' if len(known) > 12 else ''}."
                raise vb.InputError(f"{option} names {name!r}, and the data have no such asset. {advice}")


# A subclass would take a plain property for the option's default, and this one cannot be seen from the class.
NamedAssets.assets = DynamicClassAttribute(lambda rule: rule._assets)  # type: ignore[assignment]
