"""The tests of spillovers in full BEKK, with real shocks: how often each rejects at 5%.

    python -m experiments.spillover_size DATA [--samples 200]

prints the table of docs/papers.md, in about ten minutes. A spillover runs from the first series, X, to the
second. Each sample gets one bootstrap draw, and its p-value comes from the pool of them (Giacomini et al. 2013).
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

import volbench as vb
from experiments.benchmarks.common import header, row
from experiments.fit_tests import estimate
from experiments.real_volatility import CRASHES, driven, real_pair, unrelated
from experiments.study import command_line, hide_notices
from tests.running import job
from volbench.engine.fitting.estimate import Estimate
from volbench.inference.hypotheses.likelihood_ratio import bootstrap_p_value
from volbench.inference.hypotheses.own_tests import DEFAULT_DRAWS

#: By name: the arguments of `spillover_test`, or None for the test of all entries.
TESTS = {
    "no spillover": None,
    "both": (0, 1, "both"),
    "shocks": (0, 1, "shocks"),
    "volatility": (0, 1, "volatility"),
    "both, Y to X": (1, 0, "both"),
}


def with_spillover(rows: np.ndarray, **entries: float) -> Estimate:
    """The diagonal fit to `rows` as a full model, with the `entries` A and B from X to Y."""
    diagonal = estimate(rows, "bekk:structure=diagonal")
    params = {key: np.diag(diagonal.fit.params[key]) + entries.get(key, 0) * np.eye(2, k=1) for key in "AB"}
    fit = replace(diagonal.fit, params={**diagonal.fit.params, **params})
    return Estimate(job(rows, "bekk", scheme="in-sample"), diagonal.window, fit, diagonal.mean)


def p_values(samples: Iterable[np.ndarray], tests: Sequence[str]) -> pd.DataFrame:
    """A row for each sample. As in the product, a channel's p-value is at least that of both."""
    model, random = vb.part("bekk", vb.Model), np.random.default_rng(0)
    found: dict[str, list[tuple[float, float]]] = {name: [] for name in tests}
    for rows in samples:
        residuals = rows - rows.mean(axis=0)
        for name in tests:
            given = TESTS[name]
            (score,) = [model.spillover_test(residuals, *given)] if given else model.tests(None, residuals, None)
            found[name].append((score.value, next(score.null_draws(random))))
    table = pd.DataFrame(dtype=float)
    for name, pairs in found.items():
        values, pool = np.transpose(pairs)
        df = {"no spillover": 4, "shocks": 1, "volatility": 1}.get(name, 2)
        table[name] = [bootstrap_p_value(x, df, random.choice(pool, DEFAULT_DRAWS), DEFAULT_DRAWS)[0] for x in values]
    return table.assign(
        **{name: table[[name, "both"]].max(axis=1) for name in tests if name in ("shocks", "volatility")}
    )


def main() -> None:
    parser = command_line(__doc__, data=True)
    parser.add_argument("--samples", type=int, default=200)
    arguments = parser.parse_args()
    hide_notices()
    data, count, pairs = arguments.data, arguments.samples, {name: real_pair(arguments.data, name) for name in CRASHES}
    cases = [("unrelated series", "none", count, unrelated(data, count))]
    cases += [(name, "none", count // 2, driven(with_spillover(rows), count // 2)) for name, rows in pairs.items()]
    cases += [
        (name, f"{key} = {size}", count // 4, driven(with_spillover(pairs[name], **{key: size}), count // 4))
        for name in CRASHES[::2]
        for key, size in (("A", 0.1), ("B", 0.05))
    ]
    header("Shocks of", "Spillover", "Samples", *TESTS)
    for name, spillover, size, samples in cases:
        tests = list(TESTS)[: 4 if spillover == "none" else 5]
        rates = (p_values(samples, tests) <= 0.05).mean()
        row(name, spillover, size, *(f"{100 * rates[test]:.1f}" if test in tests else "" for test in TESTS))


if __name__ == "__main__":
    main()
