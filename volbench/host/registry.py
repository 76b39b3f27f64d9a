"""Finds models and evaluators, and builds them from a name and options."""

import inspect
import linecache
import logging
import os
import re
import sys
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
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
from volbench.api.interruptions import ExitCalled, exit_refused, interruptible
from volbench.api.model import Model
from volbench.host.class_version import class_version
from volbench.host.versions import package_digest, text_digest

_LONGEST_SOURCE = 50_000_000


@dataclass(frozen=True)
class PluginFile:
    """A local plugin's source, which can travel to a worker that cannot see the file."""

    path: str
    source: str

    @classmethod
    def read(cls, path: str | Path) -> "PluginFile":
        try:
            file = Path(os.path.expanduser(path))
            with file.open(encoding="utf-8-sig") as stream:
                source = stream.read(_LONGEST_SOURCE + 1)
        except (OSError, ValueError) as error:
            cause = "it is not UTF-8 text" if isinstance(error, UnicodeError) else getattr(error, "strerror", error)
            raise InputError(f"cannot read the plugin {path}: {cause}. Give the path of a Python file.") from None
        if len(source) > _LONGEST_SOURCE:
            raise InputError(
                f"the plugin {path} is longer than the limit of {_LONGEST_SOURCE:,} characters. "
                "Keep its data in a file of its own."
            )
        return cls(str(file.resolve()), source)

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
        self._doubts: set[tuple[str, str]] = set()
        self.models: dict[str, list[Registered]] = {}
        self.evaluators: dict[str, list[Registered]] = {}
        points = _installed(_import_path())
        self.packages = frozenset(point.module.partition(".")[0] for point in points)
        for point in points:
            release = point.dist.version if point.dist else "0"
            origin = f"{point.module} ({point.dist.name} {release})" if point.dist else point.module
            with self._loading(origin):
                self._add(point.load(), origin, f"{release}+{package_digest(point.module)}")
        for file in self.files:
            with self._loading(file.path):
                self._add(file.load(), file.path, f"local+{text_digest(file.source)}")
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
        version = class_version(plugin, self.packages)
        if version.doubt and (plugin.name, version.doubt) not in self._doubts:
            self._doubts.add((plugin.name, version.doubt))
            logging.getLogger("volbench").warning(
                f"{plugin.name} uses {version.doubt}, in which a change would go unnoticed, so its results are "
                "computed afresh each time. To have them reused, put it in a plugin file."
            )
        return f"python+{version.digest}"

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

    @contextmanager
    def _loading(self, origin: str) -> Iterator[None]:
        try:
            with interruptible(), exit_refused():
                yield
        except MemoryError:  # No fault of the plugin's, and no reason to go on without it.
            raise
        except (Exception, SystemExit, ExitCalled) as error:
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
