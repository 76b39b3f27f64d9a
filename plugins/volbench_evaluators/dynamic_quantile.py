"""The out-of-sample test of Engle and Manganelli (2004), "CAViaR"."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import Field

import volbench as vb
from volbench_evaluators._inference import chi_squared, small_sample_note


class DynamicQuantile(vb.Evaluator):
    """Can hits be predicted from a constant, the day's VaR and the last `lags` hits?

    With h = hit - level and P the projection on those regressors, DQ = h'Ph / (level (1 - level)). The degrees of
    freedom are the regressors' rank, so a constant VaR or a run without hits is still tested.
    """

    name = "dynamic-quantile"
    declares = (vb.Metric("dq", "test", "DQ", "the dynamic quantile test"),)
    lags: int = Field(default=4, ge=0, le=1000, description="Past hits among the regressors.")

    def evaluate(self, case: vb.Case) -> Iterator[vb.Score]:
        days = len(case.var) - self.lags
        if days <= self.lags + 2:
            yield vb.Score("dq", None, note=f"needs at least {2 * self.lags + 3} {case.period}s")
            return
        centred = case.hit - case.level
        # Scaling VaR keeps the rank from depending on the unit of the returns.
        var = case.var[self.lags :] / (np.abs(case.var).max() or 1.0)
        lagged = [centred[start : start + days] for start in range(self.lags)]
        regressors = np.column_stack([np.ones(days), var, *lagged])
        coefficients, _, rank, _ = np.linalg.lstsq(regressors, centred[self.lags :], rcond=1e-9)
        statistic = np.sum((regressors @ coefficients) ** 2) / (case.level * (1 - case.level))
        yield replace(chi_squared("dq", statistic, int(rank), small_sample_note(case)), n=days)
