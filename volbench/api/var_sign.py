"""Whether a series of VaR or ES made elsewhere holds returns, usually negative, or positive losses."""

import numpy as np

from volbench.api.errors import InputError
from volbench.api.wording import count

_ONE_SIGN = 0.9


def is_loss(values: np.ndarray, subject: str, advice: str) -> bool:
    """Refuses a series of mixed signs, naming its `subject` and giving the `advice`."""
    positive, negative = int((values > 0).sum()), int((values < 0).sum())
    if max(positive, negative) < _ONE_SIGN * (positive + negative):
        raise InputError(
            f"{subject} is positive on {count(positive, 'day')} and negative on {negative:,}, so its sign is unclear. "
            + advice
        )
    return positive > negative
