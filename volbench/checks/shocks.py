"""What must hold of every shock law."""

from collections.abc import Sequence
from dataclasses import replace

import cloudpickle
import numpy as np

from volbench.api.errors import InputError, PluginError
from volbench.api.evaluator import Case
from volbench.api.shocks import Shocks
from volbench.checks import Check
from volbench.checks.stand_ins import Smoothed, finish, portfolios
from volbench.engine.fitting.refit import fit_sample
from volbench.engine.fitting.validation import make_run
from volbench.engine.history import History
from volbench.engine.portfolios.risk import make_cases
from volbench.engine.settings import Backtest

_DAYS, _LEVELS = 20, (0.01, 0.05)
_MEASURES = ("var", "es", "kar", "eks")


class ShockChecks:
    """The law serves exponential smoothing on the history's last rows, for fixed weights and for moving ones."""

    def __init__(self, shocks: Shocks, history: History) -> None:
        if len(history.dates) < (fewest := 200 + 2 * _DAYS):
            raise InputError(f"{len(history.dates)} returns are too few to check on. Give {fewest} or more.")
        self._shocks = shocks
        self._sample = History(history.dates[-1000:], history.assets, history.values[-1000:])

    def checks(self) -> list[Check]:
        return [
            ("risk and look-ahead", self._check_risk, True),
            ("determinism", self._check_determinism, True),
            ("distribution", self._check_distribution, False),
            ("units", self._check_units, False),
            ("parameters", self._check_parameters, False),
        ]

    def _check_risk(self) -> None:
        self._expected = self._cases(self._sample)
        check_order(self._expected)

    def _check_determinism(self) -> None:
        self._shocks = cloudpickle.loads(cloudpickle.dumps(self._shocks))  # As a worker receives it.
        if moved := self._moved(self._cases(self._sample), 1, 1e-10):
            raise PluginError(f"a second run changed {moved}. Seed random draws, and keep nothing between calls.")

    def _check_distribution(self) -> None:
        case = self._expected[0]
        assert case.law is not None and case.sigma is not None
        p = (np.arange(1000) + 0.5) / 1000
        z = case.law.quantile(p)[0] / case.sigma[0]
        if abs(z.mean()) > 0.25 or not 0.5 < z.std() < 2:
            raise PluginError(
                f"over its volatility, a portfolio's return has the mean {z.mean():.2f} and the deviation "
                f"{z.std():.2f}. Scale the law to a mean of 0 and a variance of 1."
            )
        if not np.allclose(case.law.cdf(case.law.quantile(np.array([0.1]))[:, 0]), 0.1, atol=0.01):
            raise PluginError("its distribution function does not invert its quantiles.")

    def _check_units(self) -> None:
        if moved := self._moved(self._cases(replace(self._sample, values=self._sample.values / 128)), 128, 5e-3):
            raise PluginError(f"dividing the returns by 128 changed {moved} beyond the change of units.")

    def _check_parameters(self) -> None:
        backtest = Backtest(scheme="in-sample", standard_errors=True)
        estimate = fit_sample(
            make_run(self._sample, Smoothed.model_validate({"shocks": self._shocks}), backtest, "a stand-in model")
        )
        estimate.parameters()
        if strangers := set(self._shocks.standard_errors(estimate.law, estimate)) - set(estimate.values):
            raise PluginError(f"there is a standard error for {strangers.pop()!r}, which is no parameter of its fit.")

    def _cases(self, history: History) -> list[Case]:
        backtest = Backtest(window=len(history.dates) - 2 * _DAYS, refit_every=_DAYS)
        run = make_run(history, Smoothed.model_validate({"shocks": self._shocks}), backtest, "a stand-in model")
        return make_cases(finish(run), portfolios(history.assets), _LEVELS, seed=0)

    def _moved(self, cases: Sequence[Case], scale: float, tolerance: float) -> str | None:
        for got, expected in zip(cases, self._expected, strict=True):
            for name in _MEASURES:
                factor = scale if name in ("var", "es") else 1
                if not np.allclose(factor * getattr(got, name), getattr(expected, name), rtol=tolerance, atol=0):
                    return name
        return None


def check_order(cases: Sequence[Case]) -> None:
    for case in cases:
        low, high = np.array([case.es, case.tail_q1, case.tail_q3]), np.array([case.var, case.tail_q3, case.var])
        if (low - high > 1e-10 * np.abs(high)).any():
            raise PluginError("its shock law gave an ES above VaR, or quantiles that fall as the level rises.")
