"""The models of one class within a model: itself, or among its parts at any depth."""

from collections.abc import Callable, Iterator
from typing import Any

from volbench.api.model import Model
from volbench.api.plugin import Part, Plugin, Whole, parts_of, replace_parts


def members(plugin: Plugin, cls: type) -> Iterator[Any]:
    if isinstance(plugin, cls):
        yield plugin
    for _, part in parts_of(plugin):
        if issubclass(part.base, Model):
            yield from members(part.plugin, cls)


def with_members(plugin: Whole, cls: type, change: Callable[[Any], Model]) -> Whole:
    """The plugin with each such member replaced by the copy that `change` makes. One that has none stays as it is."""

    def changed(part: Part) -> Part:
        return part.with_plugin(with_members(part.plugin, cls, change)) if issubclass(part.base, Model) else part

    if next(members(plugin, cls), None) is None:
        return plugin
    copy: Any = change(plugin) if isinstance(plugin, cls) else plugin
    return replace_parts(copy, changed)
