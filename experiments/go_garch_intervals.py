"""How often GO-GARCH's 95% intervals cover the truth.

python -m experiments.go_garch_intervals
"""

import numpy as np

from volbench_models.go_garch.model import GoGarch

LOADINGS = np.array([[1.0, 0.5, 0.2], [-0.4, 1.5, 0.3], [0.3, -0.2, 0.7]])
#: The factors' alpha and beta, and the degrees of freedom of their shocks.
DESIGNS = {
    "moderate": (np.array([0.15, 0.08, 0.2]), np.array([0.8, 0.9, 0.6]), 1e6),
    "persistent": (np.array([0.08, 0.05, 0.1]), np.array([0.91, 0.93, 0.8]), 7),
}
_BURN_IN = 500


def t_ratios(design: str, days: int, samples: int, seed: int = 0) -> np.ndarray:
    """(samples, 18): those of the loadings, omega, alpha and beta against the truth, or NaN without an error."""
    alpha, beta, nu = DESIGNS[design]
    factors = np.random.default_rng(seed).standard_t(nu, (_BURN_IN + days, samples, 3)) * np.sqrt(1 - 2 / nu)
    variances = np.ones((samples, 3))
    for row in factors:
        row *= np.sqrt(variances)
        variances = 1 - alpha - beta + alpha * row**2 + beta * variances
    model, truth, ratios = GoGarch(), np.r_[LOADINGS.ravel(), 1 - alpha - beta, alpha, beta], []
    for residuals in factors[_BURN_IN:].swapaxes(0, 1) @ LOADINGS.T:
        fit = model.fit(residuals)
        found, estimates = model.uncertainty(fit, residuals), np.array([*model.parameters(fit).values()])
        errors = np.where(np.isin(found.names, [*found.missing]), np.nan, np.sqrt(found.covariance.diagonal()))
        ratios.append((estimates - truth) / errors)
    return np.array(ratios)


def coverage(ratios: np.ndarray) -> np.ndarray:
    """For each parameter, among the samples that give it an error."""
    return (np.abs(ratios) < 1.96).sum(axis=0) / np.isfinite(ratios).sum(axis=0)


if __name__ == "__main__":
    print("| Factors | Days | Loadings | Their mean | Others | Loadings without an error |\n|---|--:|--:|--:|--:|--:|")
    for design in DESIGNS:
        for days in (1000, 2500):
            found = t_ratios(design, days, samples=150)
            loadings, others = np.split(coverage(found), [9])
            spans = [f"{part.min():.0%} to {part.max():.0%}" for part in (loadings, others)]
            missing = np.isnan(found[:, :9]).mean()
            print(f"| {design} | {days:,} | {spans[0]} | {loadings.mean():.0%} | {spans[1]} | {missing:.0%} |")
