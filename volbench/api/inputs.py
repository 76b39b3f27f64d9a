"""Second inputs: dated values beside the returns, and the type of the options that name them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import GetCoreSchemaHandler
from pydantic_core import core_schema

from volbench.api.digest import text_digest
from volbench.api.errors import InputError

InputKind = Literal["series", "covariance", "ohlc"]
Known = Literal["close", "ahead"]
#: The input that every history has.
DATES = "dates"


@dataclass(frozen=True, eq=False)
class InputTable:
    """An input, lined up with the returns: row t of `values` goes with their row t. NaN stands for no value.

    values: (T, k) series, (T, n, n) covariances, or (T, n, 4) logs of open, high, low and close over the last close.
        An input that is known ahead also has the rows that follow the last return.
    series: the names of the k columns, or of the n assets.
    per_asset: whether those are the assets. A history sets it.
    """

    kind: InputKind
    values: np.ndarray
    series: tuple[str, ...]
    known: Known = "close"
    per_asset: bool = False

    def head(self, rows: int) -> "InputTable":
        return replace(self, values=self.values[:rows])

    @property
    def digest(self) -> str:
        """That of its form and its values. Stores hold it, so it may never change."""
        content = np.where(np.isnan(self.values), np.nan, self.values + 0.0).astype("<f8").tobytes()
        return text_digest(json.dumps([self.kind, self.known, self.series]).encode() + content, 16)

    @cached_property
    def present(self) -> np.ndarray:
        """(rows, k or n): whether each series has its values on each row."""
        if self.kind != "covariance":
            return ~np.isnan(self.values).any(axis=tuple(range(2, self.values.ndim))).reshape(-1, len(self.series))
        present = ~np.isnan(np.einsum("tii->ti", self.values))
        torn = (np.isnan(self.values) & present[:, :, None] & present[:, None, :]).any(axis=(1, 2))
        return present & ~torn[:, None]

    @cached_property
    def filled(self) -> np.ndarray:
        """The values, with each series' last one carried forward. Before its first one it has that.

        An asset that lacks a day on which others have one gets no covariance with them, as its return of zero has none.
        To carry those too would give matrices that are no covariances.
        """
        if (present := self.present).all():
            return self.values
        rows, columns = np.arange(len(present)), np.arange(len(self.series))
        source = np.maximum.accumulate(np.where(present, rows[:, None], present.argmax(axis=0)))
        if self.kind != "covariance":
            return np.nan_to_num(self.values[source, columns])
        filled = np.where(present[:, :, None] & present[:, None, :], self.values, 0.0)
        filled[:, columns, columns] = np.nan_to_num(self.values[source, columns, columns])
        quoted = present.any(axis=1)
        return filled[np.maximum.accumulate(np.where(quoted, rows, quoted.argmax()))]


class View(NamedTuple):
    """What a plugin may see of a table: its rows from `first` on, as they are known before the row `stop`.

    assets: of a table with a series for each asset, those that it sees. One name alone is a margin's asset.
    variances: whether it sees only the diagonals of covariances, as a margin does.
    """

    table: InputTable
    first: int
    stop: int
    assets: tuple[str, ...] | str | None = None
    variances: bool = False


class Input(str):
    """The type of an option that names a second input, such as realised covariances or a regressor.

    A method with a keyword argument of the option's name gets the input's rows there, one for each residual. Row t is
    known at the close of day t. An input that is known ahead has one more row, in all methods but those that fit.
    The option may also be `Input | None`, or `tuple[Input, ...]` for several. Its value is the input's name.

    >>> import numpy as np, volbench as vb
    >>> class Mondays(vb.Margin):
    ...     name = "mondays"
    ...     calendar: vb.Input = "dates"
    ...
    ...     def fit(self, series, start=None, *, calendar):
    ...         monday = np.is_busday(calendar.astype("M8[D]"), "Mon")
    ...         return vb.Fit({"monday": np.mean(series[monday] ** 2), "other": np.mean(series[~monday] ** 2)})
    ...
    ...     def filter(self, fit, series, *, calendar):
    ...         monday = np.is_busday(calendar.astype("M8[D]"), "Mon")
    ...         return np.where(monday, fit.params["monday"], fit.params["other"])
    >>> list(vb.fit(vb.testing.simulate_returns(days=200), "ccc", margins=Mondays, kind="returns").params.index[:2])
    ['monday[A]', 'other[A]']
    """

    _view: View | None = None

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        as_text = core_schema.plain_serializer_function_ser_schema(str, when_used="json")
        return core_schema.no_info_plain_validator_function(cls._read, serialization=as_text)

    @classmethod
    def _read(cls, given: Any) -> "Input":
        if not (isinstance(given, str) and given.strip()):
            raise ValueError(f'{given!r:.80} names no input. Give the name of one, such as "rc" for [inputs.rc].')
        return given if isinstance(given, cls) else cls(given.strip())

    def __deepcopy__(self, _memo: Any) -> "Input":
        return self

    @property
    def kind(self) -> InputKind:
        """One of "series", "covariance" and "ohlc". Intraday prices have become covariances."""
        return self._seen.table.kind

    @property
    def known(self) -> Known:
        """When row t is known: at the "close" of day t, or "ahead" of that day."""
        return self._seen.table.known

    @property
    def per_asset(self) -> bool:
        """Whether it has a series for each asset. A plugin then gets those of its own assets."""
        return self._seen.table.per_asset

    @property
    def series(self) -> tuple[str, ...]:
        """The names of the columns, or of the assets, that this plugin gets."""
        view = self._seen
        if not view.table.per_asset or view.assets is None:
            return view.table.series
        return (view.assets,) if isinstance(view.assets, str) else view.assets

    def row(self, t: int) -> np.ndarray:
        """Row `t`, counted from the window's first. For a stepper: it also answers for the days that are simulated.

        On those days an input that is known ahead has its real values, and any other series keeps its last value.
        """
        return self._rows(t, t + 1)[0]

    @property
    def _seen(self) -> View:
        if self._view is None:
            raise InputError(f"the input {self} has no values here. Give it in inputs, or pass its rows by keyword.")
        return self._view

    def _with(self, view: View) -> "Input":
        bound = Input(self)
        bound._view = view
        return bound

    def _rows(self, begin: int, end: int) -> np.ndarray:
        """A copy. Nothing in it was unknown before the row `stop`."""
        table, first, stop, *_ = self._seen
        known = table.filled[first : None if table.known == "ahead" else stop]
        rows = known[begin:end]
        if (lacking := end - begin - len(rows)) > 0:
            if table.kind != "series":
                raise InputError(
                    f"the input {self} is not known on the days that are simulated, so a stepper must project it."
                )
            # The last value of a calendar says nothing of the next.
            usual = table.known == "ahead" and known.dtype.kind == "f"
            filler = table.filled[first:stop].mean(axis=0) if usual else known[-1]
            rows = np.concatenate([rows, np.broadcast_to(filler, (lacking, *known.shape[1:]))])
        return np.array(self._of_assets(rows), order="C")

    def _of_assets(self, rows: np.ndarray) -> np.ndarray:
        table, _, _, assets, variances = self._seen
        if diagonal := table.kind == "covariance" and (variances or isinstance(assets, str)):
            rows = rows.diagonal(axis1=1, axis2=2)
        if not table.per_asset or assets is None or assets == table.series:
            return rows
        places = _places(self, table.series, self.series)
        if isinstance(assets, str):
            (i,) = places
            return rows[:, places if table.kind == "series" else i]
        return rows[:, places][:, :, places] if table.kind == "covariance" and not diagonal else rows[:, places]


def _places(name: str, series: Sequence[str], wanted: Sequence[str]) -> list[int]:
    places = {own: place for place, own in enumerate(series)}
    if strangers := [asset for asset in wanted if asset not in places]:
        raise InputError(f"the input {name} has a series for each asset, and none for {strangers[0]}.")
    return [places[asset] for asset in wanted]
