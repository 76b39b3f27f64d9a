"""Rolling backtests of multivariate volatility models, saved in DuckDB.

The public names are listed in `__init__.pyi`. They load on first use, so that the command line starts without NumPy.
"""

from typing import Any

import lazy_loader

from volbench.api import part_builder

__version__ = "0.6.0"

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("numerics", "report", "testing")]


def _build_installed(base: Any, given: Any) -> Any:
    from volbench.host import installed

    return installed().build(base, given)


part_builder.build = _build_installed
