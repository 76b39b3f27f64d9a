"""The way in: a file or a frame to the series whose connectedness is measured."""

import logging
from typing import Any, Literal

import numpy as np
import pandas as pd

from volbench.api.errors import InputError, unknown
from volbench.api.wording import count, day
from volbench.data.dataset import read_dataset, read_levels
from volbench.data.doubt_policy import is_accepted, refuse
from volbench.data.inputs import own_bars
from volbench.data.messages import option
from volbench.data.prices_or_returns import verdicts
from volbench.inference.connectedness.result import Connectedness, Lags, logarithms
from volbench.inference.inputs import refuse_gaps

_SUBJECTS = ("returns", "volatilities", "ranges")
# The options of the reader that only prices and returns have.
_OF_RETURNS = ("kind", "returns", "unit", "differences", "currency", "proxy", "invert", "frequency", "week_ends")
# T (1 - rho) of a random walk is beyond this once in a thousand samples (Dickey and Fuller 1979).
_MEAN_REVERTING = 30


def connectedness(
    data: Any,
    *,
    lags: Lags = 4,
    horizon: int = 10,
    of: Literal["returns", "volatilities", "ranges"] | None = None,
    log: bool | None = None,
    **options: Any,
) -> Connectedness:
    """Diebold and Yilmaz's (2012) connectedness of the series in `data`, a frame or file. Print the result.

    lags: of the VAR, or "aic" or "bic" to choose among 1 to 10.
    horizon: how many rows ahead the forecast errors are. 10 takes in the responses at the lags 0 to 9.
    of: "returns", given or made from prices; "volatilities", or any series to be used as they stand; or "ranges", for
        the variances that the highs and lows of daily bars imply. By default it is inferred, and then announced.
    log: whether to take the logarithms of volatilities or ranges. By default, only those of ranges.
    options: further keywords, as for `read_returns`.

    >>> import volbench as vb
    >>> found = vb.connectedness(vb.testing.simulate_returns(days=500), lags=1, horizon=10)
    >>> found.shares.sum(axis=1).round(6).tolist(), 0 < found.total < 100
    ([100.0, 100.0, 100.0], True)
    """
    if of is not None and of not in _SUBJECTS:
        raise InputError(f"of: {unknown('kind of series', str(of), _SUBJECTS)}")
    of_returns = [key for key in _OF_RETURNS if options.get(key)]
    if of == "volatilities" and of_returns:
        raise InputError(f"{option(of_returns[0])} is for prices or returns, and not volatilities. Leave it out.")
    if of == "ranges":
        series, subject = _range_variances(data, options), "range variances"
    elif of == "returns" or of_returns or (given := _as_given(data, options, sure=bool(of or log))) is None:
        if log:
            raise InputError(f"{option('log')} is for volatilities and ranges, and these are returns. Leave it out.")
        dataset = read_dataset(data, **options)
        refuse(dataset.open_doubts())
        series, subject = dataset.returns, "returns"
    else:
        series, subject = given, "given series"
    refuse_gaps(series)
    if of == "ranges" if log is None else log:
        series, subject = logarithms(series), f"logarithms of the {subject}"
    return Connectedness(series, subject, lags, horizon)


def _as_given(data: Any, options: dict[str, Any], *, sure: bool) -> pd.DataFrame | None:
    """The values as they stand. Unless the caller is `sure`, None if they look like prices or returns."""
    frame, reading = read_levels(data, **options)
    found = verdicts(frame)
    if not sure and ("returns" in found or ("prices" in found and _wander(frame[found["prices"]]))):
        return None
    reading.log()
    logger = logging.getLogger("volbench")
    if not sure:
        logger.warning("The series are used as they stand; %s confirms it.", option("of", "volatilities"))
    if (gaps := frame.isna().any(axis=1)).any() and reading.spec.missing != "ragged":
        fill = reading.spec.missing == "fill"
        logger.warning("%s %s with a gap.", "Filled" if fill else "Left out", count(int(gaps.sum()), "date"))
        frame = (frame.ffill() if fill else frame).dropna()
    return frame


def _wander(frame: pd.DataFrame) -> bool:
    """Whether positive, persistent series are prices. Volatilities revert to a mean, or jump up and drift down."""
    logs = np.log(frame.where(frame > 0))
    changes = logs.diff()
    reverting = logs.count() * changes.var() / (2 * logs.var()) > _MEAN_REVERTING
    drifting_down = (changes < 0).sum() > 1.5 * (changes > 0).sum()
    return not (reverting | drifting_down).all()


def _range_variances(data: Any, options: dict[str, Any]) -> pd.DataFrame:
    """Parkinson's (1980) estimate of each row's variance, from its high and low."""
    dataset = read_dataset(data, **options)
    if (bars := own_bars(dataset)) is None:
        raise InputError(
            f"{dataset.name}: ranges need the open, high, low and close of every series. Supply such bars, or give "
            f"the ranges themselves with {option('of', 'volatilities')}."
        )
    table, doubts = bars
    refuse([*dataset.open_doubts(), *(doubt for doubt in doubts if not is_accepted(doubt, dataset.spec.accept))])
    ranges = pd.DataFrame(table.values[:, :, 1] - table.values[:, :, 2], dataset.returns.index, list(dataset.assets))
    if (flat := ranges <= 0).any(axis=None):
        row, column = np.argwhere(flat)[0]
        logging.getLogger("volbench").warning(
            "A high equals the low in %s, first for %s on %s. Each takes its series' smallest other range.",
            *(count(int(flat.to_numpy().sum()), "bar"), dataset.assets[column], day(ranges.index[row])),
        )
    return ranges.clip(lower=ranges.mask(flat).min(), axis=1).dropna() ** 2 / (4 * np.log(2))
