"""The models of one class within a model: itself, or among its parts at any depth."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from volbench.api.model import Model
from volbench.api.plugin import Part, Plugin, parts_of

Whole = TypeVar("Whole", bound=Plugin)


def members(plugin: Plugin, cls: type) -> Iterator[Any]:
    if isinstance(plugin, cls):
        yield plugin
    for _, part in parts_of(plugin):
        if issubclass(part.base, Model):
            yield from members(part.plugin, cls)


def with_members(plugin: Whole, cls: type, change: Callable[[Any], Model]) -> Whole:
    """The plugin with each such member replaced by the copy that `change` makes. One that has none stays as it is."""

    def changed(value: Any) -> Any:
        if isinstance(value, Part) and issubclass(value.base, Model):
            return value.with_plugin(with_members(value.plugin, cls, change))
        return type(value)(map(changed, value)) if isinstance(value, list | tuple) else value

    if next(members(plugin, cls), None) is None:
        return plugin
    copy: Any = change(plugin) if isinstance(plugin, cls) else plugin.model_copy()
    vars(copy).update({option: changed(vars(copy)[option]) for option, _ in parts_of(plugin)})
    return copy
