"""Finds models and evaluators, and builds them from a name and options."""

import inspect
import linecache
import os
import re
import sys
import traceback
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import pluggy

from volbench.api import hooks
from volbench.api.errors import InputError, unknown
from volbench.api.evaluator import Evaluator
from volbench.api.model import Model
from volbench.host.versions import class_digest, package_digest, text_digest


@dataclass(frozen=True)
class PluginFile:
    """A local plugin's source, which can travel to a worker that cannot see the file."""

    path: str
    source: str

    @classmethod
    def read(cls, path: str | Path) -> "PluginFile":
        try:
            return cls(str(Path(path).resolve()), Path(path).read_text(encoding="utf-8-sig"))
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or "it is not UTF-8 text"
            raise InputError(f"cannot read the plugin {path}: {cause}. Give the path of a Python file.") from None

    def load(self) -> ModuleType:
        """Run the source as a module, once per process."""
        name = f"volbench_local_{text_digest(self.source)}"
        if name not in sys.modules:
            module = sys.modules[name] = ModuleType(name)
            module.__file__ = self.path
            linecache.cache[self.path] = (len(self.source), None, self.source.splitlines(True), self.path)
            try:
                exec(compile(self.source, self.path, "exec"), module.__dict__)
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


@dataclass(frozen=True)
class Registered:
    """A model or evaluator class, where it came from, and a version that changes with its code."""

    cls: type
    origin: str
    version: str


class Registry:
    """The installed plugins and the given local files.

    A plugin that cannot load is listed in `problems` and the others go on working.
    A name that two plugins claim is refused only when it is asked for.
    """

    def __init__(self, files: Iterable[PluginFile | str | Path] = ()) -> None:
        self.files = tuple(dict.fromkeys(f if isinstance(f, PluginFile) else PluginFile.read(f) for f in files))
        self.problems: list[str] = []
        self.models: dict[str, list[Registered]] = {}
        self.evaluators: dict[str, list[Registered]] = {}
        for point in _installed(_import_path()):
            release = point.dist.version if point.dist else "0"
            origin = f"{point.module} ({point.dist.name} {release})" if point.dist else point.module
            try:
                self._add(point.load(), origin, f"{release}+{package_digest(point.module)}")
            except (Exception, SystemExit) as error:
                self._failed(origin, error)
        for file in self.files:
            try:
                self._add(file.load(), file.path, f"local+{text_digest(file.source)}")
            except (Exception, SystemExit) as error:
                self._failed(file.path, error)
        for kind, table in (("model", self.models), ("evaluator", self.evaluators)):
            self.problems += [_clash(kind, name, found) for name, found in table.items() if len(found) > 1]

    def model(self, name: str, options: Mapping[str, Any] | None = None) -> Model:
        """Build the model `name`."""
        return self._build("model", self.models, name, options)

    def evaluator(self, name: str, options: Mapping[str, Any] | None = None) -> Evaluator:
        """Build the evaluator `name`."""
        return self._build("evaluator", self.evaluators, name, options)

    def version(self, plugin: Model | Evaluator) -> str:
        """A text that changes whenever the plugin's code does."""
        table = self.models if isinstance(plugin, Model) else self.evaluators
        for found in table.get(plugin.name, ()):
            if found.cls is type(plugin):
                return found.version
        return f"python+{class_digest(type(plugin))}"

    def _build(self, kind: str, table: dict[str, list[Registered]], name: str, given: Mapping[str, Any] | None) -> Any:
        if name not in table:
            several = " To name several, repeat the flag or give a list." if "," in name or " " in name else ""
            raise InputError(unknown(kind, name, table) + several)
        if len(table[name]) > 1:
            raise InputError(_clash(kind, name, table[name]))
        cls: Any = table[name][0].cls
        return cls.parse(given or {}, f"{kind} {name}")

    def _add(self, module: object, origin: str, version: str) -> None:
        # One manager per plugin, so that a hook that raises takes no other plugin's answer with it.
        manager = pluggy.PluginManager("volbench")
        manager.add_hookspecs(hooks)
        manager.register(module, name=origin)
        manager.check_pending()
        if not manager.get_hookcallers(module):
            raise TypeError("it has no function volbench_models or volbench_evaluators marked @volbench.hookimpl")
        models = _classes(manager.hook.volbench_models(), Model)
        evaluators = _classes(manager.hook.volbench_evaluators(), Evaluator)
        for table, classes in ((self.models, models), (self.evaluators, evaluators)):
            for cls in classes:
                claims = table.setdefault(cls.name, [])
                if all(claim.cls is not cls for claim in claims):
                    claims.append(Registered(cls, origin, version))

    def _failed(self, origin: str, error: BaseException) -> None:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == origin]
        place = f" at line {lines[-1]}" if lines else ""
        self.problems.append(
            f"the plugin {origin} failed to load{place}: {type(error).__name__}: {error}. Mend or remove it."
        )


def _import_path() -> tuple[tuple[str, int], ...]:
    """The folders that hold packages, each with the time at which something was last installed or removed there."""
    return tuple((folder, os.stat(folder).st_mtime_ns) for folder in sys.path if os.path.isdir(folder))


@lru_cache(maxsize=1)
def _installed(import_path: tuple[tuple[str, int], ...]) -> list[EntryPoint]:
    """Searching the installed packages takes longer than a small fit, so it is repeated only if they may differ."""
    return sorted(entry_points(group="volbench"), key=lambda point: point.value)


def _classes(answers: Iterable[Iterable[Any]], base: type) -> list[Any]:
    classes = [cls for answer in answers for cls in ([answer] if isinstance(answer, type) else answer)]
    for cls in classes:
        if not (isinstance(cls, type) and issubclass(cls, base)):
            raise TypeError(f"its hook must return subclasses of volbench.{base.__name__}, not {cls!r}")
        if not re.fullmatch(r"\w[\w.-]*", str(getattr(cls, "name", ""))):
            raise TypeError(f'{cls.__name__} needs a name of letters, digits and dashes, as in name = "my-plugin"')
        if inspect.isabstract(cls):
            lacking = " and ".join(sorted(vars(cls)["__abstractmethods__"]))
            raise TypeError(f"{cls.__name__} lacks the method {lacking}")
    return classes


def _clash(kind: str, name: str, found: list[Registered]) -> str:
    origins = " and ".join(claim.origin for claim in found)
    return f"the {kind} name {name!r} is claimed by {origins}. Rename or remove one of them."
