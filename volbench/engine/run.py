"""One model on one history under one setting."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from volbench.api.input_options import own_inputs
from volbench.api.mean import Mean
from volbench.api.model import Model
from volbench.api.plugin import input_names, part, with_parts
from volbench.api.shocks import Shocks
from volbench.engine.history import History
from volbench.engine.imported.sources import Source, source_of
from volbench.engine.settings import Backtest, Window


class Stage(NamedTuple):
    """A model to fit, the stages that are its components, and the refits after which all of those start cold."""

    model: Model
    needs: tuple[int, ...]
    chain_length: int | None


@dataclass(frozen=True, eq=False)
class Run:
    """One model on one history under one setting. `model` knows its assets; `label` and `dataset` name the two."""

    history: History
    model: Model
    backtest: Backtest
    label: str
    dataset: str = ""

    @cached_property
    def mean(self) -> Mean:
        return self.backtest.mean_plugin.for_assets(self.history.assets)

    @cached_property
    def shocks(self) -> Shocks:
        return part(self.model.shocks, Shocks)

    @cached_property
    def source(self) -> Source:
        return source_of(self.model)

    @cached_property
    def stages(self) -> list[Stage]:
        """The models to fit in each window: each after its components, and so the run's own last."""
        stages: list[Stage] = []
        self._add_stage(self.model, stages)
        return stages

    def _add_stage(self, model: Model, stages: list[Stage]) -> int:
        needs = tuple(
            self._add_stage(part.for_assets(self.history.assets), stages) for part in model.component_models()
        )
        own = model.chain_length and max(model.chain_length, -(-model.chain_days // self.backtest.refit_every))
        lengths = [own, *(stages[i].chain_length for i in needs)]
        stages.append(Stage(model, needs, math.lcm(*filter(None, lengths)) if all(lengths) else None))
        return len(stages) - 1

    def windows(self, *, tomorrow: bool = False) -> list[Window]:
        return self.history.windows(self.backtest, self.stages[-1].chain_length, tomorrow=tomorrow)

    def on_assets_of(self, window: Window) -> "Run":
        """The run on the window's assets alone."""
        history = self.history.on_assets_of(window)
        return (
            self
            if history is self.history
            else replace(self, history=history, model=self.model.for_assets(history.assets))
        )

    @cached_property
    def input_names(self) -> tuple[str, ...]:
        return self.inputs_of(self.model)

    def mean_on(self, rows: range) -> Mean:
        """The mean for returns that begin with these rows. Of its inputs it knows what was known after them."""
        return self.history.bound(self.mean, rows.start, rows.stop) if self.input_names else self.mean

    def inputs_of(self, model: Model) -> tuple[str, ...]:
        """Those that a fit of one of its stages' models depends on: its own, and the mean's."""
        return tuple(sorted({*input_names(model), *input_names(self.backtest.mean_plugin)}))

    def on_rows(self, start: int, stop: int) -> "Run":
        """The run for a window that begins at the row `start`. It knows what was known before the row `stop`."""
        first = start + self.backtest.lags
        model = self.source.from_row(self.model, first)
        if self.input_names:
            model = self.history.bound(model, first, stop)
        return self if model is self.model else replace(self, model=model)

    @property
    def one_day_only(self) -> str | None:
        """Why it cannot look more than a day ahead, if so."""
        if self.backtest.in_sample:
            return "it is in sample, and only forecasts out of sample look further ahead."
        for name, projected in self.projections:
            if not projected and self.history.input(name).kind != "series":
                return f"it reads the input {name}, and has no stepper that projects it beyond tomorrow."
        return self.source.one_day_only

    @cached_property
    def projections(self) -> list[tuple[str, bool]]:
        """Each input of the model and of its parts, with whether that plugin's stepper carries it along paths."""
        return [
            (name, plugin._projects(option))
            for plugin in (*with_parts(self.model), *with_parts(self.mean))
            for option, name in own_inputs(plugin)
        ]
