"""The checks of a VaR series made elsewhere, whether it is raced in a campaign or scored by `volbench evaluate`."""

from typing import Literal

import numpy as np

from volbench.api.errors import InputError
from volbench.api.wording import count
from volbench.engine.imported.plausibility import Stated, check_risk, named_days

Sign = Literal["return", "loss"]
# A series is of one sign if this share of its values are.
_ONE_SIGN = 0.9
_NAMES = ("VaR", "ES")


def as_quantiles(
    risks: np.ndarray,
    scored: slice,
    returns: np.ndarray,
    dates: np.ndarray,
    level: float,
    stated: Stated,
    sign: Sign | None = None,
) -> np.ndarray:
    """The columns VaR and perhaps ES of `risks`, as quantiles of the return. Refuses mistakes that would give numbers.

    scored: the rows that the `returns` and `dates` belong to. sign: how the user wrote them; by default it is inferred.
    """
    quantiles = risks.copy()
    for name, column in zip(_NAMES, risks[scored].T, strict=False):
        if np.isinf(column).any():
            raise InputError(f"{name} is infinite on {named_days(dates[np.isinf(column)])}. Mend it at its source.")
        # The reader takes codes such as -999 for gaps, and leaves 0 to be judged here.
        if (column == 0).any():
            raise InputError(
                f"{name} is exactly 0 on {named_days(dates[column == 0])}, which would be scored as a forecast. Leave "
                "those cells empty, or check that the right column is read."
            )
    for name, column in zip(_NAMES, quantiles.T, strict=False):
        if sign == "loss" or (sign is None and _is_loss(column, name, stated)):
            column *= -1
    var, *es = quantiles[scored].T
    check_risk(var, es[0] if es else None, returns, dates, level, stated)
    return quantiles


def _is_loss(values: np.ndarray, name: str, stated: Stated) -> bool:
    positive, negative = int((values > 0).sum()), int((values < 0).sum())
    if max(positive, negative) < _ONE_SIGN * (positive + negative):
        raise InputError(
            f"{name} is positive on {count(positive, 'day')} and negative on {negative:,}, so its sign is unclear. "
            + stated.sign_advice
        )
    if positive > negative:
        stated.warn(f"{name} is positive, so it is read as a loss: a hit is a return below minus VaR.")
    return positive > negative
