"""Returns from models with known parameters, as (replications, days, n) arrays."""

import numpy as np

BURN_IN = 300


def equicorrelation(n, rho=0.4):
    return (1 - rho) * np.eye(n) + rho


def _draw(random, matrices, nu):
    """Normal, or multivariate Student with `nu` degrees of freedom."""
    rows = (np.linalg.cholesky(matrices) @ random.standard_normal((*matrices.shape[:2], 1)))[..., 0]
    return rows if nu is None else rows * np.sqrt((nu - 2) / random.chisquare(nu, (len(rows), 1)))


def _outer(vectors):
    return vectors[:, :, None] * vectors[:, None, :]


def bekk(days, intercept, a, b, g=None, *, nu=None, replications=1, seed=0):
    random, g = np.random.default_rng(seed), 0 * a if g is None else g
    h, rows = np.tile(np.eye(len(a)), (replications, 1, 1)), []
    for _ in range(BURN_IN + days):
        rows.append(_draw(random, h, nu))
        h = intercept + _outer(rows[-1] @ a) + _outer(np.minimum(rows[-1], 0) @ g) + b.T @ h @ b
    return np.stack(rows[BURN_IN:], axis=1)


def dcc(
    days,
    n=3,
    a=0.04,
    b=0.92,
    margin=(0.05, 0.08, 0.0, 0.87),
    *,
    corrected=False,
    target=None,
    nu=None,
    replications=1,
    seed=0,
):
    """`a` and `b` may be matrices that act entry by entry. `margin` is omega, alpha, gamma and beta."""
    random, target = np.random.default_rng(seed), equicorrelation(n) if target is None else target
    omega, alpha, gamma, beta = margin
    q, h, rows = np.tile(target, (replications, 1, 1)), np.ones((replications, n)), []
    for _ in range(BURN_IN + days):
        scaled = _draw(random, q, nu)
        z = scaled / np.sqrt(np.diagonal(q, axis1=1, axis2=2))
        rows.append(z * np.sqrt(h))
        h = omega + (alpha + gamma * (z < 0)) * rows[-1] ** 2 + beta * h
        q = (1 - a - b) * target + a * _outer(scaled if corrected else z) + b * q
    return np.stack(rows[BURN_IN:], axis=1)
