"""What must hold of every evaluator."""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import cloudpickle
import numpy as np

from volbench.api.capabilities import can
from volbench.api.errors import InputError, PluginError, unknown
from volbench.api.evaluator import Case, CovarianceCase, Evaluator, Loss
from volbench.checks import Check
from volbench.checks.ledgers import ledger_scores, odd_ledgers, plain_ledgers
from volbench.checks.stand_ins import Smoothed, finish, portfolios
from volbench.engine.fitting.validation import make_run
from volbench.engine.history import History
from volbench.engine.scoring.backtests import score_run
from volbench.engine.scoring.comparisons import compare_runs
from volbench.engine.scoring.results import Scored
from volbench.engine.scoring.score import score_forecasts
from volbench.engine.settings import Backtest

_MOST_DAYS = 600
_LEVELS = (0.05,)


class _Ranking(Evaluator):
    """Consistent losses, so that `compare` has something to rank by."""

    name = "ranking"

    def evaluate(self, case: Case) -> Iterator[Loss]:
        yield Loss("loss", (case.level - case.hit) * (case.realized - case.var), summary=None, consistent=True)

    def evaluate_covariance(self, case: CovarianceCase) -> Iterator[Loss]:
        errors = np.square(case.residuals) - np.einsum("tii->ti", case.covariances)
        yield Loss("loss", np.square(errors).sum(axis=1), summary=None, consistent=True)


class EvaluatorChecks:
    """The evaluator scores three smoothing models on the history's last rows, one by one and against each other."""

    def __init__(self, evaluator: Evaluator, history: History) -> None:
        if len(history.dates) < (fewest := 60 + 6 * len(history.assets)):
            raise InputError(f"{len(history.dates)} returns are too few to check on. Give {fewest} or more.")
        self._evaluator = evaluator
        self._sample = history.tail(_MOST_DAYS)
        self._portfolios = portfolios(history.assets)
        self._window = max(len(self._sample.dates) // 6, len(history.assets) + 2)

    def checks(self) -> list[Check]:
        hooks = ("evaluate_ledger", "compare_ledgers")
        reads_ledgers = any(can(self._evaluator, hook) for hook in hooks)
        return [
            ("results", self._check_results, True),
            ("determinism", self._check_determinism, True),
            ("units", self._check_units, False),
            ("no hits", self._check_no_hits, False),
            ("all hits", self._check_all_hits, False),
            ("few days", self._check_few_days, False),
            ("equal models", self._check_equal_models, False),
            ("outside VaR", self._check_outside, False),
            *[("odd ledgers", self._check_odd_ledgers, False)] * reads_ledgers,
        ]

    def _check_results(self) -> None:
        for need in self._evaluator.needs:
            if need not in (names := [field.name for field in fields(Case)] + ["log_density"]):
                raise PluginError(f"needs: {unknown('field of Case', need, names)}")
        self._parts = self._score(self._sample, self._window)
        self._expected = self._results(self._parts)
        if not self._expected:
            raise PluginError(
                "it yielded nothing. Write evaluate, evaluate_covariance, compare, evaluate_ledger or compare_ledgers."
            )

    def _check_determinism(self) -> None:
        self._evaluator = cloudpickle.loads(cloudpickle.dumps(self._evaluator))  # As a worker receives it.
        if moved := self._moved(self._results(self._score(self._sample, self._window)), p_values_only=False):
            raise PluginError(
                f"a second call changed {moved}. Draw from numpy.random.default_rng(case.seed), and keep nothing "
                "between calls."
            )

    def _check_units(self) -> None:
        scaled = self._sample.scaled(1 / 128)  # A power of two, so that no tie is broken.
        if moved := self._moved(self._results(self._score(scaled, self._window)), p_values_only=True):
            raise PluginError(
                f"dividing the returns by 128 changed the p-value of {moved}. A test must not have units."
            )

    def _check_no_hits(self) -> None:
        self._results(self._score(self._sample, self._window, inflation=1e6))

    def _check_all_hits(self) -> None:
        values = self._sample.values.copy()
        values[self._window :] -= 1e3 * np.abs(values).max()
        # With a decay of 1 the forecasts do not follow the fall, so every day stays a hit.
        self._results(self._score(replace(self._sample, values=values), self._window, decays=(1.0,)))

    def _check_few_days(self) -> None:
        for days in (1, 5):
            self._results(self._score(self._sample, len(self._sample.dates) - days))

    def _check_equal_models(self) -> None:
        self._results(self._score(self._sample, self._window, decays=(0.94, 0.94)))

    def _check_outside(self) -> None:
        case = self._parts[0].cases[0]
        for es in (None, case.es):
            bare = Case(level=case.level, dates=case.dates, realized=case.realized, var=case.var, es=es)
            try:
                self._results([score_forecasts(bare.dates, {self._evaluator.name: self._evaluator}, [bare])])
            except PluginError as error:
                raise PluginError(
                    f"{error} A VaR series made elsewhere has None for sigma and other fields. List those you use, "
                    'as in needs = ("sigma",).'
                ) from None

    def _check_odd_ledgers(self) -> None:
        for what, ledgers in odd_ledgers(plain_ledgers(self._sample, self._window, (0.94, 0.8))).items():
            try:
                self._results(ledger_scores(self._evaluator, ledgers))
            except PluginError as error:
                raise PluginError(f"on {what}: {error}") from None

    def _score(
        self, history: History, window: int, decays: tuple[float, ...] = (0.94, 0.99, 0.8), inflation: float = 1.0
    ) -> list[Scored]:
        backtest = Backtest(window=window, refit_every=len(history.dates))
        evaluators = {"": _Ranking(), self._evaluator.name: self._evaluator}
        runs = {}
        for place, decay in enumerate(decays):
            run = make_run(history, Smoothed(decay=decay, inflation=inflation), backtest, f"model {place + 1}")
            runs[run.label] = score_run(finish(run), self._portfolios, _LEVELS, evaluators, seed=1)
        earned = ledger_scores(self._evaluator, plain_ledgers(history, window, decays))
        compared = [compare_runs(runs, (None, None), evaluators, same_weights=True, seed=1)] + [
            compare_runs(runs, (held.name, level), evaluators, same_weights=not held.follows_forecasts, seed=1)
            for held in self._portfolios
            for level in _LEVELS
        ]
        return [*runs.values(), *compared, *earned]

    def _results(self, parts: list[Scored]) -> dict[tuple[Any, ...], tuple[Any, Any]]:
        """The evaluator's values and p-values, once they are found fit to store. A key starts with the metric."""
        results: dict[tuple[Any, ...], tuple[Any, Any]] = {}
        for place, part in enumerate(parts):
            if part.errors:
                raise PluginError(f"{part.errors[0]}.")
            results |= {(loss.metric, place, key): (loss.values, None) for key, loss in part.losses if key.evaluator}
            for key, score in part.scores:
                if score.value is None and str(score.note).startswith("the evaluator gave"):
                    raise PluginError(
                        f"for {score.metric} {score.note}. Where a score does not exist, yield the value None and a "
                        "note that says why."
                    )
                if score.p_value is not None and not 0 <= score.p_value <= 1:
                    raise PluginError(f"the p-value of {score.metric} is {score.p_value}, which is no probability.")
                results[score.metric, place, key, score.model, score.versus] = score.value, score.p_value
        return results

    def _moved(self, got: dict[tuple[Any, ...], tuple[Any, Any]], *, p_values_only: bool) -> str | None:
        """The first metric that differs from the first call's."""
        tolerance = 1e-5 if p_values_only else 1e-12
        for key in [*self._expected, *got]:
            if key not in got or key not in self._expected:
                return str(key[0])
            for pair in list(zip(got[key], self._expected[key], strict=True))[p_values_only:]:
                now, before = (np.asarray(np.nan if value is None else value) for value in pair)
                if not np.allclose(now, before, rtol=tolerance, atol=tolerance * p_values_only, equal_nan=True):
                    return str(key[0])
        return None
