"""Models written as a step: against a NumPy loop under SciPy, against numba, and against the shipped models."""

import time
from collections import namedtuple

import numba
import numpy as np
import scipy

import volbench as vb
from experiments.benchmarks.common import financials, header, hide_notices, one_core, returns, row
from experiments.benchmarks.horizons import seconds
from experiments.recursions import Damped, StepBekk, StepDcc
from volbench.bases.recursion import estimator
from volbench.numerics.garch import fit as garch

DAYS, REFITS, PATHS = 1000, 100, 10_000
P = namedtuple("P", "a b k")
BEKK = "bekk:structure=scalar,targeting=true"
PAIRS = [(Damped, BEKK), (StepBekk, BEKK), (StepDcc, "dcc")]


def loop(step, p, rows, target):
    """Minus the Gaussian log-likelihood, as an author would write it."""
    h, loss = target, 0.0
    for e in rows:
        loss += np.linalg.slogdet(h)[1] + e @ np.linalg.solve(h, e)
        h = step(p, h, e, target)
    return (loss + rows.size * np.log(2 * np.pi)) / 2


def under_scipy(rows):
    """The maximum of `Damped`, over a + b, the share of a in it, and log k."""
    target = rows.T @ rows / len(rows)

    def loss(x):
        return loop(Damped.step, P(x[0] * x[1], x[0] * (1 - x[1]), np.exp(x[2])), rows, target)

    bounds = [(0, 1 - 1e-6), (0, 0.5), (np.log(3), np.log(200))]
    return -scipy.optimize.minimize(loss, [0.98, 0.03 / 0.98, np.log(8)], method="L-BFGS-B", bounds=bounds).fun


def once(call):
    began = time.process_time()
    answer = call()
    return time.process_time() - began, answer


def cold_fit(name, frame):
    rows, model = frame[-DAYS:].to_numpy().copy(), Damped().for_assets(frame.columns)
    model.fit(rows)
    estimator._compiled.clear()
    first, fit = once(lambda: model.fit(rows))
    ours, (theirs, optimum) = seconds(lambda: model.fit(rows), 1), once(lambda: under_scipy(rows))
    gain = model.known_loglik(fit, rows) - optimum
    row(
        name,
        rows.shape[1],
        f"{first - ours:.3f}",
        f"{ours:.3f}",
        f"{theirs:.1f}",
        f"{theirs / ours:.0f}",
        f"{gain:.3f}",
    )


def costs(model, frame):
    """Of a daily refit in a backtest, and of ten days of a simulated path."""

    def backtest():
        garch._remembered.clear()
        options = {"kind": "returns", "accept": ["jump", "spike"], "evaluators": ["qlike"], "jobs": 1}
        return vb.backtest(frame[-DAYS - REFITS :], [model], window=DAYS, refit_every=1, **options)

    forecast = vb.forecast(backtest(), accept="fit", jobs=1)
    return min(once(backtest)[0] for _ in range(2)), seconds(lambda: forecast.simulate(days=10, paths=5 * PATHS), 1)


def against_numba(frame):
    """One gradient of `Damped`: seven passes of the compiled loop, or one of the traced step."""
    rows, model = frame[-DAYS:].to_numpy().copy(), Damped().for_assets(frame.columns)
    given = numba.njit(Damped.step), P(0.03, 0.95, 8.0), rows, rows.T @ rows / len(rows)
    compiled = numba.njit(loop)
    compiling = once(lambda: compiled(*given))[0]
    fit = model.fit(rows)
    likelihood = model._likelihood(fit.state, rows)
    theirs, ours = 7 * seconds(lambda: compiled(*given), 3), seconds(lambda: likelihood.objective(fit.state["x"]), 10)
    row(rows.shape[1], f"{compiling:.1f}", f"{1e3 * theirs:.1f}", f"{1e3 * ours:.2f}")


def main():
    one_core()
    hide_notices()
    sets = {"stocks": returns("stocks25_returns", 1100, 10), "industries": returns("sectors20_returns", 1100, 10)}
    sets["financials"] = financials(10)[:"2009-06"][-DAYS - REFITS :]
    cases = [(name, frame.iloc[:, :n]) for n in (3, 10) for name, frame in sets.items()]
    header("Data", "Assets", "Tracing, s", "Cold fit, s", "SciPy, s", "Times as fast", "Log-likelihood gained")
    for case in cases:
        cold_fit(*case)
    print()
    header("Data", "Assets", "Step", "Daily refit over the shipped model's", "Simulated path over the shipped model's")
    for name, frame in cases:
        shipped = {spec: costs(spec, frame) for spec in dict.fromkeys(spec for _, spec in PAIRS)}
        for step, spec in PAIRS:
            row(name, frame.shape[1], step.name, *(f"{x:.1f}" for x in np.divide(costs(step, frame), shipped[spec])))
    print()
    header("Assets", "numba's compiling, s", "numba's gradient, ms", "The traced step's, ms")
    for n in (3, 10):
        against_numba(sets["stocks"].iloc[:, :n])


if __name__ == "__main__":
    main()
