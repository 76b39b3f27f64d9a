"""The version of a plugin that is handed over in Python, with no file or package to stand for it.

It is a digest of the plugin as cloudpickle writes it, less whatever differs between two runs of the same code.
"""

import _thread
import inspect
import io
import sys
import uuid
from collections.abc import Collection
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple, TypeVar

import cloudpickle
import numpy as np
from pydantic import BaseModel

from volbench.api.digest import text_digest
from volbench.api.options import Options
from volbench.host.versions import in_library, module_digest, module_file, package_digest

# These hold nothing that a result could depend on.
_INERT = (_thread.LockType, _thread.RLock, io.IOBase, TypeVar)
# What Python and pydantic keep on a class for themselves. Some of it holds addresses in memory.
_BOOKKEEPING = ("__", "_abc_", "model_config", "model_fields", "model_computed_fields")
# Through these a function can reach a variable without naming it.
_UNTRACEABLE = {"eval": eval, "exec": exec, "globals": globals}


class ClassVersion(NamedTuple):
    """`imports` has the digest of each other module of the user's. `doubt` names what could not be digested."""

    digest: str
    imports: dict[str, str]
    doubt: str | None


def class_version(plugin: Options, packages: Collection[str]) -> ClassVersion:
    """Covers the plugin's class, its state, and the user's code and values that those lead to.

    Its file would not do: a notebook has none, and a script may make several classes from one text. `packages` are
    the installed plugins. In doubt the digest is random, so that no result is reused.
    """
    cls = type(plugin)
    private = {key: value for key, value in (plugin.__pydantic_private__ or {}).items() if key != "_assets"}
    # A run's identity has the options already, but for those that a dump leaves out.
    dumped = plugin.model_dump(mode="json")
    state = {key: value for key, value in vars(plugin).items() if key not in dumped}
    modules = _Modules(cls.__module__, packages)
    pickler = _StablePickler(modules)
    try:
        return ClassVersion(pickler.digest((cls, private, state)), modules.imports, None)
    except MemoryError:
        raise
    except Exception:
        return ClassVersion(uuid.uuid4().hex[:12], modules.imports, pickler.current)


class _Modules:
    """Tells the user's modules from libraries, and gives each a version. `home` is the module of the plugin's class."""

    def __init__(self, home: str, packages: Collection[str]) -> None:
        self.home, self._packages = home, packages
        self._file = cache(module_file)
        self.imports: dict[str, str] = {}

    def is_own(self, name: str) -> bool:
        top = name.partition(".")[0]
        if name in (self.home, "__main__"):
            return True
        if top in ("volbench", *self._packages) or top in sys.stdlib_module_names:
            return False
        if top.startswith(("volbench_local_", "_cython_")):
            return False
        file = self._file(name) or self._file(top)
        return not (file and in_library(file))

    def version(self, name: str) -> str:
        """The name with a library's release, or with the digest of a source that can be edited and imported again."""
        top = name.partition(".")[0]
        if top in self._packages and top in sys.modules:
            return f"{name} {package_digest(top)}"
        if name in (self.home, "__main__"):
            return ""
        if not self.is_own(name):
            return f"{name} {vars(sys.modules[top]).get('__version__') if top in sys.modules else None}"
        if name not in self.imports and (digest := module_digest(name)):
            self.imports[name] = digest
        return f"{name} {self.imports.get(name, '')}"

    def importable(self, name: str, package: str | None) -> list[str]:
        """The versions of the user's files that code in `package` would load, if it imported `name`."""
        top, parents = name.partition(".")[0], package.split(".") if package else []
        relative = [".".join([*parents[:depth], top]).rstrip(".") for depth in range(1, len(parents) + 1)]
        found = [module for module in (top, *relative) if module and self.is_own(module) and self._file(module)]
        return [self.version(module.partition(".")[0]) for module in found]


class _StablePickler(cloudpickle.Pickler):
    """Writes the same bytes for the same code and values in any process. They are digested, and never loaded.

    The user's classes and functions are written by value, and a library's by name and release.
    """

    def __init__(self, modules: _Modules) -> None:
        self._output = io.BytesIO()
        super().__init__(self._output, protocol=4)
        self._modules = modules
        self._texts: dict[str, str] = {}
        self._own_modules: dict[str, ModuleType] = {}
        self._mentioned: set[str] = set()
        self._globals: dict[str, Any] = {}
        #: What is being written, for a notice if that fails.
        self.current = "a deeply nested value"

    def digest(self, value: Any) -> str:
        self.dump(value)
        # Of the user's modules, the variables that any code mentions count too. They may differ from the file.
        done: set[tuple[str, str]] = set()
        while reached := sorted(self._mentioned_variables() - done):
            self.dump([(module, name, vars(self._own_modules[module])[name]) for module, name in reached])
            done.update(reached)
        return text_digest(self._output.getvalue())

    def _mentioned_variables(self) -> set[tuple[str, str]]:
        return {
            (key, name) for key, module in self._own_modules.items() for name in self._mentioned & set(vars(module))
        }

    def persistent_id(self, value: Any) -> Any:
        """A stand-in for the value, or None if it needs none.

        Pickle's own bytes would depend on the order of a set, and on which equal constants are one object.
        """
        kind = type(value)
        if kind is str:
            return self._texts.setdefault(value, value)
        if kind is bytes:
            return ["bytes", text_digest(value, 32)]
        if kind is tuple:
            return ["tuple", *value]
        if kind in (set, frozenset):
            return [kind.__name__, *sorted(value, key=repr)]
        if isinstance(value, type) and not self._modules.is_own(value.__module__):
            return [self._modules.version(value.__module__), value.__qualname__]
        return None

    def reducer_override(self, value: Any) -> Any:
        self.current = f"an object of the type {type(value).__qualname__}"
        if any(value is function for function in _UNTRACEABLE.values()):
            self.current = f"{value.__name__}()"
            raise TypeError(self.current)
        parts = self._parts(value)
        # As the state, the parts are written after the value is remembered, so they may refer back to it.
        return NotImplemented if parts is None else (object, (), [type(value), parts])

    def _parts(self, value: Any) -> list[Any] | None:
        """What stands for the value, or None if its usual pickle will do."""
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, CodeType):
            return self._code(value)
        if isinstance(value, ModuleType):
            if self._modules.is_own(value.__name__):
                self._own_modules[value.__name__] = value
            return [self._modules.version(value.__name__)]
        # Every law of scipy.stats holds NumPy's global generator, whose state is new in each process.
        if isinstance(value, _INERT) or value is np.random.mtrand._rand:
            return []
        library = type(value).__module__
        if library.startswith("pandas") and hasattr(value, "axes"):  # Its pickle varies with its history.
            return [value.to_numpy(), *map(list, value.axes)]
        if "__wrapped__" in getattr(value, "__dict__", ()) and not self._modules.is_own(library):
            return [value.__wrapped__]  # By numba or functools, which keep caches beside it.
        return None

    def _class(self, cls: type) -> list[Any]:
        """cloudpickle would add a random id, and pydantic's schema."""
        parts = [self._modules.version(cls.__module__), cls.__qualname__, cls.__bases__]
        for name, item in vars(cls).items():
            is_method = inspect.isroutine(item) and name != "__signature__"
            if is_method or name == "__private_attributes__" or not name.startswith(_BOOKKEEPING):
                parts.append((name, item))
        if issubclass(cls, BaseModel):
            parts += [(name, field.default, field.default_factory) for name, field in cls.model_fields.items()]
        return parts

    def _function(self, function: FunctionType) -> list[Any]:
        """cloudpickle would add the file's name, and the submodules that happen to be loaded."""
        module, cells = function.__globals__.get("__name__") or self._modules.home, function.__closure__ or ()
        name = [self._modules.version(module), function.__qualname__]
        if not self._modules.is_own(module):  # It may be a wrapper, or a closure, around the user's.
            return [name, [cell for cell in cells if _holds_input(cell)], getattr(function, "__wrapped__", None)]
        self._globals = function.__globals__
        # cloudpickle finds the globals that a function uses. It writes this copy by value, since no module has it.
        copy = FunctionType(function.__code__, _UNTRACEABLE | self._globals, closure=function.__closure__)
        _, _, (_, slots), *_ = super().reducer_override(copy)
        defaults = function.__defaults__, function.__kwdefaults__
        return [name, function.__code__, slots["__globals__"], cells, defaults, vars(function)]

    def _code(self, code: CodeType) -> list[Any]:
        """The code of the latest function, or of one inside it, without its place in a file or a notebook."""
        names, scope = code.co_names, self._globals
        self._mentioned.update(names)
        _, fields = self.dispatch_table[CodeType](code.replace(co_filename="", co_firstlineno=1, co_linetable=b""))
        # A module that is imported on use may not be loaded yet, so its files count.
        parts = [fields, [self._modules.importable(name, scope.get("__package__")) for name in names]]
        if not code.co_flags & inspect.CO_NEWLOCALS:  # The body of a class, whose globals cloudpickle overlooks.
            parts.append([scope[name] for name in names if name in scope and not name.startswith("__")])
        return parts


def _holds_input(cell: Any) -> bool:
    """Whether a variable in a library's closure may be the user's, as against a cache of the library's."""
    try:
        return isinstance(cell.cell_contents, FunctionType | np.ndarray | np.generic | str | int | float)
    except ValueError:  # It is not set yet.
        return False
