"""The checks behind `volbench.testing`. Each raises `PluginError` with the fault and the way to mend it."""

from collections.abc import Callable

#: A name, the check, and whether the later checks build on it.
Check = tuple[str, Callable[[], None], bool]
