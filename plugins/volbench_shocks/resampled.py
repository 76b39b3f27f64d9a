"""Laws that draw on the window's own shocks."""

import math

import volbench as vb
from volbench import numerics


class Empirical(vb.Shocks):
    """Filtered historical simulation: each day of the window, standardised, is one scenario."""

    name = "empirical"
    revision = 1

    def law(self, fit: vb.Fit, window: vb.ShockWindow) -> vb.ShockLaw:
        return numerics.EmpiricalShocks(window.residuals, window.covariances)

    def caution(self, n_obs: int, level: float) -> str | None:
        if level * (n_obs + 1) < 1:
            raise vb.InputError(
                f"the level {level:g} lies beyond the worst of {n_obs:,} empirical shocks, and takes "
                f"{math.ceil(1 / level) - 1:,}. Lengthen the window (for historical, raise days), or use t shocks."
            )
        return None


class Independent(vb.Shocks):
    """Each shock W^-1 e drawn on its own from the window (Hafner, Herwartz and Maxand 2022).

    W is a structural model's matrix of transmission, and otherwise the symmetric root of the covariance.
    """

    name = "independent"
    revision = 1

    def law(self, fit: vb.Fit, window: vb.ShockWindow) -> vb.ShockLaw:
        return numerics.IndependentShocks.of(window.residuals, window.covariances, window.transmission)
