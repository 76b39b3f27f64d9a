"""What must hold of every model, and of every margin inside one."""

from dataclasses import replace

import cloudpickle
import numpy as np

from volbench import numerics
from volbench.api.capabilities import SHORTCUTS, can, capabilities
from volbench.api.errors import InputError, PluginError
from volbench.api.fit import Fit
from volbench.api.model import Model
from volbench.api.plugin import PartOf
from volbench.api.shocks import Shocks
from volbench.checks import Check
from volbench.checks.estimates import check_estimates, estimators
from volbench.checks.shocks import check_order
from volbench.checks.stand_ins import finish, portfolios
from volbench.engine.fitting import contract
from volbench.engine.fitting.look_ahead import check_look_ahead
from volbench.engine.fitting.refit import run_windows
from volbench.engine.fitting.standard_errors import estimate_uncertainty
from volbench.engine.fitting.storable import plain_fit
from volbench.engine.fitting.validation import make_run
from volbench.engine.history import History
from volbench.engine.plugin_calls import plugin_call
from volbench.engine.portfolios.risk import make_cases
from volbench.engine.run import Run
from volbench.engine.settings import Backtest
from volbench.host.identity import shares_fits
from volbench.store.records import codec

_LONGEST_WINDOW = 1000
_REFIT_EVERY = 20
# Differences are in units of the two volatilities. The second leaves room for an optimiser's tolerance.
_ROUNDING = 1e-10
_UNITS_TOLERANCE = 5e-3
# For each residual of the window.
_LOGLIK_TOLERANCE = 1e-8


class ModelChecks:
    """The checks use the history's last rows: one window and two refits' worth of forecasts."""

    def __init__(self, model: Model, history: History, label: str) -> None:
        window = min(len(history.dates) - 2 * _REFIT_EVERY, _LONGEST_WINDOW)
        if window < _REFIT_EVERY:
            raise InputError(f"{len(history.dates)} returns are too few to check on. Give {3 * _REFIT_EVERY} or more.")
        history = history.tail(window + 2 * _REFIT_EVERY)
        backtest = Backtest(window=window, refit_every=_REFIT_EVERY)
        try:
            run = make_run(history, model, backtest, label).on_rows(0, len(history.dates))
        except InputError as error:
            raise InputError(f"{error} To check it on other data, pass --data, or `returns` in Python.") from None
        self._untouched, self._window = run, window
        self._run = self._fresh_run()
        self._residuals = history.values - history.values[:window].mean(axis=0)

    def checks(self) -> list[Check]:
        model = self._run.model
        checks = [
            ("fit", self._check_fit, True),
            ("shape", self._check_shape, True),
            ("positive definite", self._check_definite, True),
            ("determinism", self._check_determinism, True),
            ("look-ahead", self._check_look_ahead, True),
            ("shortcuts", self._check_shortcuts, False),
            ("units", self._check_units, False),
            ("store", self._check_store, False),
            ("shared fits", self._check_sharing, False),
            ("parameters", self._check_parameters, False),
            ("estimates", self._check_estimates, False),
            ("backtest", self._check_backtest, False),
        ]
        applies = {
            "shortcuts": bool(SHORTCUTS & capabilities(type(model))),
            "units": self._run.source.kind == "model",
            "shared fits": shares_fits(model),
        }
        return [check for check in checks if applies.get(check[0], True)]

    def _check_fit(self) -> None:
        self._fit = self._fitted(self._run, self._residuals)
        try:
            self._payload = codec.encode(plain_fit(self._fit, self._run.label), Fit({}))
        except FloatingPointError as error:
            raise PluginError(f"{error}. Raise an exception when a fit fails.") from None

    def _check_shape(self) -> None:
        self._expected = contract.covariances_from(self._run, self._fit, self._residuals)
        contract.covariances_from(self._run, self._fit, self._residuals[: self._window])

    def _check_definite(self) -> None:
        log_dets, _ = numerics.gaussian_terms(self._expected, np.zeros(self._expected.shape[:2]))
        if (bad := np.flatnonzero(~np.isfinite(log_dets))).size:
            raise contract.refuse_covariance(self._run, self._fit, self._expected[bad[0]], bad[0])

    def _check_determinism(self) -> None:
        self._require_same(
            contract.covariances_from(self._run, self._fit, self._residuals),
            "a second call of filter moved the forecasts by {}. It may draw no unseeded random numbers, and must "
            "leave the Fit as it is.",
        )
        run = self._fresh_run()
        self._require_same(
            contract.covariances_from(run, self._fitted(run, self._residuals), self._residuals),
            "a second fit to the same rows moved the forecasts by {}. Seed random draws, as in "
            "numpy.random.default_rng(0), and keep nothing between calls.",
        )

    def _check_look_ahead(self) -> None:
        check_look_ahead(self._run, self._fit, self._residuals[: self._window], range(self._window))

    def _check_shortcuts(self) -> None:
        run, fit, window = self._run, plain_fit(self._fit, self._run.label), self._residuals[: self._window]
        for first in (1, self._window // 2, self._window, len(self._residuals)):
            contract.check_tail(run, fit, self._residuals, first)
        terms = numerics.gaussian_terms(self._expected[: self._window], window)
        expected = numerics.log_density(*terms, window.shape[1]).sum()
        known = contract.known_loglik(run, fit, window)
        if known is not None and abs(known - expected) > _LOGLIK_TOLERANCE * window.size:
            raise PluginError(
                f"known_loglik gave {known:.6f}, and the covariances of filter give {expected:.6f}. Return the "
                "Gaussian log-likelihood of all the window's rows, with its constant."
            )
        if not can(run.model, "window_moments"):
            return
        keys = list(run.model.window_moments(fit, window.copy()))
        bare = replace(fit, state={key: value for key, value in fit.state.items() if key not in keys})
        with plugin_call(f"{run.label}: given the fit without {', '.join(keys)}, window_moments"):
            again = run.model.window_moments(bare, window.copy())
        for key in keys:
            if not (key in fit.state and key in again and np.array_equal(again[key], fit.state[key])):
                raise PluginError(
                    f"window_moments does not give back Fit.state[{key!r}] bit for bit. Compute it by the code that "
                    "fit uses, or leave it out."
                )

    def _check_units(self) -> None:
        for factor in (0.01, 100):
            run, scaled = self._fresh_run(), factor * self._residuals
            run = replace(run, history=run.history.scaled(factor)).on_rows(0, len(scaled))
            self._require_same(
                contract.covariances_from(run, self._fitted(run, scaled), scaled) / factor**2,
                f"with the returns multiplied by {factor} the forecasts moved by {{}} beyond the change of units. "
                "Divide the residuals by their standard deviations before estimating, and scale the result back.",
                _UNITS_TOLERANCE,
            )

    def _check_store(self) -> None:
        # A resumed run has a new instance, and whatever the class or module remembers is of some other window.
        self._fitted(self._fresh_run(), self._residuals[::-1])
        advice = "Keep all that filter needs in the Fit, as arrays and lists, and none on the model, class or module."
        run = self._fresh_run()
        run.model.model_dump(mode="json")  # The options are part of a run's identity.
        run = replace(run, model=cloudpickle.loads(cloudpickle.dumps(run.model)))
        try:
            again = contract.covariances_from(run, codec.decode(self._payload)[0], self._residuals)
        except PluginError as error:
            raise PluginError(f"with a fit read back from the store, {error}. {advice}") from None
        self._require_same(again, "a fit read back from the store moved the forecasts by {}. " + advice)

    def _check_sharing(self) -> None:
        run = self._fresh_run()
        law = PartOf(Shocks).read("normal" if run.model.shocks == "t" else "t")
        other = replace(run, model=run.model.model_copy(update={"shocks": law}))
        self._require_same(
            contract.covariances_from(run, self._fitted(other, self._residuals), self._residuals),
            f"a fit under shocks={law} moved the forecasts by {{}}, so fit_uses_shocks must not return False.",
        )

    def _check_estimates(self) -> None:
        for estimator in estimators(self._fresh_run(), self._residuals[: self._window]):
            check_estimates(estimator)

    def _check_parameters(self) -> None:
        model, fit = self._run.model, codec.decode(self._payload)[0]
        named = model.parameters(fit)
        for method, values in (("parameters", named), ("persistence", model.persistence(fit))):
            for name, value in values.items():
                if not (isinstance(name, str) and np.ndim(value) == 0 and np.isfinite(value)):
                    raise PluginError(f"{method} gave {name!r}: {value!r}. Return one finite number for each name.")
        residuals = self._residuals[: self._window]
        found = estimate_uncertainty(model, fit, residuals)
        if failure := next((reason for reason in found.missing.values() if reason.startswith("failed with")), None):
            raise PluginError(f"the standard errors {failure}.")
        if np.shape(found.covariance) != (len(found.names),) * 2:
            raise PluginError(f"uncertainty has {len(found.names)} names and a {np.shape(found.covariance)} matrix.")
        of_law = law.params if (law := model.shock_fit(fit)) else {}
        if strangers := [name for name in found.names if name not in named and name not in of_law]:
            raise PluginError(f"there is a standard error for {strangers[0]!r}, a name that parameters does not give.")
        list(model.tests(fit, residuals.copy(), found))

    def _check_backtest(self) -> None:
        run = self._fresh_run()
        steps = list(run_windows(run, run.windows()))
        if steps[-1].refit.status == "carried":
            raise PluginError(
                f"in the second window, which gets the first one's Fit as start, {steps[-1].refit.message}."
            )
        for forecasts in (step.forecasts for step in steps):
            matrices = forecasts.transmission
            if matrices is not None and not _gap(matrices @ matrices.swapaxes(1, 2), forecasts.covariances) < 1e-6:
                raise PluginError("transmission gave matrices W whose W W' is not the covariance.")
        check_order(make_cases(finish(run, steps), portfolios(run.history.assets)[:1], (0.01, 0.05), seed=0))

    def _fresh_run(self) -> Run:
        return replace(self._untouched, model=self._untouched.model.model_copy(deep=True))

    def _fitted(self, run: Run, residuals: np.ndarray) -> Fit:
        with plugin_call(f"{run.label}: fit"):
            return run.model.fit(residuals[: self._window].copy(), None)

    def _require_same(self, got: np.ndarray, message: str, tolerance: float = _ROUNDING) -> None:
        if not (gap := _gap(got, self._expected)) <= tolerance:
            raise PluginError(message.format(f"{100 * gap:.3g}%"))


def _gap(got: np.ndarray, expected: np.ndarray) -> float:
    deviations = np.sqrt(np.einsum("tii->ti", expected))
    return float(np.max(np.abs(got - expected) / (deviations[:, :, None] * deviations[:, None, :])))
