"""What a portfolio earned, risked and traded."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

import volbench as vb
from volbench_evaluators._years import SET_UNIT, periods_per_year


class Performance(vb.Evaluator):
    """A portfolio's volatility, return, Sharpe ratio, drawdown, turnover, holdings and fit to a benchmark or hedge.

    Returns are net of costs, but for `gross-return`, and in the data's unit; a book's are money. Means are annualised
    by `periods_per_year` and standard deviations by its square root. The Sharpe ratio subtracts no risk-free rate.

    >>> dates = np.array(["2024-01-31", "2024-02-29", "2024-03-28", "2024-04-30"], dtype="datetime64[D]")
    >>> net = np.array([10.0, -20.0, 5.0, 9.0])
    >>> ledger = vb.Ledger(dates=dates, gross=net, net=net, leverage=np.ones(4), whole=100)
    >>> scores = {score.metric: score.value for score in Performance().evaluate_ledger(ledger)}
    >>> scores["return"], round(scores["drawdown"], 6)
    (12.0, 20.0)
    """

    name = "performance"
    periods_per_year: float | None = Field(
        default=None, gt=0, le=1e12, description="The rows in a year. By default counted from the dates."
    )

    def evaluate_ledger(self, ledger: vb.Ledger) -> Iterator[vb.Score]:
        """One score a metric for `ledger`. One that cannot be known is None, with a note."""
        net, days, period = ledger.net, len(ledger.net), ledger.period
        year, basis = periods_per_year(ledger, self.periods_per_year, self.name)
        ruin = _ruin(ledger)
        empty = None if days else f"nothing is held on any {period}"
        # A ledger may have no returns once its wealth is gone.
        broken = empty or (None if np.isfinite(net).all() else ruin or "some returns are not finite; check the data")
        short = broken or (None if days > 1 else f"needs at least 2 {period}s; lengthen the backtest")
        undated = None if year else basis
        with np.errstate(all="ignore"):
            mean, gross, leverage = (np.sum(values) / days for values in (net, ledger.gross, ledger.leverage))
            sigma = np.float64(0) if short else _deviation(net)
            flat = None if sigma else "the return never changes"

            def score(metric: str, value: float, missing: str | None, *notes: str | None) -> vb.Score:
                if missing or not np.isfinite(value):
                    return vb.Score(metric, None, note=missing or ruin or "it is not finite; check the data")
                return vb.Score(metric, float(value), note="; ".join(filter(None, notes)) or None)

            first = int(ledger.from_cash)
            traded = np.nan if ledger.turnover is None else np.sum(ledger.turnover[first:]) / (days - first)
            unknown = None if ledger.money or ledger.whole else SET_UNIT
            scores = [
                score("volatility", sigma * year**0.5, short or undated, basis, ruin),
                score("return", mean * year, broken or undated, basis, ruin),
                score("gross-return", gross * year, broken or undated, basis, ruin),
                score("sharpe", mean / sigma * year**0.5, short or undated or flat, "no risk-free rate", ruin),
                score("drawdown", _drawdown(ledger), broken or unknown or ruin),
                score("turnover", traded * year, SET_UNIT if ledger.turnover is None else short or undated, basis),
                score("leverage", leverage, empty),
            ]
            if not ledger.money:
                scores.append(
                    score("compound-return", _compounded(ledger, year), broken or unknown or undated, basis, ruin)
                )
            if ledger.max_weight is not None and ledger.holdings is not None:
                scores.append(score("max-weight", np.max(ledger.max_weight, initial=0), empty))
                scores.append(score("holdings", np.sum(ledger.holdings) / days, empty))
            if ledger.benchmark is not None:
                error = np.sqrt(np.sum((ledger.running_net - ledger.benchmark) ** 2) / days * year)
                scores.append(score("tracking-error", error, broken or undated, basis, ruin))
            if ledger.unhedged is not None:
                alone = np.float64(0) if short else _deviation(ledger.unhedged)
                still = None if alone else "the hedged asset's return never changes"
                scores.append(score("hedging-effectiveness", 1 - (sigma / alone) ** 2, short or still))
        yield from scores


def _deviation(returns: np.ndarray) -> np.float64:
    # The mean of equal numbers may differ from them by rounding.
    return np.float64(np.std(returns, ddof=1) if np.ptp(returns) else 0)


def _ruin(ledger: vb.Ledger) -> str | None:
    if not ledger.whole or not (lost := ledger.net <= -ledger.whole).any():
        return None
    date = str(ledger.dates[lost.argmax()].astype("datetime64[s]")).removesuffix("T00:00:00")
    return f"all wealth was lost on {date}; check the data's unit and that day's prices, or limit the weights"


def _compounded(ledger: vb.Ledger, year: float) -> float:
    """The yearly return that, compounded, ends in the same wealth. After ruin all is lost."""
    whole = ledger.whole or np.nan
    return float(np.expm1(np.sum(np.log1p(np.maximum(ledger.net / whole, -1))) / len(ledger.net) * year) * whole)


def _drawdown(ledger: vb.Ledger) -> float:
    """The worst fall from an earlier peak, the start included. Logarithms keep a long path from overflowing."""
    steps = np.log1p(ledger.net / ledger.whole) if ledger.whole else ledger.net
    path = np.r_[0, np.cumsum(steps)]
    fall = np.max(np.maximum.accumulate(path) - path)
    return float(-np.expm1(-fall) * ledger.whole if ledger.whole else fall)
