"""What determines a run, its fits and its random draws. Stores hold these digests: a change here refits everything."""

from typing import Any

from volbench.api.shocks import Shocks
from volbench.engine.records import Job
from volbench.host.identity import Identities, options_text
from volbench.store.identity import digest
from volbench.store.runs import backtest_columns


def recipe(job: Job, identities: Identities) -> str:
    """The run apart from its data. A shock law with no parameters shapes only the scores, so it has no part here."""
    model, fitted_law = job.model, type(job.shocks).fit is not Shocks.fit
    parts = identities.parts(model, without=("shocks",)) + [identities.of(job.shocks)] * fitted_law
    parts += [identities.of_fit(stage.model) for stage in job.stages[:-1]]
    return digest(_definition(job, options_text(model)), identities.version(model), model.chain_length, *parts)


def fit_keys(job: Job, identities: Identities) -> list[str]:
    """One for each stage. Runs on one dataset that have a key in common have the same fits for it."""
    settings = backtest_columns(job.backtest) | {"standard_errors": None}
    rows = len(job.sample.dates) if job.backtest.in_sample else None
    keys: list[str] = []
    for stage in job.stages:
        keys.append(digest(identities.of_fit(stage.model), [keys[i] for i in stage.needs], settings, rows))
    return keys


def seed(job: Job) -> int:
    """Free of the data, the code and options at their defaults, so that a run always draws the same numbers."""
    return int(digest(_definition(job, job.model.model_dump_json(exclude_defaults=True)))[:8], 16)


def _definition(job: Job, options: str) -> dict[str, Any]:
    return {"plugin": job.model.name, "options": options, **backtest_columns(job.backtest)}
