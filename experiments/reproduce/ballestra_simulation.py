"""Table 2 of Ballestra, De Blasis and Pacelli (2025): how well each model tracks known correlations."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

import volbench as vb
from volbench import numerics

TITLE = "Table 2. Mean absolute error of the correlations"
REPLICATIONS = 200
DAYS, BURN_IN = 1000, 100
# Each model, and the paper's mean and standard deviation. CCC is not in the paper: it shows what the dynamics add.
MODELS = {
    "BEKK scalar": ("bekk:structure=scalar,targeting=true", 0.1054, 0.0084),
    "CH-BEKK scalar": ("ch-bekk", 0.0859, 0.0139),
    "CH-BEKK full": ("ch-bekk:structure=full", 0.0658, 0.0076),
    "DCC scalar": ("dcc", 0.0533, 0.0022),
    "CH-DCC scalar": ("ch-dcc", 0.0521, 0.0021),
    "CH-DCC full": ("ch-dcc:structure=full", 0.0521, 0.0024),
    "CCC": ("ccc", np.nan, np.nan),
}
OMEGA, ALPHA, BETA = np.array([[0.01, 0.5, 0.1], [0.05, 0.2, 0.8], [0.94, 0.5, 0.1]])
# Of the angles (2, 1), (3, 1) and (3, 2).
A, B, COLUMN = np.array([[0.1, 0.2, -0.3], [-0.8, 0.9, 0.7], [1, 1, 2]])
# The paper does not give k. Of 0, 2 and 4, the last gives DCC the printed error; the others show how much it matters.
K, OTHER_K = 4, (0, 2)


def simulate(generator: np.random.Generator, days: int = DAYS, k: float = K) -> tuple[np.ndarray, np.ndarray]:
    """(days, 3) returns and their (days, 3, 3) covariances."""
    total = BURN_IN + days
    # If psi has a density proportional to sin^m, then (1 + cos psi) / 2 is Beta((m + 1) / 2, (m + 1) / 2).
    shape = (2 * k + 3 - COLUMN + 1) / 2
    psi = np.arccos(2 * generator.beta(shape, shape, (total, 3)) - 1)
    coordinates = np.ones((total, 6))  # Each row of the Cholesky factor has a radius of 1, and then its angles.
    angles = (1 - A - B + A * np.pi / 2) / (1 - B)
    for t in range(total):
        coordinates[t, [2, 4, 5]] = angles = 1 - A - B + A * psi[t] + B * angles
    correlations = numerics.from_spherical(coordinates)

    returns = np.einsum("tij,tj->ti", numerics.symmetric_root(correlations), generator.standard_normal((total, 3)))
    variances = OMEGA / (1 - ALPHA - BETA)
    covariances = correlations.copy()
    # Each variance follows its own lags; the paper prints the first series' in all three.
    for row, matrix in zip(returns, covariances, strict=True):
        matrix *= np.sqrt(np.outer(variances, variances))
        row *= np.sqrt(variances)
        variances = OMEGA + ALPHA * row**2 + BETA * variances
    return returns[BURN_IN:], covariances[BURN_IN:]


def errors(sample: vb.Sample) -> dict[str, float]:
    """Each model's error on one sample. As in the paper, the mean is over all nine entries, the diagonal included."""
    deviations = np.sqrt(np.einsum("tii->ti", sample.covariances))
    truth = sample.covariances / (deviations[:, :, None] * deviations[:, None, :])
    paths = {label: fit.correlations().to_numpy().reshape(truth.shape) for label, fit in sample.fits.items()}
    return {label: np.abs(path - truth).mean() for label, path in paths.items()}


def replications(models: Sequence[str], k: float, count: int, jobs: int | None) -> pd.DataFrame:
    """The errors, with a row for each sample and a column for each model."""
    first, *rivals = models
    options = {"mean": "zero", "standard_errors": False, "tests": False, "samples": count, "jobs": jobs}
    return vb.study(partial(simulate, k=k), first, rivals=rivals, measure=errors, **options).measures


def table(count: int, jobs: int | None) -> pd.DataFrame:
    parts = [replications([model for model, _, _ in MODELS.values()], K, count, jobs)]
    parts += [replications(["dcc"], k, count, jobs) for k in OTHER_K]
    names = [*MODELS, *(f"DCC scalar, k = {k}" for k in OTHER_K)]
    found = pd.concat(parts, axis=1).set_axis(names, axis=1).agg(["mean", "std"]).T
    paper = pd.DataFrame([row[1:] for row in MODELS.values()], list(MODELS), ["mean", "std"])
    return found.round(4).join(paper.add_prefix("paper_")).rename_axis("model").reset_index()
