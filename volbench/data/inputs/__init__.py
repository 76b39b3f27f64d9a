"""Second inputs: files and frames of series, covariances, bars and intraday prices, lined up with the returns."""

from volbench.data.inputs.read import own_bars, read_input
from volbench.data.inputs.spec import InputSpec

__all__ = ["InputSpec", "own_bars", "read_input"]
