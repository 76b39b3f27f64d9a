"""Double sampling for stratification (Neyman 1938): many paths are drawn, and the model follows those that matter.

A cheap guess at a portfolio's result ranks the drawn paths into strata. All of the worst stratum are followed, and of
each other a random part, whose paths then count for the rest. A poor guess adds noise, and no bias.
"""

import numpy as np

#: Drawn paths come in multiples of this.
UNIT = 400
# From the worst guesses to the best: each stratum's paths in a unit. The best matter for the kurtosis.
_SIZES = np.array([10, 10, 20, 40, 240, 60, 16, 4])
#: How many drawn paths a followed one counts for, by stratum. Where all paths are followed, they are in stratum 0.
COUNTS = np.array([1, 2, 4, 8, 24, 12, 4, 2])
#: The stratum of a path that a portfolio does not use.
UNUSED = -1
FOLLOWED_SHARE = float((_SIZES / COUNTS).sum() / UNIT)
# The guess has a variance like GARCH's, which answers to the portfolio's own shock and to those of all assets.
_OWN_NEWS, _COMMON_NEWS = 0.06, 0.03


def stratify(shocks: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """The (portfolios, paths) strata of (days, n, paths) shocks, on which the first day has (portfolios, n) loadings.

    A stratum uses its first paths, so that portfolios share many, though none depends on another.
    """
    paths = shocks.shape[2]
    sizes, strata = _SIZES * (paths // UNIT), np.full((len(loadings), paths), UNUSED, dtype=np.int8)
    squares = np.einsum("tip,tip->tp", shocks, shocks)
    common = 1 - _OWN_NEWS - _COMMON_NEWS + _COMMON_NEWS * squares / squares.mean()
    for own, loading in zip(strata, loadings, strict=True):
        results = loading @ shocks
        growth = common[:-1] + _OWN_NEWS * results[:-1] ** 2 / np.mean(results**2)
        guesses = results[0] + (results[1:] * np.sqrt(growth.cumprod(axis=0))).sum(axis=0)
        for stratum, members in enumerate(np.split(np.argsort(guesses), sizes.cumsum()[:-1])):
            own[np.sort(members)[: len(members) // COUNTS[stratum]]] = stratum
    return strata


def mean_error(values: np.ndarray, strata: np.ndarray) -> float:
    """The standard error of the mean over all drawn paths, from the values of the followed ones.

    Its square is that of following them all, plus that of following only a part of each stratum.
    """
    counts = COUNTS[strata]
    total = counts @ (values - np.average(values, weights=counts)) ** 2
    for stratum in np.flatnonzero(COUNTS > 1):
        if len(own := values[strata == stratum]):
            total += len(own) * COUNTS[stratum] * (COUNTS[stratum] - 1) * own.var(ddof=1)
    return float(np.sqrt(total) / counts.sum())
