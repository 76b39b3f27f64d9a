"""Leaderboards, verdicts, figures and the HTML report, all read from a store.

Names load on first use, so that `volbench compare` starts without pandas or matplotlib.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
