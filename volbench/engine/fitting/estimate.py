"""A model fitted to one window, and all that follows from that fit. A backtest and `volbench.fit` both read this."""

import logging
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from volbench import numerics
from volbench.api.capabilities import can
from volbench.api.errors import PluginError
from volbench.api.fit import Fit, Status, Uncertainty, named_numbers, worst
from volbench.api.law import ShockLaw
from volbench.api.notes import collect_notes
from volbench.engine.fitting import contract
from volbench.engine.fitting.filtering import Filtered, Rows, filter_window, forecast_tail, window_rows
from volbench.engine.fitting.records import NOTES, Forecasts, ParameterRow
from volbench.engine.fitting.standard_errors import estimate_uncertainty, with_errors
from volbench.engine.fitting.storable import plain_fit, with_notes
from volbench.engine.plugin_calls import plugin_call, read_only
from volbench.engine.run import Run
from volbench.engine.settings import Window
from volbench.numerics.laws.quantiles import QuantileShocks


class Estimate:
    """Whatever needs a further pass over the days is computed on first use. It is a shock law's `ShockWindow`.

    `mean` is the mean's fit, and `law` the shock law's, if that is known already. `notes` are the filter's remarks,
    logged if `loud`.
    """

    def __init__(self, run: Run, window: Window, fit: Fit, mean: Fit, law: Fit | None = None) -> None:
        self.window, self.fit, self.mean = window, fit, mean
        self.run = run.on_rows(window.seen.start, window.seen.stop)
        self.n_obs, self.n = len(window.train) - run.backtest.lags, len(run.history.assets)
        self.notes: list[str] = []
        self.loud = False
        self._law = law

    def warn(self, text: str) -> None:
        if self.loud:
            logging.getLogger("volbench").warning("%s: %s", self.run.label, text)

    @cached_property
    def residuals(self) -> np.ndarray:
        return read_only(self._rows.residuals[: self.n_obs])

    @cached_property
    def filtered(self) -> Filtered:
        """The checked terms of the likelihood, and the window's forecasts."""
        tail = self._tail
        with collect_notes() as notes:
            filtered = filter_window(self.run, self.fit, self._rows, tail)
        if tail is None:
            self._remark(notes)
        return filtered

    @property
    def forecasts(self) -> Forecasts:
        """The checked forecasts alone, which a model with `filter_tail` gives without the terms."""
        return self._tail or self.filtered.forecasts

    @cached_property
    def _rows(self) -> Rows:
        return window_rows(self.run, self.window, self.mean)

    @cached_property
    def _tail(self) -> Forecasts | None:
        with collect_notes() as notes:
            tail = forecast_tail(self.run, self.fit, self._rows)
        if tail is not None:
            self._remark(notes)
        return tail

    def _remark(self, notes: list[str]) -> None:
        self.notes = notes
        for note in notes:
            self.warn(note)

    @property
    def distances(self) -> np.ndarray:
        return read_only(self.filtered.distances)

    @property
    def log_dets(self) -> np.ndarray:
        return read_only(self.filtered.log_dets)

    @property
    def covariances(self) -> np.ndarray:
        with collect_notes():
            return contract.covariances_from(self.run, self.fit, self.residuals)[:-1]

    def blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """The window's covariances, a few days at a time, each block with its rows."""
        _ = self.filtered  # Refuses a matrix that is no covariance, and gathers the filter's notes.
        blocks = contract.covariance_blocks(self.run, self.fit, self.residuals)
        while True:
            with collect_notes():
                first, block = next(blocks, (self.n_obs, None))
            if block is None or first >= self.n_obs:
                return
            rows = slice(first, min(first + len(block), self.n_obs))
            yield rows, block[: rows.stop - first]

    @cached_property
    def standardized(self) -> np.ndarray:
        parts = [numerics.standardize(block, self.residuals[rows]) for rows, block in self.blocks()]
        return read_only(np.concatenate(parts))

    def transmission(self, covariances: np.ndarray) -> np.ndarray:
        own = self.run.model.transmission(self.fit, covariances)
        return numerics.symmetric_root(covariances) if own is None else own

    @property
    def law(self) -> Fit:
        """The shock law's own fit."""
        if self._law is None:
            where = f"{self.run.label}: the shock law {self.run.shocks.name}"
            with collect_notes() as notes, plugin_call(where):
                found = self.joint_law or self.run.shocks.fit(self)
                self._law = with_notes(plain_fit(found, where), notes)
        return self._law

    @cached_property
    def joint_law(self) -> Fit | None:
        """The shock law's fit, if the model estimated that with its own."""
        with plugin_call(f"{self.run.label}: shock_fit"):
            return self.run.model.shock_fit(self.fit)

    @cached_property
    def own_law(self) -> ShockLaw | None:
        """The model's own law of the shocks, if it has one."""
        if not can(self.run.model, "shock_law"):
            return None
        with collect_notes(), plugin_call(f"{self.run.label}: shock_law"):
            return self.run.model.shock_law(self.fit, self.residuals.copy())

    def shock_law(self) -> ShockLaw:
        run, shocks = self.run, self.run.shocks
        if self.own_law is not None:
            return self.own_law
        with collect_notes(), plugin_call(f"{run.label}: the shock law {shocks.name}"):
            law = shocks.law(self.law, self)
            return QuantileShocks(lambda p: shocks.quantile(self.law, p)) if law is None else law

    @cached_property
    def gaussian_loglik(self) -> float:
        return float(numerics.log_density(self.log_dets, self.distances, self.n).sum())

    @cached_property
    def law_loglik(self) -> float | None:
        """The log-likelihood under the shock law, if that has a density of its own."""
        where = f"{self.run.label}: the shock law {self.run.shocks.name}"
        with plugin_call(where):
            densities = self._log_densities()
        if densities is not None and not (np.shape(densities) == (self.n_obs,) and np.isfinite(densities).all()):
            raise PluginError(f"{where} must give a finite log density for each of the window's {self.n_obs} rows.")
        return None if densities is None else float(np.sum(densities))

    def _log_densities(self) -> np.ndarray | None:
        """By the model's own law if it estimated that with the rest, and otherwise by the plugin `shocks`."""
        if not (self.joint_law and can(self.run.model, "shock_law") and can(law := self.shock_law(), "log_density")):
            return self.run.shocks.log_density(self.law, self)
        with collect_notes():
            blocks = contract.covariance_blocks(self.run, self.fit, self.residuals)
            rows = np.vstack([self.residuals, np.zeros(self.n)])  # The last covariance is tomorrow's.
            parts = [law.log_density(block, rows[at : at + len(block)]) for at, block in blocks]
        return np.hstack(parts)[:-1]  # type: ignore[arg-type]

    @property
    def loglik(self) -> float:
        return self.gaussian_loglik if self.law_loglik is None else self.law_loglik

    def refit_loglik(self, *, carried: bool) -> float:
        """`loglik` as a backtest reports it: by the model's shortcut, and NaN where the model finds it too costly."""
        if self.law_loglik is not None or "filtered" in vars(self):
            return self.loglik
        known = contract.known_loglik(self.run, self.fit, self.residuals)
        # What a carried fit knows is of another window.
        return self.loglik if known is None or (carried and not math.isnan(known)) else known

    @property
    def size(self) -> int:
        """How many numbers the covariance model takes from the window."""
        return self.fit.n_free + self.fit.n_moments

    @property
    def n_params(self) -> int:
        return self.fit.n_free + self.law.n_free

    @property
    def n_moments(self) -> int:
        return self.fit.n_moments + self.law.n_moments + self.mean.n_free + self.mean.n_moments

    @property
    def aic(self) -> float:
        return 2 * (self.n_params + self.n_moments) - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.n_obs) * (self.n_params + self.n_moments) - 2 * self.loglik

    @property
    def status(self) -> Status:
        return worst(self.mean.status, self.fit.status, self.law.status)

    @property
    def message(self) -> str:
        _ = self.forecasts
        return NOTES.join(filter(None, [self.mean.message, self.fit.message, self.law.message, *self.notes]))

    @cached_property
    def values(self) -> dict[str, float]:
        """The model's estimates by name, and then the shock law's."""
        with plugin_call(f"{self.run.label}: parameters"):
            values = {str(name): float(value) for name, value in self.run.model.parameters(self.fit).items()}
        return values | {
            (f"shocks_{name}" if name in values else name): value
            for name, value in named_numbers(self.law.params).items()
        }

    @cached_property
    def uncertainty(self) -> Uncertainty | None:
        """That of the model's estimates, if the backtest asks for standard errors."""
        if not self.run.backtest.standard_errors:
            return None
        with collect_notes():
            return estimate_uncertainty(self.run.model, self.fit, self.residuals)

    def parameters(self) -> tuple[ParameterRow, ...]:
        if self.uncertainty is None:
            return tuple(ParameterRow(name, value) for name, value in self.values.items())
        with plugin_call(f"{self.run.label}: the shock law {self.run.shocks.name}"):
            errors = {} if self.joint_law else dict(self.run.shocks.standard_errors(self.law, self))
        own = named_numbers(self.law.params)
        shown = dict(zip(own, list(self.values)[len(self.values) - len(own) :], strict=True))
        return with_errors(self.values, self.uncertainty, {shown[name]: errors[name] for name in own if name in errors})
