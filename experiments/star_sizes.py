"""How often each starred test of `describe` and `fit` rejects a true null at 5%, on returns with real volatility.

    python -m experiments.star_sizes DATA [PART ...] [--samples 1000]

prints the tables of docs/papers.md and docs/fitting.md: each test's lowest and highest rate over the real series, in
percent. The slow parts take a share of the samples. experiments/spillover_size.py has the tests of spillovers.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy.special import chdtrc

import volbench as vb
from experiments import fit_tests
from experiments.benchmarks.common import header, row
from experiments.real_volatility import CRASHES, PAIRS, driven, random_signs, real_pair
from experiments.study import add_selection, command_line, hide_notices
from tests.running import frame
from volbench.data.granger import granger
from volbench.data.statistics import dickey_fuller, jarque_bera, serial_tests
from volbench.inference.hypotheses.diagnostics import portmanteaus
from volbench.inference.mean_errors import mean_errors

#: One p-value of one sample: the test, the series or coefficient that it is about, and the p-value.
Found = Iterator[tuple[str, object, float | None]]


def of_describe(rows: np.ndarray, count: int) -> Found:
    """Each test gets samples of which its own null is true."""
    random = np.random.default_rng(0)
    for _ in range(count):
        signed = random_signs(rows, random)
        yield "Jarque-Bera", 0, jarque_bera(random.standard_normal(len(rows))).p_value
        for i, series in enumerate(signed.T):
            yield "ADF", i, dickey_fuller(series.cumsum()).p_value
            for tests, values in (("Q(", series), (("ARCH(", "Q2("), random.permutation(rows[:, i]))):
                for test in serial_tests(values):
                    if test.name.startswith(tests):
                        yield test.name, i, test.p_value
                        yield f"classical {test.name}", i, chdtrc(int(test.name.partition("(")[2][:-1]), test.value)
        found = granger(pd.DataFrame(signed))
        for pair in ((0, 1), (1, 0)):
            yield "Granger", pair, found.p_value[pair]
            yield "classical Granger", pair, chdtrc(1, found.value[pair])


def of_the_mean(rows: np.ndarray, count: int) -> Found:
    random = np.random.default_rng(0)
    for _ in range(count):
        values = random_signs(rows, random)
        for mean in ("constant", "var(1)"):
            for at, p_value in np.ndenumerate(mean_errors(fit_tests.estimate(values, "sample", mean))[1]):
                yield "a lag of the mean" if at[0] else "the mean's constant", (mean, at), p_value


def of_asymmetry(rows: np.ndarray, count: int) -> Found:
    """On random signs, and on GARCH with the real shocks, which are skewed."""
    random, margin = np.random.default_rng(0), vb.part("gjr", vb.Margin)
    for simulated in driven(fit_tests.estimate(rows, "ccc"), count):
        for null, values in (("signs", random_signs(rows, random)), ("garch", simulated)):
            for i, series in enumerate((values - values.mean(axis=0)).T):
                (score,) = margin.tests(None, series.copy())
                yield score.metric, (null, i), score.p_value


def of_residuals(rows: np.ndarray, count: int) -> Found:
    """The first portmanteau must hold under a wrong covariance model. The null of the others is that it is right."""
    random = np.random.default_rng(0)
    for simulated in driven(fit_tests.estimate(rows, "ccc"), count):
        levels = next(portmanteaus(fit_tests.estimate(random_signs(rows, random), "ccc"), 10))
        _, *others = portmanteaus(fit_tests.estimate(simulated, "ccc"), 10)
        yield from ((outcome.test, 0, outcome.p_value) for outcome in (levels, *others))


def of_ratios(rows: np.ndarray, count: int) -> Found:
    for wide, nested in (("dcc", "ccc"), (fit_tests.DIAGONAL, fit_tests.SCALAR)):
        found = fit_tests.warp_speed(wide, nested, np.array(list(driven(fit_tests.estimate(rows, nested), count))))
        yield from ((f"{wide} against {nested}", 0, p_value) for p_value in found["bootstrap"])


def of_independence(rows: np.ndarray, count: int) -> Found:
    """Scalar BEKK on the real shocks, each series' drawn apart from the other's."""
    random, fitted = np.random.default_rng(0), fit_tests.estimate(rows, "structural-bekk:structure=scalar")
    shocks = np.linalg.solve(fitted.transmission(fitted.covariances), fitted.residuals[:, :, None])[..., 0]
    shocks = (shocks - shocks.mean(axis=0)) / shocks.std(axis=0)
    samples = shocks[random.integers(len(rows), size=(len(rows), count, 2)), [0, 1]]
    params, covariances = fitted.fit.params, np.tile(fitted.covariances[0], (count, 1, 1))
    for today in samples:
        today[:] = (vb.numerics.symmetric_root(covariances) @ today[:, :, None])[..., 0]
        news = today[:, :, None] * today[:, None, :]
        covariances = params["C"] @ params["C"].T + params["a"] * news + params["b"] * covariances
    for name, p_values in fit_tests.independence("identified", samples.swapaxes(0, 1)).items():
        yield from ((name, 0, p_value) for p_value in p_values if name.startswith("independent"))


def of_parameters(rows: np.ndarray, count: int) -> Found:
    """The classical p-values, which have no stars. Random signs leave no asymmetry and no correlation."""
    random = np.random.default_rng(0)
    for _ in range(count):
        values = frame(random_signs(rows, random, apart=True))
        for spec, zeros in (("dcc:margins=gjr", "^gamma|^[ab]$"), ("ccc:margins=egarch", "^alpha|^rho")):
            for name, p_value in vb.fit(values, spec, kind="returns").parameters["p_value"].filter(regex=zeros).items():
                yield f"classical {name.partition('[')[0]} of {spec}", name, p_value


#: By name: the p-values of so many samples like some real returns, the pairs it takes, and its share of the samples.
PARTS: dict[str, tuple[Callable[[np.ndarray, int], Found], list[str], float]] = {
    "describe": (of_describe, list(PAIRS), 1),
    "mean": (of_the_mean, list(PAIRS), 1),
    "asymmetry": (of_asymmetry, CRASHES, 1),
    "residuals": (of_residuals, CRASHES, 0.5),
    "ratios": (of_ratios, CRASHES, 0.1),
    "independence": (of_independence, CRASHES, 0.1),
    "parameters": (of_parameters, CRASHES, 0.1),
}


def sizes(found: Found) -> pd.Series:
    """The percentage that rejects at 5%, by test and by what it is about."""
    table = pd.DataFrame([(test, str(about), p) for test, about, p in found], columns=["test", "about", "p_value"])
    return 100 * (table["p_value"].astype(float) <= 0.05).groupby([table["test"], table["about"]], sort=False).mean()


def main() -> None:
    parser = command_line(__doc__, data=True)
    add_selection(parser, "part", PARTS)
    parser.add_argument("--samples", type=int, default=1000)
    arguments = parser.parse_args()
    hide_notices()
    header("Test", "Samples", "Lowest", "Mean", "Highest", "Highest on")
    for part in arguments.parts:
        measure, pairs, share = PARTS[part]
        count = max(2, round(share * arguments.samples))
        rates = pd.concat({name: sizes(measure(real_pair(arguments.data, name), count)) for name in pairs})
        for test, own in rates.groupby(level="test", sort=False):
            row(test, count, *(f"{rate:.1f}" for rate in (own.min(), own.mean(), own.max())), own.idxmax()[0])


if __name__ == "__main__":
    main()
