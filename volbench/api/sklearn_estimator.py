"""Recognises, copies and names an estimator in the manner of scikit-learn, which a user may give as a model."""

import copy
from typing import Any

from volbench.api.errors import InputError


def is_estimator(given: Any) -> bool:
    return all(callable(getattr(given, name, None)) for name in ("fit", "get_params"))


def unfitted_copy(given: Any) -> Any:
    """`given` is an estimator or its class."""
    try:
        estimator = given() if isinstance(given, type) else given
        return type(estimator)(**copy.deepcopy(estimator.get_params(deep=False)))
    except Exception as error:
        raise InputError(
            f"the estimator {given!r} cannot be made afresh from its get_params: {error}. Give an instance that can."
        ) from None


def estimator_name(estimator: Any) -> str:
    """The estimator as Python prints it, or its class's name if that print holds an address in memory."""
    printed = " ".join(repr(estimator).split())
    return type(estimator).__name__ if " at 0x" in printed else printed.removesuffix("()")
