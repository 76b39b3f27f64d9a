"""The zones of the Basel Committee's supervisory framework for backtesting (1996)."""

from collections.abc import Iterator

import numpy as np

import volbench as vb

_ZONES = ("green", "yellow", "red")
_YEAR = 250


class TrafficLight(vb.Evaluator):
    """The Basel zone, as 0 (green), 1 (yellow) or 2 (red): of all days, of the last 250 and of the worst 250.

    Yellow starts where the probability of that many hits or fewer reaches 95%, and red where it reaches 99.99%.
    """

    name = "traffic-light"
    declares = (
        vb.Metric("zone", "zone", title="full"),
        vb.Metric("latest", "zone", title="latest"),
        vb.Metric("worst", "past-zone", title="worst"),
    )

    def evaluate(self, case: vb.Case) -> Iterator[vb.Score]:
        total = np.concatenate([[0], np.cumsum(case.hit)])
        yield _zone("zone", int(total[-1]), len(case.var), case)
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
