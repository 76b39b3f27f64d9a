"""The digests of runs, fits and random draws. Stores hold them: a change here makes every user refit."""

import json
from typing import Any

from volbench.api.capabilities import can
from volbench.api.digest import text_digest
from volbench.engine.run import Run
from volbench.engine.settings import Backtest
from volbench.host.identity import ERRORS_REVISION, Identities, chains, options_text


def digest(*parts: Any) -> str:
    """The digest of values that JSON can hold."""
    return text_digest(json.dumps(parts, default=str), 16)


def backtest_columns(backtest: Backtest) -> dict[str, Any]:
    """The settings that a run's results depend on."""
    return {
        "scheme": backtest.scheme,
        "window_size": None if backtest.in_sample else backtest.window,
        "refit_every": None if backtest.in_sample else backtest.refit_every,
        "mean": backtest.mean,
        "first_forecast": backtest.first_forecast,
        "standard_errors": backtest.standard_errors,
    }


def recipe(run: Run, identities: Identities) -> str:
    """The run's identity apart from its data. A shock law with no parameters affects only scores, and is left out."""
    model = run.model
    parts = identities.parts(model, without=("shocks",))
    if can(run.shocks, "fit"):
        parts.append(identities.of(run.shocks))
    parts += [identities.of_fit(stage.model) for stage in run.stages[:-1]]
    parts += identities.of_mean(run.backtest.mean_plugin)
    if not run.backtest.keep_forecasts:
        parts.append("no forecasts")
    if run.backtest.standard_errors:
        parts.append(f"standard errors {ERRORS_REVISION}")
    return digest(_definition(run, options_text(model)), identities.version(model), chains(model), *parts)


def fit_keys(run: Run, identities: Identities) -> list[str]:
    """One for each stage. Runs on one dataset that have a key in common have the same fits for it."""
    settings = _settings(run) | {"standard_errors": None}
    rows = len(run.history.dates) if run.backtest.in_sample else None
    mean, keys = identities.of_mean(run.backtest.mean_plugin), list[str]()
    for stage in run.stages:
        keys.append(digest(identities.of_fit(stage.model), [keys[i] for i in stage.needs], settings, rows, *mean))
    return keys


def seed(run: Run) -> int:
    """It ignores the data, the code and options at their defaults, so that a run always draws the same numbers."""
    return int(digest(_definition(run, run.model.model_dump_json(exclude_defaults=True)))[:8], 16)


def _definition(run: Run, options: str) -> dict[str, Any]:
    return {"plugin": run.model.name, "options": options, **_settings(run)}


def _settings(run: Run) -> dict[str, Any]:
    further = {"proxied": run.history.proxied, "periods": run.history.spans(run.input_names)}
    return backtest_columns(run.backtest) | {key: value for key, value in further.items() if value}
