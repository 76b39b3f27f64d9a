"""Shock laws that draw in two stages, so that a path's shocks are known before its covariances are."""

from abc import abstractmethod

import numpy as np

from volbench.api.law import ShockLaw


class StagedLaw(ShockLaw):
    """A shock law that draws in two stages, so that the host can pick the paths that are worth following.

    A generator in the same state should give nearly the same shocks under a slightly different law, such as a refit's.

    >>> import numpy as np, volbench as vb
    >>> law = vb.numerics.NormalShocks()
    >>> isinstance(law, vb.numerics.StagedLaw), law.scale_shocks(4 * np.eye(2)[None], np.ones((1, 2)))
    (True, array([[2., 2.]]))
    """

    #: About how long `scale_shocks` takes, on the scale of `Stepper.work`.
    work = 0.0

    def draw(self, covariances: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
        paths, n, _ = covariances.shape
        return self.scale_shocks(covariances, self.draw_shocks(paths, n, rng))

    @abstractmethod
    def draw_shocks(self, paths: int, n: int, rng: np.random.Generator) -> np.ndarray:
        """The first stage of `draw`: from `rng`, shocks for so many `paths` of `n` assets, whatever the covariance."""

    @abstractmethod
    def scale_shocks(self, covariances: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        """The second stage of `draw`: the (paths, n) residuals that `shocks` give under (paths, n, n) `covariances`.

        CoVaR is quicker if one (1, n, n) matrix can serve for all the paths.
        """
