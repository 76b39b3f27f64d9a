"""Takes a plugin and its parts to a worker that cannot see the plugin's file."""

import io
import pickle
import sys
from contextlib import ExitStack
from functools import cached_property, lru_cache
from typing import Any

import cloudpickle

from volbench.api.errors import PluginError
from volbench.api.plugin import Plugin, with_parts
from volbench.engine.settings import Backtest
from volbench.host import Identities, PluginFile, Registry
from volbench.host.class_version import class_version
from volbench.host.versions import module_digest

# The user's own modules that a class imports, each with the digest of its file.
Imports = tuple[tuple[str, str], ...]
_imported: dict[str, tuple[Any, str]] = {}
_CACHED_FUNCTION = type(lru_cache(len))


class PortablePlugin:
    """In the process that made it, `open` gives the plugin itself. It is packed only if it is pickled."""

    def __init__(self, plugin: Plugin, identities: Identities) -> None:
        self._plugin, self._identities, self._registry = plugin, identities, identities.registry
        self.name = plugin.name

    @property
    def from_file(self) -> bool:
        return any(
            (found := self._registry.registered(one)) and found.home == "local" for one in with_parts(self._plugin)
        )

    def open(self) -> Any:
        return self._plugin

    @cached_property
    def packed(self) -> "Packed":
        registry, plugins = self._registry, list(with_parts(self._plugin))
        versions = tuple(self._identities.version(one) if registry.registered(one) else None for one in plugins)
        # A class handed over in Python travels whole, since a worker may have no way to import it.
        own = [one for one, version in zip(plugins, versions, strict=True) if version is None]
        names = {type(one).__module__ for one in own} - cloudpickle.list_registry_pickle_by_value()
        try:
            with ExitStack() as registered:
                for module in filter(None, map(sys.modules.get, names)):
                    cloudpickle.register_pickle_by_value(module)
                    registered.callback(cloudpickle.unregister_pickle_by_value, module)
                _Pickler(content := io.BytesIO()).dump(self._plugin)
        except Exception as error:
            problem = f"{self.name} cannot be sent to a worker ({error}). Put it in a plugin file."
            return Packed(self.name, versions, (), b"", (), problem)
        imports = {item for one in own for item in class_version(one, registry.packages).imports.items()}
        by_value = tuple(f"{name}." for name in cloudpickle.list_registry_pickle_by_value())
        needed = tuple(sorted(item for item in imports if not f"{item[0]}.".startswith(by_value)))
        return Packed(self.name, versions, registry.files, content.getvalue(), needed, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.packed.__reduce__()


class PortableBacktest:
    """Backtest settings, whose mean travels as any plugin does. In `settings` it is only a text."""

    def __init__(self, backtest: Backtest, identities: Identities) -> None:
        self.mean = PortablePlugin(backtest.mean_plugin, identities)
        self.settings = backtest.model_copy(update={"mean": str(backtest.mean)})

    def open(self) -> Backtest:
        return self.settings.with_mean(self.mean.open())


class Packed:
    """A portable plugin in a worker. It is opened inside a task, so that a fault costs only the runs that need it."""

    def __init__(
        self,
        name: str,
        versions: tuple[str | None, ...],
        files: tuple[PluginFile, ...],
        content: bytes,
        imports: Imports,
        problem: str | None,
    ) -> None:
        self.fields = name, versions, files, content, imports, problem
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
        # A cached function is pickled by name, under which a worker would find none, or an older one.
        if type(value) is _CACHED_FUNCTION and value.__module__ in _modules_by_value():
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _modules_by_value() -> set[str]:
    return {"__main__", *cloudpickle.list_registry_pickle_by_value()}


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


class _Unpickler(pickle.Unpickler):
    """Gives each plugin classes of its own.

    cloudpickle would pour an edited class into the one that it made before, and so change the earlier plugin.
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
def _unpack(
    name: str, versions: tuple[str | None, ...], files: tuple[PluginFile, ...], content: bytes, imports: Imports
) -> Any:
    registry = _registry(files)
    try:
        plugin = _Unpickler(io.BytesIO(content)).load()
    except Exception as error:
        cause = " ".join(registry.problems) or f"{type(error).__name__}: {error}."
        raise PluginError(f"a worker could not load {name}: {cause} Install what it needs on every worker.") from error
    # Results are filed under the version that the campaign saw, so no other code may produce them.
    for one, version in zip(with_parts(plugin), versions, strict=True):
        if version and (found := Identities(registry).version(one)) != version:
            raise PluginError(
                f"a worker has version {found} of {one.name}, not {version}. Install the same one everywhere."
            )
    for module, digest in imports:
        if _digest_at_import(module) not in (digest, ""):
            raise PluginError(
                f"a worker has another version of the module {module}, which {name} uses. "
                "Copy it to every worker, and restart them."
            )
    return plugin
