"""EGARCH and APARCH against arch: the same series, one core, in turn, after a warm-up, in CPU time."""

import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from arch import arch_model

import volbench as vb
from experiments.benchmarks.common import header, returns, row


def ours(name: str, series: np.ndarray) -> float:
    margin = vb.part(name, vb.Margin)
    variances = margin.filter(margin.fit(series), series)[:-1]
    return float(-0.5 * (np.log(2 * np.pi * variances) + series**2 / variances).sum())


def theirs(name: str, series: np.ndarray) -> float:
    """arch starts from the same variance."""
    model = arch_model(series, mean="Zero", vol=name.upper(), o=1, rescale=False)
    with warnings.catch_warnings(action="ignore"):
        return float(model.fit(disp="off", show_warning=False, backcast=np.mean(series**2)).loglikelihood)


def timed(call: Callable[[], float]) -> tuple[float, float]:
    seconds = []
    for _ in range(3):
        began, value = time.process_time(), call()
        seconds.append(time.process_time() - began)
    return min(seconds), value


def main() -> None:
    oil, stocks = returns("oil3_returns", 4500, 3), returns("stocks25_returns", 3000, 10)
    stocks *= 100 if stocks.std().max() < 0.1 else 1  # arch's optimiser needs percent.
    header("Margin", "Series", "Days", "ms", "arch, ms", "Times as fast", "Least", "Worst log-likelihood less arch's")
    for name in ("egarch", "aparch"):
        for title, frame in {"3 oil and FX": oil, "10 stocks": stocks, "the same, last days": stocks[-1000:]}.items():
            columns = np.array(frame.to_numpy().T, order="C")
            found = np.array([[timed(partial(fit, name, series)) for fit in (ours, theirs)] for series in columns])
            (own, other), least = 1000 * found[:, :, 0].mean(axis=0), (found[:, 1, 0] / found[:, 0, 0]).min()
            gap = (found[:, 0, 1] - found[:, 1, 1]).min()
            row(name, title, len(frame), *(f"{x:.1f}" for x in (own, other, other / own, least)), f"{gap:.2f}")


if __name__ == "__main__":
    main()
