"""The contract checks that any plugin can run, from its tests or with `volbench plugins check`."""

from dataclasses import dataclass
from typing import Any, Literal

from volbench.api.errors import InputError, PluginError
from volbench.api.evaluator import Evaluator
from volbench.api.input_options import input_options
from volbench.api.inputs import DATES
from volbench.api.kinds import KINDS, base_of
from volbench.api.margin import Margin
from volbench.api.mean import Mean
from volbench.api.model import Model
from volbench.api.notes import collect_notes
from volbench.api.plugin import Plugin, input_names
from volbench.api.portfolio import PortfolioRule
from volbench.api.shocks import Shocks
from volbench.api.wording import listing
from volbench.checks import Check
from volbench.checks.evaluators import EvaluatorChecks
from volbench.checks.inputs import stand_in_inputs
from volbench.checks.means import MeanChecks
from volbench.checks.models import ModelChecks
from volbench.checks.portfolios import RuleChecks
from volbench.checks.shocks import ShockChecks
from volbench.checks.simulation import simulate_returns
from volbench.checks.stand_ins import Uncorrelated
from volbench.data.dataset import Dataset, read_dataset
from volbench.engine.history import History
from volbench.engine.plugin_calls import describe
from volbench.host import installed
from volbench.inference.inputs import FitInputs

__all__ = ["Outcome", "check_evaluator", "check_model", "check_plugin", "run_checks", "simulate_returns"]
_WORKS_AT_ALL = ("fit", "shape", "positive definite", "weights and look-ahead", "results")


@dataclass(frozen=True)
class Outcome:
    """What one check found.

    check: its name.
    result: "passed", "failed" or "skipped".
    note: for a failure, what was wrong and how to mend it.

    >>> import volbench as vb
    >>> vb.testing.run_checks(vb.part("ewma", vb.Model))[0]
    Outcome(check='fit', result='passed', note='')
    """

    check: str
    result: Literal["passed", "failed", "skipped"]
    note: str = ""


def check_model(model: Model | type[Model], returns: Any = None, inputs: Any = None) -> None:
    """Raise `AssertionError`, with every failure, unless the model passes every check.

    model: a subclass of `Model`, or an instance with its options.
    returns: a (days, assets) frame of returns in any unit, or the path of one. By default `simulate_returns()`.
    inputs: second inputs by name, as for `backtest`. Any other that it names is made up, in a kind that it takes.

    >>> import numpy as np, volbench as vb
    >>> class Peeking(vb.Model):
    ...     name = "peeking"
    ...
    ...     def fit(self, residuals, start=None):
    ...         return vb.Fit({})
    ...
    ...     def filter(self, fit, residuals):
    ...         return np.tile(np.cov(residuals.T), (len(residuals) + 1, 1, 1))
    >>> vb.testing.check_model(Peeking)
    Traceback (most recent call last):
    AssertionError: peeking breaks the plugin contract:
    - look-ahead: ...
    """
    __tracebackhide__ = True
    _require(_built(model, Model), returns, inputs)


def check_evaluator(evaluator: Evaluator | type[Evaluator], returns: Any = None, inputs: Any = None) -> None:
    """Raise `AssertionError`, with every failure, unless the evaluator passes every check.

    evaluator: a subclass of `Evaluator`, or an instance with its options.
    returns, inputs: as for `check_model`.

    >>> import numpy as np, volbench as vb
    >>> class Beyond(vb.Evaluator):
    ...     name = "beyond"
    ...
    ...     def evaluate(self, case):
    ...         yield vb.Loss("depth", np.maximum(case.var - case.realized, 0))
    >>> vb.testing.check_evaluator(Beyond)
    """
    __tracebackhide__ = True
    _require(_built(evaluator, Evaluator), returns, inputs)


def check_plugin(plugin: Plugin | type[Plugin], returns: Any = None, inputs: Any = None) -> None:
    """Raise `AssertionError`, with every failure, unless the plugin passes every check of its kind.

    plugin: the class of a model, margin, mean, shock law, portfolio rule or evaluator, or an instance.
    returns, inputs: as for `check_model`.

    >>> import numpy as np, volbench as vb
    >>> class InverseVariance(vb.PortfolioRule):
    ...     name = "inverse-variance"
    ...
    ...     def weights(self, covariance, previous):
    ...         return 1 / np.diag(covariance) / np.sum(1 / np.diag(covariance))
    >>> vb.testing.check_plugin(InverseVariance)
    """
    __tracebackhide__ = True
    _require(_built(plugin, *KINDS), returns, inputs)


def run_checks(plugin: Plugin | type[Plugin], returns: Any = None, inputs: Any = None) -> list[Outcome]:
    """The outcome of each check. When one that the others build on fails, the rest are skipped.

    plugin, returns, inputs: as for `check_plugin`.

    >>> import volbench as vb
    >>> {outcome.result for outcome in vb.testing.run_checks(vb.part("sample", vb.Model))}
    {'passed'}
    """
    built = _built(plugin, *KINDS)
    if isinstance(built, Evaluator):  # A campaign gives it its proxy.
        unset = [option for option in input_options(type(built)) if getattr(built, option) is None]
        built = installed().build(Evaluator, built, dict.fromkeys(unset, "proxy"))
    dataset = Dataset("simulated", simulate_returns()) if returns is None else read_dataset(returns, kind="returns")
    history = FitInputs.read(inputs, dataset, [built], installed()).history
    built = installed().for_inputs(built, history.named_inputs)
    if lacking := sorted({*input_names(built)} - {DATES, *history.inputs}):
        return _on_stand_ins(built, history, lacking)
    return _outcomes(built, history)


def _on_stand_ins(plugin: Plugin, history: History, names: list[str]) -> list[Outcome]:
    """On the first kind of input with which the plugin works at all. One that looks ahead with it gets no other try."""
    tried: list[list[Outcome]] = []
    refusal = None
    for kind, table in stand_in_inputs(history):
        try:
            outcomes = _outcomes(plugin, history.with_inputs({**history.inputs, **dict.fromkeys(names, table)}))
        except InputError as error:
            refusal = refusal or error
            continue
        tried.append([Outcome("inputs", "passed", f"{listing(names)}: made up, as {kind}"), *outcomes])
        if not any(own.result == "failed" and own.check in _WORKS_AT_ALL for own in outcomes):
            return tried[-1]
    if not tried:
        raise InputError(f"{refusal} To check it on inputs of your own, pass --input, or `inputs` in Python.")
    return tried[0]


def _outcomes(plugin: Plugin, history: History) -> list[Outcome]:
    outcomes, blocker = [], None
    for name, check, essential in _checks(plugin, history):
        if blocker:
            outcomes.append(Outcome(name, "skipped", f"mend {blocker} first"))
            continue
        try:
            with collect_notes():
                check()
        except (Exception, SystemExit) as error:
            note = str(error) if isinstance(error, PluginError) else f"it raised {describe(error)}"
            outcomes.append(Outcome(name, "failed", note))
            blocker = name if essential else None
        else:
            outcomes.append(Outcome(name, "passed"))
    return outcomes


def _checks(plugin: Any, history: History) -> list[Check]:
    if isinstance(plugin, Model):
        return ModelChecks(plugin, history, plugin.name).checks()
    if isinstance(plugin, Margin):
        return ModelChecks(Uncorrelated.model_validate({"margins": plugin}), history, "a stand-in model").checks()
    if isinstance(plugin, Mean):
        return MeanChecks(plugin, history).checks()
    if isinstance(plugin, Shocks):
        return ShockChecks(plugin, history).checks()
    return (RuleChecks if isinstance(plugin, PortfolioRule) else EvaluatorChecks)(plugin, history).checks()


def _built(plugin: Any, *bases: type[Plugin]) -> Any:
    base = base_of(plugin if isinstance(plugin, type) else type(plugin))
    if base is None or base not in bases:
        kinds = " or ".join(f"volbench.{base.__name__}" for base in bases)
        raise InputError(f"{plugin!r} is no {kinds}. Pass your plugin's class, or an instance with its options.")
    return installed().build(base, plugin)


def _require(plugin: Plugin, returns: Any, inputs: Any) -> None:
    __tracebackhide__ = True
    failures = [
        f"{found.check}: {found.note}" for found in run_checks(plugin, returns, inputs) if found.result == "failed"
    ]
    if failures:
        raise AssertionError("\n- ".join([f"{plugin.name} breaks the plugin contract:", *failures]))
