"""Users' files and frames, read into dated returns."""

from volbench.data.dataset import Dataset, from_frame, load, read_returns, read_table
from volbench.data.demo import demo_prices
from volbench.data.spec import DataSpec

__all__ = ["DataSpec", "Dataset", "demo_prices", "from_frame", "load", "read_returns", "read_table"]
