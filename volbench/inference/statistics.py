"""The numbers of a fit, as pandas objects with the user's dates and names."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from volbench.api.fit import Fit, Status
from volbench.api.model import Model
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.plugin_calls import plugin_call
from volbench.inference.given import GivenEstimate
from volbench.inference.hypotheses.bootstrap import Bootstrap
from volbench.inference.hypotheses.diagnostics import run_tests
from volbench.inference.hypotheses.nested import against_nested
from volbench.inference.hypotheses.row import HypothesisTest
from volbench.inference.hypotheses.wald import wald_test
from volbench.inference.inputs import FitInputs
from volbench.inference.mean_errors import mean_errors, mean_terms
from volbench.inference.parameters import parameter_covariance, parameter_table
from volbench.inference.paths import CovariancePath


class FitStatistics(CovariancePath):
    """What the summary and the tables of a fit are made from. Each part is computed when first read."""

    def __init__(
        self,
        estimate: Estimate,
        returns: pd.DataFrame,
        lags: int | None,
        bootstrap: Bootstrap,
        inputs: FitInputs | None = None,
    ) -> None:
        self._estimate, self._run, self._lags, self._bootstrap = estimate, estimate.run, lags, bootstrap
        self._dates, self._assets = returns.index[-estimate.n_obs :], returns.columns.rename("asset")
        self._returns, self._inputs = returns.copy(), inputs
        self._period = inputs.period if inputs else ""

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
        """The conditional mean, as in "constant" or "ar(2)"."""
        return str(self._run.backtest.mean)

    @property
    def fit(self) -> Fit:
        """The model's own record of the fit, with its parameters as arrays."""
        return self._estimate.fit

    @property
    def status(self) -> Status | Literal["given"]:
        """One of "converged", "boundary" and "not-converged"; or "given", after `with_params`."""
        return "given" if isinstance(self._estimate, GivenEstimate) else self._estimate.status

    @property
    def converged(self) -> bool:
        """True if the search ended at a maximum, on a boundary or not."""
        return self.status in ("converged", "boundary")

    @property
    def message(self) -> str:
        """What the model remarked as it fitted and filtered."""
        return self._estimate.message

    @property
    def n_obs(self) -> int:
        """The days in the likelihood: all but the first p under a mean with p lags."""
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

    @property
    def parameter_covariance(self) -> pd.DataFrame:
        """The robust covariance of the estimates, with their names on both axes. NaN where it is not known."""
        return parameter_covariance(self._estimate, self.parameters)

    def wald(self, restrictions: str) -> HypothesisTest:
        """The Wald test of restrictions on the parameters: a named tuple of test, statistic, df, p_value and note.

        restrictions: equations in the names of `params`, linear or not, such as "a + b = 1" or "a = b = 0; g = 0.1".

        >>> import volbench as vb
        >>> result = vb.fit(vb.testing.simulate_returns(days=1000), "ccc", kind="returns")
        >>> result.wald("alpha[A] = alpha[B] = alpha[C]").df
        2
        """
        return wald_test(self._estimate, self.parameters, restrictions)

    def likelihood_ratio(
        self, nested: Mapping[str, float] | str | Model | type[Model], *, bootstrap_draws: int | None = None
    ) -> HypothesisTest:
        """The bootstrapped likelihood ratio against a nested model, in the form that `wald` returns.

        nested: a model as `fit` takes it. Or values by name, as in {"k": 8}, for this model with those parameters
            held, which needs its option `fixed`.
        bootstrap_draws: the most samples. By default what `fit` was given, or else 49 to 199.

        >>> import volbench as vb
        >>> result = vb.fit(vb.testing.simulate_returns(days=400), "dcc", kind="returns")
        >>> result.likelihood_ratio("ccc", bootstrap_draws=0).df
        2
        """
        bootstrap = self._bootstrap if bootstrap_draws is None else replace(self._bootstrap, draws=bootstrap_draws)
        return against_nested(self._estimate, nested, bootstrap)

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
        rows = run_tests(self._estimate, self._lags, self._bootstrap) if self._lags else []
        table = pd.DataFrame(rows, columns=HypothesisTest._fields).set_index("test")
        return table.astype({"statistic": float, "df": "Int64", "p_value": float})

    @property
    def mean_coefficients(self) -> pd.DataFrame:
        """The mean's coefficients: a column for each asset's equation, a row for each term."""
        terms = mean_terms(self._estimate)
        return pd.DataFrame(list(terms.values()), pd.Index(list(terms), name="term"), self._assets, dtype=float)

    @cached_property
    def mean_parameters(self) -> pd.DataFrame:
        """Those coefficients by (asset, term): value, std_error (HC3), t_ratio and p_value (wild bootstrap)."""
        values = self.mean_coefficients
        wanted = self._run.backtest.standard_errors
        errors, p_values = (found.T.ravel() for found in mean_errors(self._estimate)) if wanted else (np.nan, np.nan)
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

    def _blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        return self._estimate.blocks()
