"""A `Fit` as bytes and back, bit for bit and without pickle.

The format: a 4-byte little-endian length, that many bytes of JSON, then the arrays' raw bytes in order of appearance.
In the JSON every dict is {"dict": {...}} and every array {"array": [dtype, shape]}, so no key of a plugin's can be
mistaken for either. Stores hold this format, so it can be added to but never changed.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from volbench.api.fit import Fit
from volbench.engine.fitting.records import Forecasts, Refit
from volbench.engine.fitting.refit import SharedFit

#: The fields of a `Refit` that have columns of their own.
COLUMNS = ("fit_no", "nu", "n_obs", "loglik", "n_params", "n_moments", "status", "iterations", "seconds", "message")
# Most values are of these types, which JSON holds as they are.
_SCALARS = frozenset((int, float, str, bool, type(None)))
_EMPTY_FIT = vars(Fit({}))
_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


def encode(fit: Fit, mean: Fit, law: Fit | None = None, components: Sequence[Fit] = ()) -> bytes:
    buffers: list[bytes] = []

    def describe(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            buffers.append(value.tobytes())
            return {"array": [value.dtype.str, value.shape]}
        if isinstance(value, list):
            return [item if type(item) in _SCALARS else describe(item) for item in value]
        if type(value) is dict or isinstance(value, Mapping):
            return {"dict": {key: item if type(item) in _SCALARS else describe(item) for key, item in value.items()}}
        return value.item() if isinstance(value, np.generic) else value

    whole: dict[str, Any] = {"fit": vars(fit), "mean": _packed_mean(mean)}
    if law is not None and (law.params or law.state or vars(law) != _EMPTY_FIT):
        whole["law"] = vars(law)
    if components:
        whole["components"] = [vars(component) for component in components]
    header = _json(describe(whole)).encode()
    return b"".join([len(header).to_bytes(4, "little"), header, *buffers])


def _packed_mean(mean: Fit) -> Any:
    """A mean that is nothing but an array of coefficients is stored as that array."""
    array = mean.params.get("coefficients")
    bare = isinstance(array, np.ndarray) and len(mean.params) == 1 and vars(mean) | {"params": {}} == _EMPTY_FIT
    return array if bare else vars(mean)


def _unpacked_mean(packed: Any) -> Fit:
    return Fit({"coefficients": packed}) if isinstance(packed, np.ndarray) else Fit(**packed)


def decode(payload: bytes) -> tuple[Fit, Fit]:
    """The fits of the model and of the mean."""
    whole = _decode(payload)
    return Fit(**whole["fit"]), _unpacked_mean(whole["mean"])


def _decode(payload: bytes) -> dict[str, Any]:
    at = 4 + int.from_bytes(payload[:4], "little")

    def build(value: Any) -> Any:
        nonlocal at
        if type(value) is list:
            return [item if type(item) in _SCALARS else build(item) for item in value]
        if "dict" in value:
            return {key: item if type(item) in _SCALARS else build(item) for key, item in value["dict"].items()}
        dtype, shape = value["array"]
        array = np.ndarray(shape, dtype, payload, at).copy()
        at += array.nbytes
        return array

    return build(json.loads(payload[4:at]))


def refit(row: Mapping[str, Any]) -> Refit:
    """The `Refit` of a stored row, without its named parameters."""
    whole = _decode(row["payload"])
    return Refit(
        fit=Fit(**whole["fit"]),
        mean=_unpacked_mean(whole["mean"]),
        law=Fit(**whole.get("law", {"params": {}})),
        components=tuple(Fit(**component) for component in whole.get("components", ())),
        parameters=(),
        **{name: row[name] for name in COLUMNS},
    )


class _Refits(Sequence[Refit]):
    """Each is decoded when it is first read. A new day reads only the last few."""

    def __init__(self, rows: Sequence[Mapping[str, Any]]) -> None:
        self._places, self._decoded = range(len(rows)), cache(lambda place: refit(rows[place]))

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: Any) -> Any:
        places = self._places[index]
        return list(map(self._decoded, places)) if isinstance(index, slice) else self._decoded(places)


@dataclass(frozen=True, eq=False)
class StoredForecasts:
    """A run on its way to a worker: undecoded refits, and perhaps the covariances' lower triangles, row by row.

    of_day: the place of each day's triangle.
    """

    rows: list[dict[str, Any]]
    means: np.ndarray | None = None
    triangles: np.ndarray | None = None
    of_day: np.ndarray | None = None

    @property
    def nbytes(self) -> int:
        arrays = (array for array in (self.means, self.triangles) if array is not None)
        return sum(array.nbytes for array in arrays) + sum(len(row["payload"]) for row in self.rows)

    def unpack(self) -> tuple[Sequence[Refit], Forecasts | None]:
        if self.means is None or self.triangles is None:
            return _Refits(self.rows), None
        n = self.means.shape[1]
        place = np.zeros((n, n), dtype=int)
        place[np.tril_indices(n)] = np.arange(self.triangles.shape[1])
        covariances = np.take(self.triangles, np.maximum(place, place.T), axis=1)
        daily = covariances if len(covariances) == len(self.means) else covariances[self.of_day]
        return _Refits(self.rows), Forecasts(self.means, daily)


class StoredFit(NamedTuple):
    """Another run's refit, still encoded, and which of that run's stages it is wanted for."""

    payload: bytes
    stage: int
    seconds: float

    def decoded(self) -> SharedFit:
        whole = _decode(self.payload)
        return SharedFit(Fit(**[*whole.get("components", ()), whole["fit"]][self.stage]), self.seconds)


#: By fit_no, then by the stage of the run that wants them.
Shared = dict[int, dict[int, StoredFit]]
