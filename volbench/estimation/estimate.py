"""A model fitted to the whole sample. All that needs a further pass over the days is computed on first use."""

import logging
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from volbench import numerics
from volbench.api.errors import PluginError
from volbench.api.fit import Uncertainty
from volbench.api.notes import collect_notes
from volbench.engine import contract
from volbench.engine.mean import fit_mean, split_mean
from volbench.engine.parameters import count_parameters, estimate_uncertainty
from volbench.engine.records import Job
from volbench.engine.refit import Filtered, filter_window
from volbench.engine.settings import Window


class Estimate:
    """The job's one in-sample fit, as arrays. `notes` are the model's remarks so far, logged unless `quiet`."""

    def __init__(self, job: Job, *, quiet: bool = False) -> None:
        self.job, self._quiet = job, quiet
        self.coefficients = fit_mean(job.sample.values, job.backtest)
        self.residuals = split_mean(job.sample.values, self.coefficients)[1]
        self.n_obs, self.n = self.residuals.shape
        with collect_notes() as self.notes, contract.plugin_call(f"{job.label}: fit", let_through=PluginError):
            self.fit = contract.plain_fit(job.model.fit(self.residuals.copy(), None), job.label)

    def warn(self, text: str) -> None:
        if not self._quiet:
            logging.getLogger("volbench").warning("%s: %s", self.job.label, text)

    @cached_property
    def filtered(self) -> Filtered:
        """The checked terms of the likelihood, and tomorrow's forecast."""
        rows = len(self.job.sample.dates)
        with collect_notes() as notes:
            window = Window(0, range(rows), range(rows, rows + 1), cold=True)
            filtered = filter_window(self.job, window, self.fit, self.coefficients)
        for note in notes:
            self.warn(note)
        self.notes += notes
        return filtered

    @cached_property
    def nu(self) -> float | None:
        return numerics.fit_student(self.filtered.distances, self.n) if self.job.model.shocks == "t" else None

    def loglik(self, nu: float | None) -> float:
        """Gaussian if `nu` is None, else Student's."""
        return float(numerics.log_density(self.filtered.log_dets, self.filtered.distances, self.n, nu).sum())

    @property
    def size(self) -> int:
        """How many numbers the covariance model takes from the sample."""
        return count_parameters(self.fit) + self.fit.n_moments

    @cached_property
    def uncertainty(self) -> Uncertainty | None:
        if not self.job.backtest.standard_errors:
            return None
        with collect_notes():
            return estimate_uncertainty(self.job.model, self.fit, self.residuals)

    def blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """The sample's covariances, a few days at a time, each block with its rows."""
        _ = self.filtered  # Refuses a matrix that is no covariance, and gathers the filter's notes.
        blocks = contract.covariance_blocks(self.job, self.fit, self.residuals)
        while True:
            with collect_notes():
                first, block = next(blocks, (self.n_obs, None))
            if block is None or first >= self.n_obs:
                return
            rows = slice(first, min(first + len(block), self.n_obs))
            yield rows, block[: rows.stop - first]

    @cached_property
    def standardized(self) -> np.ndarray:
        """R^(-1/2) D^-1 e, the scenarios of the empirical law."""
        parts = [numerics.EmpiricalShocks(self.residuals[rows], block).shocks for rows, block in self.blocks()]
        return np.concatenate(parts)
