"""Portfolios: what the user writes, and the weights that follow."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Real

import numpy as np

from volbench.api.errors import InputError, PluginError, unknown
from volbench.api.evaluator import Loss
from volbench.api.input_options import takes
from volbench.api.ledger import Ledger
from volbench.api.metric import OBJECTIVE, Metric
from volbench.api.plugin import input_names
from volbench.api.portfolio import Calendar, PortfolioRule
from volbench.api.trade_context import TradeContext
from volbench.engine.fitting.look_ahead import uses_later_days
from volbench.engine.fitting.validation import require_ahead
from volbench.engine.history import History
from volbench.engine.plugin_calls import plugin_call, read_only
from volbench.engine.portfolios.book import Book, Holding, Unit, over_days


@dataclass(frozen=True)
class Portfolio:
    """Fixed weights in the order of the assets, a `book`, or the `rule` that derives weights from each forecast.

    unit: that of the data's returns, if it is known. passive: the rule ignores the forecasts.
    hedged: the column of the asset that a hedge protects. holding: what stays the same over several days.
    benchmark: the weights of one that the rule follows.
    """

    name: str
    fixed: tuple[float, ...] | None
    rule: PortfolioRule | None = None
    book: Book | None = None
    unit: Unit | None = None
    passive: bool = False
    rebalance_every: int | Calendar = 1
    cost: float = 0.0
    hedged: int | None = None
    holding: Holding = "shares"
    benchmark: tuple[float, ...] | None = None

    @property
    def follows_forecasts(self) -> bool:
        return not (self.stated or self.passive)

    @property
    def stated(self) -> bool:
        """Whether the user gave the weights or amounts themselves."""
        return self.fixed is not None or self.book is not None

    def held(self, dates: np.ndarray) -> np.ndarray:
        """Whether anything is held over each of the days, and tomorrow. Only those days are scored."""
        return np.count_nonzero(self.book.over(dates), axis=1) > 0 if self.book else np.ones(len(dates) + 1, dtype=bool)

    def earned(self, returns: np.ndarray) -> np.ndarray:
        """What a unit of weight earns over (days, n, ...) returns. A book's weights are its amounts over `whole`."""
        if self.book:
            return self.book.payoff.over_days(returns, self.holding)
        return over_days(returns, self.unit, self.holding)

    def worst(self, weights: np.ndarray) -> np.ndarray:
        """The lowest result of a day for (..., n) weights: all is lost. Short positions and sensitivities have none."""
        if self.unit is None or self.unit.log:
            return np.full(weights.shape[:-1], -np.inf)
        unbounded = (weights < 0) | (weights != 0) & (self.book.changes if self.book else False)
        return np.where(~unbounded.any(axis=-1), -self.unit.whole * weights.sum(axis=-1), -np.inf)

    def weights(self, shown: np.ndarray) -> np.ndarray:
        """From positions as the user knows them, along the last axis."""
        return shown / self.book.whole if self.book else shown

    def shown(self, weights: np.ndarray) -> np.ndarray:
        """The weights as the user knows them: a book's in money, free of the rounding error of the way back."""
        return np.round(weights * self.book.whole, 8) if self.book else weights

    @classmethod
    def of_weights(cls, name: str, weights: Mapping[str, object], assets: tuple[str, ...]) -> "Portfolio":
        """Weights are used as given; those of the other assets are zero."""
        where = f"portfolio {name}"
        for asset, weight in weights.items():
            if asset not in assets:
                raise InputError(f"{where}: {unknown('asset', asset, assets)}")
            if isinstance(weight, bool) or not isinstance(weight, Real) or not np.isfinite(float(weight)):
                raise InputError(f"{where}: the weight of {asset} is {weight!r}. Give a number.")
        if not any(weights.values()):
            raise InputError(f"{where} holds nothing. Give at least one asset a weight other than zero.")
        return cls(name, tuple(np.array([weights.get(asset, 0) for asset in assets], dtype=float).tolist()))

    @classmethod
    def of_rule(
        cls, name: str, rule: PortfolioRule, assets: tuple[str, ...], unit: Unit | None = None, ragged: bool = False
    ) -> "Portfolio":
        """A rule that trades to the same weights every day becomes those weights."""
        every, cost = rule.rebalance_every, float(rule.cost)
        passive = not (rule.follows_forecasts or input_names(rule) or takes(rule.weights, "context"))
        portfolio = cls(name, None, rule, unit=unit, passive=passive, rebalance_every=every, cost=cost).on(assets)
        try:
            portfolio.check()
            with plugin_call(f"{portfolio._culprit}: hedged_asset"):
                hedged = portfolio._rule.hedged_asset()
                portfolio = replace(portfolio, hedged=None if hedged is None else assets.index(hedged))
            with plugin_call(f"{portfolio._culprit}: benchmark_weights"):
                benchmark = portfolio._rule.benchmark_weights()
            if benchmark is not None:
                portfolio = replace(portfolio, benchmark=cls.of_weights("benchmark", benchmark, assets).fixed)
            if not (rule.judged_by is None or getattr(rule.judged_by, "role", None) == "portfolio-loss"):
                raise PluginError(f'{portfolio._culprit}: make judged_by a Metric with the role "portfolio-loss".')
            if passive and every == 1 and not ragged:
                return replace(portfolio, fixed=tuple(portfolio.passive_weights().tolist()), rule=None)
        except InputError as error:
            raise InputError(f"portfolio {name}: {error}") from None
        return portfolio

    def on(self, assets: tuple[str, ...]) -> "Portfolio":
        """With its rule bound to these assets."""
        return replace(self, rule=self._rule.for_assets(assets))

    def among(self, columns: np.ndarray) -> "Portfolio":
        """For weights and returns of only these assets."""
        return replace(self, book=self.book.on(columns)) if self.book else self

    @property
    def input_names(self) -> tuple[str, ...]:
        return input_names(self.rule) if self.rule else ()

    @property
    def judged_by(self) -> Metric | None:
        return self.rule.judged_by if self.rule else None

    @cached_property
    def takes_context(self) -> bool:
        return takes(self._rule.weights, "context")

    def loss(self, ledger: Ledger, periods_per_year: float | None) -> Loss:
        """The one that its rule is judged by."""
        with plugin_call(f"{self._culprit}: loss", let_through=InputError):
            values = np.array(self._rule.loss(ledger, periods_per_year), dtype=float)
        if values.shape != ledger.net.shape or not np.isfinite(values).all():
            raise PluginError(f"{self._culprit}: loss must give one finite number for each day of the ledger.")
        return Loss(OBJECTIVE, values, consistent=True)

    def before(self, history: History, row: int) -> "Portfolio":
        """With its rule's inputs as they are known at the trade before this row."""
        require_ahead(history, self.input_names, row + 1 - len(history.dates))
        # The first row is traded only in sample, or for the record that a shock law learns from. It sees its own.
        return replace(self, rule=history.bound(self._rule, max(row - self._rule.input_rows, 0), max(row, 1)))

    def check(self) -> None:
        with plugin_call(f"{self._culprit}: check", let_through=InputError):
            self._rule.check()

    def refuse_look_ahead(self, covariances: np.ndarray, context: TradeContext | None) -> None:
        if uses_later_days(partial(self.undrifted, context=context), covariances):
            raise PluginError(
                f"{self._culprit} looks ahead: a day's weights changed when only later forecasts did. They may depend "
                "on that day's forecast and on `previous` alone; draw nothing at random, and keep no state."
            )

    def trade(self, covariance: np.ndarray, previous: np.ndarray | None, context: TradeContext | None) -> np.ndarray:
        """The rule's (n,) weights. `context` is None unless the rule takes one."""
        told = {"context": context} if context else {}
        with plugin_call(self._culprit, let_through=InputError):
            answer = self._rule.weights(read_only(covariance), None if previous is None else previous.copy(), **told)
            return self._checked(answer, covariance.shape[:1])

    def passive_weights(self) -> np.ndarray:
        """Those of a rule that ignores the forecasts."""
        return self.undrifted(np.eye(len(self._rule.assets))[None])[0]

    def at_once(self, covariances: np.ndarray) -> np.ndarray | None:
        """The rule's (days, n) weights, if it can give them in one call. One that reads inputs goes day by day."""
        if self.input_names:
            return None
        with plugin_call(self._culprit, let_through=InputError):
            weights = self._rule.daily_weights(read_only(covariances))
            return None if weights is None else self._checked(weights, covariances.shape[:2])

    @property
    def _rule(self) -> PortfolioRule:
        assert self.rule is not None
        return self.rule

    @property
    def _culprit(self) -> str:
        return f"the portfolio rule {self._rule.name}"

    def undrifted(self, covariances: np.ndarray, context: TradeContext | None = None) -> np.ndarray:
        """The rule's (days, n) weights for (days, n, n) forecasts, as if no price moved between its daily trades."""
        if (weights := self.at_once(covariances)) is None:
            weights = np.empty(covariances.shape[:2])
            for t, covariance in enumerate(covariances):
                weights[t] = self.trade(covariance, weights[t - 1] if t else None, context)
        return weights

    def _checked(self, answer: object, shape: tuple[int, ...]) -> np.ndarray:
        weights = np.asarray(answer, dtype=float)
        if weights.shape != shape:
            raise PluginError(
                f"{self._culprit} gave weights of the shape {weights.shape}. Return {shape}: one an asset."
            )
        if not (np.isfinite(weights).all() and weights.any(axis=-1).all()):
            raise PluginError(f"{self._culprit} gave weights that are not finite, or are all zero.")
        return weights
