"""The result of fitting a model to one window."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

Status = Literal["converged", "boundary", "not-converged"]


@dataclass(frozen=True, eq=False)
class Fit:
    """Plain data that the store can give back whole.

    params: the estimates, as numbers or arrays of numbers.
    state: whatever else `filter` or a warm start needs. It may also hold text, None, lists and dicts.
    n_params: how many free parameters were estimated. By default the numbers in `params`,
        a symmetric matrix counting each pair once.
    n_moments: how many further numbers were set to sample moments (targets). AIC and BIC charge for both.
    """

    params: Mapping[str, Any]
    state: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    status: Status = field(default="converged", kw_only=True)
    message: str = field(default="", kw_only=True)
    iterations: int | None = field(default=None, kw_only=True)
    n_params: int | None = field(default=None, kw_only=True)
    n_moments: int = field(default=0, kw_only=True)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The covariance matrix of the estimates called `names`, as `Model.parameters` names them.

    `missing` gives, for a parameter that has no standard error, the reason.
    `untested` gives, for one whose t-ratio is too far from normal for a p-value, the reason.
    `squared` names those that act through their squares. Their t-ratio is twice the square's, which is the one tested.
    """

    names: Sequence[str]
    covariance: np.ndarray
    missing: Mapping[str, str] = field(default_factory=dict)
    untested: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    squared: Collection[str] = field(default=(), kw_only=True)
