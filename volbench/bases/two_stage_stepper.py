"""A two-stage model along simulated paths. In memory the paths are the last axis, so that loops over them vectorise."""

from collections.abc import Sequence

import numpy as np

from volbench.api.stepper import Stepper
from volbench.numerics.kernels.jit import doubles, kernel


class TwoStageStepper(Stepper):
    """D R D, from each asset's stepper and that of the correlations. `volatilities` are tomorrow's."""

    def __init__(self, margins: Sequence[Stepper], correlations: Stepper, volatilities: np.ndarray) -> None:
        self._margins, self._correlations, self._volatilities = margins, correlations, volatilities[:, None]
        self.work = correlations.work

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        paths, n = residuals.shape
        found = self._correlations.advance((residuals.T / self._volatilities).T).transpose(1, 2, 0)
        self._volatilities = np.empty((n, paths))
        for margin, series, own in zip(self._margins, residuals.T, self._volatilities, strict=True):
            np.sqrt(margin.advance(series), out=own)
        result = np.empty((n, n, paths))
        _scale(doubles(found, result.shape, "correlations"), self._volatilities, result)
        return result.transpose(2, 0, 1)

    def expected(self, days: int) -> np.ndarray | None:
        """The product of the parts' expectations (Engle and Sheppard 2001), which is exact for the variances."""
        return _product([stepper.expected(days) for stepper in (*self._margins, self._correlations)])

    def approximate(self, days: int) -> np.ndarray | None:
        return _product([stepper.approximate(days) for stepper in (*self._margins, self._correlations)])


def _product(parts: Sequence[np.ndarray | None]) -> np.ndarray | None:
    """D R D from each asset's variances and then the correlations, if all are known."""
    known = [part for part in parts if part is not None]
    if len(known) < len(parts):
        return None
    volatilities = np.sqrt(np.column_stack(known[:-1]))
    covariances = known[-1] * volatilities[:, :, None]
    covariances *= volatilities[:, None, :]
    return covariances


@kernel
def _scale(matrices: np.ndarray, volatilities: np.ndarray, result: np.ndarray) -> None:
    n, paths = volatilities.shape
    for i in range(n):
        for j in range(n):
            own, target, left, right = matrices[i, j], result[i, j], volatilities[i], volatilities[j]
            for p in range(paths):
                target[p] = own[p] * left[p] * right[p]
