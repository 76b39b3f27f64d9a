"""What `volbench.fit` returns: a fit as pandas objects with the user's dates and names."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from volbench.api.fit import Fit, Status
from volbench.api.model import Model
from volbench.api.periods import period_of
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.fitting.mean import mean_errors, mean_p_values
from volbench.engine.plugin_calls import plugin_call
from volbench.inference.diagnostics import run_tests
from volbench.inference.impulse import Impulse, impulse_response
from volbench.inference.likelihood_ratio import Bootstrap
from volbench.inference.new_data import FilterResult, new_returns
from volbench.inference.outcome import Outcome
from volbench.inference.parameters import parameter_table
from volbench.inference.paths import CovariancePath, require_pairs
from volbench.inference.spillovers import require_support, spillovers
from volbench.inference.summary import long_table, summary
from volbench.inference.tables import side_by_side
from volbench.report.text import paper

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FitResult(CovariancePath):
    """One model fitted to the whole sample. Print it for a summary. Each part is computed when first read.

    `volbench.fit` returns it. Means and volatilities are in the unit of the returns, and covariances in its square.

    >>> import volbench as vb
    >>> result = vb.fit(vb.testing.simulate_returns(days=500), "ccc", kind="returns")
    >>> result.n_obs, result.volatilities().shape, result.forecast.shape
    (500, (500, 3), (3, 3))
    >>> list(result.parameters.columns)
    ['value', 'std_error', 't_ratio', 'p_value', 'note']
    """

    def __init__(self, estimate: Estimate, returns: pd.DataFrame, lags: int | None, bootstrap: Bootstrap) -> None:
        self._estimate, self._run, self._lags, self._bootstrap = estimate, estimate.run, lags, bootstrap
        self._dates, self._assets = returns.index[-estimate.n_obs :], returns.columns.rename("asset")
        self._returns = returns.copy()

    @property
    def model(self) -> Model:
        """The model with its options."""
        return self._run.model

    @property
    def label(self) -> str:
        """The model's name and the options that were given."""
        return self._run.label

    @property
    def mean(self) -> str:
        """The conditional mean: "zero", "constant" or "var(p)"."""
        return self._run.backtest.mean

    @property
    def fit(self) -> Fit:
        """The model's own record of the fit, with its parameters as arrays."""
        return self._estimate.fit

    @property
    def status(self) -> Status:
        """One of "converged", "boundary" and "not-converged"."""
        return self._estimate.status

    @property
    def converged(self) -> bool:
        """True if the search ended at a maximum, on a boundary or not."""
        return self.status != "not-converged"

    @property
    def message(self) -> str:
        """What the model remarked as it fitted and filtered."""
        return self._estimate.message

    @property
    def n_obs(self) -> int:
        """The days in the likelihood: all but the first p under a VAR(p) mean."""
        return self._estimate.n_obs

    @property
    def n_params(self) -> int:
        """The free parameters, the shock law's included."""
        return self._estimate.n_params

    @property
    def n_moments(self) -> int:
        """The further numbers taken from the sample: targets, and the coefficients of the mean."""
        return self._estimate.n_moments

    @property
    def loglik(self) -> float:
        """The log-likelihood: under the shock law if that has a density, as Student's does, else Gaussian."""
        return self._estimate.loglik

    @property
    def aic(self) -> float:
        """2 k - 2 loglik, with k = n_params + n_moments."""
        return self._estimate.aic

    @property
    def bic(self) -> float:
        """k log(n_obs) - 2 loglik."""
        return self._estimate.bic

    @cached_property
    def params(self) -> pd.Series:
        """The estimates by name."""
        values = self._estimate.values
        return pd.Series(list(values.values()), pd.Index(list(values), name="name"), dtype=float, name="value")

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """By name: value, std_error, t_ratio, the classical p_value (normal, two-sided), and a note."""
        return parameter_table(self._estimate)

    @cached_property
    def persistence(self) -> pd.Series:
        """How slowly each part of the model forgets a shock; below 1 if stationary."""
        with plugin_call(f"{self.label}: persistence"):
            return pd.Series(dict(self.model.persistence(self.fit)), dtype=float, name="persistence").rename_axis(
                "part"
            )

    @cached_property
    def tests(self) -> pd.DataFrame:
        """By test: statistic, df, p_value and note. Empty if the fit was made with tests=False."""
        outcomes = run_tests(self._estimate, self._lags, self._bootstrap) if self._lags else []
        table = pd.DataFrame(outcomes, columns=Outcome._fields).set_index("test")
        return table.astype({"statistic": float, "df": "Int64", "p_value": float})

    @property
    def mean_coefficients(self) -> pd.DataFrame:
        """The least-squares coefficients: a column for each asset's equation, a row for each regressor."""
        lagged = [f"{asset}(-{lag + 1})" for lag in range(self._run.backtest.lags) for asset in self._assets]
        terms = ["constant", *lagged][: len(self._estimate.coefficients)]
        return pd.DataFrame(self._estimate.coefficients, pd.Index(terms, name="term"), self._assets, copy=True)

    @cached_property
    def mean_parameters(self) -> pd.DataFrame:
        """Those coefficients by (asset, term): value, std_error (HC3), t_ratio and p_value (wild bootstrap)."""
        values = self.mean_coefficients
        given, wanted = (self._run.history.values, self._estimate.coefficients), self._run.backtest.standard_errors
        errors, p_values = (of(*given).T.ravel() if wanted else np.nan for of in (mean_errors, mean_p_values))
        index = pd.MultiIndex.from_product([self._assets, values.index])
        table = pd.DataFrame({"value": values.to_numpy().T.ravel(), "std_error": errors}, index)
        table["t_ratio"] = table["value"] / table["std_error"]
        return table.assign(p_value=p_values)

    @property
    def forecast(self) -> pd.DataFrame:
        """Tomorrow's covariance matrix: that of the day after the last return."""
        return pd.DataFrame(self._estimate.filtered.forecasts.covariances[0], self._assets, self._assets, copy=True)

    @property
    def forecast_mean(self) -> pd.Series:
        """Tomorrow's expected returns."""
        return pd.Series(self._estimate.filtered.forecasts.means[0], self._assets, name="mean", copy=True)

    @property
    def residuals(self) -> pd.DataFrame:
        """The returns less their conditional means."""
        return self._by_date(self._estimate.residuals)

    @property
    def standardized_residuals(self) -> pd.DataFrame:
        """R^(-1/2) D^-1 e for each day's covariance DRD: uncorrelated and of unit variance if the model is right."""
        return self._by_date(self._estimate.standardized)

    def transmission(self) -> pd.DataFrame | None:
        """Each day's matrix W of a structural model, laid out as `covariances` with a column a shock; else None."""
        with plugin_call(f"{self.label}: transmission"):
            matrices = self.model.transmission(self.fit, self._matrices())
        return None if matrices is None else self._by_date_and_asset(matrices, self._assets.rename("shock"))

    def spillovers(self) -> pd.DataFrame:
        """By direction, as in "from WTI to Brent", and channel: source, target, statistic, df, p_value and note.

        The channels are "shocks", "volatility" and "both". Each test costs a bootstrap, as `fit` was told to draw it.
        """
        require_support(self.model, "spillover_test")
        require_pairs(self._assets, "spillovers")
        return spillovers(self._estimate, self._bootstrap)

    def impulse_response(
        self, date: Any = None, shock: Any = None, *, steps: int = 100, confidence: float = 0.95
    ) -> pd.DataFrame:
        """By (asset_i, asset_j, step): the response of that covariance, its std_error, and the band lower to upper.

        date: the day of the shock. By default the day after the last.
        shock: its size in standard deviations by asset, as in {"WTI": -3}. By default the one seen on `date`.
        steps: how many days the response runs.
        confidence: of the band, for each step alone.
        """
        impulse = self._impulse(date, shock, steps, confidence)
        table, reason = impulse_response(self._estimate, impulse, self._assets)
        if reason:
            self._estimate.warn(f"the impulse responses have no bands, since {reason}.")
        return table

    def plot_impulse_response(
        self, date: Any = None, shock: Any = None, *, steps: int = 100, confidence: float = 0.95
    ) -> "Figure":
        """`impulse_response` with its bands, for the first six assets.

        date, shock, steps, confidence: as for `impulse_response`.
        """
        from volbench.inference.figures import responses

        table = self.impulse_response(date, shock, steps=steps, confidence=confidence)
        return responses(table, period_of(self._dates.to_numpy()))

    def filter(self, data: Any, *, kind: Literal["prices", "returns"] | None = None) -> FilterResult:
        """Run the fitted model on through later rows, with its parameters, targets and mean fixed.

        data: what `fit` takes. Its rows up to the fit's last date, if any, must be those that were fitted.
        kind: "prices" or "returns", where the values leave that open.
        """
        return FilterResult(self._estimate, self._returns, new_returns(data, self._returns, kind))

    def to_latex(self, *others: "FitResult") -> str:
        """The estimates and diagnostics as booktabs tables, with those of `others` beside them."""
        return paper.latex(side_by_side([self, *others]))

    def to_markdown(self, *others: "FitResult") -> str:
        """The tables of `to_latex` in Markdown, with those of the fits `others` beside them."""
        return paper.markdown(side_by_side([self, *others]))

    def to_frame(self) -> pd.DataFrame:
        """All that the summary shows, in full, as one table: what `volbench fit --format csv` writes."""
        return long_table(self)

    def summary(self) -> str:
        """The fit as text."""
        return summary(self, "Gaussian" if self._estimate.law_loglik is None else f"{self._run.shocks.name} shocks")

    def __repr__(self) -> str:
        return self.summary()

    def _blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        return self._estimate.blocks()

    def _impulse(self, date: Any, shock: Any, steps: int, confidence: float) -> Impulse:
        require_support(self.model, "impulse_response")
        return Impulse.read(self._dates, self._assets, date, shock, steps, confidence)
