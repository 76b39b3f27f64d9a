"""The contract checks that any plugin can run, from its tests or with `volbench plugins check`."""

from dataclasses import dataclass
from typing import Any, Literal

from volbench.api.errors import InputError, PluginError
from volbench.api.evaluator import Evaluator
from volbench.api.kinds import KINDS, base_of
from volbench.api.margin import Margin
from volbench.api.model import Model
from volbench.api.notes import collect_notes
from volbench.api.plugin import Plugin
from volbench.api.portfolio import PortfolioRule
from volbench.api.shocks import Shocks
from volbench.checks import Check
from volbench.checks.evaluators import EvaluatorChecks
from volbench.checks.models import ModelChecks
from volbench.checks.portfolios import RuleChecks
from volbench.checks.shocks import ShockChecks
from volbench.checks.simulation import simulate_returns
from volbench.checks.stand_ins import Uncorrelated
from volbench.data import read_returns
from volbench.engine.contract import describe
from volbench.engine.records import Sample
from volbench.host import installed

__all__ = ["Outcome", "check_evaluator", "check_model", "check_plugin", "run_checks", "simulate_returns"]


@dataclass(frozen=True)
class Outcome:
    """What one check found. The note of a failure says what was wrong and how to mend it."""

    check: str
    result: Literal["passed", "failed", "skipped"]
    note: str = ""


def check_model(model: Model | type[Model], returns: Any = None) -> None:
    """Raise `AssertionError` unless the model passes every check, on `returns` or else on simulated assets A, B, C."""
    __tracebackhide__ = True
    _require(_built(model, Model), returns)


def check_evaluator(evaluator: Evaluator | type[Evaluator], returns: Any = None) -> None:
    """Raise `AssertionError` unless the evaluator passes every check."""
    __tracebackhide__ = True
    _require(_built(evaluator, Evaluator), returns)


def check_plugin(plugin: Plugin | type[Plugin], returns: Any = None) -> None:
    """Raise `AssertionError` unless the plugin, of whatever kind, passes every check."""
    __tracebackhide__ = True
    _require(_built(plugin, *KINDS), returns)


def run_checks(plugin: Plugin | type[Plugin], returns: Any = None) -> list[Outcome]:
    """The outcome of each check. When one that the others build on fails, the rest are skipped."""
    built = _built(plugin, *KINDS)
    sample = Sample.from_frame(simulate_returns() if returns is None else read_returns(returns, kind="returns"))
    outcomes, blocker = [], None
    for name, check, essential in _checks(built, sample):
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


def _checks(plugin: Any, sample: Sample) -> list[Check]:
    if isinstance(plugin, Model):
        return ModelChecks(plugin, sample, plugin.name).checks()
    if isinstance(plugin, Margin):
        return ModelChecks(Uncorrelated.model_validate({"margins": plugin}), sample, "a stand-in model").checks()
    if isinstance(plugin, Shocks):
        return ShockChecks(plugin, sample).checks()
    return (RuleChecks if isinstance(plugin, PortfolioRule) else EvaluatorChecks)(plugin, sample).checks()


def _built(plugin: Any, *bases: type[Plugin]) -> Any:
    base = base_of(plugin if isinstance(plugin, type) else type(plugin))
    if base is None or base not in bases:
        kinds = " or ".join(f"volbench.{base.__name__}" for base in bases)
        raise InputError(f"{plugin!r} is no {kinds}. Pass your plugin's class, or an instance with its options.")
    return installed().build(base, plugin)


def _require(plugin: Plugin, returns: Any) -> None:
    __tracebackhide__ = True
    failures = [f"{found.check}: {found.note}" for found in run_checks(plugin, returns) if found.result == "failed"]
    if failures:
        raise AssertionError("\n- ".join([f"{plugin.name} breaks the plugin contract:", *failures]))
