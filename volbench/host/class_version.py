"""The version of a model or evaluator that is handed over in Python, with no file or package to stand for it."""

import _thread
import copyreg
import dis
import inspect
import io
import sys
import uuid
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType, GetSetDescriptorType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from volbench.api.digest import text_digest
from volbench.api.options import Options
from volbench.host.versions import in_library, module_digest, module_file, package_digest

# These hold nothing that a result could depend on.
_INERT = (_thread.LockType, _thread.RLock, io.IOBase, GetSetDescriptorType)
# What Python and pydantic keep on a class for themselves.
_BOOKKEEPING = ("__", "_abc_", "model_config", "model_fields", "model_computed_fields")


class ClassVersion(NamedTuple):
    """`imports` has the digest of each other module of the user's. `doubt` names what could not be looked into."""

    digest: str
    imports: dict[str, str]
    doubt: str | None


def class_version(plugin: Options, packages: Collection[str]) -> ClassVersion:
    """For a plugin handed over in Python: its class, its state, and whatever of the user's own those lead to.

    Its file would not do. A notebook has none, and a script may make several classes from one text. `packages` are
    the installed plugins. In doubt, the digest is one that no other run has.
    """
    cls = type(plugin)
    walk = _Walk(cls.__module__, packages)
    private = {key: value for key, value in (plugin.__pydantic_private__ or {}).items() if key != "_assets"}
    # A run's identity has the options already, but for those that a dump leaves out.
    dumped = plugin.model_dump(mode="json")
    state = {key: value for key, value in vars(plugin).items() if key not in dumped}
    try:
        return ClassVersion(text_digest("\n".join(walk.texts((cls, private, state)))), walk.imports, None)
    except _Doubt as doubt:
        return ClassVersion(uuid.uuid4().hex[:12], walk.imports, str(doubt))
    except RecursionError:
        return ClassVersion(uuid.uuid4().hex[:12], walk.imports, "a deeply nested value")


class _Doubt(Exception):
    """Names something that may change without a trace."""


class _Walk:
    """Spells out what a value is made of. Code from libraries counts by its name and the library's version."""

    def __init__(self, home: str, packages: Collection[str]) -> None:
        self._home, self._packages = home, packages
        self._seen: dict[Any, tuple[int, Any]] = {}
        self._modules: dict[str, bool] = {}
        self.imports: dict[str, str] = {}

    def texts(self, value: Any, names: tuple[str, ...] = ()) -> Iterator[str]:
        """`names` are those that the function at hand mentions, which it may look up in a module."""
        key = (id(value), names if isinstance(value, ModuleType) else ())
        if value is None or value is ... or type(value) in (str, bytes, bool, int, float, complex):
            yield repr(value)
        elif key in self._seen:
            yield f"again {self._seen[key][0]}"
        else:
            if type(value) not in (tuple, frozenset, CodeType):  # Python shares equal constants as it pleases.
                self._seen[key] = len(self._seen), value
            parts = self._parts(value, names)
            yield f"{type(value).__qualname__} of {len(parts)}"
            names = tuple(_mentioned(value.__code__)) if isinstance(value, FunctionType) else names
            for part in parts:
                yield from self.texts(part, names)

    def _parts(self, value: Any, names: tuple[str, ...]) -> list[Any]:
        kind = type(value)
        if kind in (list, tuple):
            return list(value)
        if kind in (dict, MappingProxyType):
            return list(value.items())
        if kind in (set, frozenset):
            return sorted(value, key=repr)
        if kind is np.ndarray:
            content = value.tolist() if value.dtype.hasobject else text_digest(value.tobytes())
            return [str(value.dtype), value.shape, content]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames, value.co_consts]
        if isinstance(value, ModuleType):
            own = self._is_own(value.__name__)
            found = [(name, vars(value)[name]) for name in names if own and name in vars(value)]
            return [self._module(value.__name__), *found]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, cached_property):
            return [value.func]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, _INERT):
            return []
        return self._object(value)

    def _object(self, value: Any) -> list[Any]:
        """Any other object is what it would be pickled as."""
        kind = type(value)
        try:
            if kind.__module__.startswith("pandas") and hasattr(value, "axes"):  # Its pickle varies with its history.
                return [value.to_numpy(), *map(list, value.axes)]
            if not self._is_own(kind.__module__) and "__wrapped__" in getattr(value, "__dict__", ()):
                return [value.__wrapped__]  # By numba or functools, which keep caches beside it.
            reduced = copyreg.dispatch_table[kind](value) if kind in copyreg.dispatch_table else value.__reduce_ex__(4)
            if isinstance(reduced, str):
                return [kind, reduced]
            return [kind, *(list(part) if isinstance(part, Iterator) else part for part in reduced)]
        except MemoryError:
            raise
        except Exception:
            raise _Doubt(f"an object of the type {kind.__qualname__}") from None

    def _class(self, cls: type) -> list[Any]:
        parts: list[Any] = [self._module(cls.__module__), cls.__qualname__]
        if not self._is_own(cls.__module__):
            return parts
        for name, item in vars(cls).items():
            if inspect.isroutine(item) or name == "__private_attributes__" or not name.startswith(_BOOKKEEPING):
                parts.append((name, item))
        if issubclass(cls, BaseModel):
            parts += [(name, field.default, field.default_factory) for name, field in cls.model_fields.items()]
        return [*parts, cls.__bases__]

    def _function(self, function: FunctionType) -> list[Any]:
        code, scope = function.__code__, function.__globals__
        module = scope.get("__name__") or self._home
        parts: list[Any] = [self._module(module), function.__qualname__]
        # A library's function may be a wrapper, or a closure, around the user's.
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # A variable that is not set yet.
                parts += [cell.cell_contents] if self._is_own(module) or _plain(cell.cell_contents) else []
        if not self._is_own(module):
            return [*parts, getattr(function, "__wrapped__", None)]
        parts += [code, function.__defaults__, function.__kwdefaults__, dict(vars(function))]
        for step in _steps(code):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in scope:
                parts.append(scope[step.argval])
            elif step.opname == "LOAD_GLOBAL" and step.argval in ("eval", "exec", "globals"):
                raise _Doubt(f"{step.argval}()")
            elif step.opname == "IMPORT_NAME":
                # What a function imports when it is called may not be loaded yet, so only the files count.
                tops = [name.partition(".")[0] for name in (step.argval, scope.get("__package__")) if name]
                parts += [self._module(top) for top in tops if self._is_own(top)]
        return parts

    def _module(self, name: str) -> str:
        """The module's name and, if it can be edited and imported again, its source."""
        top = name.partition(".")[0]
        if top in self._packages and top in sys.modules:
            return f"{name} {package_digest(top)}"
        if name in (self._home, "__main__"):
            return ""
        if not self._is_own(name):
            return f"{name} {vars(sys.modules[top]).get('__version__') if top in sys.modules else None}"
        if name not in self.imports and (digest := module_digest(name)):
            self.imports[name] = digest
        return f"{name} {self.imports.get(name, '')}"

    def _is_own(self, name: str) -> bool:
        """Whether the module is the user's, as against a library or a plugin that has a version."""
        if name not in self._modules:
            top = name.partition(".")[0]
            if name in (self._home, "__main__"):
                own = True
            elif (
                top in ("volbench", *self._packages)
                or top in sys.stdlib_module_names
                or top.startswith(("volbench_local_", "_cython_"))
            ):
                own = False
            else:
                file = module_file(name) or module_file(top)
                own = not (file and in_library(file))
            self._modules[name] = own
        return self._modules[name]


def _plain(value: Any) -> bool:
    return isinstance(value, FunctionType | np.ndarray | np.generic | str | int | float)


def _steps(code: CodeType) -> Iterator[dis.Instruction]:
    """The instructions of a function and of those inside it."""
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _steps(inner)


def _mentioned(code: CodeType) -> Iterator[str]:
    return (step.argval for step in _steps(code) if step.opcode in dis.hasname)
