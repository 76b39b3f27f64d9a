"""The test that a fall and a rise of one size do the same to the variance."""

import numpy as np
import pandas as pd
import scipy

import volbench as vb
from volbench import numerics

_WEIGHTS = np.r_[0, 0.9 ** np.arange(60)]  # Of the day itself and of those after it.


def symmetry_test(series: np.ndarray) -> vb.Score:
    """Whether a day's shock is correlated with the later days' surprises in size, under a symmetric GARCH.

    That fit and the surprises depend on the sizes of the shocks alone. So each term has the sign of its own shock, and
    the sum of squares is the right variance even if GARCH is the wrong model, as it is not for the t-ratio of gamma.
    """
    # The plain mean's error is large beside the shocks of calm days, where it would pass for asymmetry.
    series = series - np.average(series, weights=_volatilities(series) ** -2.0)
    volatilities = _volatilities(series)
    shocks = series / volatilities
    ranks = pd.Series(np.abs(shocks)).rank().to_numpy()
    later = np.convolve((ranks - ranks.mean())[::-1], _WEIGHTS)[: len(ranks)][::-1]
    of_mean = np.column_stack([np.ones(len(series)), volatilities.mean() / volatilities])
    terms = shocks * (later - of_mean @ np.linalg.lstsq(of_mean, later)[0])
    statistic = float(terms.sum() ** 2 / (terms @ terms))
    note = "the null is that falls and rises move the variance alike"
    return vb.Score("no asymmetry", statistic, float(scipy.special.chdtrc(1, statistic)), df=1, note=note)


def _volatilities(series: np.ndarray) -> np.ndarray:
    fit = numerics.fit_garch(series, asymmetric=False)
    parameters = np.array([[fit.omega], [fit.alpha], [0.0], [fit.beta]])
    return np.sqrt(numerics.garch_variances(series[:, None], parameters, np.array([fit.first]))[:-1, 0])
