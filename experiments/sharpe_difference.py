"""The size and power of the evaluator sharpe-difference: `python -m experiments.sharpe_difference`."""

from typing import NamedTuple

import numpy as np
import scipy

import volbench as vb

_YEAR, _BURN_IN, _NU, _CORRELATION, _SHARPE = 252, 250, 6, 0.9, 0.5


class Design(NamedTuple):
    """Two GARCH(1,1) returns with Student shocks. `gap` is the difference of their yearly Sharpe ratios."""

    alpha: float = 0.0
    beta: float = 0.0
    shared: bool = False
    autocorrelation: float = 0.0
    gap: float = 0.0


DESIGNS = {
    "Independent days": Design(),
    "One variance, alpha 0.1, beta 0.88": Design(0.1, 0.88, shared=True),
    "A variance each, alpha 0.1, beta 0.88": Design(0.1, 0.88),
    "The same, with an autocorrelation of 0.2": Design(0.1, 0.88, autocorrelation=0.2),
    "Power: one variance, and Sharpe ratios of 0.5 and 0.8": Design(0.1, 0.88, shared=True, gap=0.3),
}


def simulate(design: Design, days: int, paths: int, seed: int) -> np.ndarray:
    """(paths, 2, days) returns, of which the second is half as volatile again."""
    rng, rows = np.random.default_rng(seed), days + _BURN_IN
    shocks = rng.multivariate_normal([0, 0], [[1, _CORRELATION], [_CORRELATION, 1]], (rows, paths))
    shocks *= np.sqrt((_NU - 2) / rng.chisquare(_NU, (rows, paths, 1)))
    variance = np.ones((paths, 2))
    for day in shocks:
        day *= np.sqrt(variance)
        news = (day**2).mean(axis=1, keepdims=True) if design.shared else day**2
        variance = 1 - design.alpha - design.beta + design.alpha * news + design.beta * variance
    rho = design.autocorrelation
    noise = scipy.signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks, axis=0)[_BURN_IN:]
    return ((noise + np.array([_SHARPE, _SHARPE + design.gap]) / np.sqrt(_YEAR)) * [1, 1.5]).transpose(1, 2, 0)


def rejections(design: Design, days: int, paths: int = 2000, seed: int = 0) -> float:
    """The share of the paths on which the test rejects at 5%."""
    test, dates = vb.part("sharpe-difference", vb.Evaluator), np.busday_offset("2000-01-03", np.arange(days))
    found = []
    for pair in simulate(design, days, paths, seed):
        ledgers = {str(i): vb.Ledger(dates=dates, gross=x, net=x, leverage=np.ones(days)) for i, x in enumerate(pair)}
        found.append(next(test.compare_ledgers(ledgers)).p_value < 0.05)
    return float(np.mean(found))


if __name__ == "__main__":
    lengths = (120, 500, 2000)
    print(f"| | {' | '.join(f'{days:,}' for days in lengths)} |\n|---|{'--:|' * len(lengths)}")
    for name, design in DESIGNS.items():
        print(f"| {name} | {' | '.join(f'{100 * rejections(design, days):.1f}' for days in lengths)} |", flush=True)
