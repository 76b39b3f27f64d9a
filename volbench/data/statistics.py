"""Summary statistics and tests of returns, defined as in Tables 3 and 4 of Ballestra et al. (2025).

The regressions are solved from their cross-products, since statsmodels fits one model per lag length and per pair
of series, which takes minutes on a wide panel. The tests hold the results to statsmodels'.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from numpy.lib.stride_tricks import sliding_window_view

# With fewer returns the longest regression has next to no degrees of freedom.
FEWEST = 30
_MOST_ADF_LAGS = 40


class Statistic(NamedTuple):
    name: str
    value: float
    p_value: float = np.nan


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
        rows += [(series, name, np.nan, np.nan) for name in names[len(known) :]]
    return pd.DataFrame(rows, columns=["series", "statistic", "value", "p_value"])


def granger(returns: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Likelihood ratios and p-values for "the column's last return adds nothing to the row's own", pair by pair.

    A pair with gaps is taken over the days on which the row has a return and both had one the day before.
    """
    values, names = returns.to_numpy(), returns.columns
    statistic = np.full((len(names), len(names)), np.nan)
    if len(values) >= FEWEST:
        with np.errstate(all="ignore"):
            days, own, ahead, together = (_shared_days if np.isnan(values).any() else _all_days)(values)
            # The squared partial correlation of the row's return and the column's lag, given the row's own lag.
            share = (ahead - own * together) ** 2 / ((1 - own**2) * (1 - together**2))
            defined = (np.abs(together) < 1 - 1e-12) & (share < 1) & (days >= FEWEST - 1)
            statistic = np.where(defined, -days * np.log1p(-share), np.nan)
    return pd.DataFrame(statistic, names, names), pd.DataFrame(scipy.special.chdtrc(1, statistic), names, names)


def _all_days(values: np.ndarray) -> tuple[np.ndarray, ...]:
    """The days, and the correlations of the row's return with its lag, with the column's lag, and of the two lags."""
    now, past = _standardised(values[1:]), _standardised(values[:-1])
    ahead, together = now.T @ past / len(now), past.T @ past / len(now)
    return np.array(len(now)), np.diag(ahead)[:, None], ahead, together


def _shared_days(values: np.ndarray) -> tuple[np.ndarray, ...]:
    """`_all_days`, each pair over its own days."""
    valued = ~np.isnan(values)
    values = np.where(valued, values - np.nansum(values, axis=0) / valued.sum(axis=0), 0)
    rows, columns = (valued[1:] & valued[:-1]).astype(float), valued[:-1].astype(float)
    now, past, cause, days = values[1:] * rows, values[:-1] * rows, values[:-1], rows.T @ columns

    def moments(sums: np.ndarray, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        variance = squares / days - (sums / days) ** 2
        return sums / days, np.sqrt(np.where(variance > 1e-12 * squares / days, variance, np.nan))

    def correlation(products: np.ndarray, one: tuple[np.ndarray, ...], other: tuple[np.ndarray, ...]) -> np.ndarray:
        return (products / days - one[0] * other[0]) / (one[1] * other[1])

    of_now, of_past = (moments(part.T @ columns, (part**2).T @ columns) for part in (now, past))
    of_cause = moments(rows.T @ cause, rows.T @ cause**2)
    own = correlation((now * past).T @ columns, of_now, of_past)
    return days, own, correlation(now.T @ cause, of_now, of_cause), correlation(past.T @ cause, of_past, of_cause)


def _standardised(values: np.ndarray) -> np.ndarray:
    # The mean of equal numbers may differ from them by rounding.
    return np.where(np.ptp(values, axis=0) > 0, (values - values.mean(axis=0)) / values.std(axis=0), np.nan)


def _statistics(values: np.ndarray, tests: bool) -> Iterator[Statistic]:
    size, standard = len(values), _standardised(values)
    skewness, kurtosis = np.mean(standard**2 * standard), np.mean((standard**2) ** 2) - 3
    yield Statistic("Mean", values.mean())
    yield Statistic("Median", np.median(values))
    yield Statistic("Max", values.max())
    yield Statistic("Min", values.min())
    yield Statistic("Std. dev.", values.std())
    yield Statistic("Skewness", skewness)
    yield Statistic("Excess kurtosis", kurtosis)
    if size < FEWEST or not tests:
        return
    squares, deviations = _standardised(values**2), _standardised((values - values.mean()) ** 2)
    yield _chi_square("Jarque-Bera", size / 6 * (skewness**2 + kurtosis**2 / 4), 2)
    yield _dickey_fuller(standard)
    for lags in (1, 6, 12):
        yield _chi_square(f"ARCH({lags})", _lagrange_multiplier(deviations, lags), lags)
    for name, series in (("Q", standard), ("Q2", squares)):
        terms = [(series[lag:] @ series[:-lag] / size) ** 2 / (size - lag) for lag in range(1, 13)]
        for lags in (6, 12):
            yield _chi_square(f"{name}({lags})", size * (size + 2) * sum(terms[:lags]), lags)


def _chi_square(name: str, value: float, freedom: int) -> Statistic:
    return Statistic(name, value, scipy.special.chdtrc(freedom, value))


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
    parts = _regression(*_lags(squares, lags))[-1, 1:] ** 2
    return (len(squares) - lags) * parts[:-1].sum() / parts.sum()


def _dickey_fuller(series: np.ndarray) -> Statistic:
    """With a constant; AIC picks the lags on a common sample, up to Schwert's 12 (T / 100) ^ (1 / 4)."""
    from statsmodels.tsa.adfvalues import mackinnonp

    steps = np.diff(series)
    most = min(int(np.ceil(12 * (len(series) / 100) ** 0.25)), len(series) // 2 - 3, _MOST_ADF_LAGS)
    parts = _regression(*_lags(steps, most), series[most:-1])[-1] ** 2
    unexplained = np.cumsum(parts[::-1])[::-1][2:]
    lags = int(np.argmin((len(steps) - most) * np.log(unexplained) + 2 * np.arange(most + 1)))

    factor = _regression(*_lags(steps, lags), series[lags:-1])
    if np.isnan(factor).any():
        return Statistic("ADF", np.nan)
    level = np.linalg.inv(factor[:-1, :-1])[:, 1]
    deviation = factor[-1, -1] / np.sqrt(len(steps) - 2 * lags - 2)
    value = level @ factor[-1, :-1] / (deviation * np.linalg.norm(level))
    return Statistic("ADF", value, mackinnonp(value, regression="c"))
