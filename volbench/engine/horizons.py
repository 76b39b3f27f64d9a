"""Risk over several days: each portfolio's scenarios from one origin, and a run's periods that do not overlap."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from volbench.api.errors import InputError
from volbench.api.evaluator import Case, Evaluator
from volbench.api.law import ShockLaw
from volbench.bases.outside import refuse_outside
from volbench.engine.covariance_scores import CovarianceScores
from volbench.engine.finished import FinishedRun
from volbench.engine.portfolios import Portfolio
from volbench.engine.risk import RunLaw, law_measures, level_cases
from volbench.engine.scored import Scored
from volbench.engine.scoring import score_cases
from volbench.engine.simulation import Draw, Origin, own_draw, portfolio_draw
from volbench.engine.universe import submatrices
from volbench.numerics.laws.scenarios import Scenarios

_MOST_SCENARIOS = 50_000_000


class Held(NamedTuple):
    """A portfolio's weights at an origin, and the shock law that applies to it."""

    portfolio: Portfolio
    weights: np.ndarray
    law: ShockLaw


class Close(NamedTuple):
    """An origin with its shock law, and what is held then.

    All are of the assets in the fit, whose places in the sample are `columns`. Those at `places` among them are in.
    """

    origin: Origin
    law: ShockLaw
    holdings: list[Held]
    columns: np.ndarray
    places: np.ndarray


class Result(NamedTuple):
    """A holding's mean and volatility over some days, and its (n, scenarios) results by asset if those are known."""

    mean: float
    sigma: float
    by_asset: np.ndarray | None

    @classmethod
    def linear(cls, weights: np.ndarray, means: np.ndarray, covariance: np.ndarray) -> "Result":
        return cls(float(weights @ means), float(np.sqrt(weights @ covariance @ weights)), None)


@dataclass(frozen=True, eq=False)
class Period:
    """The mean and covariance of the returns summed over some days, and each holding's result."""

    means: np.ndarray
    covariance: np.ndarray
    results: list[Result]
    method: str


def period_starts(first_row: int, rows: int, horizon: int) -> np.ndarray:
    """The first rows of the whole periods. They are counted from the data's first row, so all runs share them."""
    return np.arange(-(-first_row // horizon) * horizon, rows - horizon + 1, horizon)


def origins(finished: FinishedRun, portfolios: Sequence[Portfolio], rows: Sequence[int]) -> Iterator[Close]:
    """The close before each of the ascending rows."""
    laws, wanted = [RunLaw(finished, portfolio) for portfolio in portfolios], np.subtract(rows, finished.rows.start)
    for span in finished.spans():
        for law in laws:
            if not law.portfolio.stated:
                law.follow(span)
        days = wanted[(wanted >= span.days.start) & (wanted < span.days.stop)].tolist()
        blocks, block = span.shock_laws(days[0] if days else 0), slice(0, 0)
        for day in days:
            while block.stop <= day:
                block, _, shocks = next(blocks)
            origin, window = span.origin(day)
            held = [
                Held(law.portfolio, law.weights[day, span.columns], law.learnt(window.train, shocks))
                for law in laws
                if law.held[day]
            ]
            yield Close(origin, shocks, held, span.columns, np.flatnonzero(finished.eligible[day, span.columns]))


def simulate_period(
    origin: Origin, law: ShockLaw, holdings: Sequence[Held], days: int, paths: int | None, seed: int
) -> Period:
    """Holdings whose law can draw whole vectors share their paths."""
    n, paths, daily = len(origin.covariance), origin.paths(paths), origin.expected(days)
    how = f"{paths:,} paths{' through filter' * origin.through_filter}"
    method = f"simulation ({how})" if daily is None else f"simulation ({how}), sigma by formula"
    sharing: dict[Draw, list[int]] = {}
    if daily is None:  # The covariance comes from paths that are the same whatever is held.
        sharing[own_draw(law, origin) or portfolio_draw(law, origin, np.ones(n))] = []
    for i, (_, weights, own) in enumerate(holdings):
        sharing.setdefault(own_draw(own, origin) or portfolio_draw(own, origin, weights), []).append(i)
    earned, summed = [np.zeros((n, paths)) for _ in holdings], np.zeros((len(holdings), paths))
    for draw, places in sharing.items():
        total, done = np.zeros((days, n, n)), 0
        for returns, sums in origin.simulate(draw, days, paths, seed):
            total, block = total + sums, slice(done, done := done + returns.shape[2])
            added = returns.sum(axis=0)
            for i in places:
                portfolio, weights, _ = holdings[i]
                earned[i][:, block], summed[i, block] = weights[:, None] * portfolio.earned(returns), weights @ added
        daily = total / paths if daily is None else daily
    assert daily is not None
    (means, covariance), results = origin.moments(daily), []
    for held, by_asset, linear in zip(holdings, earned, summed, strict=True):
        # The moments of the summed returns are known better than paths could tell. Paths add only the compounding.
        (mean, sigma, _), exact = Result.linear(held.weights, means, covariance), by_asset.sum(axis=0)
        results.append(
            Result(mean + float(np.mean(exact - linear)), sigma * float(exact.std() / linear.std()), by_asset)
        )
    return Period(means, covariance, results, method)


def require_reach(levels: Sequence[float], paths: int) -> None:
    if min(levels) * (paths + 1) < 1:
        needed = math.ceil(1 / min(levels))
        raise InputError(
            f"the level {min(levels):g} lies beyond the worst of {paths:,} paths. Set paths = {needed} or more."
        )


def score_horizon(
    finished: FinishedRun,
    portfolios: Sequence[Portfolio],
    levels: Sequence[float],
    evaluators: Mapping[str, Evaluator],
    horizon: int,
    paths: int | None,
    seed: int,
) -> Scored:
    """Risk measures, losses and scores of one run's periods, each dated by its last day."""
    sample = finished.run.sample
    if finished.run.backtest.in_sample:
        raise InputError("it is in sample, and only forecasts out of sample look further ahead.")
    refuse_outside(finished.run.model)
    starts = period_starts(finished.rows.start, len(sample.dates), horizon)
    if not len(starts):
        raise InputError(f"its days hold no whole period of {horizon}.")
    rows: dict[str, list[tuple[np.ndarray, float, float, float]]] = {portfolio.name: [] for portfolio in portfolios}
    dates, methods, whole = sample.dates[starts + horizon - 1], set(), CovarianceScores(evaluators, seed)
    closes = origins(finished, portfolios, starts.tolist())
    # An asset without a price at a period's end has an unknown return over it.
    closes = (close._replace(places=_priced(finished, close, horizon)) for close in closes)
    # Periods on the same assets are scored together, unless their matrices may not pile up.
    apart = not finished.run.backtest.keep_forecasts
    for (_, *scored_columns), block in groupby(closes, lambda c: (apart and c.origin.row, *c.columns[c.places])):
        ends, residuals, covariances = [], [], []
        for origin, law, holdings, columns, places in block:
            if (count := len(starts) * len(portfolios) * origin.paths(paths)) > _MOST_SCENARIOS:
                raise InputError(
                    f"its periods, portfolios and paths make {count:,} scenarios, and the limit is "
                    f"{_MOST_SCENARIOS:,}. Set fewer paths, or a later first_forecast."
                )
            require_reach(levels, origin.paths(paths))
            period = simulate_period(origin, law, holdings, horizon, paths, seed)
            returns = sample.values[origin.row : origin.row + horizon].take(columns, axis=1)
            ends.append(origin.row + horizon - 1)
            residuals.append((returns.sum(axis=0) - period.means)[places])
            covariances.append(submatrices(period.covariance, places))
            methods.add(period.method)
            for (portfolio, w, _), (mean, sigma, by_asset) in zip(holdings, period.results, strict=True):
                assert by_asset is not None
                rows[portfolio.name].append((by_asset.sum(axis=0) - mean, w @ portfolio.earned(returns), mean, sigma))
        whole.add(sample.dates[ends], sample.names(scored_columns), np.array(residuals), np.array(covariances))
    held = {portfolio.name: dates[portfolio.held(sample.dates)[starts]] for portfolio in portfolios}
    cases = [case for name, own in rows.items() if own for case in _cases(name, own, held[name], levels, seed)]
    scored = score_cases(cases, evaluators) if cases else Scored(dates)
    scored.dates, scored.method = dates, "; ".join(sorted(methods))
    whole.join(scored)
    return scored


def _priced(finished: FinishedRun, close: Close, horizon: int) -> np.ndarray:
    if (gaps := finished.run.sample.gaps) is None:
        return close.places
    priced = close.places[~gaps[close.origin.row + horizon - 1, close.columns[close.places]]]
    return priced if len(priced) else close.places


def _cases(
    portfolio: str,
    rows: Sequence[tuple[np.ndarray, float, float, float]],
    dates: np.ndarray,
    levels: Sequence[float],
    seed: int,
) -> list[Case]:
    scenarios, realized, mean, sigma = map(np.array, zip(*rows, strict=True))
    law, shared = Scenarios(scenarios, sigma), {"dates": dates, "realized": realized, "mean": mean, "sigma": sigma}
    return level_cases(portfolio, levels, law, shared, law_measures(law, np.asarray(levels)), seed)
