"""Keeps an asset apart from the proxy that stands in for it, since no model can take two equal series."""

from collections.abc import Sequence

import numpy as np

# The size of the noise against that of the proxy. It adds 12% to the volatility, and leaves a correlation of 0.89.
_SPECIFIC = 0.5


def told_apart(values: np.ndarray, assets: Sequence[str], proxied: Sequence[str]) -> np.ndarray:
    """The (T, n) values, with noise on the first rows of each proxied asset for as long as another column repeats them.

    The noise is the row before with a random sign, so it grows with the volatility and knows no later row. It leaves
    the asset's covariances with all the others as the proxy has them.
    """
    found = values.copy()
    for name in proxied:
        own = values[:, column := assets.index(name)]
        same = np.isclose(np.delete(values, column, axis=1), own[:, None], rtol=1e-9, atol=1e-12)
        if rows := int(np.logical_and.accumulate(same).sum(axis=0).max(initial=0)):
            signs = np.random.default_rng(list(name.encode(errors="replace"))).choice([-1.0, 1.0], rows - 1)
            found[1:rows, column] += _SPECIFIC * signs * own[: rows - 1]
    return found
