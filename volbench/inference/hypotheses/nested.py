"""The nested model of a likelihood ratio that a user asks for."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from volbench.api.errors import InputError
from volbench.api.model import Model, Restriction
from volbench.api.plugin import default_label
from volbench.engine.fitting.estimate import Estimate
from volbench.host import Registry
from volbench.inference.hypotheses.bootstrap import Bootstrap
from volbench.inference.hypotheses.equations import unknown_parameter
from volbench.inference.hypotheses.likelihood_ratio import fit_nested, free_numbers, ratio_test
from volbench.inference.hypotheses.row import HypothesisTest


def require_fixed(model: Model) -> None:
    """Refuse a model that cannot hold parameters at given values."""
    if "fixed" not in type(model).model_fields:
        raise InputError(
            f"the model {default_label(model)} cannot hold a parameter, since it has no option fixed. Use a Wald "
            "test, or in Python give likelihood_ratio a nested model."
        )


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
    model = estimate.run.model
    require_fixed(model)
    already = dict(model.model_dump()["fixed"] or {})
    if not held:
        raise InputError('no parameter is held. Give values by name, as in {"k": 8}.')
    for name, value in held.items():
        if name in already:
            raise InputError(f"{name} is fixed in this fit already. Fit the model with it free, and then hold it.")
        if name not in estimate.values:
            raise unknown_parameter(name, estimate.values)
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"cannot hold {name} at {value!r}. Give a finite number.")
    fixed = already | {name: float(value) for name, value in held.items()}
    built: Model = registry.build(Model, model, {"fixed": fixed}, unnamed=True)
    return built
