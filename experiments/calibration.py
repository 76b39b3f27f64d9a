"""How often each test rejects a correct forecast (its size) and a wrong one (its power).

    python experiments/calibration.py [REPLICATIONS]

prints the tables of docs/evaluators.md. Returns are GARCH(1,1) with Student shocks, and no parameter is estimated.
"""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np
from scipy import stats

import volbench as vb
from volbench.host import Registry

NU = 6
ALPHA, BETA = 0.1, 0.88
SETTINGS = [(0.01, 250), (0.01, 1000), (0.01, 4000), (0.05, 250), (0.05, 1000), (0.05, 4000)]
TESTS = (
    "coverage",
    "kupiec-pof",
    "kupiec-tuff",
    "christoffersen",
    "dynamic-quantile",
    "duration",
    "expected-shortfall",
    "iqr-coverage",
    "kar-coverage",
    "pit",
)


def simulate(days: int, paths: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """(paths, days) returns of unit variance, and their true volatilities."""
    burn = 250
    shocks = np.random.default_rng(seed).standard_t(NU, (days + burn, paths)) * np.sqrt((NU - 2) / NU)
    variance = np.ones_like(shocks)
    for t in range(1, len(shocks)):
        variance[t] = 1 - ALPHA - BETA + (ALPHA * shocks[t - 1] ** 2 + BETA) * variance[t - 1]
    sigma = np.sqrt(variance[burn:]).T
    return shocks[burn:].T * sigma, sigma


def case_maker(level: float, nu: float | None) -> Callable[[np.ndarray, np.ndarray], vb.Case]:
    """Builds the case of a forecaster who takes the shocks to be Student's with `nu` degrees of freedom, or normal."""
    law = stats.norm() if nu is None else stats.t(nu, scale=np.sqrt((nu - 2) / nu))
    var, tail_q1, tail_q3 = law.ppf([level, level / 4, 3 * level / 4])
    es = law.expect(ub=var) / level
    # A surprise above 1 can come only from a large |z|, and these levels are small enough for that.
    kar, kar_q1, kar_q3 = (law.ppf(np.array([level, 3 * level / 4, level / 4]) / 2) ** 2 - 1) ** 2

    def make(returns: np.ndarray, sigma: np.ndarray) -> vb.Case:
        ones = np.ones(len(returns))
        return vb.Case(
            level=level,
            dates=np.arange(len(returns)).astype("datetime64[D]"),
            realized=returns,
            mean=0 * ones,
            sigma=sigma,
            var=var * sigma,
            es=es * sigma,
            tail_q1=tail_q1 * sigma,
            tail_q3=tail_q3 * sigma,
            pit=law.cdf(returns / sigma),
            kar=kar * ones,
            kar_q1=kar_q1 * ones,
            kar_q3=kar_q3 * ones,
        )

    return make


def rejection_rates(forecast: str, level: float, days: int, paths: int, seed: int = 1) -> dict[str, float]:
    """The share of paths on which each test rejects at 5%. A test that does not exist on a path does not reject.

    forecast: "correct"; "constant", a volatility that never moves; "low", one that is 20% too low; or "normal", the
    right volatility with normal shocks.
    """
    returns, sigma = simulate(days, paths, seed)
    sigma = {"correct": sigma, "normal": sigma, "low": 0.8 * sigma, "constant": np.ones_like(sigma)}[forecast]
    make, registry = case_maker(level, None if forecast == "normal" else NU), Registry()
    evaluators = [registry.build(vb.Evaluator, name) for name in TESTS]
    rates: dict[str, float] = defaultdict(float)
    for case in map(make, returns, sigma):
        for evaluator in evaluators:
            for score in evaluator.evaluate(case):
                if score.p_value is not None:
                    rates[f"{evaluator.name}/{score.metric}"] += (score.p_value < 0.05) / paths
    return dict(rates)


def comparison_rates(level: float, days: int, paths: int, seed: int = 2) -> dict[str, float]:
    """Diebold-Mariano and the 90% confidence set under the tick loss.

    The five equal forecasts are the true volatility times independent persistent noise. The true model's rivals are
    two of those, a volatility 30% too high and a constant one.
    """
    from scipy.signal import lfilter

    returns, sigma = simulate(days, paths, seed)
    rng, registry, quantile = np.random.default_rng(seed + 1), Registry(), stats.t.ppf(level, NU) * np.sqrt(1 - 2 / NU)
    pairwise, confidence_set = (
        registry.build(vb.Evaluator, "diebold-mariano"),
        registry.build(vb.Evaluator, "mcs", {"draws": 300}),
    )
    rates: dict[str, float] = defaultdict(float)
    for path, (r, s) in enumerate(zip(returns, sigma, strict=True)):
        noise = lfilter([0.15 * np.sqrt(1 - 0.9**2)], [1, -0.9], rng.standard_normal((5, days + 50)))[:, 50:]
        equal = s * np.exp(noise)
        unequal = np.vstack([s, *equal[:2], 1.3 * s, np.ones(days)])
        found = []
        for forecasts in (equal, unequal):
            error = r - quantile * forecasts
            losses = {("tick", "loss"): ((level - (error < 0)) * error).T}
            comparison = vb.Comparison(models=tuple("abcde"), dates=np.arange(days), losses=losses, seed=path)
            tests = {(score.model, score.versus): score.p_value < 0.05 for score in pairwise.compare(comparison)}
            found.append((tests, [score.value for score in confidence_set.compare(comparison)]))
        (equal_tests, equal_set), (unequal_tests, unequal_set) = found
        rates["Diebold-Mariano rejects two equal models"] += equal_tests["a", "b"] / paths
        rates["Diebold-Mariano tells a constant volatility from the true one"] += unequal_tests["a", "e"] / paths
        rates["The set keeps all of five equal models"] += all(equal_set) / paths
        rates["The set keeps the true model"] += unequal_set[0] / paths
        rates["The set drops a constant volatility"] += (1 - unequal_set[4]) / paths
    return dict(rates)


def _table(headers: Iterable[str], columns: list[dict[str, float]]) -> None:
    print("| | " + " | ".join(headers) + " |\n|---|" + "--:|" * len(columns))
    for name in max(columns, key=len):
        label = f"`{name}`" if "/" in name else name
        print(f"| {label} | " + " | ".join(f"{100 * column.get(name, 0):.1f}" for column in columns) + " |")
    print(flush=True)


def main(paths: int = 2000) -> None:
    headers = [f"{level:.0%}, {days:,}" for level, days in SETTINGS]
    print("Size in percent, by level and days")
    _table(headers, [rejection_rates("correct", level, days, paths) for level, days in SETTINGS])
    print("Power in percent over 1,000 days, by forecast and level")
    wrong = [(forecast, level) for forecast in ("low", "constant", "normal") for level in (0.01, 0.05)]
    _table([f"{name}, {level:.0%}" for name, level in wrong], [rejection_rates(*x, 1000, paths // 4) for x in wrong])
    print("Comparisons in percent, by level and days")
    _table(headers, [comparison_rates(level, days, paths // 4) for level, days in SETTINGS])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
