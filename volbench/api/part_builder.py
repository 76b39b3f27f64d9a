"""Builds a part that is used outside a campaign or a fit, as in `SomeModel(margins="gjr").margin`.

Only the host knows the installed plugins, and `api` imports nothing above it. So `volbench/__init__.py` sets `build`.
"""

from collections.abc import Callable
from typing import Any

#: Takes the kind of plugin, such as `Margin`, and what the user named it by. Returns the plugin.
build: Callable[[Any, Any], Any]
