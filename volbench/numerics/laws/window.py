"""What a shock law may ask of some days, worked out from their matrices."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from volbench.numerics.kernels.gaussian import gaussian_terms
from volbench.numerics.laws.roots import symmetric_root
from volbench.numerics.laws.standardizing import standardize


class MatrixWindow:
    """A `ShockWindow` of (T, n) `residuals`. `matrices` gives their covariances, and is called only if it has to be.

    terms: their log det H and e'H^-1 e, if those are known.
    roots: maps covariances to the matrices of transmission, if those are not the symmetric roots.
    """

    def __init__(
        self,
        residuals: np.ndarray,
        matrices: Callable[[], np.ndarray],
        terms: tuple[np.ndarray, np.ndarray] | None = None,
        roots: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self.residuals, self._matrices, self._roots = residuals, matrices, roots or symmetric_root
        self.log_dets, self.distances = terms or gaussian_terms(self.covariances, residuals)

    @cached_property
    def covariances(self) -> np.ndarray:
        return self._matrices()

    @cached_property
    def standardized(self) -> np.ndarray:
        return standardize(self.covariances, self.residuals)

    def transmission(self, covariances: np.ndarray) -> np.ndarray:
        return self._roots(covariances)
