"""The size of Engle and Sheppard's test, and the coverage of the bands of connectedness.

    python -m experiments.paper_tests DATA [TEST ...] [--samples 200]

prints the tables of docs/fitting.md and docs/connectedness.md.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import chi2

import volbench as vb
from experiments.benchmarks.common import header, row
from experiments.study import add_selection, command_line, dated, hide_notices
from tests import simulate

DAYS = 1000
_ACCEPT = ["jump", "spike", "frozen"]
#: Real series through crashes: the file, the columns and the first date.
_REAL = {
    "Oil and currencies, 2007-10": ("oil_fx_returns.csv", ["WTI", "CAD", "NOK"], "2007"),
    "Two oils, 2018-21": ("oil_fx_returns.csv", ["WTI", "Brent"], "2018"),
}


def engle_sheppard(values: np.ndarray) -> pd.DataFrame:
    """The test's rows for a CCC fit, with the chi-square p-value beside the one that is reported."""
    result = vb.fit(dated(values, map(str, range(values.shape[1]))), "ccc", kind="returns", accept=_ACCEPT)
    scores = list(result.model.tests(result.fit, result.residuals.to_numpy(), None))
    return pd.DataFrame({"shuffled": [s.p_value for s in scores], "chi2": [chi2.sf(s.value, s.df) for s in scores]})


def under_constant_correlation(data: Path, name: str, samples: int) -> Iterator[np.ndarray]:
    """Real shocks, drawn by whole days and run through GARCH margins."""
    file, columns, start = _REAL[name]
    returns = vb.read_returns(data / file, kind="returns", columns=columns, start=start, accept=_ACCEPT)[:DAYS]
    result, random = vb.fit(returns, "ccc"), np.random.default_rng(0)
    shocks = (result.residuals / result.volatilities()).to_numpy()
    values, variances = shocks[random.integers(DAYS, size=(DAYS, samples))], np.ones((samples, len(columns)))
    for day in values:
        day *= np.sqrt(variances)
        variances = 0.02 + 0.08 * day**2 + 0.9 * variances
    yield from values.swapaxes(0, 1)


def correlation_study(data: Path, samples: int) -> None:
    cases = {
        "Normal": simulate.dcc(DAYS, a=0, b=0, replications=samples),
        "t(5)": simulate.dcc(DAYS, a=0, b=0, nu=5, replications=samples),
        **{name: under_constant_correlation(data, name, samples) for name in _REAL},
    }
    header("Shocks", "1 lag", "2 lags", "5 lags", "Chi-square, 5 lags")
    for name, drawn in cases.items():
        rates = 100 * (pd.concat(map(engle_sheppard, drawn)) <= 0.05).groupby(level=0).mean()
        row(name, *(f"{rate:.1f}" for rate in (*rates["shuffled"], rates["chi2"].iloc[-1])))


def var_samples(days: int, samples: int, *, clustered: bool) -> tuple[np.ndarray, np.ndarray]:
    """(samples, days, 3) values of a VAR(1), and its true total, to, from and net figures ten days ahead."""
    slopes, covariance = np.array([[0.7, 0.15, 0], [0, 0.6, 0.1], [0.1, 0, 0.8]]), simulate.equicorrelation(3)
    random, variances, values = np.random.default_rng(0), np.ones((samples, 1)), [np.zeros((samples, 3))]
    for _ in range(100 + days):
        shocks = random.multivariate_normal(np.zeros(3), covariance, samples) * np.sqrt(variances)
        variances = (
            0.02 + 0.08 * np.mean(shocks**2, axis=1, keepdims=True) + 0.9 * variances if clustered else variances
        )
        values.append(values[-1] @ slopes.T + shocks)
    shares = sum((np.linalg.matrix_power(slopes, h) @ covariance) ** 2 for h in range(10))
    across = 100 * shares / shares.sum(axis=1, keepdims=True) * (1 - np.eye(3))
    given, received = across.sum(axis=0), across.sum(axis=1)
    return np.stack(values[-days:], axis=1), np.r_[received.mean(), given, received, given - received]


def band_coverage(days: int, samples: int, *, clustered: bool, lags: int = 4) -> pd.Series:
    """By measure, the percentage of 95% bands that hold the truth."""
    drawn, truth = var_samples(days, samples, clustered=clustered)
    hits = []
    for seed, values in enumerate(drawn):
        bands = vb.connectedness(dated(values, "XYZ"), lags=lags, of="volatilities").bands(199, seed=seed)[: len(truth)]
        hits.append((bands["lower"] <= truth) & (truth <= bands["upper"]))
    return 100 * pd.concat(hits).groupby(level="measure", sort=False).mean()


def bands_study(_data: Path, samples: int) -> None:
    header("Days", "Shocks", "Total", "To", "From", "Net")
    for days in (200, DAYS):
        for clustered in (False, True):
            rates = band_coverage(days, samples, clustered=clustered)
            row(days, "GARCH" if clustered else "Normal", *(f"{rate:.0f}%" for rate in rates))


def main() -> None:
    studies = {"correlation": correlation_study, "bands": bands_study}
    parser = command_line(__doc__, data=True)
    add_selection(parser, "test", studies)
    parser.add_argument("--samples", type=int, default=200)
    arguments = parser.parse_args()
    hide_notices()
    for name in arguments.tests:
        studies[name](arguments.data, arguments.samples)


if __name__ == "__main__":
    main()
