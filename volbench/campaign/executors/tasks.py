"""What a worker does. A task holds all that it needs but the history, and touches neither the store nor a file."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
from threadpoolctl import ThreadpoolController

from volbench.api.errors import InputError, VolbenchError, machine_fault
from volbench.api.evaluator import Evaluator
from volbench.api.interruptions import ExitCalled
from volbench.api.ledger import Ledger
from volbench.api.metric import Scope
from volbench.campaign.executors.portable_plugin import PortableBacktest, PortablePlugin
from volbench.engine.fitting.records import Refit, Step
from volbench.engine.fitting.refit import PreviousNeeded, SharedFit, take_step
from volbench.engine.fitting.slim_fits import as_stored
from volbench.engine.forecasting.finished_run import FinishedRun, Trades
from volbench.engine.history import History
from volbench.engine.plugin_calls import describe
from volbench.engine.portfolios.day_ahead import NoOutlook
from volbench.engine.portfolios.outlook import Outlook, issue
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.run import Run
from volbench.engine.scoring.backtests import score_horizon, score_run
from volbench.engine.scoring.clock import Call, Clock, running
from volbench.engine.scoring.comparisons import compare_ledgers, compare_runs, score_shared_days
from volbench.engine.scoring.results import NO_PAST, Past, Scored
from volbench.engine.settings import Window
from volbench.host import Identities

if TYPE_CHECKING:
    from volbench.store.records.codec import Shared, StoredForecasts

# A task hands back what it has after this long, or this much, so that little is lost if it is killed.
SLICE_SECONDS = 0.5
SLICE_BYTES = 16e6

#: Hears that work with a time limit begins: its place and step, as in `Overran`, and the limit. A limit of 0 ends it.
Watch = Callable[[int, int, float], None]
_METHODS = [name for name in vars(Evaluator) if name.startswith(("evaluate", "compare"))]


@dataclass(frozen=True)
class Failure:
    """A task's work could not be done, and why. It is `inherent` if nothing broke, and the run cannot give that."""

    message: str
    inherent: bool = False


@dataclass(frozen=True, eq=False)
class PackedRun:
    """A `Run` without its history."""

    model: PortablePlugin
    backtest: PortableBacktest
    label: str

    @classmethod
    def of(cls, run: Run, identities: Identities) -> Self:
        return cls(PortablePlugin(run.model, identities), PortableBacktest(run.backtest, identities), run.label)

    @property
    def portables(self) -> list[PortablePlugin]:
        return [self.model, self.backtest.mean]

    def on(self, history: History) -> Run:
        return Run(history, self.model.open().for_assets(history.assets), self.backtest.open(), self.label)


@dataclass(frozen=True, eq=False)
class Stretch:
    """Consecutive windows of one run. `refit` is the one before them, or the first one's own if it is stored."""

    packed: PackedRun
    windows: Sequence[Window]
    refit: Refit | None
    shared: "Shared"

    def shared_fits(self, window: Window) -> dict[int, SharedFit]:
        """By stage, the fits of this window that other runs have made."""
        return {stage: found.decoded() for stage, found in self.shared.get(window.fit_no, {}).items()}


@dataclass(eq=False)
class Advance:
    """How far a stretch got. It stopped for a `failure`, for want of the refit before it, or for time."""

    steps: list[Step] = field(default_factory=list)
    failure: Failure | None = None
    needs_previous: bool = False


@dataclass(frozen=True, eq=False)
class Fitting:
    """The same windows of several models, one after another, so that they find each other's GARCH margins."""

    stretches: Sequence[Stretch]

    def run(self, history: History, watch: Watch | None = None) -> list[Advance]:
        """One `Advance` for each stretch that was begun."""
        deadline, size = time.monotonic() + SLICE_SECONDS, 0
        advances: list[Advance] = []
        for place, stretch in enumerate(self.stretches):
            advances.append(advance := Advance())
            refit = stretch.refit
            try:
                run = stretch.packed.on(history)
                for window in stretch.windows:
                    if watch and (limit := run.backtest.fit_timeout):
                        watch(place, window.fit_no, limit)
                    step = take_step(run, window, refit, stretch.shared_fits(window))
                    advance.steps.append(as_stored(run, step))
                    refit = step.refit
                    size += advance.steps[-1].forecasts.covariances.nbytes
                    if time.monotonic() > deadline or size > SLICE_BYTES:
                        return advances
            except PreviousNeeded:
                advance.needs_previous = True
            except (Exception, SystemExit, ExitCalled) as error:
                advance.failure = _failure(stretch.packed.label, error)
        return advances


@dataclass(frozen=True, eq=False)
class Scoring:
    """Risk measures, losses and scores of one finished run. `rules` are those of its portfolios, by name.

    trades, past: what is known from when the data was shorter.
    """

    packed: PackedRun
    stored: "StoredForecasts"
    portfolios: Sequence[Portfolio]
    rules: Mapping[str, PortablePlugin]
    levels: Sequence[float]
    evaluators: Mapping[str, PortablePlugin]
    seed: int
    race: Sequence[PortableBacktest] = ()
    trades: Mapping[str, Trades] = field(default_factory=dict)
    past: Past = NO_PAST
    horizon: int = 1
    paths: int | None = None

    @property
    def nbytes(self) -> int:
        """About how much memory it takes."""
        arrays = [x for case in self.past.cases for x in vars(case).values() if isinstance(x, np.ndarray)]
        arrays += [own.weights for own in self.trades.values()]
        return self.stored.nbytes + sum(array.nbytes for array in arrays)

    def opened(self, history: History) -> tuple[FinishedRun, list[Portfolio]]:
        rules = {name: portable.open() for name, portable in self.rules.items()}
        portfolios = [replace(portfolio, rule=rules.get(portfolio.name)) for portfolio in self.portfolios]
        race = [backtest.open() for backtest in self.race]
        return FinishedRun(self.packed.on(history), *self.stored.unpack(), race, self.trades), portfolios

    def run(self, history: History) -> Scored | Failure:
        try:
            finished, portfolios = self.opened(history)
            evaluators = {name: portable.open() for name, portable in self.evaluators.items()}
            given = finished, portfolios, self.levels, evaluators
            if self.horizon > 1:
                return score_horizon(*given, self.horizon, self.paths, self.seed, self.past)
            return score_run(*given, self.seed, self.past)
        except (Exception, SystemExit, ExitCalled) as error:
            return _failure(self.packed.label, error)


@dataclass(frozen=True, eq=False)
class Issuing:
    """The forecasts after the last day of the run that `scoring` holds."""

    scoring: Scoring
    horizons: Sequence[int]
    paths: int | None

    def run(self, history: History) -> Outlook | Failure:
        own = self.scoring
        try:
            return issue(*own.opened(history), own.levels, self.horizons, self.paths, own.seed)
        except (Exception, SystemExit, ExitCalled) as error:
            return replace(_failure(own.packed.label, error), inherent=isinstance(error, NoOutlook))


@dataclass(frozen=True, eq=False)
class Comparing:
    """Scores across runs for one portfolio and level, or with both None for the whole covariance.

    The runs are cut to the days that they share. Those that are `longer` are scored again on those days.
    """

    runs: Mapping[str, Scored]
    scope: Scope
    same_weights: bool
    evaluators: Mapping[str, PortablePlugin]
    longer: Sequence[str]

    def run(self, history: History) -> Scored | Failure:
        if not self.runs:
            return Scored(history.dates[:0])
        try:
            evaluators = {name: portable.open() for name, portable in self.evaluators.items()}
            scored = compare_runs(self.runs, self.scope, evaluators, same_weights=self.same_weights)
            scored.shared = score_shared_days(self.runs, self.longer, evaluators)
            return scored
        except (Exception, SystemExit, ExitCalled) as error:
            return _failure("the comparison", error)


@dataclass(frozen=True, eq=False)
class ComparingLedgers:
    """Scores across the runs' ledgers of one portfolio, over the days that they share."""

    ledgers: Mapping[str, Ledger]
    evaluators: Mapping[str, PortablePlugin]

    def run(self, history: History) -> Scored | Failure:
        if not self.ledgers:
            return Scored(history.dates[:0])
        try:
            return compare_ledgers(self.ledgers, {name: portable.open() for name, portable in self.evaluators.items()})
        except (Exception, SystemExit, ExitCalled) as error:
            return _failure("the comparison", error)


@dataclass(frozen=True, eq=False)
class Timed:
    """A task whose evaluators run against a clock."""

    task: Scoring | Comparing | ComparingLedgers
    clock: Clock

    def call(self, place: int, step: int) -> Call:
        """The evaluator and the method that a watch was told of."""
        return list(self.task.evaluators)[place], _METHODS[step]

    def run(self, history: History, watch: Watch | None = None) -> Scored | Failure:
        @contextmanager
        def watched(call: Call, seconds: float) -> Iterator[None]:
            assert watch
            where = list(self.task.evaluators).index(call[0]), _METHODS.index(call[1])
            watch(*where, seconds)
            try:
                yield
            finally:
                watch(*where, 0)

        with running(self.clock, watched if watch else None):
            return self.task.run(history)


class Task(Protocol):
    """Anything that can be pickled and run. It gives a `Failure` where it would raise."""

    def run(self, history: History) -> Any: ...


def _failure(label: str, error: BaseException) -> Failure:
    if isinstance(error, VolbenchError):
        return Failure(str(error), isinstance(error, InputError))
    if isinstance(error, ExitCalled):
        return Failure(f"{label}: in a plugin, {error}. Raise an exception there instead.")
    advice = ". That is a fault of the machine: mend it and repeat the command." if machine_fault(error) else ""
    return Failure(f"{label} failed with {describe(error)}{advice}")


def joined_comparison(history: History, results: Sequence[Scored | Failure]) -> Scored:
    """The results of a group's `Comparing` tasks as one, with each error once. It has no daily rows."""
    whole = Scored(history.dates[:0])
    for result in results:
        if isinstance(result, Failure):
            whole.errors.append(result.message)
        else:
            whole.scores += result.scores
            whole.shared += result.shared
            whole.metrics |= result.metrics
            whole.errors += result.errors
    whole.errors = list(dict.fromkeys(whole.errors))
    return whole


def perform(task: Task, history: History, watch: Watch | None = None) -> Any:
    """Run a task on one BLAS thread: more would fight the other workers, and could change the last bits."""
    # A task has its own clock or none, wherever it runs.
    with _one_thread(), running(None):
        return task.run(history, watch) if isinstance(task, Fitting | Timed) else task.run(history)


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, which must be loaded to be limited.

    return ThreadpoolController()


_guard = threading.Lock()
_limits: list[Any] = []


@contextmanager
def _one_thread() -> Iterator[None]:
    # The limit is process-wide and a Dask worker may run several tasks at once: the last to end lifts it.
    with _guard:
        _limits.append(_libraries().limit(limits=1))
    try:
        yield
    finally:
        with _guard:
            _limits.pop().restore_original_limits()
