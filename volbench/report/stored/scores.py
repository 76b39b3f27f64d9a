"""The scores of a campaign, as the report holds them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from volbench.api.metric import Metric, Role, Scope, loss_name

COVARIANCE: Scope = (None, None)


class Value(NamedTuple):
    value: float | None = None
    p_value: float | None = None
    n: int | None = None
    note: str | None = None


@dataclass(eq=False)
class Scores:
    """One metric of one evaluator, by model. Scores `across` runs come from a comparison, on the shared days."""

    evaluator: str
    metric: str
    declared: Metric | None = None
    consistent: bool = False
    by_model: dict[str, Value] = field(default_factory=dict)
    across: bool = False

    def __getitem__(self, model: str) -> Value:
        return self.by_model.get(model, Value())

    @property
    def role(self) -> Role | None:
        return self.declared.role if self.declared else None

    @property
    def name(self) -> str:
        return loss_name(self.evaluator, self.metric, self.declared)

    @property
    def header(self) -> str:
        return (self.declared and self.declared.header) or self.name

    @property
    def title(self) -> str:
        unnamed = f"the test {self.header}" if self.role in ("test", "coverage-test") else self.header
        return (self.declared and self.declared.title) or unnamed


class LedgerScore(NamedTuple):
    """A row of portfolio_scores."""

    portfolio: str
    evaluator: str
    metric: str
    model: str
    versus: str | None
    value: Value
    declared: Metric | None
