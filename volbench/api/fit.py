"""The result of fitting a model to one window."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

import numpy as np

Status = Literal["converged", "boundary", "not-converged"]
STATUSES = get_args(Status)

# A smaller variance is the rounding of an estimate that the constraints fix.
_STILL = 1e-18


@dataclass(frozen=True, eq=False)
class Fit:
    """Plain data that the store can give back whole.

    params: the estimates, as numbers or arrays of numbers.
    state: whatever else `filter` or a warm start needs. It may also hold text, None, lists and dicts.
    status: "converged", "boundary" for a maximum on a constraint, or "not-converged".
    message: what to tell the user, such as which constraint binds.
    iterations: how many steps the search took, if there was one.
    n_params: how many free parameters were estimated. By default the numbers in `params`,
        a symmetric matrix counting each pair once.
    n_moments: how many further numbers were set to sample moments (targets). AIC and BIC charge for both.

    >>> import numpy as np, volbench as vb
    >>> vb.Fit({"decay": 0.94, "cov": np.eye(3)}, state={"first": np.ones(3)}).n_free
    7
    """

    params: Mapping[str, Any]
    state: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    status: Status = field(default="converged", kw_only=True)
    message: str = field(default="", kw_only=True)
    iterations: int | None = field(default=None, kw_only=True)
    n_params: int | None = field(default=None, kw_only=True)
    n_moments: int = field(default=0, kw_only=True)

    @property
    def n_free(self) -> int:
        """`n_params`, or by default the numbers in `params`, each pair of a symmetric matrix once."""
        if self.n_params is not None:
            return int(self.n_params)
        if all(isinstance(value, float) for value in self.params.values()):
            return len(self.params)
        arrays = [np.asarray(value, dtype=float) for value in self.params.values()]
        symmetric = [a.ndim == 2 and a.shape[0] == a.shape[1] and np.allclose(a, a.T, atol=0) for a in arrays]
        return sum(len(a) * (len(a) + 1) // 2 if half else a.size for a, half in zip(arrays, symmetric, strict=True))


def worst(*statuses: Status) -> Status:
    return max(statuses, key=STATUSES.index)


def with_numbers(params: Mapping[str, Any], numbers: np.ndarray) -> dict[str, Any]:
    """Parameters of the same names and shapes that hold `numbers`, in order."""
    cuts = np.cumsum([np.size(value) for value in params.values()])[:-1]
    return {
        key: part.reshape(np.shape(params[key]))[()] for key, part in zip(params, np.split(numbers, cuts), strict=False)
    }


def named_numbers(params: Mapping[str, Any], assets: Sequence[str] = ()) -> dict[str, float]:
    """Every number in `params`, as in cov[WTI,SP500]. An axis as long as `assets` goes by their names."""
    named = {}
    for key, value in params.items():
        array = np.asarray(value, dtype=float)
        axes = [assets if size == len(assets) else range(size) for size in array.shape]
        for index in np.ndindex(array.shape):
            place = ",".join(str(axis[i]) for axis, i in zip(axes, index, strict=True))
            named[f"{key}[{place}]" if index else key] = float(array[index])
    return named


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """How precise a fit's estimates are.

    names: k estimates, as `Model.parameters` names them.
    covariance: their (k, k) covariance matrix, in the products of their units.
    missing: for a parameter that has no standard error, the reason.
    untested: for one whose t-ratio is too far from normal for a p-value, the reason.
    squared: those that act through their squares. Their t-ratio is twice the square's, which is the one tested.

    >>> import numpy as np, volbench as vb
    >>> found = vb.Uncertainty(["a", "b"], np.diag([0.0004, 0.0009]), {"g": "on a boundary"})
    >>> np.sqrt(found.covariance.diagonal())
    array([0.02, 0.03])
    """

    names: Sequence[str]
    covariance: np.ndarray
    missing: Mapping[str, str] = field(default_factory=dict)
    untested: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    squared: Collection[str] = field(default=(), kw_only=True)

    def along_boundary(self, notes: Mapping[str, str]) -> "Uncertainty":
        """A copy in which estimates that can move along their boundary have an error, though no p-value.

        notes: for each such reason in `missing`, what is said in its place.
        """
        variances = zip(self.names, np.diag(self.covariance), strict=True)
        moving = [name for name, variance in variances if variance > _STILL and self.missing.get(name) in notes]
        missing = {name: why for name, why in self.missing.items() if name not in moving}
        untested = {**self.untested, **{name: notes[self.missing[name]] for name in moving}}
        return replace(self, missing=missing, untested=untested)
