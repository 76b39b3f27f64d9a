"""Which of a campaign's inputs measure the assets' covariances, and the models that make the most of them."""

import json
from collections.abc import Mapping

import volbench as vb

#: The input that a realised model takes by default.
USUAL = vb.Input("rc")
#: Of a model that factorises a matrix each day.
MOST_ASSETS = 150


def first_of_kind(inputs: Mapping[str, vb.Input], kind: str) -> str | None:
    """The input called rc if it is of this kind, and otherwise the first that is."""
    suited = [name for name in inputs if inputs[name].kind == kind]
    return USUAL if USUAL in suited else next(iter(suited), None)


def realized_members(inputs: Mapping[str, vb.Input]) -> dict[str, float]:
    """The models that use these inputs and are worth combining, each with its weight beside the models of returns.

    Covariances tell more than bars, and so come before them. experiments/realized_models.py measures the gain.
    """
    if not (name := first_of_kind(inputs, "covariance") or first_of_kind(inputs, "ohlc")):
        return {}
    n, realized = len(inputs[name].series), f"realized={_spelled(name)}"
    if n > MOST_ASSETS:
        return {f"dcc:margins=har:{realized},likelihood=composite,shrinkage=nonlinear": 0.5}
    if inputs[name].kind == "covariance":
        return {f"har-drd:{realized}": 0.4, f"heavy:{realized}": 0.2}
    if n == 1:
        return {f"ccc:margins=har:{realized}": 0.5}
    return {f"dcc:margins=har:{realized},variant=asymmetric,shrinkage=nonlinear": 0.5}


def require_covariances(given: vb.Input, model: str) -> None:
    if given.kind != "covariance":
        held = "daily bars" if given.kind == "ohlc" else "series"
        raise vb.InputError(
            f'{model} needs realised covariances, and the input {given} holds {held}. Give one of kind = "covariance" '
            'or "intraday". For bars or variances alone, use dcc:margins=har.'
        )


def _spelled(name: str) -> str:
    """A name such as 5 or true would not be read as text."""
    return name if name.isidentifier() and name.lower() not in ("true", "false", "null") else json.dumps(name)
