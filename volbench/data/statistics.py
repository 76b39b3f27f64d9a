"""Summary statistics and tests of returns. The classical ones are those of Tables 3 and 4 of Ballestra et al. (2025).

Their textbook laws need a constant variance and thin tails, so p-values come from the tests in `robust_tests`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from volbench.data.robust_tests import autocorrelation_terms, unit_root_p_value

# With fewer returns the longest regression has next to no degrees of freedom.
FEWEST = 30
_MOST_ADF_LAGS = 40


class Statistic(NamedTuple):
    """If there is a `robust` statistic, the p-value is its own, and `value` is the classical one."""

    name: str
    value: float
    p_value: float = np.nan
    robust: float = np.nan


def summary(returns: pd.DataFrame, tests: bool = True) -> pd.DataFrame:
    """One row per series and statistic. What does not exist, as for a constant series, is NaN.

    A series with gaps is taken over its own days, as if they followed each other. `tests` False saves the tests.
    """
    with np.errstate(all="ignore"):
        found = {
            name: list(_statistics(own, tests)) for name in returns if len(own := returns[name].dropna().to_numpy())
        }
    names = [statistic.name for statistic in max(found.values(), key=len)]
    rows = []
    for series in returns:
        known = found.get(series, [])
        rows += [(series, *statistic) for statistic in known]
        rows += [(series, *Statistic(name, np.nan)) for name in names[len(known) :]]
    return pd.DataFrame(rows, columns=["series", "statistic", "value", "p_value", "robust"])


def _standardised(values: np.ndarray) -> np.ndarray:
    # The mean of equal numbers may differ from them by rounding.
    return np.where(np.ptp(values, axis=0) > 0, (values - values.mean(axis=0)) / values.std(axis=0), np.nan)


def _statistics(values: np.ndarray, tests: bool) -> Iterator[Statistic]:
    skewness, kurtosis = _shape(values)
    yield Statistic("Mean", values.mean())
    yield Statistic("Median", np.median(values))
    yield Statistic("Max", values.max())
    yield Statistic("Min", values.min())
    yield Statistic("Std. dev.", values.std())
    yield Statistic("Skewness", skewness)
    yield Statistic("Excess kurtosis", kurtosis)
    if len(values) < FEWEST or not tests:
        return
    yield jarque_bera(values)
    yield dickey_fuller(_standardised(values))
    yield from serial_tests(values)


def _shape(values: np.ndarray) -> tuple[float, float]:
    """Skewness and excess kurtosis."""
    standard = _standardised(values)
    return np.mean(standard**2 * standard), np.mean((standard**2) ** 2) - 3


def jarque_bera(values: np.ndarray) -> Statistic:
    skewness, kurtosis = _shape(values)
    value = len(values) / 6 * (skewness**2 + kurtosis**2 / 4)
    return Statistic("Jarque-Bera", value, scipy.special.chdtrc(2, value))


def serial_tests(values: np.ndarray) -> Iterator[Statistic]:
    """Whether the past predicts the returns or their squares."""
    standard = _standardised(values)
    deviations, squares = (values - values.mean()) ** 2, values**2
    classical, ranked = _standardised(deviations), _ranked(deviations)
    for lags in (1, 6, 12):
        yield _paired("ARCH", lags, _lagrange_multiplier(classical, lags), _lagrange_multiplier(ranked, lags))
    for name, plain, robust in (
        ("Q", _ljung_box(standard), autocorrelation_terms(standard, 12).cumsum()),
        ("Q2", _ljung_box(_standardised(squares)), _ljung_box(_ranked(squares))),
    ):
        for lags in (6, 12):
            yield _paired(name, lags, plain[lags - 1], robust[lags - 1])


def _paired(name: str, lags: int, classical: float, robust: float) -> Statistic:
    return Statistic(f"{name}({lags})", classical, scipy.special.chdtrc(lags, robust), robust)


def _ranked(values: np.ndarray) -> np.ndarray:
    """A statistic of ranks has one law for independent days, whatever their tails."""
    return _standardised(pd.Series(values).rank().to_numpy())


def _ljung_box(standardised: np.ndarray) -> np.ndarray:
    """The statistic for each number of lags from 1 to 12."""
    from statsmodels.tsa.stattools import acovf, q_stat

    return q_stat(acovf(standardised, fft=False, nlag=12)[1:], len(standardised))[0]


def _regression(target: np.ndarray, lagged: np.ndarray, level: np.ndarray | None = None) -> np.ndarray:
    """The Cholesky factor of the cross-products of a constant, `level`, the lags and last `target`; NaN if singular.

    The square of entry k of its last row is what regressor k adds to the explained sum of squares, after those before
    it; that of the last entry is the residual sum of squares.
    """
    columns = [np.ones(len(target)), *([] if level is None else [level]), lagged, target]
    blocks = (np.column_stack([part[at : at + 50_000] for part in columns]) for at in range(0, len(target), 50_000))
    products = np.sum([block.T @ block for block in blocks], axis=0)
    try:
        return np.linalg.cholesky(products)
    except np.linalg.LinAlgError:
        return np.full_like(products, np.nan)


def _lags(series: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """The series from entry `lags` on, and its lags 1 to `lags`."""
    windows = sliding_window_view(series, lags + 1)[:, ::-1]
    return windows[:, 0], windows[:, 1:]


def _lagrange_multiplier(squares: np.ndarray, lags: int) -> float:
    """Engle's T times R-squared."""
    # statsmodels' het_arch gives the same number in 7 to 10 times the time, which would slow `describe` by half.
    parts = _regression(*_lags(squares, lags))[-1, 1:] ** 2
    return (len(squares) - lags) * parts[:-1].sum() / parts.sum()


def dickey_fuller(series: np.ndarray) -> Statistic:
    """With a constant; AIC picks the lags on a common sample, up to Schwert's 12 (T / 100) ^ (1 / 4)."""
    # On 5,000 days statsmodels' adfuller takes 137 ms and arch's ADF up to 53 ms, where these regressions take 2.
    steps = np.diff(series)
    most = min(int(np.ceil(12 * (len(series) / 100) ** 0.25)), len(series) // 2 - 3, _MOST_ADF_LAGS)
    parts = _regression(*_lags(steps, most), series[most:-1])[-1] ** 2
    unexplained = np.cumsum(parts[::-1])[::-1][2:]
    lags = int(np.argmin((len(steps) - most) * np.log(unexplained) + 2 * np.arange(most + 1)))

    target, lagged = _lags(steps, lags)
    factor = _regression(target, lagged, series[lags:-1])
    if np.isnan(factor).any():
        return Statistic("ADF", np.nan)
    inverse = np.linalg.inv(factor[:-1, :-1])
    level, coefficients = inverse[:, 1], factor[-1, :-1] @ inverse
    deviation = factor[-1, -1] / np.sqrt(len(steps) - 2 * lags - 2)
    value = coefficients[1] / (deviation * np.linalg.norm(level))
    errors = target - coefficients[0] - coefficients[1] * series[lags:-1] - lagged @ coefficients[2:]
    return Statistic("ADF", value, unit_root_p_value(value, errors))
