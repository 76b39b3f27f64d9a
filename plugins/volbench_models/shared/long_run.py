"""When a simulated path leaves a recursion that was fitted to forecast tomorrow, and that has no long run."""

import math

# So many days follow the recursion alone. Then the long run takes over, with this half-life.
_SHORT_RUN, _HALF_LIFE = 10, 10


def long_run_share(simulated: int) -> float:
    """From 0 to 1, for the forecast after so many simulated days."""
    return 1 - math.exp2(-max(simulated - _SHORT_RUN, 0) / _HALF_LIFE)
