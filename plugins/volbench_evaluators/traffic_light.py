"""The zones of the Basel Committee's supervisory framework for backtesting (1996)."""

from collections.abc import Iterator

import numpy as np

import volbench as vb

_ZONES = ("green", "yellow", "red")
_YEAR = 250
# Minimum capital requirements for market risk (2019), MAR32.19: the most hits in a year of a desk's 97.5% VaR.
_LIMIT_LEVEL, _LIMIT = 0.025, 30


class TrafficLight(vb.Evaluator):
    """The binomial zone, as 0 (green), 1 (yellow) or 2 (red): of all days, of the last 250 and of the worst 250.

    Yellow starts where the probability of that many hits or fewer reaches 95%, and red where it reaches 99.99%. For a
    one-day VaR at 1% these are Basel's zones. At 2.5%, `limit` is 1 if the last 250 days have over Basel's 30 hits.
    """

    name = "traffic-light"
    declares = (
        vb.Metric("zone", "zone", title="full"),
        vb.Metric("latest", "zone", title="latest"),
        vb.Metric("worst", "past-zone", title="worst"),
        vb.Metric("limit", "limit", title=f"Basel's limit of {_LIMIT} hits in {_YEAR} days"),
    )

    def evaluate(self, case: vb.Case) -> Iterator[vb.Score]:
        total = np.concatenate([[0], np.cumsum(case.hit)])
        yield _zone("zone", int(total[-1]), len(case.var), case)
        if case.level == _LIMIT_LEVEL:
            hits, days = int(case.hit[-_YEAR:].sum()), min(len(case.var), _YEAR)
            yield vb.Score(
                "limit", int(hits > _LIMIT), n=days, note=f"{hits} of the last {days} {case.period}s are hits"
            )
        if len(case.var) < _YEAR:
            yield from (vb.Score(metric, None, note=f"needs {_YEAR} {case.period}s") for metric in ("latest", "worst"))
            return
        yearly = total[_YEAR:] - total[:-_YEAR]
        yield _zone("latest", int(yearly[-1]), _YEAR, case)
        yield _zone("worst", int(yearly.max()), _YEAR, case)


def _zone(metric: str, hits: int, days: int, case: vb.Case) -> vb.Score:
    from scipy.special import bdtr

    # In a few days even no hit at all has a probability above 95%, and must still be green.
    probability = bdtr(hits, days, case.level) if hits else 0.0
    zone = int(probability >= 0.95) + int(probability >= 0.9999)
    return vb.Score(metric, zone, n=days, note=f"{_ZONES[zone]}: {hits} of {days} {case.period}s are hits")
