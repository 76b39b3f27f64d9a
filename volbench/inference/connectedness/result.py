"""What `volbench.connectedness` returns."""

import logging
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.api.wording import day
from volbench.inference.connectedness.autoregressions import fit_each, fit_windows
from volbench.inference.connectedness.measures import bootstrap_band, measure_names, measures
from volbench.inference.connectedness.tables import Sample, paper_tables
from volbench.inference.paths import require_pairs
from volbench.inference.sampling import MOST_SEED, check_confidence, whole_number
from volbench.report.tables.latex import latex
from volbench.report.tables.markdown import markdown
from volbench.report.tables.plain_text import plain_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Lags = int | Literal["aic", "bic"]
_MOST_SERIES, _MOST_SLOPES, _MOST_HORIZON, _MOST_DRAWS, _MOST_CHOSEN_LAGS = 200, 1000, 1000, 9999, 10
# In multiplications: some minutes.
_MOST_WORK = 1e12


class Connectedness:
    """How much of each series' forecast error variance is due to shocks to each other, in percent. Print it.

    `volbench.connectedness` and `FitResult.connectedness` return it.

    series: dated values without gaps, a column for each series.
    subject: what they are, for the table's note, as in "returns".
    lags, horizon: as for `volbench.connectedness`.

    >>> import volbench as vb
    >>> found = vb.connectedness(vb.testing.simulate_returns(days=500), lags=1)
    >>> list(found.table.columns), list(found.table.index)
    (['A', 'B', 'C', 'from'], ['A', 'B', 'C', 'to', 'net'])
    >>> found.rolling(200)["total"].shape
    (301,)
    """

    def __init__(self, series: pd.DataFrame, subject: str, lags: Lags, horizon: int) -> None:
        self._series, self._assets = series.copy(), series.columns.rename("asset")
        require_pairs(self._assets, "measures of connectedness")
        horizon, values = whole_number("horizon", horizon, 1, _MOST_HORIZON), series.to_numpy(dtype=float)
        if len(self._assets) > _MOST_SERIES:
            raise InputError(f"connectedness takes {_MOST_SERIES} series, not {len(self._assets)}. Choose fewer.")
        lags = lags if lags in ("aic", "bic") else whole_number("lags", lags, 1, _MOST_SLOPES // len(self._assets))
        self._require_rows(len(values), 1 if isinstance(lags, str) else lags, "the sample")
        if (constant := np.ptp(values, axis=0) <= 1e-12 * np.abs(values).max(axis=0)).any():
            raise InputError(
                f"{self._assets[constant.argmax()]} is constant in the {subject}, so it has no forecast error to "
                "divide. Leave it out."
            )
        # The shares do not depend on any series' level or unit.
        self._values = (values - values.mean(axis=0)) / values.std(axis=0)
        lags = self._chosen_lags(lags) if isinstance(lags, str) else lags
        self._sample = Sample(subject, series.index, lags, horizon)
        self._measures = pd.Series(measures(self._shares(lags, horizon))[0], measure_names(self._assets), name="value")

    @property
    def series(self) -> pd.DataFrame:
        """The values that the VAR was fitted to."""
        return self._series.copy()

    @property
    def method(self) -> str:
        """The series, sample, lags and horizon in words, as the note under the table gives them."""
        return self._sample.note()

    @property
    def lags(self) -> int:
        """The lags of the VAR, as given or chosen."""
        return self._sample.lags

    @property
    def measures(self) -> pd.Series:
        """Every figure, by (measure, asset, other).

        The measures are "total", "to", "from", "net", "pairwise" (net, from the asset to the other) and "share" (of
        the asset's variance, due to the other).
        """
        return self._measures.copy()

    @property
    def total(self) -> float:
        """The share that comes from other series, averaged over all."""
        return float(self._measures.iloc[0])

    @property
    def shares(self) -> pd.DataFrame:
        """The share of each row's variance that is due to each column. A row adds up to 100."""
        n = len(self._assets)
        return pd.DataFrame(self._part("share").reshape(n, n), self._assets, self._assets.rename("source"), copy=True)

    @property
    def table(self) -> pd.DataFrame:
        """`shares`, with the column "from" and the rows "to" and "net". The first two meet at the total."""
        rows = [*np.column_stack([self.shares, self._part("from")]), [*self._part("to"), self.total]]
        index, columns = pd.Index([*self._assets, "to", "net"], name="asset"), pd.Index([*self._assets, "from"])
        return pd.DataFrame([*rows, [*self._part("net"), np.nan]], index, columns.rename("source"))

    @property
    def pairwise(self) -> pd.DataFrame:
        """What each column gives to each row, less what it receives from it. A column adds up to its "net"."""
        return (shares := self.shares) - shares.to_numpy().T

    def bands(self, draws: int = 999, *, confidence: float = 0.95, seed: int = 0) -> pd.DataFrame:
        """Each of `measures`: its value, and its bootstrap band from lower to upper.

        draws: the bootstrap's samples, up to 9,999.
        confidence: of each band alone.
        seed: of the samples.
        """
        self._check_bootstrap(draws, confidence, seed, len(self._values), "Give fewer draws, lags or series.")
        lower, upper = self._band(self._values, draws, confidence, np.random.default_rng(seed))
        return self._measures.to_frame().assign(lower=lower, upper=upper)

    def rolling(
        self, window: int, *, step: int = 1, draws: int = 0, confidence: float = 0.95, seed: int = 0
    ) -> pd.DataFrame:
        """By the last date of each window, all `measures` but the shares: `["total"]`, `["net", "WTI"]`.

        A window whose VAR is explosive or has a constant series gives NaN, with a warning.

        window: its rows, of which the first `lags` serve only as regressors.
        step: the rows from one window to the next. The last window ends with the data.
        draws, confidence, seed: as for `bands`. With draws, the total's band is in "lower" and "upper".
        """
        days, n = self._values.shape
        window, step = whole_number("window", window, 1, days), whole_number("step", step, 1, days)
        self._require_rows(window, self.lags, "a window")
        firsts = np.arange((days - window) % step, days - window + 1, step)
        if len(firsts) * (20 * (n * self.lags) ** 3 + self._sample.horizon * self.lags * n**3) > 10 * _MOST_WORK:
            raise InputError(f"{len(firsts):,} windows of so large a VAR would take too long. Give a larger step.")
        if draws:
            self._check_bootstrap(draws, confidence, seed, window * len(firsts), "Give a larger step, or fewer draws.")
        parts, collinear, explosive = [], [], []
        for fitted in fit_windows(self._values, self.lags, window, firsts):
            parts.append(measures(fitted.shares(self._sample.horizon))[:, : -n * n].copy())
            collinear.append(fitted.collinear)
            explosive.append(fitted.explosive())
        dates = self._series.index[firsts + window - 1].rename("date")
        found = pd.DataFrame(np.vstack(parts), dates, self._measures.index[: -n * n])
        failed = self._failed_windows(dates, np.concatenate(collinear), np.concatenate(explosive))
        found.loc[failed] = np.nan
        if draws:
            ends = np.full((len(firsts), 2), np.nan)
            for k in np.flatnonzero(~failed):
                rows, random = self._values[firsts[k] : firsts[k] + window], np.random.default_rng([seed, firsts[k]])
                ends[k] = self._band(rows, draws, confidence, random)[:, 0]
            found["lower", "", ""], found["upper", "", ""] = ends.T
        # pandas looks up a key of two levels quickly, and without a warning, only among sorted columns.
        return found.sort_index(axis=1)

    def plot_network(self) -> "Figure":
        """The series on a circle, with an arrow for each net pairwise figure; of many series, for the largest."""
        from volbench.inference.connectedness.figures import network

        return network(self.pairwise)

    def plot_rolling(self, window: int, *, step: int = 1, draws: int = 0) -> "Figure":
        """The rolling total, and the net figures of the first six series.

        window, step, draws: as for `rolling`.
        """
        from volbench.inference.connectedness.figures import over_windows

        return over_windows(self.rolling(window, step=step, draws=draws), self._assets)

    def to_latex(self, *, label: str = "") -> str:
        """`table` and `pairwise` as booktabs tables.

        label: as for `FitResult.to_latex`.
        """
        return latex(paper_tables(self._measures, self.method), label)

    def to_markdown(self) -> str:
        """The tables of `to_latex` in Markdown."""
        return markdown(paper_tables(self._measures, self.method))

    def __repr__(self) -> str:
        return plain_text(paper_tables(self._measures, self.method)).rstrip("\n")

    def _part(self, measure: str) -> np.ndarray:
        return self._measures.xs(measure).to_numpy()

    def _band(self, values: np.ndarray, draws: int, confidence: float, random: np.random.Generator) -> np.ndarray:
        return bootstrap_band(values, self.lags, self._sample.horizon, draws, confidence, random)

    def _most_lags(self, rows: int) -> int:
        """The residuals of n equations with 1 + n p coefficients have a covariance of full rank from 1 + n p + n on."""
        return rows // (len(self._assets) + 1) - 1

    def _require_rows(self, rows: int, lags: int, what: str) -> None:
        if lags > (most := self._most_lags(rows)):
            n, fewer = len(self._assets), f", or set lags to {most} or less" if most > 0 else ""
            raise InputError(
                f"lags = {lags} is too many for {what} of {rows} rows: a VAR({lags}) of {n} series needs "
                f"{(lags + 1) * (n + 1)} rows, and several times as many to be precise. Give more rows or fewer "
                f"series{fewer}."
            )

    def _chosen_lags(self, criterion: str) -> int:
        from statsmodels.tsa.api import VAR

        self._shares(1, 1)  # statsmodels would fail on collinear series without naming one.
        days, n = self._values.shape
        most = max(min(_MOST_CHOSEN_LAGS, self._most_lags(days // 2), _MOST_SLOPES // n), 1)
        return 1 + int(np.argmin(VAR(self._values).select_order(most).ics[criterion][1:])) if most > 1 else 1

    def _shares(self, lags: int, horizon: int) -> np.ndarray:
        fitted = fit_each(self._values[None], lags)
        if (culprit := fitted.collinear[0]) >= 0:
            raise InputError(
                f"{self._assets[culprit]} follows exactly from the other series or from the past, so the VAR cannot "
                "be fitted. Leave it out."
            )
        if fitted.explosive()[0]:
            root = np.abs(np.linalg.eigvals(fitted.companions())).max()
            raise InputError(
                f"the VAR({lags}) is explosive: its largest root is {root:.4f}, and must be below 1. Give series "
                "without a trend, such as returns or log volatilities, or fewer lags."
            )
        return fitted.shares(horizon)

    def _failed_windows(self, dates: pd.Index, collinear: np.ndarray, explosive: np.ndarray) -> np.ndarray:
        """Which windows have no figures. Says why, and refuses if none has any."""
        singular = collinear >= 0
        causes = {
            f"{self._assets[collinear[singular.argmax()]]} is constant or follows from the other series": singular,
            "the VAR is explosive": explosive & ~singular,
        }
        said = "; ".join(
            f"in {where.sum():,} of {len(dates):,} windows, the first ending {day(dates[where.argmax()])}, {cause}"
            for cause, where in causes.items()
            if where.any()
        )
        if (failed := singular | explosive).all():
            raise InputError(f"no window has a measure of connectedness: {said}. Give a longer window, or fewer lags.")
        if said:
            logging.getLogger("volbench").warning("Rolling connectedness has gaps: %s.", said)
        return failed

    def _check_bootstrap(self, draws: int, confidence: float, seed: int, rows: int, advice: str) -> None:
        whole_number("draws", draws, 1, _MOST_DRAWS)
        whole_number("seed", seed, 0, MOST_SEED)
        check_confidence(confidence)
        if draws < (fewest := round(2 / (1 - confidence)) - 1):
            raise InputError(f"{draws} draws are too few for the ends of a {100 * confidence:g}% band. Give {fewest}.")
        # A row costs as much to draw as some thousand multiplications.
        if draws * rows * ((len(self._assets) * (self.lags + 1)) ** 2 + 1000) > _MOST_WORK:
            raise InputError(f"these bands would take too long. {advice}")


def logarithms(series: pd.DataFrame) -> pd.DataFrame:
    if (series <= 0).any(axis=None):
        row, column = np.argwhere(series <= 0)[0]
        raise InputError(
            f"{series.columns[column]} is {series.iloc[row, column]:g} on {day(series.index[row])}, and has no "
            "logarithm. Leave that date out, or if these are logarithms already, use them as they stand."
        )
    return series.apply(np.log)
