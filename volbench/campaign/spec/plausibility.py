"""Signs that forecasts made elsewhere are in another unit than the data, or dated by the wrong day."""

from collections.abc import Iterator

import numpy as np

from volbench.numerics.outside import Outside

# Variances this many times too large or too small are taken for another unit. The ratios of the usual mistakes follow.
_FAR = 8.0
_MISTAKES = {1e4: "percent against decimals", 252: "annual against daily", 52: "annual against weekly"}
_REACH = 2


def doubts(variances: np.ndarray, returns: np.ndarray, source: Outside, power: int) -> Iterator[str]:
    """Warnings, from (days, series) forecasts and outcomes. The source's numbers are volatilities to this `power`."""
    if len(returns) >= 20 and (ratio := _size(variances, returns)):
        factor = max(ratio, 1 / ratio)
        cause = next((usual for usual in _MISTAKES if 0.5 < factor / usual < 2), None)
        scale = source.scale * ((cause or factor) ** (-1 if ratio > 1 else 1)) ** (power / 2)
        yield (
            f"the forecasts seem to be in another unit: they are about {factor ** (power / 2):,.0f} times too "
            f"{'large' if ratio > 1 else 'small'} for the returns{f', as with {_MISTAKES[cause]}' if cause else ''}. "
            f"If so, set scale = {scale:.6g}."
        )
    if lead := _lead(variances, returns):
        days = "a day" if abs(lead) == 1 else f"{abs(lead)} days"
        how = "a return that they cannot yet have known" if lead > 0 else "each return only after a delay"
        yield (
            f"the forecasts seem {days} {'early' if lead > 0 else 'late'}: they react to {how}. Each must bear the "
            f"date of the day that it is for. If they do not, set shift = {source.shift + lead}."
        )


def _size(variances: np.ndarray, returns: np.ndarray) -> float | None:
    """The typical series' forecast variance over its realised one, if that is far from 1. A crash hardly moves it."""
    realised = np.pi / 2 * np.mean(np.abs(returns), axis=0) ** 2
    if not realised.all():
        return None
    ratio = float(np.median(np.mean(np.sqrt(variances), axis=0) ** 2 / realised))
    return None if 1 / _FAR < ratio < _FAR else ratio


def _lead(variances: np.ndarray, returns: np.ndarray) -> int:
    """The k for which the change from day t's forecast to the next follows the size of return t + k; rightly 0.

    The loss would not tell, since it falls whenever forecasts are moved to an earlier day.
    """
    from scipy.stats import rankdata

    days = np.arange(_REACH, len(returns) - _REACH)
    if len(days) < 20 or not variances.all():
        return 0

    def ranks(values: np.ndarray) -> np.ndarray:
        centred = rankdata(values, axis=0) - (len(days) + 1) / 2
        return centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-9)

    changes = ranks(variances[days + 1] / variances[days])
    links = {
        k: np.sum(changes * ranks(returns[days + k] ** 2 / variances[days - _REACH])) / returns.shape[1]
        for k in range(-_REACH, _REACH + 1)
    }
    best = max(links, key=links.__getitem__)
    return best if links[best] > max(2 * links[0], 0.1, 3.5 / np.sqrt(len(days))) else 0
