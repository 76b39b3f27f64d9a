"""Made-up inputs, on which to check a plugin when its author gives none."""

from collections.abc import Iterator

import numpy as np

from volbench.api.inputs import InputTable
from volbench.engine.history import History

# As many returns within a day as make a realised covariance definite, and about as noisy as a real one.
_FEWEST_STEPS = 26


def stand_in_inputs(history: History) -> Iterator[tuple[str, InputTable]]:
    """One of each kind, with its description. All come from made-up paths within the day that end at the returns."""
    returns, (days, n) = history.values, history.values.shape
    random, count = np.random.default_rng(0), max(_FEWEST_STEPS, 2 * n)
    usual = returns.T @ returns / days
    recent = np.convolve(np.mean(returns**2 / usual.diagonal(), axis=1), 0.1 * 0.9 ** np.arange(days))[:days]
    noise = random.multivariate_normal(np.zeros(n), usual / count, (days, count)) * np.sqrt(recent + 0.1)[:, None, None]
    steps = noise - noise.mean(axis=1, keepdims=True) + returns[:, None] / count
    paths = steps.cumsum(axis=1)
    yield "covariances", InputTable("covariance", steps.swapaxes(1, 2) @ steps, history.assets)
    level = (recent + 0.1)[:, None] * random.lognormal(0, 0.1, (days, 1))
    yield "one positive series", InputTable("series", level, ("x",))
    bars = np.stack([paths[:, 0], paths.max(axis=1), paths.min(axis=1), paths[:, -1]], axis=2)
    yield "daily bars", InputTable("ohlc", bars, history.assets)
    yield "a series for each asset", InputTable("series", np.sum(steps**2, axis=1), history.assets)
    dummy = (random.uniform(size=(days + 1, 1)) < 0.1).astype(float)
    yield "a dummy that is known ahead", InputTable("series", dummy, ("x",), "ahead")
