"""What one fit reads: returns without gaps, and second inputs with their rows on later days."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from volbench.api.date_ranges import Period
from volbench.api.errors import InputError
from volbench.api.inputs import DATES, InputTable
from volbench.api.plugin import Plugin
from volbench.api.wording import count, day, listing
from volbench.campaign.spec.second_inputs import Source, doubts_of, read_inputs, read_sources, tables_of
from volbench.data import Dataset
from volbench.data.doubt_policy import is_accepted, refuse
from volbench.data.messages import option
from volbench.engine.history import History
from volbench.host import Registry, installed


@dataclass(frozen=True, eq=False)
class FitInputs:
    """`tables` are those of the `sources`, on the rows of `dataset`. `period` names those rows, if they are one."""

    dataset: Dataset
    sources: Sequence[Source]
    tables: Mapping[str, InputTable]
    periods: Mapping[str, Period] = field(default_factory=dict)
    period: str = ""

    @classmethod
    def read(cls, given: Any, dataset: Dataset, plugins: Collection[Plugin], registry: Registry) -> "FitInputs":
        """`given` is as a campaign's [inputs]. A doubt that the dataset does not accept is refused."""
        return cls._of(read_sources(given, [dataset.name]), dataset, plugins, registry)

    @classmethod
    def _of(
        cls, sources: Sequence[Source], dataset: Dataset, plugins: Collection[Plugin], registry: Registry
    ) -> "FitInputs":
        found = read_inputs(sources, dataset, Path(), plugins, registry)
        refuse([doubt for doubt in doubts_of(found, dataset) if not is_accepted(doubt, dataset.spec.accept)])
        return cls(dataset, sources, tables_of(found))

    def with_periods(self, periods: Mapping[str, Period]) -> "FitInputs":
        return replace(self, periods=periods)

    def on_rows(self, rows: slice) -> "FitInputs":
        """Those of a stretch of the returns. An input that is known ahead keeps its later rows."""
        tables = {
            name: replace(table, values=table.values[rows.start : None if table.known == "ahead" else rows.stop])
            for name, table in self.tables.items()
        }
        return replace(self, dataset=replace(self.dataset, returns=self.dataset.returns[rows]), tables=tables)

    def during(self, name: str) -> "FitInputs":
        """Those of one of the `periods`."""
        dates, period = self.dataset.returns.index, self.periods[name]
        rows = np.flatnonzero((dates >= period.first) & (dates <= period.last))
        if not len(rows):
            raise InputError(
                f"the period {name} has no returns: they run from {day(dates[0])} to {day(dates[-1])}. Give others."
            )
        return replace(self.on_rows(slice(rows[0], rows[-1] + 1)), period=name)

    @cached_property
    def history(self) -> History:
        return History.from_frame(self.dataset.returns).with_inputs(self.tables).with_periods(self.periods)

    def continued(self, names: Collection[str], new: pd.DataFrame, given: Any) -> dict[str, InputTable]:
        """The inputs of these names through the `new` returns. Any that is not `given` is read from its source."""
        sources = {source.name: source for source in (*self.sources, *read_sources(given, [self.dataset.name]))}
        names = sorted({*names} - {DATES, *self.periods})
        if lacking := [name for name in names if name not in sources]:
            raise InputError(f"the model reads the input {lacking[0]}. Give its later days in inputs.")
        dataset = replace(self.dataset, returns=new, filled=None)
        later = self._of([sources[name] for name in names], dataset, (), installed()).tables
        tables = {}
        for name, table in later.items():
            seen = self.tables[name].head(len(self.dataset.returns))
            if (seen.kind, seen.known, seen.series) != (table.kind, table.known, table.series):
                raise InputError(
                    f"the input {name} is not of the kind and series that were fitted. Give the same keys."
                )
            tables[name] = replace(seen, values=np.concatenate([seen.values, table.values]))
        return tables


def refuse_gaps(returns: pd.DataFrame) -> None:
    """Raise `InputError` if the (dates, assets) returns are ragged: one fit has one set of assets."""
    gaps = np.isnan(returns.to_numpy())
    if gaps.any():
        row, column = np.argwhere(gaps)[0]
        raise InputError(
            f"a fit needs every asset's return on every date, and {returns.columns[column]} has none on "
            f"{day(returns.index[row])} ({count(int(gaps.sum()), 'gap')} in all, in "
            f"{listing(returns.columns[gaps.any(axis=0)], 4)}). Read the data with {option('missing', 'drop')}, "
            "choose columns and dates without gaps, or run a backtest, in which assets may enter and leave."
        )
