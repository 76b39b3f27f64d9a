"""What determines a run, its fits and its random draws. Stores hold these digests: a change here refits everything."""

from typing import Any

from volbench.api.capabilities import can
from volbench.engine.run import Run
from volbench.host.identity import ERRORS_REVISION, Identities, chains, options_text
from volbench.store.identity import digest
from volbench.store.runs import backtest_columns


def recipe(run: Run, identities: Identities) -> str:
    """The run apart from its data. A shock law with no parameters shapes only the scores, so it has no part here."""
    model, fitted_law = run.model, can(run.shocks, "fit")
    parts = identities.parts(model, without=("shocks",)) + [identities.of(run.shocks)] * fitted_law
    parts += [identities.of_fit(stage.model) for stage in run.stages[:-1]]
    parts += ["no forecasts"] * (not run.backtest.keep_forecasts)
    parts += [f"standard errors {ERRORS_REVISION}"] * run.backtest.standard_errors
    return digest(_definition(run, options_text(model)), identities.version(model), chains(model), *parts)


def fit_keys(run: Run, identities: Identities) -> list[str]:
    """One for each stage. Runs on one dataset that have a key in common have the same fits for it."""
    settings = backtest_columns(run.backtest) | {"standard_errors": None}
    rows = len(run.history.dates) if run.backtest.in_sample else None
    keys: list[str] = []
    for stage in run.stages:
        keys.append(digest(identities.of_fit(stage.model), [keys[i] for i in stage.needs], settings, rows))
    return keys


def seed(run: Run) -> int:
    """Free of the data, the code and options at their defaults, so that a run always draws the same numbers."""
    return int(digest(_definition(run, run.model.model_dump_json(exclude_defaults=True)))[:8], 16)


def _definition(run: Run, options: str) -> dict[str, Any]:
    return {"plugin": run.model.name, "options": options, **backtest_columns(run.backtest)}
