"""The contract checks that any plugin can run, from its tests or with `volbench plugins check`."""

from dataclasses import dataclass
from typing import Any, Literal

from volbench.api.errors import InputError, PluginError
from volbench.api.evaluator import Evaluator
from volbench.api.model import Model
from volbench.api.notes import collect_notes
from volbench.checks.evaluators import EvaluatorChecks
from volbench.checks.models import ModelChecks
from volbench.checks.simulation import simulate_returns
from volbench.data import read_returns
from volbench.engine.contract import describe
from volbench.engine.records import Sample

__all__ = ["Outcome", "check_evaluator", "check_model", "run_checks", "simulate_returns"]


@dataclass(frozen=True)
class Outcome:
    """What one check found. The note of a failure says what was wrong and how to mend it."""

    check: str
    result: Literal["passed", "failed", "skipped"]
    note: str = ""


def check_model(model: Model | type[Model], returns: Any = None) -> None:
    """Raise `AssertionError` unless the model passes every check, on `returns` or else on simulated assets A, B, C."""
    __tracebackhide__ = True
    _require(_instance(model, Model), returns)


def check_evaluator(evaluator: Evaluator | type[Evaluator], returns: Any = None) -> None:
    """Raise `AssertionError` unless the evaluator passes every check."""
    __tracebackhide__ = True
    _require(_instance(evaluator, Evaluator), returns)


def run_checks(plugin: Model | Evaluator | type[Model] | type[Evaluator], returns: Any = None) -> list[Outcome]:
    """The outcome of each check. When one that the others build on fails, the rest are skipped."""
    built = _instance(plugin, Model, Evaluator)
    sample = Sample.from_frame(simulate_returns() if returns is None else read_returns(returns, kind="returns"))
    suite = ModelChecks(built, sample) if isinstance(built, Model) else EvaluatorChecks(built, sample)
    outcomes, blocker = [], None
    for name, check, essential in suite.checks():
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


def _instance(plugin: Any, *bases: type) -> Any:
    if isinstance(plugin, type) and issubclass(plugin, bases):
        plugin = plugin()
    if not isinstance(plugin, bases):
        kinds = " or ".join(f"volbench.{base.__name__}" for base in bases)
        raise InputError(f"{plugin!r} is no {kinds}. Pass your plugin's class, or an instance with its options.")
    if not isinstance(getattr(plugin, "name", None), str):
        raise InputError(f'{type(plugin).__name__} has no name. Give the class one, as in name = "my-plugin".')
    return plugin


def _require(plugin: Model | Evaluator, returns: Any) -> None:
    __tracebackhide__ = True
    failures = [f"{found.check}: {found.note}" for found in run_checks(plugin, returns) if found.result == "failed"]
    if failures:
        raise AssertionError("\n- ".join([f"{plugin.name} breaks the plugin contract:", *failures]))
