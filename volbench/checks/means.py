"""What must hold of every mean."""

from dataclasses import replace

import cloudpickle
import numpy as np

from volbench.api.capabilities import can
from volbench.api.errors import InputError, PluginError
from volbench.api.fit import Fit
from volbench.api.mean import Mean
from volbench.checks import Check
from volbench.checks.stand_ins import Smoothed, finish
from volbench.engine.fitting.look_ahead import check_mean_look_ahead
from volbench.engine.fitting.mean import fit_mean, mean_path, split_mean
from volbench.engine.fitting.refit import fit_sample
from volbench.engine.fitting.validation import make_run
from volbench.engine.forecasting.mean_paths import MeanPaths
from volbench.engine.history import History
from volbench.engine.run import Run
from volbench.engine.settings import Backtest
from volbench.inference.mean_errors import mean_errors
from volbench.store.records import codec

_DAYS, _FEWEST_ROWS, _MOST_ROWS = 20, 100, 1000
# Differences are in standard deviations of the returns. The second leaves room for an optimiser's tolerance.
_ROUNDING, _UNITS_TOLERANCE = 1e-9, 5e-3


class MeanChecks:
    """The mean serves exponential smoothing on the history's last rows: one window and two refits' forecasts."""

    def __init__(self, mean: Mean, history: History) -> None:
        if len(history.dates) < _FEWEST_ROWS:
            raise InputError(f"{len(history.dates)} returns are too few to check on. Give {_FEWEST_ROWS} or more.")
        history = history.tail(_MOST_ROWS)
        self._train = range(len(history.dates) - 2 * _DAYS)
        backtest = Backtest(window=len(self._train), refit_every=_DAYS, mean=mean)
        self._run = make_run(history, Smoothed(), backtest, "a stand-in model")

    def checks(self) -> list[Check]:
        checks = [
            ("fit and shape", self._check_fit, True),
            ("determinism and store", self._check_store, True),
            ("look-ahead", lambda: check_mean_look_ahead(self._run, self._fit, self._train), True),
            ("units", self._check_units, False),
            ("stepper", self._check_stepper, False),
            ("linear", self._check_linear, False),
            ("parameters", self._check_parameters, False),
            ("backtest", self._check_backtest, False),
        ]
        run = self._run
        applies = {"stepper": can(run.mean, "stepper") and not run.one_day_only, "linear": run.mean.linear}
        return [check for check in checks if applies.get(check[0], True)]

    def _check_fit(self) -> None:
        self._fit = fit_mean(self._run, self._train)
        self._expected = _means(self._run, self._fit)

    def _check_store(self) -> None:
        # A worker gets a copy, and whatever the class or module remembers is of some other window.
        run = replace(self._run, backtest=cloudpickle.loads(cloudpickle.dumps(self._run.backtest)))
        fit_mean(run, range(_DAYS, self._train.stop + _DAYS))
        self._require_same(
            _means(run, codec.decode(codec.encode(Fit({}), self._fit))[1]),
            "a fit read back from the store gave other means. Keep all that filter needs in the Fit, and draw no "
            "unseeded random numbers.",
        )
        self._require_same(
            _means(run, fit_mean(run, self._train)),
            "a second fit to the same rows gave other means. Seed random draws, and keep nothing between calls.",
        )

    def _check_units(self) -> None:
        for factor in (0.01, 100):
            run = replace(self._run, history=self._run.history.scaled(factor))
            self._require_same(
                _means(run, fit_mean(run, self._train)) / factor,
                f"with the returns multiplied by {factor} the means moved beyond the change of units. Divide the "
                "returns by their standard deviations before estimating, and scale the result back.",
                _UNITS_TOLERANCE,
            )

    def _check_stepper(self) -> None:
        if MeanPaths(self._run, self._fit, self._train).own is None:
            raise PluginError("its stepper does not give the means of filter, so horizons would go without it.")

    def _check_linear(self) -> None:
        returns = self._run.history.values
        mean = self._run.mean_on(range(len(returns)))
        above, below = (mean_path(self._run, mean, self._fit, returns + by * returns[::-1]) for by in (10, -10))
        self._require_same((above + below) / 2, "the means are not linear in the returns. Take out linear = True.")

    def _check_parameters(self) -> None:
        mean_errors(fit_sample(self._run))

    def _check_backtest(self) -> None:
        if (last := finish(self._run).refits[-1]).status == "carried":
            raise PluginError(f"in the second window {last.message}.")

    def _require_same(self, means: np.ndarray, message: str, tolerance: float = _ROUNDING) -> None:
        if not (np.abs(means - self._expected) <= tolerance * self._run.history.values.std(axis=0)).all():
            raise PluginError(message)


def _means(run: Run, fit: Fit) -> np.ndarray:
    return split_mean(run, fit, range(len(run.history.dates)))[0]
