"""The user's settings for a fit's bootstraps."""

from dataclasses import dataclass, field
from numbers import Integral

from volbench.api.errors import InputError
from volbench.host import Registry, installed

FEWEST_DRAWS = 19  # With fewer, no p-value reaches 5%.
_MOST_DRAWS = 9_999


@dataclass(frozen=True)
class Bootstrap:
    """The most samples that one likelihood ratio may draw (None leaves it to `default_draws`), and their seed.

    `jobs` processes may share the draws. `registry` finds the plugins that a test needs.
    """

    draws: int | None = None
    seed: int = 0
    jobs: int = 1
    registry: Registry = field(default_factory=installed, kw_only=True)

    def __post_init__(self) -> None:
        draws, seed = self.draws, self.seed
        if draws is not None and not (isinstance(draws, Integral) and (draws == 0 or draws >= FEWEST_DRAWS)):
            raise InputError(
                f"bootstrap_draws = {draws!r}: a test at 5% needs a whole number of {FEWEST_DRAWS} or more. "
                "Give one such as 199, or 0 for no bootstrap."
            )
        if draws is not None and draws > _MOST_DRAWS:
            raise InputError(
                f"bootstrap_draws is beyond the limit of {_MOST_DRAWS:,}, and each draw costs two fits. "
                "Give fewer: 999 are enough to publish."
            )
        if not (isinstance(seed, Integral) and seed >= 0):
            raise InputError(f"bootstrap_seed = {seed!r} is no seed. Give a whole number of 0 or more.")
        if not (isinstance(self.jobs, Integral) and self.jobs >= 1):
            raise InputError(f"jobs = {self.jobs!r}. Give the number of processes, from 1.")
