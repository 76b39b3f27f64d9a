"""What a study's samples are drawn from: a fit, or a function of the user's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from volbench.api.digest import text_digest
from volbench.api.errors import InputError
from volbench.api.fit import Fit
from volbench.api.model import Model
from volbench.api.plugin import parts_of
from volbench.campaign.executors.portable_plugin import PortablePlugin
from volbench.campaign.executors.tasks import PackedRun
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.history import History
from volbench.engine.plugin_calls import plugin_call
from volbench.engine.settings import Window
from volbench.host import Identities
from volbench.inference.given import GivenEstimate
from volbench.inference.names import trace_names
from volbench.inference.sampling import MOST_SEED, Sampler
from volbench.store.records.codec import encode

#: A sample as it was drawn, and its true covariances if they are known.
Drawn = tuple[Any, Any]


@dataclass(frozen=True, eq=False)
class FittedTruth:
    """An estimate without its history, and the values `given` in place of its own."""

    packed: PackedRun
    window: Window
    fit: Fit
    mean: Fit
    law: Fit
    given: Mapping[str, float]
    days: int
    burn_in: int

    @classmethod
    def of(cls, estimate: Estimate, days: int, burn_in: int, identities: Identities) -> Self:
        origin, given = (estimate.origin, estimate.given) if isinstance(estimate, GivenEstimate) else (estimate, {})
        packed = PackedRun.of(origin.run, identities)
        return cls(packed, origin.window, origin.fit, origin.mean, origin.law, given, days, burn_in)

    @property
    def portable(self) -> PortablePlugin:
        return self.packed.model

    @property
    def portables(self) -> list[PortablePlugin]:
        return self.packed.portables

    @property
    def label(self) -> str:
        given = ", ".join(f"{name} = {value:g}" for name, value in self.given.items())
        return f"{self.packed.label} with {given}" if given else self.packed.label

    def identity(self, history: History, identities: Identities) -> list[Any]:
        numbers = text_digest(encode(self.fit, self.mean, self.law), 32)
        model, given = identities.of(self.portable.open()), sorted(self.given.items())
        mean = identities.of_mean(self.packed.backtest.mean.open())
        return [model, history.digest(), numbers, given, self.days, self.burn_in, *mean]

    def draw(self, history: History, generator: np.random.Generator) -> Drawn:
        estimate = Estimate(self.packed.on(history), self.window, self.fit, self.mean, self.law)
        sampler = Sampler(GivenEstimate(estimate, self.given) if self.given else estimate, self.days, self.burn_in)
        return sampler.path(int(generator.integers(MOST_SEED)))


@dataclass(frozen=True, eq=False)
class FunctionTruth:
    """A function of a generator, which returns a sample, or a tuple of that and its true covariances."""

    portable: PortablePlugin
    label: str
    days = burn_in = None

    @property
    def portables(self) -> list[PortablePlugin]:
        return [self.portable]

    def identity(self, history: History, identities: Identities) -> list[Any]:
        return identities.of(self.portable.open())

    def draw(self, history: History, generator: np.random.Generator) -> Drawn:
        with plugin_call(f"the truth {self.label}"):
            drawn = self.portable.open()(generator)
        return drawn if isinstance(drawn, tuple) and len(drawn) == 2 else (drawn, None)


Truth = FittedTruth | FunctionTruth


def true_values(estimate: Estimate, model: Model) -> dict[str, float]:
    """The truth of `model`'s parameters. In a model of another kind the same names mean other things."""

    def kind(one: Model) -> list[str]:
        return [one.name, *(part.plugin.name for option, part in parts_of(one) if option != "shocks")]

    if kind(model) != kind(estimate.run.model):
        return {}
    unrelated = trace_names(estimate.run, estimate.fit).unrelated
    return {name: value for name, value in estimate.values.items() if name not in unrelated}


def as_frame(returns: Any, covariances: Any) -> tuple[pd.DataFrame, np.ndarray | None]:
    """A sample in the form that a model is fitted to. Rows without dates get some."""
    try:
        frame = pd.DataFrame(returns).astype(float)
        true = None if covariances is None else np.asarray(covariances, dtype=float)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"the truth gave no sample ({error}). Return (days, n) returns, or a tuple of those and their covariances."
        ) from None
    days, n = frame.shape
    if frame.empty or not np.isfinite(frame.to_numpy()).all():
        raise InputError("the truth gave a sample that is empty or not finite. Return (days, n) finite returns.")
    if true is not None and true.shape != (days, n, n):
        raise InputError(
            f"the truth gave covariances of the shape {true.shape}. Return {(days, n, n)}, one for each day."
        )
    if not isinstance(frame.index, pd.DatetimeIndex):
        frame.index = pd.date_range("2000-01-01", periods=days, unit="us", name="date")
    return frame.rename(columns=str), true
