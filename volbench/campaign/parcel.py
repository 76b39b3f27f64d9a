"""Takes a model or an evaluator to a worker that cannot see the plugin's file."""

import pickle
import sys
from functools import cached_property, lru_cache
from typing import Any

import cloudpickle

from volbench.api.errors import PluginError
from volbench.api.evaluator import Evaluator
from volbench.api.model import Model
from volbench.host import PluginFile, Registry


class Parcel:
    """In the process that made it, `open` gives the plugin itself. It is packed only if it is pickled."""

    def __init__(self, plugin: Model | Evaluator, registry: Registry) -> None:
        self._plugin = plugin
        self.name, self.version = plugin.name, registry.version(plugin)
        self._files = registry.files

    @property
    def from_file(self) -> bool:
        return self.version.startswith("local+")

    def open(self) -> Any:
        return self._plugin

    @cached_property
    def packed(self) -> "Packed":
        # A class handed over in Python travels whole, since a worker may have no way to import it.
        module = sys.modules.get(type(self._plugin).__module__) if self.version.startswith("python+") else None
        if module and module.__name__ in cloudpickle.list_registry_pickle_by_value():
            module = None
        try:
            if module:
                cloudpickle.register_pickle_by_value(module)
            content = cloudpickle.dumps(self._plugin)
        except Exception as error:
            problem = f"{self.name} cannot be sent to a worker ({error}). Put it in a plugin file, or set jobs to 1."
            return Packed(self.name, self.version, (), b"", problem)
        finally:
            if module:
                cloudpickle.unregister_pickle_by_value(module)
        return Packed(self.name, self.version, self._files, content, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.packed.__reduce__()


class Packed:
    """A parcel in a worker. It is opened inside a task, so that a fault costs only the runs that need it."""

    def __init__(
        self, name: str, version: str, files: tuple[PluginFile, ...], content: bytes, problem: str | None
    ) -> None:
        self.fields = name, version, files, content, problem
        self.problem = problem

    def __reduce__(self) -> tuple[Any, ...]:
        return Packed, self.fields

    def open(self) -> Any:
        if self.problem:
            raise PluginError(self.problem)
        return _unpack(*self.fields[:4])


@lru_cache(maxsize=8)
def _registry(files: tuple[PluginFile, ...]) -> Registry:
    return Registry(files)


@lru_cache(maxsize=256)
def _unpack(name: str, version: str, files: tuple[PluginFile, ...], content: bytes) -> Any:
    registry = _registry(files)
    try:
        plugin = pickle.loads(content)
    except Exception as error:
        cause = " ".join(registry.problems) or f"{type(error).__name__}: {error}."
        raise PluginError(f"a worker could not load {name}: {cause} Install what it needs on every worker.") from error
    # Results are filed under the version that the campaign saw, so no other code may produce them.
    if not version.startswith("python+") and (found := registry.version(plugin)) != version:
        raise PluginError(f"a worker has version {found} of {name}, not {version}. Install the same one everywhere.")
    return plugin
