"""The nested model of a likelihood ratio that a user asks for."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from volbench.api.errors import InputError
from volbench.api.margin import Margin
from volbench.api.model import Model, Restriction
from volbench.api.plugin import Plugin, default_label
from volbench.bases.two_stage import TwoStage
from volbench.engine.fitting.estimate import Estimate
from volbench.host import Registry
from volbench.inference.hypotheses.bootstrap import Bootstrap
from volbench.inference.hypotheses.equations import unknown_parameter
from volbench.inference.hypotheses.likelihood_ratio import fit_nested, free_numbers, ratio_test
from volbench.inference.hypotheses.row import HypothesisTest


def require_fixed(model: Model) -> None:
    """Refuse a model that cannot hold parameters at given values."""
    if not (_has_fixed(model) or (isinstance(model, TwoStage) and _has_fixed(model.margin))):
        raise InputError(
            f"the model {default_label(model)} cannot hold a parameter, since it has no option fixed. Use a Wald "
            "test, or in Python give likelihood_ratio a nested model."
        )


def _has_fixed(plugin: Plugin) -> bool:
    return "fixed" in type(plugin).model_fields


def restrictions_of(model: Model, registry: Registry) -> list[Restriction]:
    """The model's own, and the model with each margin that is nested in its margin."""
    margins = model.margin.restrictions() if isinstance(model, TwoStage) else ()
    nested = (registry.build(Model, model, {"margins": margin}, unnamed=True) for margin in margins)
    return [*model.restrictions(), *map(Restriction, nested)]


def against_nested(estimate: Estimate, nested: Any, bootstrap: Bootstrap) -> HypothesisTest:
    """The likelihood ratio against `nested`: a model, or the values at which to hold some of the fit's parameters."""
    if isinstance(nested, Mapping):
        model = _holding(estimate, nested, bootstrap.registry)
    else:
        model = bootstrap.registry.build(Model, nested, unnamed=True)
    null = fit_nested(estimate, model)
    wide, narrow = estimate.run.label, null.run.label
    # A likelihood without a joint law is Gaussian, which a joint fit nests only if the shocks are then normal too.
    if (null.joint_law and not estimate.joint_law) or (estimate.joint_law and not null.joint_law and null.law.params):
        raise InputError(
            f"only one of {wide} and {narrow} estimates its shock law jointly, so their likelihoods cannot be "
            "compared. Give both the same estimation."
        )
    if free_numbers(null) >= free_numbers(estimate):
        raise InputError(
            f"{narrow} estimates {free_numbers(null)} numbers and {wide} {free_numbers(estimate)}, so it is not "
            "nested in it. Fit the wider model, and name the narrower. A shock law counts only in a joint fit."
        )
    return ratio_test(estimate, null, Restriction(model), bootstrap, asked=True)


def _holding(estimate: Estimate, held: Mapping[Any, Any], registry: Registry) -> Model:
    """A parameter of the margin is held for all assets, and goes by its name alone."""
    model = estimate.run.model
    require_fixed(model)
    if not held:
        raise InputError('no parameter is held. Give values by name, as in {"k": 8}.')
    margin = model.margin if isinstance(model, TwoStage) else None
    keys = {shown: key for key, shown in estimate.fit.state["margin_keys"].items()} if margin else {}
    of_model, of_margin = {}, {}
    for name, value in held.items():
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"cannot hold {name} at {value!r}. Give a finite number.")
        if (key := str(name).partition("[")[0]) in keys and key != name:
            raise InputError(f"a parameter of the margins is held for all assets at once. Write {key} for {name}.")
        if name in estimate.values and (_has_fixed(model) or name not in keys):
            of_model[name] = float(value)
        elif name in keys:
            of_margin[keys[name]] = float(value)
        else:
            raise unknown_parameter(name, estimate.values)
    options = _fixing(model, of_model)
    if margin and of_margin:
        options["margins"] = registry.build(Margin, margin, _fixing(margin, of_margin), unnamed=True)
    built: Model = registry.build(Model, model, options, unnamed=True)
    return built


def _fixing(plugin: Plugin, held: Mapping[str, float]) -> dict[str, Any]:
    """The options with which the plugin holds these parameters too."""
    if not held:
        return {}
    if not _has_fixed(plugin):
        raise InputError(f"{plugin.name} cannot hold {min(held)}, since it has no option fixed. Use a Wald test.")
    already = dict(plugin.model_dump()["fixed"] or {})
    if twice := held.keys() & already.keys():
        raise InputError(f"{min(twice)} is fixed in this fit already. Fit the model with it free, and then hold it.")
    return {"fixed": already | dict(held)}
