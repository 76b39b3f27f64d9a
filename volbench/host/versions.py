"""Digests of a plugin's code. They are part of a run's identity, so that edited code never returns stale results."""

import dis
import hashlib
import inspect
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

from volbench.api.evaluator import Evaluator
from volbench.api.model import Model


def text_digest(text: str | bytes) -> str:
    return hashlib.sha256(text.encode() if isinstance(text, str) else text).hexdigest()[:12]


@cache
def package_digest(module: str) -> str:
    """An editable install keeps its version number through edits, so the source counts too."""
    top = sys.modules[module.partition(".")[0]]
    files = [file for folder in getattr(top, "__path__", ()) for file in sorted(Path(folder).rglob("*.py"))]
    if not files and top.__file__:
        files = [Path(top.__file__)]
    return text_digest(b"".join(file.read_bytes().replace(b"\r\n", b"\n") for file in files))


def class_digest(cls: type) -> str:
    """For a class handed over in Python: its methods, and the functions and plain values around it that they use.

    Its file would not do. A notebook has none, and a script may make several classes from one text.
    """
    own = [base for base in cls.__mro__ if base not in (*Model.__mro__, Evaluator)]
    modules, seen = {base.__module__ for base in own}, set[int]()
    return text_digest("\n".join(text for base in own for text in _texts(base, modules, seen)))


def _texts(value: Any, modules: set[str], seen: set[int]) -> Iterator[str]:
    """What `value` is made of. Code from outside `modules`, and objects of other kinds, count by name alone."""
    value = getattr(value, "py_func", None) or getattr(value, "__wrapped__", value)  # numba, functools
    parts: list[Any] = []
    if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
        yield repr(value)
    elif hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        yield f"{array.shape} {text_digest(str(array.tolist()) if array.dtype.hasobject else array.tobytes())}"
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    elif id(value) not in seen:
        seen.add(id(value))
        yield getattr(value, "__qualname__", type(value).__qualname__)
        parts = _parts(value, modules)
    for part in parts:
        yield from _texts(part, modules, seen)


def _parts(value: Any, modules: set[str]) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return [*value, *value.values()]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, CodeType):
        return [value.co_code, *value.co_names, *value.co_consts]
    if getattr(value, "__module__", None) not in modules:
        return []
    if isinstance(value, type):
        named = vars(value).items()
        return [
            item for name, item in named if inspect.isfunction(item) or not name.startswith(("__", "_abc", "model_"))
        ]
    if not inspect.isfunction(value):
        return []
    parts = [value.__code__, value.__defaults__, value.__kwdefaults__]
    for cell in value.__closure__ or ():
        with suppress(ValueError):  # A variable that is not set yet.
            parts.append(cell.cell_contents)
    return parts + [value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__]


def _names(code: CodeType) -> Iterator[str]:
    """The global names that a function and those inside it load."""
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
