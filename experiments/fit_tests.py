"""How often each test of `volbench fit` rejects a true null (its size) and a false one (its power).

    python -m experiments.fit_tests [PART ...] [--samples N] [-o FOLDER]

prints the tables of docs/fitting.md. Each case is saved as it ends, and a second run does only what is missing.
"""

import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import chdtrc

import volbench as vb
from experiments.study import RESULTS, add_selection, command_line, hide_notices
from tests import simulate
from tests.running import build, frame, job
from volbench import numerics
from volbench.api.notes import collect_notes
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.fitting.refit import fit_sample
from volbench.inference.hypotheses.bootstrap import Bootstrap
from volbench.inference.hypotheses.diagnostics import portmanteaus
from volbench.inference.hypotheses.likelihood_ratio import bootstrap_p_value, inflation, null_ratios
from volbench.inference.hypotheses.resampling import Resampler

LAWS = {"normal": None, "t(5)": 5}
PERSISTENT = (0.02, 0.1, 0, 0.88)  # Margins like those of stocks: omega, alpha, gamma and beta.
# Maps the degrees of freedom (None for the normal law) and a count to (count, days, n) returns.
Source = Callable[[float | None, int], np.ndarray]
# Maps samples to their p-values, by the name of the test.
Measure = Callable[[np.ndarray], dict[str, list[float | None]]]


def bekk(n: int = 3, days: int = 1000, *, scalar: bool = False, spillover: float = 0.0) -> Source:
    """Diagonal BEKK with a near 0.2 and b near 0.96, and `spillover` from the first asset's shock to the second."""
    a, b = (
        np.diag(np.resize(values[:1] if scalar else values, n)) for values in ([0.2, 0.22, 0.18], [0.96, 0.955, 0.965])
    )
    a[0, 1] = spillover
    return lambda nu, count: simulate.bekk(days, 0.04 * simulate.equicorrelation(n), a, b, nu=nu, replications=count)


def dcc(n: int = 3, a: float = 0.04, b: float = 0.92, margin: tuple[float, ...] = (0.05, 0.08, 0, 0.87)) -> Source:
    return lambda nu, count: simulate.dcc(1000, n, a, b, margin, nu=nu, replications=count)


def autocorrelated(nu: float | None, count: int) -> np.ndarray:
    return lfilter([1], [1, -0.1], dcc()(nu, count), axis=1)


def like(spec: str, source: Source) -> Source:
    """The model `spec`, at its estimates on one sample of `source`."""

    def samples(nu: float | None, count: int) -> np.ndarray:
        rows, random = source(None, 1)[0], np.random.default_rng(1)
        shocks = random.standard_normal((count, *rows.shape))
        if nu:
            shocks *= np.sqrt((nu - 2) / random.chisquare(nu, (count, len(rows), 1)))
        resampler = Resampler(estimate(rows, spec))
        return np.array([resampler.path(days) for days in shocks])

    return samples


def structural(decomposition: str, *, common_tails: bool = False) -> Source:
    """Scalar BEKK under independent shocks or, with `common_tails`, under the multivariate t, which are not."""

    def samples(nu: float | None, count: int) -> np.ndarray:
        random, target = np.random.default_rng(2), simulate.equicorrelation(3)
        shocks = random.standard_normal((1000, count, 3))
        if nu:
            shocks *= np.sqrt((nu - 2) / random.chisquare(nu, (1000, count, 1 if common_tails else 3)))
        root = np.linalg.cholesky if decomposition == "cholesky" else numerics.symmetric_root
        covariances, rows = np.tile(target, (count, 1, 1)), []
        for shock in shocks:
            rows.append(np.einsum("rij,rj->ri", root(covariances), shock))
            covariances = 0.04 * target + 0.04 * np.einsum("ri,rj->rij", rows[-1], rows[-1]) + 0.92 * covariances
        return np.stack(rows, axis=1)

    return samples


def estimate(rows: np.ndarray, spec: str, mean: str = "constant") -> Estimate:
    return fit_sample(job(rows, spec, scheme="in-sample", mean=mean))


def gathered(rows: Iterator[dict[str, float | None]]) -> dict[str, list[float | None]]:
    table = list(rows)
    return {name: [row[name] for row in table] for name in table[0]}


def residual_tests(spec: str, mean: str, samples: np.ndarray) -> dict[str, list[float | None]]:
    estimates = (estimate(rows, spec, mean) for rows in samples)
    return gathered({o.test: o.p_value for o in portmanteaus(e, e.run.backtest.lags + 10)} for e in estimates)


def warp_speed(wide: str, nested: str, samples: np.ndarray) -> dict[str, list[float | None]]:
    """One bootstrap draw for each sample, with the pool standing in for each one's own (Giacomini et al. 2013)."""
    statistics, scaled, pool = [], [], []
    for seed, rows in enumerate(samples):
        full, null = estimate(rows, wide), estimate(rows, nested)
        statistics.append(2 * max(full.gaussian_loglik - null.gaussian_loglik, 0))
        scaled.append(statistics[-1] / inflation(null))
        pool += null_ratios(full.run, null, Bootstrap(seed=seed), 1)
    df, random = full.size - null.size, np.random.default_rng(0)
    return {
        "bootstrap": [bootstrap_p_value(value, df, random.choice(pool, 199), 199)[0] for value in scaled],
        "chi-square": chdtrc(df, statistics).tolist(),
    }


def in_full(wide: str, samples: np.ndarray) -> dict[str, list[float | None]]:
    """The last likelihood ratio, as a user gets it."""
    tables = (vb.fit(frame(rows), wide, kind="returns", standard_errors=False).tests for rows in samples)
    return {"bootstrap": [table["p_value"].filter(like="likelihood ratio").iloc[-1] for table in tables]}


def independence(decomposition: str, samples: np.ndarray) -> dict[str, list[float | None]]:
    model = build("structural-bekk:structure=scalar", "ABC"[: samples.shape[2]], decomposition=decomposition)

    def p_values(rows: np.ndarray) -> dict[str, float | None]:
        with collect_notes():
            fit = model.fit(rows)
        named = model.parameters(fit)
        found = {score.metric: score.p_value for score in model.tests(fit, rows, None)}
        return found | {name: value for name, value in named.items() if name.startswith("p_value")}

    return gathered(p_values(rows - rows.mean(axis=0)) for rows in samples)


CCC, SCALAR, DIAGONAL = dcc(a=0, b=0), "bekk:structure=scalar", "bekk:structure=diagonal"
CH_BEKK, CH_DCC = like("ch-bekk", bekk(2)), like("ch-dcc", dcc())
ASYMMETRIC = ",asymmetric=true"

# For each part, its cases: a title, the returns, what is measured, and the share of the samples that it gets.
PARTS: dict[str, list[tuple[str, Source, Measure, float]]] = {
    "portmanteau": [
        (f"{spec}, {mean} mean", source, partial(residual_tests, spec, mean), 1)
        for spec, mean, source in [
            ("ewma", "zero", like("ewma", bekk())),
            ("ewma:decay=0.99", "constant", like("ewma:decay=0.99", bekk())),
            ("ccc", "constant", CCC),
            ("dcc", "constant", dcc()),
            ("ccc", "var(4)", dcc(a=0, b=0, margin=PERSISTENT)),
            ("qfdcc", "constant", dcc()),
            (SCALAR, "constant", bekk(scalar=True)),
            ("ch-bekk", "constant", CH_BEKK),
            ("ch-dcc", "constant", CH_DCC),
        ]
    ]
    + [
        ("power, autocorrelation of 0.1", autocorrelated, partial(residual_tests, "dcc", "constant"), 0.125),
        ("power, too slow a decay", dcc(), partial(residual_tests, "ewma:decay=0.995", "constant"), 0.125),
    ],
    "independence": [
        ("identified", structural("symmetric"), partial(independence, "identified"), 1),
        ("cholesky", structural("cholesky"), partial(independence, "cholesky"), 1),
        ("power, common tails", structural("symmetric", common_tails=True), partial(independence, "identified"), 0.05),
    ],
    "ratio": [
        (f"{wide} against {nested}", source, partial(warp_speed, wide, nested), 1)
        for wide, nested, source in [
            ("dcc", "ccc", CCC),
            ("dcc:variant=asymmetric", "dcc", dcc()),
            ("qfdcc", "ccc", CCC),
            ("qfdcc", "dcc", dcc()),
            ("ch-dcc", "ccc", CCC),
            (DIAGONAL, SCALAR, bekk(scalar=True)),
            (SCALAR + ASYMMETRIC, SCALAR, bekk(scalar=True)),
            ("dcc:structure=full", "dcc", dcc(2)),
            ("qfdcc:structure=between", "qfdcc", dcc(2)),
            ("qfdcc:asymmetric=true", "qfdcc", dcc(2)),
            (DIAGONAL + ASYMMETRIC, DIAGONAL, bekk(2)),
            ("ch-bekk:structure=full", "ch-bekk", CH_BEKK),
            ("ch-dcc:structure=full", "ch-dcc", CH_DCC),
        ]
    ]
    + [
        ("dcc against ccc, in full", CCC, partial(in_full, "dcc"), 0.125),
        ("power, dcc against ccc", dcc(a=0.02, b=0.95), partial(warp_speed, "dcc", "ccc"), 0.25),
    ],
}


def rates(p_values: list[float | None]) -> dict[str, float]:
    """The percentages that reject, and that give no p-value."""
    found = pd.Series(p_values, dtype=float)
    shares = {"at 5%": (found <= 0.05).mean(), "at 1%": (found <= 0.01).mean(), "none": found.isna().mean()}
    return {name: round(100 * share, 1) for name, share in shares.items()} | {"of": len(found)}


def main() -> None:
    parser = command_line(__doc__)
    add_selection(parser, "part", PARTS)
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("-o", "--output", type=Path, default=RESULTS)
    arguments = parser.parse_args()
    hide_notices()
    arguments.output.mkdir(parents=True, exist_ok=True)
    for part in arguments.parts:
        path = arguments.output / f"fit-tests-{part}-{arguments.samples}.json"
        saved, table = json.loads(path.read_text()) if path.exists() else {}, {}
        for title, source, measure, share in PARTS[part]:
            for law, nu in LAWS.items():
                if (key := f"{title}; {law}") not in saved:
                    saved[key] = measure(source(nu, max(2, round(share * arguments.samples))))
                    path.write_text(json.dumps(saved))
                table |= {(title, test, law): rates(p_values) for test, p_values in saved[key].items()}
        shown = pd.DataFrame(table).T.unstack(sort=False).swaplevel(axis=1)[list(LAWS)]
        print(f"\n{part}\n{shown.to_string()}", flush=True)


if __name__ == "__main__":
    main()
