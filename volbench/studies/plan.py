"""A request for a study, checked, with the keys that its outcomes are filed under."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from volbench.api.errors import InputError
from volbench.api.inputs import DATES
from volbench.api.mean import Mean
from volbench.api.model import Model
from volbench.api.plugin import default_label, input_names
from volbench.campaign.executors.portable_plugin import PortableBacktest, PortablePlugin
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.history import History
from volbench.engine.settings import Backtest
from volbench.host import Identities, Registry
from volbench.host.identity import ERRORS_REVISION
from volbench.host.run_identity import digest
from volbench.inference.given import checked_values, with_values
from volbench.inference.hypotheses.bootstrap import Bootstrap
from volbench.inference.sampling import MOST_SEED, Sampler, whole_number
from volbench.store.records.studies import Member
from volbench.studies.functions import as_plugin
from volbench.studies.sample import Design
from volbench.studies.truths import FittedTruth, FunctionTruth, Truth, true_values

#: Raise it when a change alters the samples that a fit draws, or the tests of a fit. Every study is then done again.
STUDY_REVISION = 2
DAYS, BURN_IN = 1000, 500
_MOST_SAMPLES, _MOST_MODELS = 1_000_000, 100
_NO_DATA = History(np.empty(0, "M8[us]"), (), np.empty((0, 0)))


@dataclass(frozen=True, eq=False)
class Plan:
    """`history` is the data that the truth was fitted to. `members` are the models, and then the measures."""

    name: str
    samples: int
    design: Design
    history: History
    members: Sequence[Member]

    @property
    def settings(self) -> dict[str, Any]:
        """As the view `studies` shows them."""
        design, truth = self.design, self.design.truth
        own = {"samples": self.samples, "seed": design.seed, "mean": design.backtest.settings.mean}
        return {"truth": truth.label, "days": truth.days, "burn_in": truth.burn_in, **own}


def make_plan(
    source: Estimate | Callable[[np.random.Generator], Any],
    models: Sequence[Model],
    registry: Registry,
    *,
    params: Mapping[str, float],
    samples: int,
    days: int | None,
    burn_in: int | None,
    seed: int,
    mean: Mean,
    standard_errors: bool,
    tests: bool,
    bootstrap_draws: int | None,
    measure: Any,
    name: str | None,
) -> Plan:
    samples, seed = whole_number("samples", samples, 1, _MOST_SAMPLES), whole_number("seed", seed, 0, MOST_SEED)
    identities, labels = Identities(registry), _labels(models)
    if not (measure is None or callable(measure)):
        raise InputError(f"measure = {measure!r}. Give a function of a sample that returns numbers by name.")
    if not (models or measure):
        raise InputError("the study has nothing to do with its samples. Give a model, or a measure.")
    if not (name is None or (isinstance(name, str) and name.strip())):
        raise InputError(f"name = {name!r}. Give a text, or leave it out.")
    for plugin in (*models, mean):
        if names := [name for name in input_names(plugin) if name != DATES]:
            raise InputError(
                f"{plugin.name} reads the input {names[0]}, and a study's samples hold only returns. Leave it out."
            )
    truth: Truth
    if isinstance(source, Estimate):
        source, history = with_values(source, params), source.run.history
        days, burn_in = DAYS if days is None else days, BURN_IN if burn_in is None else burn_in
        Sampler(source, days, burn_in)  # Refuses what cannot be simulated.
        truth = FittedTruth.of(source, int(days), int(burn_in), identities)
        truths = [true_values(source, model) for model in models]
    elif days is not None or burn_in is not None:
        raise InputError("days and burn_in are for a fit. A function gives its samples their length: leave them out.")
    else:
        function, history = as_plugin(source), _NO_DATA
        truth = FunctionTruth(PortablePlugin(function, identities), function.name)
        truths = [{} if place else checked_values(params) for place in range(len(models))]
    design = Design(
        truth,
        seed,
        {label: PortablePlugin(model, identities) for label, model in zip(labels, models, strict=True)},
        measure and PortablePlugin(as_plugin(measure), identities),
        PortableBacktest(Backtest(scheme="in-sample", mean=mean, standard_errors=standard_errors), identities),
        bool(tests),
        Bootstrap(bootstrap_draws).draws if tests else None,
    )
    drawn = [STUDY_REVISION, truth.identity(history, identities), seed]
    fitting = [mean.label, standard_errors and ERRORS_REVISION, design.tests, design.bootstrap_draws]
    fitting += identities.of_mean(mean)
    members = [
        Member(label, digest(drawn, fitting, label, _identity(model, identities)), values)
        for label, model, values in zip(labels, models, truths, strict=True)
    ]
    if design.measure:
        keys = [member.key for member in members]
        members.append(Member(None, digest(drawn, keys, identities.of(design.measure.open())), {}))
    return Plan(name or truth.portable.name, samples, design, history, members)


def _labels(models: Sequence[Model]) -> list[str]:
    if len(models) > _MOST_MODELS:
        raise InputError(f"the study has {len(models):,} models, and the limit is {_MOST_MODELS}. Give fewer rivals.")
    labels = [default_label(model) for model in models]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"the study has the model {label} twice. Leave it out of the rivals.")
    return labels


def _identity(model: Model, identities: Identities) -> list[Any]:
    """That of the model and of those that it is built from."""
    return [identities.of(model), *(_identity(component, identities) for component in model.component_models())]
