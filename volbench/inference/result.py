"""What `volbench.fit` returns: the numbers of a fit, with its analyses, tables and summary."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from volbench.api.periods import period_of
from volbench.engine.plugin_calls import plugin_call
from volbench.inference.connectedness.result import Connectedness, Lags, logarithms
from volbench.inference.given import with_values
from volbench.inference.hedges import compare_hedges
from volbench.inference.hypotheses.spillovers import require_support, spillovers
from volbench.inference.impulse import Impulse, impulse_response
from volbench.inference.new_data import FilterResult, new_returns
from volbench.inference.paths import DRAWN, Pairs, require_pairs
from volbench.inference.sampling import MOST_SEED, Sampler, whole_number
from volbench.inference.statistics import FitStatistics
from volbench.inference.summary import long_table, summary
from volbench.inference.tables import side_by_side
from volbench.report.tables.advice import without_advice
from volbench.report.tables.latex import latex
from volbench.report.tables.markdown import markdown

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FitResult(FitStatistics):
    """One model fitted to the whole sample. Print it for a summary. Each part is computed when first read.

    `volbench.fit` returns it. Means and volatilities are in the unit of the returns, and covariances in its square.

    >>> import volbench as vb
    >>> result = vb.fit(vb.testing.simulate_returns(days=500), "ccc", kind="returns")
    >>> result.n_obs, result.volatilities().shape, result.forecast.shape
    (500, (500, 3), (3, 3))
    >>> list(result.parameters.columns)
    ['value', 'std_error', 't_ratio', 'p_value', 'note']
    """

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
        return responses(table, period_of(self._dates.to_numpy()), DRAWN)

    def compare_hedges(self, *others: "FitResult", pairs: Pairs = None, start: Any = None) -> pd.DataFrame:
        """By (asset, other, hedge): a constant hedge, this fit's and those of `others`, "in" and "out" of sample.

        Each has its mean ratio, its effectiveness, and the p_value of leaving the same variance as the constant one.

        pairs: as for `hedge_ratios`.
        start: the first date out of sample, by default that of the last third. Each model is fitted again before it.

        >>> import volbench as vb
        >>> result = vb.fit(vb.testing.simulate_returns(days=600), "ewma", kind="returns")
        >>> result.compare_hedges(pairs=[("A", "B")])["out", "effectiveness"].index.tolist()
        [('A', 'B', 'constant'), ('A', 'B', 'ewma')]
        """
        return compare_hedges([self, *others], pairs, start)

    def connectedness(self, *, lags: Lags = 4, horizon: int = 10, log: bool = True) -> Connectedness:
        """Diebold and Yilmaz's connectedness of the fitted variances, which are taken as data.

        lags, horizon: as for `volbench.connectedness`.
        log: whether to take the variances' logarithms.

        >>> import volbench as vb
        >>> vb.fit(vb.testing.simulate_returns(days=500), "ewma", kind="returns").connectedness(lags=1).shares.shape
        (3, 3)
        """
        variances, subject = self.volatilities() ** 2, f"{'log ' if log else ''}variances of {self.label}"
        return Connectedness(logarithms(variances) if log else variances, subject, lags, horizon)

    def filter(
        self, data: Any, *, kind: Literal["prices", "returns"] | None = None, inputs: Mapping[str, Any] | None = None
    ) -> FilterResult:
        """Run the fitted model on through later rows, with its parameters, targets and mean fixed.

        data: what `fit` takes. Its rows up to the fit's last date, if any, must be those that were fitted.
        kind: "prices" or "returns", where the values leave that open.
        inputs: the later days of the model's inputs, as for `fit`. By default they are read from the same sources.
        """
        new = new_returns(data, self._returns, kind)
        tables = self._inputs.continued(self._run.input_names, new, inputs) if self._inputs else {}
        return FilterResult(self._estimate, self._returns, new, tables)

    def simulate(self, days: int, *, seed: int = 0, burn_in: int = 0) -> pd.DataFrame:
        """Returns drawn from the model, its shock law and its mean, on dates that go on from the end of the data.

        days: how many rows, up to 1,000,000.
        seed: the same seed gives the same frame.
        burn_in: days to draw first and drop, so that the sample forgets where the data ended.

        >>> import volbench as vb
        >>> result = vb.fit(vb.testing.simulate_returns(days=400), "dcc", kind="returns")
        >>> result.simulate(250, seed=1).shape
        (250, 3)
        """
        seed = whole_number("seed", seed, 0, MOST_SEED)
        return Sampler(self._estimate, days, burn_in).path(seed).returns

    def with_params(self, values: Mapping[str, float]) -> "FitResult":
        """The same model on the same data, with some `values` set, by their names in `params`.

        The other parameters, the targets and the mean stay. The result has the status "given", and neither standard
        errors nor tests. A value that is derived from others, has no effect or gives no covariance is refused.

        >>> import volbench as vb
        >>> result = vb.fit(vb.testing.simulate_returns(days=400), "dcc:shocks=t", kind="returns")
        >>> result.with_params({"a": 0.05, "b": 0.9, "nu": 6}).params[["a", "b", "nu"]].tolist()
        [0.05, 0.9, 6.0]
        """
        return FitResult(with_values(self._estimate, values), self._returns, None, self._bootstrap, self._inputs)

    def to_latex(self, *others: "FitResult", label: str = "") -> str:
        """The estimates and diagnostics as booktabs tables, with those of `others` beside them.

        label: goes into each table's label, as "oil" does into tab:oil:estimates.
        """
        return latex(without_advice(side_by_side([self, *others])), label)

    def to_markdown(self, *others: "FitResult") -> str:
        """The tables of `to_latex` in Markdown, with those of the fits `others` beside them."""
        return markdown(without_advice(side_by_side([self, *others])))

    def to_frame(self) -> pd.DataFrame:
        """All that the summary shows, in full, as one table: what `volbench fit --format csv` writes."""
        return long_table(self)

    def summary(self) -> str:
        """The fit as text."""
        return summary(self, "Gaussian" if self._estimate.law_loglik is None else f"{self._run.shocks.name} shocks")

    def __repr__(self) -> str:
        return self.summary()

    def _impulse(self, date: Any, shock: Any, steps: int, confidence: float) -> Impulse:
        require_support(self.model, "impulse_response")
        return Impulse.read(self._dates, self._assets, date, shock, steps, confidence)
