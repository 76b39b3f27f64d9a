"""What a worker does with one sample: draws it, fits the models, and takes the user's measures."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from volbench.api.errors import InputError, VolbenchError, machine_fault
from volbench.api.interruptions import ExitCalled
from volbench.campaign.executors.portable_plugin import PortableBacktest, PortablePlugin
from volbench.campaign.executors.tasks import Failure
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.fitting.refit import fit_sample
from volbench.engine.fitting.validation import make_run
from volbench.engine.history import History
from volbench.engine.plugin_calls import describe, plugin_call
from volbench.engine.run import Run
from volbench.inference.fitting import DEFAULT_LAGS
from volbench.inference.hypotheses.bootstrap import Bootstrap
from volbench.inference.hypotheses.diagnostics import run_tests
from volbench.inference.result import FitResult
from volbench.inference.sampling import MOST_SEED
from volbench.store.records.studies import Outcome, Value
from volbench.studies.truths import Drawn, Truth, as_frame


@dataclass(frozen=True, eq=False)
class Sample:
    """One sample of a study, as its `measure` gets it.

    number: from 0.
    returns: a frame. In a study without models it is whatever the truth returned.
    covariances: the true (days, n, n) ones, or None if they are not known.
    fits: by label, each model's `FitResult`, in the study's order. Reading one that failed raises its error.

    >>> import volbench as vb
    >>> def spread(sample: vb.Sample):
    ...     return {"range": sample.returns.max() - sample.returns.min()}
    >>> vb.study(lambda generator: generator.normal(size=5), measure=spread, samples=3, jobs=1).measures.shape
    (3, 1)
    """

    number: int
    returns: Any
    covariances: Any
    fits: Mapping[str, FitResult]


@dataclass(frozen=True, eq=False)
class Design:
    """All that is done to each sample. `models` are by label."""

    truth: Truth
    seed: int
    models: Mapping[str, PortablePlugin]
    measure: PortablePlugin | None
    backtest: PortableBacktest
    tests: bool
    bootstrap_draws: int | None

    @property
    def portables(self) -> list[PortablePlugin]:
        return [*self.truth.portables, self.backtest.mean, *self.models.values(), *filter(None, [self.measure])]

    @property
    def lags(self) -> int | None:
        return self.backtest.open().lags + DEFAULT_LAGS if self.tests else None

    def draw(self, history: History, number: int) -> Drawn:
        drawn = self.truth.draw(history, np.random.default_rng([number, self.seed]))
        return as_frame(*drawn) if self.models else drawn

    def run_on(self, returns: pd.DataFrame, label: str) -> Run:
        return make_run(History.from_frame(returns), self.models[label].open(), self.backtest.open(), label)


@dataclass(frozen=True, eq=False)
class Replication:
    """The task of one sample. `keys` are those of the outcomes that it lacks: by label, and under None the measures."""

    design: Design
    number: int
    keys: Mapping[str | None, str]

    def run(self, history: History) -> list[Outcome] | Failure:
        """A `Failure` is a fault of the worker and no result, so it is not saved."""
        try:
            for portable in self.design.portables:
                portable.open()
            return self._outcomes(history)
        except (Exception, SystemExit, ExitCalled) as error:
            return Failure(_cause(error))

    def _outcomes(self, history: History) -> list[Outcome]:
        try:
            work = _Work(self.design, self.number, *self.design.draw(history, self.number))
        except Exception as error:
            return [self._failed(key, error, "the sample could not be drawn: ") for key in self.keys.values()]
        outcomes = []
        for label, key in self.keys.items():
            try:
                outcomes.append(work.measured(key) if label is None else work.estimated(label, key))
            except Exception as error:
                outcomes.append(self._failed(key, error))
        return outcomes

    def _failed(self, key: str, error: Exception, where: str = "") -> Outcome:
        if machine_fault(error):
            raise error
        return Outcome(key, self.number, "failed", where + _cause(error), {}, [])


class _Work(Mapping[str, FitResult]):
    """A sample's fits by label, each made when it is first needed."""

    def __init__(self, design: Design, number: int, returns: Any, covariances: Any) -> None:
        self._design, self._number, self._returns, self._covariances = design, number, returns, covariances
        self._estimates: dict[str, Estimate] = {}
        # Each sample has a bootstrap of its own, from a stream that no sample is drawn from.
        seed = np.random.default_rng([number, design.seed]).spawn(1)[0].integers(MOST_SEED)
        self._bootstrap = Bootstrap(design.bootstrap_draws, int(seed))

    def __iter__(self) -> Iterator[str]:
        return iter(self._design.models)

    def __len__(self) -> int:
        return len(self._design.models)

    def __getitem__(self, label: str) -> FitResult:
        return FitResult(self._estimate(label), self._returns, self._design.lags, self._bootstrap)

    def _estimate(self, label: str) -> Estimate:
        if label not in self._estimates:
            self._estimates[label] = fit_sample(self._design.run_on(self._returns, label))
        return self._estimates[label]

    def estimated(self, label: str, key: str) -> Outcome:
        estimate, lags = self._estimate(label), self._design.lags
        values = [Value("parameter", p.name, p.value, p.std_error, note=p.note) for p in estimate.parameters()]
        for test in run_tests(estimate, lags, self._bootstrap) if lags else ():
            values.append(Value("test", test.test, test.statistic, p_value=test.p_value, note=test.note))
        criteria = {"loglik": estimate.loglik, "aic": estimate.aic, "bic": estimate.bic}
        if self._covariances is not None:
            criteria["stein_loss"] = _stein_loss(estimate, self._covariances[-estimate.n_obs :])
        return Outcome(key, self._number, estimate.status, estimate.message or None, criteria, values)

    def measured(self, key: str) -> Outcome:
        assert self._design.measure
        measure = self._design.measure.open()
        with plugin_call(f"the measure {measure.name}"):
            found = measure(Sample(self._number, self._returns, self._covariances, self))
        try:
            values = [Value("measure", str(name), float(value)) for name, value in found.items()]
        except (AttributeError, TypeError, ValueError):
            raise InputError(
                f'the measure {measure.name} must return numbers by name, as in {{"error": 0.1}}.'
            ) from None
        return Outcome(key, self._number, "converged", None, {}, values)


def _stein_loss(estimate: Estimate, true: np.ndarray) -> float:
    """Twice the mean Kullback-Leibler divergence of normal laws with the fitted covariances from the true ones."""
    total = 0.0
    for rows, fitted in estimate.blocks():
        ratios = np.linalg.solve(fitted, true[rows])
        total += np.einsum("tii->", ratios) - np.linalg.slogdet(ratios).logabsdet.sum()
    return total / estimate.n_obs - estimate.n


def _cause(error: BaseException) -> str:
    return str(error) if isinstance(error, VolbenchError) else describe(error)
