"""Takes a model or an evaluator to a worker that cannot see the plugin's file."""

import io
import pickle
import sys
from functools import cached_property, lru_cache
from typing import Any

import cloudpickle

from volbench.api.errors import PluginError
from volbench.api.evaluator import Evaluator
from volbench.api.model import Model
from volbench.host import PluginFile, Registry
from volbench.host.class_version import class_version
from volbench.host.versions import module_digest

# The user's own modules that a class imports, each with the digest of its file.
Imports = tuple[tuple[str, str], ...]
_imported: dict[str, tuple[Any, str]] = {}


class Parcel:
    """In the process that made it, `open` gives the plugin itself. It is packed only if it is pickled."""

    def __init__(self, plugin: Model | Evaluator, registry: Registry) -> None:
        self._plugin = plugin
        self.name, self.version = plugin.name, registry.version(plugin)
        self._files = registry.files
        self._packages = registry.packages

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
            _Pickler(content := io.BytesIO()).dump(self._plugin)
        except Exception as error:
            problem = f"{self.name} cannot be sent to a worker ({error}). Put it in a plugin file."
            return Packed(self.name, self.version, (), b"", (), problem)
        finally:
            if module:
                cloudpickle.unregister_pickle_by_value(module)
        imports = class_version(self._plugin, self._packages).imports if self.version.startswith("python+") else {}
        by_value = tuple(f"{name}." for name in cloudpickle.list_registry_pickle_by_value())
        needed = tuple(item for item in imports.items() if not f"{item[0]}.".startswith(by_value))
        return Packed(self.name, self.version, self._files, content.getvalue(), needed, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.packed.__reduce__()


class Packed:
    """A parcel in a worker. It is opened inside a task, so that a fault costs only the runs that need it."""

    def __init__(
        self,
        name: str,
        version: str,
        files: tuple[PluginFile, ...],
        content: bytes,
        imports: Imports,
        problem: str | None,
    ) -> None:
        self.fields = name, version, files, content, imports, problem
        self.problem = problem

    def __reduce__(self) -> tuple[Any, ...]:
        return Packed, self.fields

    def open(self) -> Any:
        if self.problem:
            raise PluginError(self.problem)
        return _unpack(*self.fields[:5])


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value) is cached_property:  # Before Python 3.12 it holds a lock, which cannot be pickled.
            return cached_property, (value.func,), {"attrname": value.attrname}
        # By its name a worker would find no such function, or an older one.
        if type(value) is type(_registry) and value.__module__ in (
            "__main__",
            *cloudpickle.list_registry_pickle_by_value(),
        ):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


class _Unpickler(pickle.Unpickler):
    """Gives each parcel classes of its own.

    cloudpickle would pour an edited class into the one that it made before, and so change the earlier parcel's plugin.
    """

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if module.startswith("cloudpickle") and name in ("_make_skeleton_class", "_make_skeleton_enum"):
            # The last argument but one is the id by which a class is recognised.
            return lambda *arguments: found(*arguments[:-2], None, arguments[-1])
        return found


def _digest_at_import(name: str) -> str:
    """A worker that stays up runs a module as it was imported, whatever has become of the file."""
    spec = getattr(sys.modules.get(name), "__spec__", None)
    if spec is None or _imported.get(name, (None,))[0] is not spec:
        _imported[name] = spec, module_digest(name)
    return _imported[name][1]


@lru_cache(maxsize=8)
def _registry(files: tuple[PluginFile, ...]) -> Registry:
    return Registry(files)


@lru_cache(maxsize=256)
def _unpack(name: str, version: str, files: tuple[PluginFile, ...], content: bytes, imports: Imports) -> Any:
    registry = _registry(files)
    try:
        plugin = _Unpickler(io.BytesIO(content)).load()
    except Exception as error:
        cause = " ".join(registry.problems) or f"{type(error).__name__}: {error}."
        raise PluginError(f"a worker could not load {name}: {cause} Install what it needs on every worker.") from error
    # Results are filed under the version that the campaign saw, so no other code may produce them.
    if not version.startswith("python+") and (found := registry.version(plugin)) != version:
        raise PluginError(f"a worker has version {found} of {name}, not {version}. Install the same one everywhere.")
    for module, digest in imports:
        if _digest_at_import(module) not in (digest, ""):
            raise PluginError(
                f"a worker has another version of the module {module}, which {name} uses. "
                "Copy it to every worker, and restart them."
            )
    return plugin
