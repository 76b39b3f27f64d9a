"""How often `variance-difference` rejects at 5%, on pairs of GARCH returns with Student shocks."""

import numpy as np

import volbench as vb
from volbench_evaluators.variance_difference import VarianceDifference

#: alpha, beta, whether the two share one conditional variance, and the ratio of their variances.
DESIGNS = {
    "One variance, alpha 0.1, beta 0.88": (0.1, 0.88, True, 1.0),
    "A variance each, alpha 0.05, beta 0.5": (0.05, 0.5, False, 1.0),
    "A variance each, alpha 0.05, beta 0.9": (0.05, 0.9, False, 1.0),
    "A variance each, alpha 0.1, beta 0.88": (0.1, 0.88, False, 1.0),
    "Power: as the first, with 10% more variance in one": (0.1, 0.88, True, 1.1),
}


def rejections(design: str, days: int, paths: int, bandwidth: float | None = None) -> float:
    """The share of paths with a p-value below 0.05. The shocks have 6 degrees of freedom and a correlation of 0.9."""
    alpha, beta, shared, ratio = DESIGNS[design]
    rng, variances, returns = np.random.default_rng(0), np.ones((paths, 2)), np.empty((paths, 2, days))
    root = np.linalg.cholesky([[1, 0.9], [0.9, 1]])
    for day in range(-200, days):
        shocks = rng.normal(size=(paths, 2)) @ root.T * np.sqrt(4 / rng.chisquare(6, (paths, 1)))
        returns[:, :, max(day, 0)] = today = np.sqrt(variances) * shocks
        squares = np.mean(today**2, axis=1, keepdims=True) if shared else today**2
        variances = 1 - alpha - beta + alpha * squares + beta * variances
    returns[:, 0] *= np.sqrt(ratio)
    test, dates, rejected = VarianceDifference(bandwidth=bandwidth), np.arange(days).astype("datetime64[D]"), 0
    for pair in returns:
        ledgers = [vb.Ledger(dates=dates, gross=net, net=net, leverage=np.ones(days)) for net in pair]
        rejected += next(test.compare_ledgers(dict(zip("ab", ledgers, strict=True)))).p_value < 0.05
    return rejected / paths


if __name__ == "__main__":
    print("| | 250 | 1,000 | 4,000 | 4,000, `bandwidth=100` |\n|---|--:|--:|--:|--:|")
    for design in DESIGNS:
        shares = [rejections(design, days, 1000) for days in (250, 1000, 4000)] + [rejections(design, 4000, 1000, 100)]
        print(f"| {design} | {' | '.join(f'{100 * share:.1f}' for share in shares)} |")
