"""Which plugins are installed, and the classes that a plugin's hooks give."""

import os
import re
import sys
from collections.abc import Iterable
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import pluggy

from volbench.api import hooks
from volbench.api.capabilities import capabilities
from volbench.api.kinds import KINDS
from volbench.api.plugin import Plugin
from volbench.api.shocks import Shocks


def import_path() -> tuple[tuple[str, int], ...]:
    """The folders that hold packages, each with the time at which something was last installed or removed there."""
    return tuple((folder, os.stat(folder).st_mtime_ns) for folder in sys.path if os.path.isdir(folder))


@lru_cache(maxsize=1)
def installed_entry_points(folders: tuple[tuple[str, int], ...]) -> list[tuple[EntryPoint, str, str]]:
    """Each entry point, with its package's release and the words for where it comes from.

    Searching the installed packages takes longer than a small fit, so it is repeated only if they may differ.
    """
    found = []
    for point in sorted(entry_points(group="volbench"), key=lambda point: point.value):
        release = point.dist.version if point.dist else "0"
        found.append((point, release, f"{point.module} ({point.dist.name} {release})" if point.dist else point.module))
    return found


def built_in_packages() -> set[str]:
    """volbench and the packages of plugins that come with it."""
    points = installed_entry_points(import_path())
    return {"volbench", *(point.module.partition(".")[0] for point, _, origin in points if "(volbench " in origin)}


@lru_cache(maxsize=64)
def hooked_classes(module: object, origin: str, source: str) -> dict[type[Plugin], list[Any]]:
    """The classes that the module's hooks give, which are asked again only if its `source` has changed."""
    # One manager per plugin, so that a hook that raises takes no other plugin's answer with it.
    manager = pluggy.PluginManager("volbench")
    manager.add_hookspecs(hooks)
    manager.register(module, name=origin)
    manager.check_pending()
    if not manager.get_hookcallers(module):
        names = " or ".join(kind.hook for kind in KINDS.values())
        raise TypeError(f"it has no function {names} marked @volbench.hookimpl")
    return {base: _classes(getattr(manager.hook, kind.hook)(), base) for base, kind in KINDS.items()}


def _classes(answers: Iterable[Iterable[Any]], base: type) -> list[Any]:
    classes = [cls for answer in answers for cls in ([answer] if isinstance(answer, type) else answer)]
    for cls in classes:
        if not (isinstance(cls, type) and issubclass(cls, base)):
            raise TypeError(f"its hook must return subclasses of volbench.{base.__name__}, not {cls!r}")
        if not re.fullmatch(r"\w[\w.-]*", str(getattr(cls, "name", ""))):
            raise TypeError(f'{cls.__name__} needs a name of letters, digits and dashes, as in name = "my-plugin"')
        if lacking := lacking_method(cls):
            raise TypeError(f"{cls.__name__} lacks the method {lacking}")
    return classes


def lacking_method(cls: Any) -> str:
    """The methods that the class has yet to write, in words, or nothing."""
    if issubclass(cls, Shocks) and not capabilities(cls) & {"quantile", "law"}:
        return "quantile, or law"
    return " and ".join(sorted(cls.__abstractmethods__))
