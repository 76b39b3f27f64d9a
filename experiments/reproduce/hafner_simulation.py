"""Table 1 of Hafner, Herwartz and Maxand (2022): how often the co-moment statistic prefers the true rotation.

The covariances are known, so a candidate W = H^(1/2) R recovers the shocks R' R0 xi from e = H^(1/2) R0 xi. H cancels,
and the paper's BEKK process need not be simulated.
"""

import numpy as np
import pandas as pd

import volbench as vb
from volbench_models.shared.rotations import from_angles
from volbench_models.structural_bekk.comoments import conditions

TITLE = "Table 1. Share of samples in which the true rotation beats the symmetric root, and both angles x q and / q"
REPLICATIONS = 500
ANGLES = np.pi * np.array([0.10, 0.25, 0.40])
SIZES = (1000, 2000, 4000, 8000)
FREEDOMS = (5, 10, 15, 30, 100, np.inf)
FACTORS = (1.010, 1.025, 1.050)
PAPER = {
    1000: [
        (0.998, 0.103, 0.256, 0.480),
        (0.975, 0.060, 0.145, 0.284),
        (0.903, 0.041, 0.100, 0.196),
        (0.721, 0.025, 0.059, 0.109),
        (0.560, 0.015, 0.039, 0.071),
        (0.505, 0.012, 0.032, 0.065),
    ],
    2000: [
        (1.000, 0.146, 0.347, 0.625),
        (0.998, 0.089, 0.214, 0.412),
        (0.976, 0.059, 0.148, 0.291),
        (0.817, 0.030, 0.078, 0.152),
        (0.576, 0.015, 0.038, 0.076),
        (0.497, 0.012, 0.033, 0.065),
    ],
    4000: [
        (1.000, 0.194, 0.453, 0.770),
        (1.000, 0.122, 0.293, 0.549),
        (0.999, 0.083, 0.207, 0.403),
        (0.921, 0.046, 0.107, 0.211),
        (0.612, 0.019, 0.045, 0.086),
        (0.504, 0.013, 0.033, 0.067),
    ],
    8000: [
        (1.000, 0.260, 0.597, 0.888),
        (1.000, 0.179, 0.414, 0.721),
        (1.000, 0.128, 0.304, 0.557),
        (0.982, 0.064, 0.157, 0.308),
        (0.663, 0.019, 0.052, 0.099),
        (0.495, 0.011, 0.031, 0.065),
    ],
}
# The paper calls its rotations clockwise, and its results are closer to those of equation (6) with the angles negated.
SIGNS = {"printed": 1, "negated": -1}
PANELS = [*(("printed", size) for size in SIZES), ("negated", SIZES[0])]
ROWS = [(*panel, freedom) for panel in PANELS for freedom in FREEDOMS]
COLUMNS = ["symmetric", *(f"q={factor:.3f}" for factor in FACTORS)]
# The true rotation, none, the three that turn too far, and the three that fall short.
CANDIDATES = {
    name: [from_angles(sign * ANGLES * factor, 3) for factor in (1, 0, *FACTORS, *np.reciprocal(FACTORS))]
    for name, sign in SIGNS.items()
}


def draw(generator: np.random.Generator, size: int, freedom: float) -> np.ndarray:
    """(3, size) independent shocks. The statistic standardises them, so their scale is free."""
    return generator.standard_normal((3, size)) if np.isinf(freedom) else generator.standard_t(freedom, (3, size))


def wins(shocks: np.ndarray, angles: str) -> list[bool]:
    """One sample's entries in a row of the table."""
    whitened = CANDIDATES[angles][0] @ shocks
    true, symmetric, *near = (conditions(3, "fourth").statistic(each.T @ whitened)[0] for each in CANDIDATES[angles])
    return [true < symmetric, *(true < np.minimum(near[:3], near[3:]))]


def shocks_by_row(generator: np.random.Generator) -> list[np.ndarray]:
    return [draw(generator, size, freedom) for _, size, freedom in ROWS]


def entries(sample: vb.Sample) -> dict[str, bool]:
    """One replication's whole table, row by row."""
    return {
        f"{angles}, T={size}, nu={freedom}: {column}": won
        for (angles, size, freedom), shocks in zip(ROWS, sample.returns, strict=True)
        for column, won in zip(COLUMNS, wins(shocks, angles), strict=True)
    }


def table(count: int, jobs: int | None) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(ROWS, names=["angles", "T", "nu"])
    shares = vb.study(shocks_by_row, measure=entries, samples=count, jobs=jobs).measures.mean()
    found = pd.DataFrame(shares.to_numpy().reshape(len(ROWS), -1), index, COLUMNS).round(3)
    paper = pd.DataFrame([row for _, size in PANELS for row in PAPER[size]], index, COLUMNS)
    return pd.concat([found, paper.add_prefix("paper_")], axis=1).reset_index()
